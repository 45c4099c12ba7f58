"""Speed, memory and robustness of the in-house solvers. Run it on an otherwise idle machine.

    python experiments/solver_speed.py [SECTION ...] [--quick]

Times are ratios within one run. A "product" is one ℓ×ℓ float64 matrix product on the same threads.
"""

import dataclasses
import itertools
import statistics
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from measuring import in_new_processes, peak_gigabytes, product_seconds, run_sections, seconds
from threadpoolctl import threadpool_limits

import sosot_sdp as sosot
from sosot_sdp.backends import get_backend
from sosot_sdp.backends.driver import make_request
from sosot_sdp.comparison.sweep import load_cases


def samples(d: int, rng: np.random.Generator, n: int = 200) -> tuple[np.ndarray, np.ndarray]:
    return rng.random((n, d)), np.expm1(rng.random((n, d))) / (np.e - 1)


def standard_problem(pairs: int, max_rank: int | None = None) -> sosot.Problem:
    """d = 4, σ² = 0.1, λ₁ = 1/ℓ, λ₂ = 0.1, Sobol pairs on the unit cube."""
    return sosot.build_problem(
        *samples(4, np.random.default_rng(0)),
        fill=sosot.SobolFill(pairs, x_box=(0, 1), y_box=(0, 1)),
        kernel=sosot.Gaussian(0.1**0.5),
        lambda1=1 / pairs,
        lambda2=0.1,
        max_rank=max_rank,
    )


def described(**settings) -> sosot.Problem:
    """The problem that a sweep's file would describe so."""
    return load_cases({"problems": [settings]})[0][0].build().problem


def products_and_threads(quick: bool) -> pd.DataFrame:
    """Products a solve, and two threads against one."""
    rows = []
    for pairs in (30,) if quick else (100, 200, 400, 1000, 2000):
        problem, times, units = standard_problem(pairs), {1: [], 2: []}, {1: [], 2: []}
        for _ in range(1 if quick or pairs >= 2000 else 5):  # interleaved
            for threads in (1, 2):
                with threadpool_limits(threads):
                    units[threads].append(product_seconds(pairs))
                    solution = sosot.solve(problem)
                times[threads].append(solution.solve_time)
        one, two = (statistics.median(times[threads]) for threads in (1, 2))
        units = {threads: statistics.median(each) for threads, each in units.items()}
        rows.append(
            {
                "pairs": pairs,
                "iterations": solution.iterations,
                "verified": solution.verified,
                "seconds_1": one,
                "products_1": one / units[1],
                "products_2": two / units[2],
                "speedup_2": one / two,
                "product_speedup_2": units[1] / units[2],
            }
        )
    return pd.DataFrame(rows)


def one_dimension(quick: bool) -> pd.DataFrame:
    """The paper's 1-D setting, on which the equalities are nearly dependent: ipm and barrier."""
    rows = []
    for pairs in (20,) if quick else (100, 200, 400, 800):
        problem, row = described(d=1, fill=pairs), {"pairs": pairs}
        with threadpool_limits(1):
            repeats = range(9 if pairs == 100 else 1)
            runs = [
                [sosot.solve(problem, b, time_limit=10) for b in ("ipm", "barrier")]
                for _ in repeats
            ]
        for solutions in zip(*runs, strict=True):
            name = solutions[0].backend
            row[f"{name}_seconds"] = statistics.median(s.solve_time for s in solutions)
            row[f"{name}_error"] = solutions[0].certificate.error
        rows.append(row | runs[0][0].info)
    return pd.DataFrame(rows)


def handing_over(quick: bool) -> pd.DataFrame:
    """The SDPA file at full rank, and MOSEK's task for a block SDP up to its licence check."""
    pairs, rows = 20 if quick else 400, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.dat-s")
        for d in (2, 4):
            problem = described(d=d, fill=pairs)
            elapsed = seconds(lambda problem=problem: sosot.write_sdpa(problem, path), 1)
            rows.append(
                {
                    "what": f"SDPA file, {problem}",
                    "seconds": elapsed,
                    "MB": path.stat().st_size / 1e6,
                }
            )
    mosek = get_backend("mosek")
    if (
        quick or not mosek.version() or not mosek.unavailable_reason()
    ):  # with a licence it would solve
        return pd.DataFrame(rows)
    for fill, formulation in itertools.product((100, 400), ("dual", "primal")):
        blocks = described(sdp="block", data="tanh", d=4, fill=fill)

        def build(blocks=blocks, formulation=formulation) -> None:
            with suppress(sosot.BackendUnavailableError):
                mosek.run(blocks, make_request(formulation))

        rows.append({"what": f"MOSEK's {formulation} task, {blocks}", "seconds": seconds(build)})
    return pd.DataFrame(rows)


def _solve_and_weigh(pairs: int, rank: int) -> dict:
    solution = sosot.solve(standard_problem(pairs, rank))
    return {
        "pairs": pairs,
        "iterations": solution.iterations,
        "verified": solution.verified,
        "seconds": solution.solve_time,
        "process_peak_GB": peak_gigabytes(),
    }


