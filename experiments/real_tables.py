"""Whether mapped rows have the target's law, on tables with zeros, counts and mixed units.

python experiments/real_tables.py surveys
python experiments/real_tables.py climate FOLDER
python experiments/real_tables.py seasons FOLDER

The surveys come with statsmodels. FOLDER has the data set cccma of the R package MBC, as
{coarse,fine}_{calibration,validation}.csv with rain in the column `pr`.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import ks_2samp
from statsmodels import datasets

import sosot_sdp as sosot

DRY = 0.05  # mm of rain in a day
SPLITS = 200  # of the target, whose halves show the sampling noise
# Each survey, and the question whose two answers make the source and the target.
SURVEYS = {"fair": "religious > 2", "anes96": "vote == 1", "randhie": "idp == 1"}


def kolmogorov(a: pd.DataFrame, b: pd.DataFrame) -> pd.Series:
    return pd.Series(ks_2samp(a, b, method="asymp").statistic, a.columns)


def noise(target: pd.DataFrame, sizes: list[int], rng: np.random.Generator) -> pd.Series:
    """The root mean square statistic of an exact method: four samples' noise, as the map has."""
    half = round(2 / sum(1 / size for size in sizes))
    draws = (target.sample(2 * half, replace=True, random_state=rng) for _ in range(SPLITS))
    return np.sqrt(sum(kolmogorov(z[:half], z[half:]) ** 2 for z in draws) / SPLITS)


def surveys(arguments: argparse.Namespace) -> Iterator[dict]:
    """Half of each group is fitted, and the other halves are compared."""
    for name, standardize in product(arguments.names, (False, True)):
        rng, question = np.random.default_rng(0), SURVEYS[name]
        table = getattr(datasets, name).load_pandas().data.sample(frac=1, random_state=rng)
        is_target, table = table.eval(question), table.drop(columns=question.split()[0])
        (x, new), (y, goal) = ((t[::2], t[1::2]) for t in (table[~is_target], table[is_target]))
        fit = sosot.estimate(x, y, standardize=standardize, effort=arguments.effort, progress=False)
        unit = noise(table[is_target], [*map(len, (x, y, new, goal))], rng)
        ratios = kolmogorov(fit.transport(new), goal) / unit
        yield {
            "survey": name,
            "standardize": standardize,
            "columns": x.shape[1],
            "worst KS ÷ noise: unmoved": (kolmogorov(new, goal) / unit).max(),
            "moved": ratios.max(),
            "in": ratios.idxmax(),
            "median": ratios.median(),
            "fitted rows": (kolmogorov(fit.transport(x), y) / unit).max(),
        }


def read_climate(folder: Path) -> list[pd.DataFrame]:
    periods, models = ("calibration", "validation"), ("coarse", "fine")
    return [pd.read_csv(folder / f"{model}_{period}.csv") for period in periods for model in models]


def energy(a: pd.DataFrame, b: pd.DataFrame) -> float:
    return 2 * cdist(a, b).mean() - cdist(a, a).mean() - cdist(b, b).mean()


def climate(arguments: argparse.Namespace) -> Iterator[dict]:
    """The coarse model is mapped onto the fine one, and judged on the later period."""
    x, y, new, goal = read_climate(arguments.folder)
    tables = {"target": goal, "unmoved": new}
    for standardize in (False, True):
        fit = sosot.estimate(x, y, standardize=standardize, effort=arguments.effort, progress=False)
        tables[f"standardize={standardize}"] = fit.transport(new)
    for name, table in tables.items():
        a, b = table / goal.std(), goal / goal.std()
        yield {
            "rows": name,
            "% dry": 100 * (table.pr < DRY).mean(),
            "least rain": table.pr.min(),
            "energy distance": energy(a, b),
            "worst KS": kolmogorov(table, goal).max(),
        }


def seasons(arguments: argparse.Namespace) -> Iterator[dict]:
    """The same, judged month by month in that month's own spreads. A year has 365 days."""
    tables = read_climate(arguments.folder)
    columns, months = list(tables[0]), pd.date_range("2001", periods=365).month.to_numpy()
    x, y, new, goal = (t.assign(day=t.index % 365, month=months[t.index % 365]) for t in tables)
    for standardize in (False, True):

        def moved(x, y, new, standardize=standardize, **given) -> pd.DataFrame:
            keywords = {"columns": columns, "standardize": standardize, "effort": arguments.effort}
            return sosot.estimate(x, y, **keywords, **given).transport(new)

        each = [moved(*(t[t.month == k] for t in (x, y, new))) for k in range(1, 13)]
        labelled = [t.astype({"month": "category"}) for t in (x, y, new)]
        found = {
            "one map for the year": moved(x, y, new),
            "twelve fits": pd.concat(each),
            "given the month": moved(*labelled, given="month"),
            "given the day": moved(x, y, new, given="day"),
        }
        for name, table in found.items():
            pairs = [
                (table[table.month == k][columns], own[columns]) for k, own in goal.groupby("month")
            ]
            yield {
                "standardize": standardize,
                "rows": name,
                "energy distance": np.mean([energy(a / b.std(), b / b.std()) for a, b in pairs]),
                "miss in % dry": 100
                * np.mean([abs((a.pr < DRY).mean() - (b.pr < DRY).mean()) for a, b in pairs]),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--effort", type=float, default=1.0)
    commands, sections = parser.add_subparsers(required=True), {}
    for section in (surveys, climate, seasons):
        sections[section] = commands.add_parser(section.__name__)
        sections[section].set_defaults(section=section)
    sections[surveys].add_argument("--names", nargs="+", choices=SURVEYS, default=SURVEYS)
    for section in (climate, seasons):
        sections[section].add_argument("folder", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sosot.SosotWarning)
    print(pd.DataFrame(arguments.section(arguments)).to_string(index=False, float_format="%.4g"))


if __name__ == "__main__":
    main()
