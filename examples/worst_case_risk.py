"""The worst mean loss of a reinsurer, when three risks are known but their dependence is not."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import sosot_sdp as sosot

RISKS = {"fire": stats.gamma(2), "flood": stats.lognorm(0.6), "storm": stats.uniform(0, 3)}


def excess(fire, flood, storm):
    """The reinsurer pays what the total is above 7."""
    return np.maximum(fire + flood + storm - 7, 0)


def uncorrelated(m):
    """All that is known: fire and flood have no positive correlation."""
    return [
        m.expect(lambda fire, flood: fire * flood) <= RISKS["fire"].mean() * RISKS["flood"].mean()
    ]


worst = sosot.couple(RISKS, excess, maximize=True, tol=5e-3)
limited = sosot.couple(RISKS, excess, maximize=True, tol=5e-3, constraints=uncorrelated)
print(limited.summary())

figure = Figure(figsize=(8, 6.5), layout="constrained")
rows = figure.subplots(2, 2, sharex=True, sharey="col")
for axes, found, name in zip(
    rows, (worst, limited), ("Any dependence", "No correlation"), strict=True
):
    found.plot(axes)
    axes[0].set_title(f"{name}: at most {found.bound:.3f}", loc="left")
(folder := Path(*sys.argv[1:2] or ["results"])).mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "worst_case_risk.png", dpi=110)
