"""`couple` against closed forms, across backends and cones, and beside two linear programs.

    python experiments/couplings.py [SECTION ...] [--quick]

Errors are in units of the cost's spread, and signed so that a negative one is on the safe side.
"""

import time

import numpy as np
import ot
import pandas as pd
from coupling_cases import CASES, Case
from measuring import in_new_processes, peak_gigabytes, run_sections
from scipy import optimize, sparse

import sosot_sdp as sosot


def run(case: Case, **settings) -> dict:
    started = time.perf_counter()
    found = sosot.couple(
        case.marginals, case.cost, maximize=case.maximize, constraints=case.constraints, **settings
    )
    unit = -found.spread if case.maximize else found.spread
    return {
        "value": (found.value - case.truth) / unit,
        "bound": (found.bound - case.truth) / unit,
        "verified": found.verified,
        "warned": bool(found.warnings),
        "seconds": time.perf_counter() - started,
        "spread": found.spread,
    }


def cases(quick: bool, first: int | None = None) -> list[str]:
    return ["softplus of 3, min"] if quick else list(CASES)[:first]


def closed_forms(quick: bool) -> pd.DataFrame:
    """Every case, with the defaults."""
    return pd.DataFrame({"case": name, **run(CASES[name])} for name in cases(quick))


def backends(quick: bool) -> pd.DataFrame:
    """The first eight cases, with SCS and with Clarabel."""
    names = ["clarabel"] if quick else ["scs", "clarabel"]
    runs = [(name, backend) for name in cases(quick, 8) for backend in names]
    return pd.DataFrame({"case": n, "backend": b, **run(CASES[n], backend=b)} for n, b in runs)


def sum_of_squares(quick: bool) -> pd.DataFrame:
    """The first ten cases in the paper's cone."""
    settings = {"cone": "sum_of_squares", "tol": 0.1 if quick else 1e-4}
    return pd.DataFrame({"case": name, **run(CASES[name], **settings)} for name in cases(quick, 10))


def grid_value(case: Case, side: int, seconds: float) -> tuple[float, float]:
    """HiGHS on the product of `side` mid-quantiles of each marginal: its value and its time."""
    cells = np.indices([side] * len(case.marginals)).reshape(len(case.marginals), -1)
    points = [
        law.ppf((row[:, None] + 0.5) / side)
        for law, row in zip(case.marginals.values(), cells, strict=True)
    ]
    sign, count = -1 if case.maximize else 1, cells.shape[1]
    sums = [sparse.csc_array((np.ones(count), (row, np.arange(count)))) for row in cells]
    masses = np.ones(side * len(sums))  # of 1 and not 1/side, which suits its tolerances
    costs, options = sign * np.ravel(case.cost(*points)), {"time_limit": seconds}
    times, value = [], np.nan
    for method in ("highs-ipm", "highs-ds"):  # it is given the faster of its two methods
        started = time.perf_counter()
        result = optimize.linprog(
            costs, A_eq=sparse.vstack(sums), b_eq=masses, method=method, options=options
        )
        if result.success:
            times.append(time.perf_counter() - started)
            value, options = sign * result.fun / side, {"time_limit": min(times)}
    return value, min(times, default=np.nan)


def grid(quick: bool) -> pd.DataFrame:
    """Three marginals: a grid is refined until it is as near as our value, or takes 60 s."""
    rows, names = [], [name for name in CASES if " of 3" in name and "stop-loss" not in name]
    for name in cases(quick) if quick else [*names, "stop-loss of 3 exponentials, max"]:
        ours = run(case := CASES[name], tol=0.1 if quick else 1e-4)
        rows.append(
            {
                "case": name,
                "side": "couple",
                "error": abs(ours["value"]),
                "bound": abs(ours["bound"]),
            }
        )
        rows[-1] |= {"seconds": ours["seconds"]}
        for side in (4,) if quick else (10, 20, 40, 60, 80, 100):
            value, seconds = grid_value(case, side, 60)
            error = abs(value - case.truth) / ours["spread"]
            rows.append({"case": name, "side": side, "error": error, "seconds": seconds})
            if not error > abs(ours["value"]):
                break
    return pd.DataFrame(rows)


def _weighed(name: str) -> dict:
    return {"case": name, **run(CASES[name]), "process_peak_GB": peak_gigabytes()}


def memory(quick: bool) -> pd.DataFrame:
    """Six marginals, each case in a new process."""
    names = cases(quick) if quick else [name for name in CASES if " of 6" in name]
    return pd.DataFrame(in_new_processes(_weighed, [(name,) for name in names]))


def samples(quick: bool) -> pd.DataFrame:
    """Two samples of 1,000 × 2: the error against the population's value, beside POT's emd2."""
    twist = np.array([[1.0, 0.8], [-0.3, 0.5]])
    problems = {  # the law of both samples, the cost, and the population's value
        "−xᵀAy, normal": (
            "normal",
            lambda x, y: -np.sum(x @ twist * y, axis=1),
            -np.linalg.norm(twist, "nuc"),
        ),
        "‖x² − y‖², uniform": ("uniform", lambda x, y: np.sum((x**2 - y) ** 2, axis=1), 1 / 15),
        "‖x² − y‖₁, uniform": ("uniform", lambda x, y: np.sum(abs(x**2 - y), axis=1), 1 / 3),
    }
    count, rows = 40 if quick else 1000, []
    for name, (law, cost, truth) in list(problems.items())[: 1 if quick else None]:
        errors = []
        for seed in range(1 if quick else 10):
            x, y = getattr(np.random.default_rng(seed), law)(size=(2, count, 2))
            costs = cost(np.repeat(x, count, axis=0), np.tile(y, (count, 1))).reshape(count, count)
            exact = ot.emd2([], [], costs - costs.min(), numItermax=10**7) + costs.min()
            errors.append(np.array([sosot.couple({"x": x, "y": y}, cost).value, exact]) - truth)
        rms, bias = np.sqrt(np.mean(np.square(errors), axis=0)), np.mean(errors, axis=0)
        row = {
            "cost": name,
            "ours_rms": rms[0],
            "emd2_rms": rms[1],
            "ours_bias": bias[0],
            "emd2_bias": bias[1],
        }
        rows.append(row | {"ours_nearer": np.mean(np.diff(np.abs(errors)) > 0)})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    run_sections(__doc__, [closed_forms, backends, sum_of_squares, grid, memory, samples])