def growth(quick: bool) -> pd.DataFrame:
    """At r = 300, each in a new process: peak memory with the build, and time's exponent in ℓ."""
    sizes, rank = ((40,), 20) if quick else ((500, 1000, 2000, 5000), 300)
    table = pd.DataFrame(in_new_processes(_solve_and_weigh, [(size, rank) for size in sizes]))
    return table.assign(exponent=np.log(table.seconds).diff() / np.log(table.pairs).diff())


def random_problem(seed: int, sizes: tuple[int, ...]) -> sosot.Problem:
    rng = np.random.default_rng([2021, seed])
    d, pairs = int(rng.integers(1, 9)), int(rng.choice(sizes))
    sigma = np.exp(rng.uniform(np.log(0.01), np.log(4))) ** 0.5
    lambda1, lambda2 = 10 ** rng.uniform(-6, 0, 2)
    x, y = samples(d, rng, 100)
    rough = sosot.Sobolev(d + rng.choice([0.5, 1.5, 2, 2.5]), sigma)
    fill = sosot.SobolFill(pairs).pairs(sosot.Samples(x), sosot.Samples(y), rng)
    if seed % 5 == 0:
        for side in fill:
            side[-(pairs // 5) :] = side[: pairs // 5]
    kernel = sosot.Gaussian(sigma) if seed % 2 else rough
    return sosot.build_problem(x, y, fill, kernel, lambda1=lambda1, lambda2=lambda2, ridge=1e-6)


def is_optimal(solution: sosot.Solution) -> bool:
    """The certificate again in extended precision, and no lower F from a far tighter solve."""
    p = solution.problem
    tight = sosot.solve(p, tol=1e-9, accept=1e-6)
    drop = (solution.dual_value - tight.dual_value) / (p.unit + abs(solution.dual_value))
    if tight.certificate.dual_infeasibility <= 1e-6 and drop > 1e-5:
        return False
    phi, psi, B, gamma, theta = (
        np.asarray(a, np.longdouble)
        for a in (p.phi, p.psi, solution.B, solution.gamma, solution.theta)
    )
    misfit = p.costs - theta @ psi - np.sum(phi * (B @ phi), axis=0)
    dual = np.sum((psi @ gamma - p.omega) ** 2) / (4 * p.lambda2) + p.costs @ gamma
    primal = p.omega @ theta - p.lambda1 * np.trace(B) - p.lambda2 * theta @ theta
    S = (phi * gamma) @ phi.T + p.lambda1 * np.eye(p.rank)
    least_S, least_B = (np.linalg.eigvalsh(m.astype(float))[0] for m in (S, B))
    worst = max(abs(dual - primal), -least_S * np.trace(B), -least_B * np.trace(S))
    return max(worst / (p.unit + abs(dual)), np.abs(misfit).max() / p.unit) <= 1e-6


def robustness(quick: bool) -> pd.DataFrame:
    """Random problems at tol 1e-6: d 1-8, ℓ 20-500, σ² 0.01-4, λ 1e-6-1, a fifth with repeats."""
    rows = []
    for seed in range(4 if quick else 200):
        softened = random_problem(seed, (20,) if quick else (20, 50, 100, 200, 300, 500))
        problems = (softened, dataclasses.replace(softened, ridge=0.0))
        for problem, backend in itertools.product(problems, ("ipm", "ssn")):
            s = sosot.solve(problem, backend, tol=1e-6)
            rows.append(
                {
                    "backend": backend,
                    "ridge": problem.ridge,
                    "verified": s.verified,
                    "verified_within_40": s.verified and s.iterations <= 40,
                    "wrongly_verified": s.verified and not problem.ridge and not is_optimal(s),
                    "iterations": s.iterations,
                    "seconds": s.solve_time,
                }
            )
    groups = pd.DataFrame(rows).groupby(["backend", "ridge"])
    counts = groups[["verified", "verified_within_40", "wrongly_verified", "seconds"]].sum()
    return counts.assign(
        problems=groups.size(), most_iterations=groups.iterations.max()
    ).reset_index()


def paths(quick: bool) -> pd.DataFrame:
    """Ten values of one λ, falling: `solve_path` against ten cold solves."""
    pairs, rows = 30 if quick else 400, []
    for max_rank in (None, pairs // 2):
        problem = standard_problem(pairs, max_rank)
        build = seconds(lambda max_rank=max_rank: standard_problem(pairs, max_rank))
        for name, decades in (("lambda1", 1), ("lambda2", 1), ("lambda2", 3)):
            values = getattr(problem, name) * np.logspace(0, -decades, 2 if quick else 10)
            warm = sosot.solve_path(problem, **{name: values})
            cold = [sosot.solve(s.problem) for s in warm]
            warm_time, cold_time = (sum(s.solve_time for s in run) for run in (warm, cold))
            rows.append(
                {
                    "rank": problem.rank,
                    "path": f"{name} / 1e{decades}",
                    "verified": all(s.verified for s in warm),
                    "iterations_ratio": sum(s.iterations for s in warm)
                    / sum(s.iterations for s in cold),
                    "time_ratio": warm_time / cold_time,
                    "with_builds": (warm_time + build) / (cold_time + 10 * build),
                }
            )
    return pd.DataFrame(rows)


def paths_by_backend(quick: bool) -> pd.DataFrame:
    """λ₂ falling tenfold in ten steps, at rank ℓ/4: the path ÷ ten cold solves."""
    pairs, rows = 12 if quick else 160, []
    problems = {"standard": dataclasses.replace(standard_problem(pairs, pairs // 4), ridge=1e-3)}
    if not quick:
        x, y = samples(2, np.random.default_rng(0), 1000)
        fit = sosot.estimate(x, y, refine=False, fill=pairs, max_rank=pairs // 4, effort=0.25)
        problems["of estimate"] = fit.solution.problem
    for name, backend in itertools.product(problems, ("ipm", "ssn", "scs", "clarabel")):
        values = problems[name].lambda2 * np.logspace(0, -1, 2 if quick else 10)
        with threadpool_limits(1):
            sosot.solve(problems[name], backend)  # its imports
            warm = sosot.solve_path(problems[name], lambda2=values, backend=backend)
            cold = [sosot.solve(s.problem, backend) for s in warm]
        sums = pd.DataFrame(
            np.sum([[s.iterations, s.compile_time, s.compile_time + s.solve_time] for s in run], 0)
            for run in (warm, cold)
        ).set_axis(["iterations", "compiling", "time"], axis=1)
        row = {"problem": name, "backend": backend, "verified": all(s.verified for s in warm)}
        rows.append(row | {"path_seconds": sums.time[0], **(sums.loc[0] / sums.loc[1])})
    return pd.DataFrame(rows)


def parameters(quick: bool) -> pd.DataFrame:
    """Twenty values of a changed model's parameter on SCS: the path ÷ twenty new models."""
    settings = {"sdp": "dense", "data": "softmax", "d": 4, "fill": 160, "rank": 40, "effort": 0.25}
    problems = (
        {"dense": standard_problem(10)}
        if quick
        else {
            "dense": described(**settings, landmarks=40),
            "block": described(sdp="block", data="tanh", d=4),
        }
    )
    points, rows = np.random.default_rng(0).uniform(0.2, 0.7, (10, 4)), []
    for (name, problem), change in itertools.product(
        problems.items(), ("pair", "bound", "penalty")
    ):
        images = sosot.solve(problem).transport(points)

        def changed(value, problem=problem, change=change, images=images) -> cp.Problem:
            model = sosot.primal_model(problem, scaling="spectral")
            moves = model.transport(points) - images
            if change == "penalty":
                return model.changed([value * cp.sum_squares(moves - 0.1)])
            return model.changed([moves[0] == value if change == "pair" else moves <= -value])

        values, parameter = np.linspace(0.01, 0.1, 2 if quick else 20), cp.Parameter(nonneg=True)
        with threadpool_limits(1):
            sosot.solve(changed(0.01), "scs", tol=1e-2)  # its imports
            started = time.perf_counter()
            warm = sosot.solve_path(
                changed(parameter), parameters={parameter: values}, backend="scs"
            )
            middle = time.perf_counter()
            cold = [sosot.solve(changed(value), "scs") for value in values]
            ratio = (middle - started) / (time.perf_counter() - middle)
        iterations = sum(s.iterations for s in warm) / sum(s.iterations for s in cold)
        row = {"problem": name, "change": change, "verified": all(s.verified for s in warm)}
        rows.append(
            row | {"path_seconds": middle - started, "time": ratio, "iterations": iterations}
        )
    return pd.DataFrame(rows)


def new_pairs(quick: bool) -> pd.DataFrame:
    """A share of the pairs replaced by `refill`: a warm start against a cold one."""
    pairs, rng, rows = 30 if quick else 400, np.random.default_rng(0), []
    x, y = samples(4, rng)
    settings = {"lambda1": 1 / pairs, "lambda2": 0.1, "nystrom": 200}
    problem = sosot.build_problem(x, y, pairs, sosot.Gaussian(0.1**0.5), **settings)
    previous = sosot.solve(problem)
    for share in (0.05, 0.5):
        fresh = rng.random((pairs, 1)) < share
        fill = (
            np.where(fresh, rng.random((pairs, 4)), old) for old in (problem.fill_x, problem.fill_y)
        )
        changed = sosot.refill(problem, *fill)
        warm, cold = sosot.solve(changed, warm_start=previous), sosot.solve(changed)
        row = {
            "replaced": share,
            "warm_iterations": warm.iterations,
            "cold_iterations": cold.iterations,
        }
        rows.append(row | {"time_ratio": warm.solve_time / cold.solve_time})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    sections = [products_and_threads, one_dimension, handing_over, growth, robustness, paths]
    run_sections(__doc__, [*sections, paths_by_backend, parameters, new_pairs])
