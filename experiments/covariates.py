"""Maps with covariates, and maps under other costs, beside what people would do without them.

    python experiments/covariates.py [SECTION ...] [--quick]

Errors are mean squares, in percent of the images' variance. Each peer has its best setting, chosen
on the answer. Times are CPU seconds.
"""

import time
from collections.abc import Callable, Iterator
from itertools import product

import conditional_cases
import cost_cases
import numpy as np
import pandas as pd
import peers
from measuring import run_sections
from scipy.special import softmax
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

import sosot_sdp as sosot

Array = np.ndarray
FEWEST_IN_BIN = 20  # rows a side; a bin with fewer takes the map of all the rows


def timed(function: Callable[..., sosot.Fit], *arguments, **keywords) -> tuple[sosot.Fit, float]:
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def in_bins(case, x, y, new, whole: sosot.Fit, effort: float) -> Iterator[Array]:
    """A fit for each label and each bin of the numbers, for each count of bins."""
    numbers = [name for name in case.given if name != "site"]
    counts = {0: (1,), 1: (4, 8), 2: (2, 3)}[len(numbers)]
    choices = [(count, False) for count in counts if numbers]
    choices += [(count, True) for count in (1, 2)[: 1 + bool(numbers)] if "site" in case.given]
    for count, by_site in choices:
        pooled = pd.concat([x, y, new], ignore_index=True)
        keys = [pd.qcut(pooled[name], count) for name in numbers] + [pooled.get("site")] * by_site
        bins = np.split(pooled.groupby(keys, observed=True).ngroup().to_numpy(), 3)
        images = whole.transport(new[case.columns].to_numpy())
        for code in np.unique(bins[2]):
            own = [t[case.columns][b == code] for t, b in zip((x, y, new), bins, strict=True)]
            if min(len(own[0]), len(own[1])) >= FEWEST_IN_BIN:
                images[bins[2] == code] = sosot.estimate(*own[:2], effort=effort).transport(own[2])
        yield images


def on_residuals(case, x, y, new, effort: float) -> Iterator[Array]:
    """Each side's mean by ridge regression on splines, with and without their products."""
    pooled, parts = pd.concat([x, y, new], ignore_index=True), []
    for name in case.given:
        coder = OneHotEncoder(sparse_output=False) if name == "site" else SplineTransformer(6)
        parts.append(coder.fit_transform(pooled[[name]]))
    pairs = [(a, b) for k, a in enumerate(parts) for b in parts[:k]]
    products = [0.3 * (a[:, :, None] * b[:, None]).reshape(len(a), -1) for a, b in pairs]
    for design in [parts, parts + products][: 1 + bool(products)]:
        zx, zy, znew = np.split(np.hstack(design), 3)
        first, second = (
            RidgeCV(np.geomspace(0.01, 1000, 11)).fit(z, table[case.columns].to_numpy())
            for z, table in ((zx, x), (zy, y))
        )

        def mean(model: RidgeCV, z: Array) -> Array:
            return model.predict(z).reshape(len(z), -1)

        rests = (
            table[case.columns].to_numpy() - mean(model, z)
            for table, model, z in ((x, first, zx), (y, second, zy), (new, first, znew))
        )
        fit = sosot.estimate(next(rests), next(rests), effort=effort)
        yield fit.transport(next(rests)) + mean(second, znew)


def entropic(case, x, y, new) -> Iterator[Array]:
    """With the covariates as more columns, under each of four weights and four ε."""
    pooled = pd.concat([x, y, new], ignore_index=True)
    z = pd.get_dummies(pooled[list(case.given)], dtype=float)
    z = z / z.std().where(z.columns.isin(case.given), 1.0)
    points = pooled[case.columns].to_numpy()
    for weight in points.std() * np.array([0.5, 1.5, 4, 10]):
        sides = np.split(np.hstack([points, weight * z]), 3)
        yield from (images[:, : case.d] for images in peers.entropic_sweep(*sides))


def known_maps(quick: bool) -> pd.DataFrame:
    """Conditional problems at 2,000 rows. The last row has geometric means, and the coverage."""
    rows, (n, effort) = [], (120, 0.01) if quick else (2000, 1.0)
    for seed, case in enumerate(conditional_cases.CASES[: 1 if quick else None]):
        x, y, new, truth = case.draw(n, np.random.default_rng([1, seed]))
        whole, plain = timed(sosot.estimate, x[case.columns], y[case.columns], effort=effort)
        fit, seconds = timed(sosot.estimate, x, y, given=case.given, effort=effort)
        others = {
            "bins": in_bins(case, x, y, new, whole, effort),
            "residuals": on_residuals(case, x, y, new, effort),
            "entropic": entropic(case, x, y, new),
        }
        errors = {k: min(case.error(own, truth) for own in each) for k, each in others.items()}
        ours = case.error(fit.transport(new), truth)
        row = {"case": str(case), "ours": ours, **errors, "ratio": ours / min(errors.values())}
        covers = fit.interval[0] <= case.cost() <= fit.interval[1]
        rows.append(row | {"seconds": seconds, "time_ratio": seconds / plain, "covers": covers})
    return with_means(pd.DataFrame(rows))


