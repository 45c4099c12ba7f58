"""Relative errors of the cost when a side is a distribution, on problems with known answers."""

import time

import known_distributions as known
import numpy as np
import pandas as pd
from measuring import run_sections
from scipy import stats

import sosot_sdp as sosot

PROBLEMS = {
    known.bent: (1, 2),
    known.cut_gaussian: (1, 2, 4),
    known.whole_gaussian: (1, 2),
    known.two_modes: (1, 2, 3, 4),
    known.coupled: (2, 3, 4),
    known.step: (1,),
}
# Pairs, σ² and the ridge, by dimension.
_SETTINGS = {1: (512, 0.1, 1e-6), 2: (1024, 1.0, 1e-8)}


def as_written(quick: bool) -> pd.DataFrame:
    """build_problem with λ₁ = λ₂ = 1e-6, on five scramblings of the Sobol points."""
    rows = []
    for seed in range(1 if quick else 5):
        cases = {
            (problem.__name__, d, "exact"): problem(d)
            for problem in (known.bent, known.cut_gaussian)
            for d in (1, 2)
        }
        densities = (
            sosot.Density(law.pdf, 0, 1, 64, seed=seed)
            for law in (stats.uniform, known.CUT_GAUSSIAN)
        )
        cases["cut_gaussian", 1, "evaluation"] = known.Known(*densities, known.cut_gaussian(1).cost)
        for key, (mu, nu, truth) in cases.items():
            fill, variance, ridge = _SETTINGS[mu.dimension]
            settings = {"fill": 20 if quick else fill, "kernel": sosot.Gaussian(variance**0.5)}
            solution = sosot.solve(
                sosot.build_problem(
                    mu, nu, **settings, lambda1=1e-6, lambda2=1e-6, ridge=ridge, seed=seed
                )
            )
            rows.append((*key, solution.cost / truth - 1, solution.verified))
    table = pd.DataFrame(rows, columns=["problem", "d", "scenario", "error", "verified"])
    return table.groupby(["problem", "d", "scenario"], as_index=False).agg(
        least=("error", "min"),
        median=("error", "median"),
        most=("error", "max"),
        verified=("verified", "sum"),
    )


def automatic(quick: bool) -> pd.DataFrame:
    """estimate between two distributions, with its own settings."""
    rows = []
    for problem, dimensions in PROBLEMS.items():
        for d in (1,) if quick else dimensions:
            mu, nu, truth = problem(d)
            start = time.process_time()
            fit = sosot.estimate(mu, nu, effort=0.05 if quick else 1.0)
            errors = np.array([fit.cost, *fit.interval]) / truth - 1
            seconds = time.process_time() - start
            rows.append((problem.__name__, d, *errors, fit.verified, len(fit.warnings), seconds))
    columns = ["problem", "d", "error", "low", "high", "verified", "warnings", "cpu_seconds"]
    return pd.DataFrame(rows, columns=columns)


def one_side_sampled(quick: bool) -> pd.DataFrame:
    """estimate from 300 samples of μ to ν itself, over 20 draws."""
    cases = [
        (known.cut_gaussian, 1),
        (known.two_modes, 2),
        (known.coupled, 2),
        (known.cut_gaussian, 4),
    ]
    rows = []
    for problem, d in cases[:1] if quick else cases:
        mu, nu, truth = problem(d)
        for seed in range(1 if quick else 20):
            x = mu.draw(300, np.random.default_rng(seed))
            fit = sosot.estimate(x, nu, seed=seed, effort=0.05 if quick else 1.0)
            low, high = fit.interval
            rows.append(
                (
                    problem.__name__,
                    d,
                    fit.cost / truth - 1,
                    low <= truth <= high,
                    (high - low) / 2 / truth,
                )
            )
    table = pd.DataFrame(rows, columns=["problem", "d", "error", "covered", "half_width"])
    return table.groupby(["problem", "d"], as_index=False).agg(
        rms_error=("error", lambda errors: np.mean(errors**2) ** 0.5),
        covered=("covered", "sum"),
        half_width=("half_width", "median"),
    )


if __name__ == "__main__":
    run_sections(__doc__, [as_written, automatic, one_side_sampled])
