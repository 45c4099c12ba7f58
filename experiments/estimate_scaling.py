"""Time and memory of `estimate`. Run it on an otherwise idle machine.

python experiments/estimate_scaling.py [SECTION ...] [--quick]
"""

import time

import numpy as np
import pandas as pd
import peers
from measuring import in_new_processes, peak_gigabytes, product_seconds, run_sections

import sosot_sdp as sosot
from sosot_sdp.comparison.families import MAIN, family, truth


def timed_fit(name: str, d: int, n: int) -> dict:
    x, y = family(name, d).samples(np.random.default_rng(0), n)
    start = time.perf_counter()
    fit = sosot.estimate(x, y, effort=1.0 if n >= 1000 else 0.05, progress=False)
    row = {"family": name, "d": d, "n": n, "seconds": time.perf_counter() - start}
    return row | {"peak_GB": peak_gigabytes(), "error": fit.cost - truth(name, d)[0]}


def waiting(quick: bool) -> pd.DataFrame:
    """The default call at n = 1,000, in matrix products of side 1,000 on all threads."""
    cases = (
        [("exp", 2, 60)]
        if quick
        else [("tanh", 2, 1000), ("tanh", 4, 1000), *((name, 8, 1000) for name in MAIN)]
    )
    rows = [timed_fit(*case) | {"product": product_seconds(1000)} for case in cases]
    table = pd.DataFrame(rows).drop(columns=["peak_GB", "error"])
    return table.assign(products=table.seconds / table["product"].median())


def against_emd(quick: bool) -> pd.DataFrame:
    """Against the exact plug-in, `ot.emd2`, at n = 10,000 and d = 4."""
    rows, n = [], 60 if quick else 10_000
    for name in ("exp",) if quick else ("exp", "tanh"):
        x, y = family(name, 4).samples(np.random.default_rng(0), n)
        start = time.perf_counter()
        cost = peers.plug_in(x, y)
        theirs = {"emd_seconds": time.perf_counter() - start, "emd_error": cost - truth(name, 4)[0]}
        rows.append(timed_fit(name, 4, n) | theirs)
    return pd.DataFrame(rows).drop(columns="peak_GB")


def growth(quick: bool) -> pd.DataFrame:
    """At d = 4, each in a new process; the peak includes the samples."""
    name, sizes = ("exp", (60,)) if quick else ("softmax", (100_000, 1_000_000))
    table = pd.DataFrame(in_new_processes(timed_fit, [(name, 4, n) for n in sizes]))
    return table.assign(time_ratio=table.seconds / table.seconds[0])


def applying(quick: bool) -> pd.DataFrame:
    """Seconds to move a million points by a map that was fitted to 10,000."""
    rows, (n, count) = [], (60, 100) if quick else (10_000, 1_000_000)
    for name, d in [("exp", 2)] if quick else [("clusters", 2), ("clusters", 8), ("split", 32)]:
        problem, rng = family(name, d), np.random.default_rng(0)
        fit = sosot.estimate(*problem.samples(rng, n), effort=0.05 if quick else 1, progress=False)
        new, start = problem.draw(rng, count), time.perf_counter()
        fit.transport(new)
        rows.append({"family": name, "d": d, "seconds": time.perf_counter() - start})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    run_sections(__doc__, [waiting, against_emd, growth, applying])