def with_means(table: pd.DataFrame) -> pd.DataFrame:
    means = np.exp(np.log(table.select_dtypes(float)).mean()).to_dict()
    last = {"case": "all", **means, "covers": table.covers.mean()}
    return pd.concat([table.astype({"covers": float}), pd.DataFrame([last])])


def coverage(quick: bool) -> pd.DataFrame:
    """How often the interval holds the true cost, on two more draws of each of those problems."""
    rows, (n, effort) = [], (120, 0.01) if quick else (2000, 1.0)
    cases = conditional_cases.CASES[: 1 if quick else None]
    for (k, case), seed in product(enumerate(cases), (2,) if quick else (2, 3)):
        x, y, *_ = case.draw(n, np.random.default_rng([seed, k]))
        fit, truth = sosot.estimate(x, y, given=case.given, effort=effort), case.cost()
        rows.append((fit.interval[0] <= truth <= fit.interval[1], fit.cost / truth - 1))
    covers, errors = np.transpose(rows)
    return pd.DataFrame(
        [{"runs": len(rows), "covers": covers.mean(), "mean relative error": errors.mean()}]
    )


def no_difference(quick: bool) -> pd.DataFrame:
    """The laws at each z are equal, and z's own differ: 5 fits and 200 tests of 500 rows each."""
    rows, (n, fits, tests) = [], (120, 1, 1) if quick else (2000, 5, 200)
    cases = [(1, ("age",)), (2, ("day", "site")), (4, conditional_cases.ALL)]
    for d, given in cases[: 1 if quick else None]:
        case, found, rejected = conditional_cases.Case("none", d, given, True), [], []
        for seed in range(fits):
            x, y, new, truth = case.draw(n, np.random.default_rng(seed))
            fit = sosot.estimate(x, y, given=given, effort=0.01 if quick else 1.0)
            found.append((fit.interval[0] == 0, case.error(fit.transport(new), truth)))
        for seed in range(tests):
            x, y, *_ = case.draw(min(n, 500), np.random.default_rng(seed))
            rejected.append(
                sosot.two_sample_test(x, y, given=given, permutations=99).pvalue <= 0.05
            )
        holds, error = np.mean(found, axis=0)
        rows.append(
            {"case": str(case), "holds 0": holds, "error": error, "rejects": np.mean(rejected)}
        )
    return pd.DataFrame(rows)


def entropic_for(cost: sosot.Cost, x: Array, y: Array, new: Array) -> Iterator[Array]:
    """For each of seven ε, the plan's mean image, and the map of its potential's gradient."""
    table, ahead, potential = cost.matrix(x, y), cost.matrix(new, y), np.zeros(len(y))
    spread = np.std(table - table.mean(axis=0) - table.mean(axis=1)[:, None])
    slopes = cost.slopes((new[:, None] - y).reshape(-1, x.shape[1])).reshape(len(new), len(y), -1)
    for epsilon in spread * np.geomspace(0.5, 0.005, 7):
        plan, columns = softmax((potential - table) / epsilon, axis=1) + 1e-100, np.ones(len(y))
        for _ in range(300):
            columns = len(x) / len(y) / ((1 / (plan @ columns)) @ plan)
        potential += epsilon * np.log(columns)
        weights = softmax((potential - ahead) / epsilon, axis=1)
        yield weights @ y
        yield new - cost.inverse_gradient(np.einsum("ij,ijk->ik", weights, slopes))


def costs(quick: bool) -> pd.DataFrame:
    """Other costs, at 1,000 rows: geometric means over three draws."""
    rows, (n, effort, draws) = [], (120, 0.01, 1) if quick else (1000, 1.0, 3)
    for k, case in enumerate(cost_cases.CASES[: 1 if quick else None]):
        found, covers = [], []
        for seed in range(draws):
            rng = np.random.default_rng([1, seed, k])
            (x, _), (_, y), (new, truth) = (case.pairs(n, rng) for _ in range(3))
            fit, seconds = timed(sosot.estimate, x, y, cost=case.ground, effort=effort)
            images = [fit.transport(new), *entropic_for(case.ground, x, y, new)]
            ours, *others = (
                100 * np.mean((own - truth) ** 2) / truth.var(0).mean() for own in images
            )
            found.append((ours, min(others), ours / min(others), seconds))
            covers.append(fit.interval[0] <= case.true_cost() <= fit.interval[1])
        means = zip(
            ("ours", "entropic", "ratio", "seconds"), np.exp(np.log(found).mean(0)), strict=True
        )
        rows.append({"case": str(case), **dict(means), "covers": np.mean(covers)})
    return with_means(pd.DataFrame(rows))


if __name__ == "__main__":
    run_sections(__doc__, [known_maps, coverage, no_difference, costs])
