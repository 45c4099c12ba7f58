"""Price bounds for a forward-start call, from the market's laws of a share at two dates."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import sosot_sdp as sosot

# The price is 100 today. With no interest, its mean stays there.
laws = {t: stats.lognorm(s, scale=100 * np.exp(-(s**2) / 2)) for t, s in (("x", 0.2), ("y", 0.3))}


def payoff(x, y):
    return np.maximum(y - x, 0)


def martingale(m):
    return [m.expect(lambda x, y: y - x, given="x") == 0]


low = sosot.couple(laws, payoff, constraints=martingale, tol=2e-3)
high = sosot.couple(laws, payoff, constraints=martingale, tol=2e-3, maximize=True)
print(f"Any price outside [{low.bound:.2f}, {high.bound:.2f}] allows an arbitrage.")

figure = Figure(figsize=(12, 3.8), layout="constrained")
left, middle, right = figure.subplots(1, 3)
for ax, found, name in ((left, low, "cheapest"), (middle, high, "dearest")):
    found.plot(ax)
    ax.set(title=f"The {name} model: {found.value:.2f}", xlabel="first price", ylabel="second")
prices = np.linspace(60, 160)
right.plot(prices, high.hedge(prices))
right.set(title="The seller's hedge", xlabel="first price", ylabel="shares held until the second")
(folder := Path(*sys.argv[1:2] or ["results"])).mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "option_bounds.png", dpi=110)
