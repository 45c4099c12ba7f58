"""The command's start-up time, and its memory on a long table.

python experiments/command_footprint.py [start_up] [transport] [reading] [--quick]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import in_new_processes, peak_gigabytes, run_sections, seconds

import sosot_sdp as sosot
from sosot_sdp.cli.main import main
from sosot_sdp.files import read_table

BLOCK = 50_000


def start_up(quick: bool) -> pd.DataFrame:
    """Median seconds to start a process and finish."""
    commands = {
        "sosot --help": ["-m", "sosot_sdp", "--help"],
        "import cvxpy": ["-c", "import cvxpy"],
    }

    def timed(arguments: list[str]) -> float:
        command = [sys.executable, *arguments]
        return seconds(
            lambda: subprocess.run(command, capture_output=True, check=True), 1 if quick else 5
        )

    return pd.DataFrame({"command": list(commands), "seconds": map(timed, commands.values())})


def transport(quick: bool) -> pd.DataFrame:
    """`sosot transport` on a CSV of two coordinates and a label. The inverse is a c-transform."""
    x = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (1000, 2)), columns=["a", "b"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        effort = 0.05 if quick else 0.25
        sosot.estimate(x, np.tanh(3 * x) + x / 3, effort=effort).save(folder / "model")
        cases = [(folder, 5_000_000, False), (folder, 1_000_000, True)]
        return pd.DataFrame(in_new_processes(_move, [(folder, BLOCK, False)] if quick else cases))


def reading(quick: bool) -> pd.DataFrame:
    """Reading such a CSV whole, as `sosot estimate` does."""
    with tempfile.TemporaryDirectory() as name:
        return pd.DataFrame(in_new_processes(_read, [(Path(name), BLOCK if quick else 1_000_000)]))


def _write_table(path: Path, rows: int) -> Path:
    block = pd.DataFrame(np.random.default_rng(1).uniform(-1, 1, (BLOCK, 2)), columns=["a", "b"])
    text = block.assign(label=block.index.map("specimen {}".format)).to_csv(
        index=False, header=False
    )
    with path.open("w") as stream:
        stream.writelines(["a,b,label\n", *[text] * (rows // BLOCK)])
    return path


def _move(folder: Path, rows: int, inverse: bool) -> dict:
    table, out = _write_table(folder / "in.csv", rows), folder / "out.csv"
    started = time.process_time()
    code = main(
        ["transport", str(folder / "model"), str(table), "-o", str(out)] + ["--inverse"] * inverse
    )
    found = _footprint(table, started)
    with out.open() as stream:
        return {
            "inverse": inverse,
            "exit": code,
            "rows written": sum(1 for _ in stream) - 1,
        } | found


def _read(folder: Path, rows: int) -> dict:
    table, started = _write_table(folder / "in.csv", rows), time.process_time()
    return {"rows": len(read_table(table).frame)} | _footprint(table, started)


def _footprint(table: Path, started: float) -> dict:
    return {
        "file MB": table.stat().st_size / 1e6,
        "CPU seconds": time.process_time() - started,
        "peak MB": 1000 * peak_gigabytes(),
    }


if __name__ == "__main__":
    run_sections(__doc__, [start_up, transport, reading])
