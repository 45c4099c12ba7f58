"""The block SDP that `estimate` solves: on every backend, its map's slope, and the call's time.

python experiments/block_sdp.py [backends] [monotone] [calls] [--quick]
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from measuring import run_sections, seconds
from threadpoolctl import threadpool_limits

import sosot_sdp as sosot
from sosot_sdp.comparison.families import MAIN, UNSEEN, family

BACKENDS = ("ipm", "barrier", "scs", "clarabel")


def problems(names: tuple[str, ...], quick: bool, seed: int = 0):
    for name, d in [("exp", 2)] if quick else product(names, (2, 4, 8)):
        problem, rng = family(name, d), np.random.default_rng([seed, d, *name.encode()])
        x, y = problem.samples(rng, 100 if quick else 1000)
        fit = partial(sosot.estimate, x, y, effort=0.05 if quick else 1.0, progress=False)
        yield {"family": name, "d": d}, fit, problem.draw(rng, 100 if quick else 20_000), y


def backends(quick: bool) -> pd.DataFrame:
    """Seconds to solve the last SDP, without compilation; the worst differences from `ipm`."""
    rows = []
    for row, estimate, new, y in problems(MAIN, quick):
        first = estimate().block_solution
        problem, new = first.problem, new[:1000]
        row |= {"pairs": problem.n_fill, "features": problem.space.size}
        verified, costs, maps = 0, [], []
        for backend, formulation in product(BACKENDS, ("dual", "primal")):
            options = {"max_threads": 1} if backend == "clarabel" else None
            with threadpool_limits(1):
                solution = sosot.solve(problem, backend, formulation, 1e-7, options=options)
            if backend in ("scs", "clarabel") or formulation == "dual":
                row[f"{backend} {formulation[0]}"] = solution.solve_time
            verified += solution.verified
            costs.append(abs(solution.cost / first.cost - 1))
            moves = solution.transport(new) - first.transport(new)
            maps.append(np.mean(np.sum(moves**2, axis=1)) / y.var(axis=0).sum())
        ratio = min(row["clarabel d"], row["clarabel p"]) / row["ipm d"]
        rows.append(row | {"÷ ipm": ratio, "ok": verified, "cost": max(costs), "map": max(maps)})
    return pd.DataFrame(rows)


def monotone(quick: bool) -> pd.DataFrame:
    """The Jacobian's least eigenvalue at 20,000 new points, by differences of the map."""
    rows = []
    for seed in range(1 if quick else 3):
        for row, estimate, new, _ in problems(MAIN + UNSEEN, quick, seed):
            fit, step = estimate(), 1e-5
            columns = [
                fit.transport(new + h) - fit.transport(new - h) for h in step * np.eye(row["d"])
            ]
            least = np.linalg.eigvals(np.stack(columns, axis=2) / (2 * step)).real.min(axis=1)
            rows.append(row | {"% negative": 100 * np.mean(least < 0), "depth": -least.min()})
    return pd.DataFrame(rows).groupby(["family", "d"], sort=False).max().reset_index()


def calls(quick: bool) -> pd.DataFrame:
    """Seconds for the whole of `estimate` at n = 1,000, by backend."""
    rows = []
    for row, estimate, _, _ in problems(MAIN, quick):
        rows.append(row | {b: seconds(partial(estimate, backend=b), 1) for b in BACKENDS})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    run_sections(__doc__, [backends, monotone, calls])
