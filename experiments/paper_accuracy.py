"""Relative errors of the cost without samples, on problems whose axes are independent."""

import numpy as np
import pandas as pd
from measuring import run_sections
from scipy import integrate, stats

import sosot_sdp as sosot

LAW = stats.truncnorm(-0.7 / 0.4, 0.3 / 0.4, 0.7, 0.4)
COST_AN_AXIS = integrate.quad(lambda t: (LAW.ppf(t) - t) ** 2 / 2, 0, 1, epsabs=1e-14)[0]


def _exact(dimension: int) -> tuple[sosot.Measure, sosot.Measure]:
    lower = np.zeros(dimension)
    return sosot.Uniform(lower, 1), sosot.TruncatedGaussian(0.7, 0.4, lower, 1)


def as_written(quick: bool) -> pd.DataFrame:
    """build_problem, with Sobol pairs and λ₁ = λ₂ = 1e-6."""
    evaluated = [sosot.Density(law.pdf, 0, 1, 64) for law in (stats.uniform, LAW)]
    rows = []
    for scenario, (mu, nu), fill, variance, ridge in [
        ("exact", _exact(1), 512, 0.1, 1e-6),
        ("evaluation", evaluated, 512, 0.1, 1e-6),
        ("exact", _exact(2), 1024, 1.0, 1e-8),
    ]:
        settings = {"fill": 20 if quick else fill, "kernel": sosot.Gaussian(variance**0.5)}
        solution = sosot.solve(
            sosot.build_problem(mu, nu, **settings, lambda1=1e-6, lambda2=1e-6, ridge=ridge)
        )
        error = solution.cost / (mu.dimension * COST_AN_AXIS) - 1
        rows.append((scenario, mu.dimension, error, solution.verified))
    return pd.DataFrame(rows, columns=["scenario", "d", "error", "verified"])


def automatic(quick: bool) -> pd.DataFrame:
    """estimate, with its own settings."""
    rows = []
    for dimension in (1,) if quick else (1, 2, 4):
        fit = sosot.estimate(*_exact(dimension), effort=0.05 if quick else 1.0)
        errors = np.array([fit.cost, *fit.interval]) / (dimension * COST_AN_AXIS) - 1
        rows.append((dimension, *errors, fit.verified))
    return pd.DataFrame(rows, columns=["d", "error", "low", "high", "verified"])


if __name__ == "__main__":
    run_sections(__doc__, [as_written, automatic])
