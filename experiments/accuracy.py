"""Cost, map and interval against known answers, beside POT's estimators. It resumes after a stop.

python experiments/accuracy.py [--seeds 10] [--workers 2] [--unseen | --rough] [--out FILE]
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from threadpoolctl import threadpool_limits

import sosot_sdp as sosot
from sosot_sdp.comparison.families import MAIN, ROUGH, UNSEEN, family, truth
from sosot_sdp.geometry.alignment import Alignment

KEY = ["family", "d", "n", "seed", "job"]
COLUMNS = [*KEY, "method", "cost", "low", "high", "map_error", "stage", "verified", "seconds"]
ABLATION_SEEDS = 5


def fits(job: str, x: np.ndarray, y: np.ndarray, seed: int, effort: float) -> Iterator[dict]:
    if job == "peers":
        yield {"method": "plug-in", "cost": peers.plug_in(x, y)}
        yield dict(zip(("cost", "map"), peers.gaussian(x, y), strict=True), method="gaussian")
        for share, cost, move in peers.entropic(x, y):
            yield {"method": f"entropic {share}", "cost": cost, "map": move}
        yield {"method": "entropic sharpest", "map": lambda z: peers.entropic_sweep(x, y, z)[-1]}
    elif job == "paper":  # its settings on the data as they are, and then on aligned data
        pairs = min(400, len(x))
        kernel = sosot.Gaussian(0.1**0.5)
        settings = {
            "fill": pairs,
            "kernel": kernel,
            "lambda1": 1 / pairs,
            "lambda2": len(x) ** -0.5,
        }
        solution = sosot.solve(sosot.build_problem(x, y, **settings, seed=seed), tol=1e-6)
        yield {"method": "paper", "cost": solution.cost, "map": solution.transport}
        a = Alignment.between(sosot.Samples(x), sosot.Samples(y))
        aligned = sosot.solve(
            sosot.build_problem(a.align(0, x), a.align(1, y), **settings, seed=seed), tol=1e-6
        )
        yield {
            "method": "aligned",
            "cost": a.gaussian_cost + a.scale**2 * aligned.cost,
            "map": lambda points: a.restore(1, aligned.transport(a.align(0, points))),
        }
    else:
        fit = sosot.estimate(
            x, y, seed=seed, effort=effort, refine=job == "refined", progress=False
        )
        facts = {"stage": fit.stage, "verified": fit.verified}
        facts |= dict(zip(("low", "high"), fit.interval, strict=True))
        yield {"method": job, "cost": fit.cost, "map": fit.transport} | facts


def run_job(key: tuple, effort: float) -> pd.DataFrame:
    name, d, n, seed, job = key
    problem, rng = family(name, d), np.random.default_rng([seed, d, *name.encode()])
    (x, y), new = problem.samples(rng, n), problem.draw(rng, 1000)
    rows, start = [], time.perf_counter()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", sosot.SosotWarning)
        for row in fits(job, x, y, seed, effort):
            row["seconds"] = time.perf_counter() - start
            if "map" in row:
                row["map_error"] = np.mean(
                    np.sum((row["map"](new) - problem.map(new)) ** 2, axis=1)
                )
            rows.append(dict(zip(KEY, key, strict=True)) | row)
            start = time.perf_counter()
    return pd.DataFrame(rows, columns=COLUMNS)


def plan(names: tuple[str, ...], dimensions: list[int], n: int, seeds: int) -> list[tuple]:
    keys = []
    for seed in range(seeds):
        for name in names:
            for d in dimensions:
                jobs = ["peers", "refined"]
                if name in MAIN and seed < ABLATION_SEEDS:
                    jobs += ["paper", "selected"]
                elif name in MAIN and name != "linear" and d <= 4:
                    jobs += ["selected"]
                keys += [(name, d, n, seed, job) for job in jobs]
    return keys


def run_missing(keys: list[tuple], path: Path, workers: int, effort: float) -> pd.DataFrame:
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pd.read_csv(path) if path.exists() else pd.DataFrame(columns=COLUMNS)
    done = set(table[KEY].itertuples(index=False, name=None))
    with ProcessPoolExecutor(workers) as pool:
        futures = [pool.submit(run_job, key, effort) for key in keys if key not in done]
        try:
            for future in as_completed(futures):
                table = pd.concat([table, future.result()]) if len(table) else future.result()
                table.to_csv(path.with_suffix(".part"), index=False)
                path.with_suffix(".part").replace(path)  # whole jobs only, whenever it is stopped
        finally:
            pool.shutdown(cancel_futures=True)
    return pd.read_csv(path).merge(pd.DataFrame(keys, columns=KEY))


def geometric_mean(values: pd.DataFrame) -> pd.Series:
    return np.exp(np.log(values).mean())


def errors(runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cost RMSE ÷ floor and mean map error, by problem and method. ε is picked on the answer."""
    by = runs.assign(square=runs.cost_error**2).groupby(["family", "d", "method"], sort=False)
    tables = np.sqrt(by.square.mean().unstack()), by.map_error.mean().unstack()
    cost, maps = (t.assign(entropic=t.filter(like="entropic").min(axis=1)) for t in tables)
    return cost, maps.assign(best_peer=maps[["gaussian", "entropic"]].min(axis=1))


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='%.3g')}")


