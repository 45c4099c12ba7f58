"""Correct a weather model's temperature and rain toward observations, within each season.

The model is too warm in winter and too cool in summer, and it drizzles on days that should be dry.
One map for the year gets the year's law right and the months wrong.

    python examples/seasonal_correction.py [FOLDER] [--effort 1]    # draws a picture in FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sosot_sdp as sosot


def weather(years: int, rng: np.random.Generator, *, is_model: bool) -> pd.DataFrame:
    """Made-up days. Rain comes with mild days in winter, and with cool ones in summer."""
    day = np.tile(np.arange(365), years)
    summer, (front, noise) = -np.cos(2 * np.pi * day / 365), rng.normal(size=(2, len(day)))
    if is_model:
        warmth = 9 + 7 * summer + 3 * noise
        rain = 1.5 * np.exp(0.8 * front)
    else:
        warmth = 8 + 11 * summer + (3 - summer) * (0.8 * noise - 0.6 * summer * front)
        rain = 5 * np.maximum(front - 0.6 * summer, 0) ** 1.5
    return pd.DataFrame({"day": day, "temperature": warmth, "rain": rain})


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
parser.add_argument("--effort", type=float, default=1.0)
arguments, rng = parser.parse_args(), np.random.default_rng(0)
model, observed, later, truth = (weather(8, rng, is_model=k % 2 == 0) for k in range(4))

keywords = {"standardize": True, "effort": arguments.effort}
by_season = sosot.estimate(model, observed, given="day", **keywords)
by_year = sosot.estimate(model, observed, columns=["temperature", "rain"], **keywords)
print(by_season.summary())

tables = {
    "observed": truth,
    "model": later,
    "one map for the year": by_year.transport(later),
    "given the day": by_season.transport(later),
}
figure = Figure(figsize=(12, 3.6), layout="constrained")
warmth, dry, link = figure.subplots(1, 3)
for (name, table), style in zip(tables.items(), ("k-o", "C7:", "C1--", "C0-"), strict=True):
    months = table.groupby(table.day * 12 // 365 + 1)
    warmth.plot(months.temperature.mean(), style, label=name)
    dry.plot(100 * months.rain.agg(lambda rain: np.mean(rain < 0.05)), style)
    link.plot(months.apply(lambda days: days.temperature.corr(days.rain)), style)
warmth.set(xlabel="month", title="mean temperature, °C")
dry.set(xlabel="month", title="dry days, %")
link.set(xlabel="month", title="correlation of temperature and rain")
figure.legend(loc="outside lower center", ncols=4)
arguments.folder.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.folder / "seasonal_correction.png", dpi=110)