def report(runs: pd.DataFrame) -> None:
    known = np.array([truth(name, d) for name, d in zip(runs.family, runs.d, strict=True)])
    true, floor = known[:, 0], known[:, 1] / np.sqrt(runs.n)
    runs = runs.assign(
        cost_error=(runs.cost - true) / floor,
        covered=(runs.low <= true) & (true <= runs.high),
        half_width=(runs.high - runs.low) / 2 / floor,
    )
    cost, maps = errors(runs)
    ours = runs[runs.method == "refined"]
    by_problem = ours.groupby(["family", "d"])
    table = cost[["plug-in", "gaussian", "entropic", "refined"]].assign(
        coverage=by_problem.covered.mean(), half_width=by_problem.half_width.median()
    )
    show("Cost: RMSE ÷ floor, and the interval's coverage and median half-width in floors", table)
    show("Geometric means", geometric_mean(table.iloc[:, :4]))
    rest = table.refined.drop(("tanh", 8), errors="ignore")
    print(f"without tanh at d = 8: {geometric_mean(rest):.3g}")
    print(f"coverage {ours.covered.mean():.3f}, median half-width {ours.half_width.median():.3g}")
    print(f"verified {ours.verified.astype(bool).mean():.3f}")
    print(f"stages {ours.stage.value_counts().to_dict()}")
    table = maps[["gaussian", "entropic", "refined"]].assign(ratio=maps.refined / maps.best_peer)
    show("Map: mean squared error, and ours ÷ the best peer's", table)
    print(f"geometric mean of the ratio: {geometric_mean(table.ratio):.3g}")
    if "selected" not in maps:
        return
    low = maps.query("family != 'linear' and d <= 4")
    show("refine=False: map error ÷ the entropic map's", low.selected / low.entropic)
    print(f"geometric mean: {geometric_mean(low.selected / low.entropic):.3g}")
    cost, maps = errors(runs[runs.seed < ABLATION_SEEDS])
    steps = ["paper", "aligned", "selected", "refined"]
    ratios = {"cost": cost[steps], "map": maps[steps].div(maps.best_peer, axis=0)}
    for name, table in ratios.items():
        show(f"Ablation, {name}: geometric means by d", table.groupby("d").apply(geometric_mean))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--unseen", action="store_true", help="two families that fit no shape")
    parser.add_argument("--rough", action="store_true", help="clusters and heavy tails")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--out", type=Path, default=Path("results/accuracy.csv"))
    arguments = parser.parse_args()
    names = ROUGH if arguments.rough else UNSEEN if arguments.unseen else MAIN
    keys = (
        plan(("exp",), [2], 60, 1)
        if arguments.quick
        else plan(names, [2, 4, 8], 1000, arguments.seeds)
    )
    report(run_missing(keys, arguments.out, arguments.workers, 0.05 if arguments.quick else 1.0))


if __name__ == "__main__":
    main()
