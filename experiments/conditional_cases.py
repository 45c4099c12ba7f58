"""Conditional problems whose map is known: at each z it is the gradient of a convex function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

Array = np.ndarray
SITES = np.array([0.3, 0.25, 0.2, 0.15, 0.08, 0.02])  # the source's shares; the last is rare
SITE_EFFECTS = np.array([0.9, -0.7, 0.1, -1.0, 0.5, -0.2])
# From the centred source e (n, d) and an effect t (n, 1) of the covariates, between about −1 and 1.
MAPS: dict[str, Callable[[Array, Array], Array]] = {
    "none": lambda e, t: e,
    "shift": lambda e, t: e + t,
    "scale": lambda e, t: np.exp(t / 2) * e + t**2,
    "bend": lambda e, t: np.exp(0.7 * e) + t,
    "turn": lambda e, t: e + 1.5 * _along(e, t),
    "skew": lambda e, t: np.expm1(0.7 * t * e) / (0.7 * t + 1e-300),
    "clusters": lambda e, t: e / 2 + 1.5 * softmax(2 * e + 2 * t * np.cos(_places(e)), axis=1),
}


def _places(e: Array) -> Array:
    return 2.0 * np.arange(e.shape[1])


def _along(e: Array, t: Array) -> Array:
    """The part of e along a direction that turns with t."""
    axes = np.cos(t + _places(e))
    return axes * np.sum(axes * e, axis=1, keepdims=True) / np.sum(axes**2, axis=1, keepdims=True)


class Case(NamedTuple):
    """`given` has some of "age" and "day", which are numbers, and "site", a label."""

    name: str
    d: int
    given: tuple[str, ...]
    is_shifted: bool

    def __str__(self) -> str:
        return f"{self.name} {self.d}: {'+'.join(self.given)}{', shifted' * self.is_shifted}"

    @property
    def columns(self) -> list[str]:
        return [f"x{k}" for k in range(self.d)]

    def covariates(self, side: int, n: int, rng: np.random.Generator) -> pd.DataFrame:
        is_other = side and self.is_shifted
        every = {
            "age": rng.normal(50 + 8 * is_other, 10, n),
            "day": 365 * rng.random(n) ** (1.5 if is_other else 1),
            "site": rng.choice(list("abcdef"), n, p=np.roll(SITES, is_other)),
        }
        return pd.DataFrame(every)[list(self.given)]

    def overlap(self, z: pd.DataFrame) -> Array:
        """q/(p + q)."""
        ratios = np.ones(len(z))
        if self.is_shifted:
            ratios *= np.exp((z.age - 54) * 0.08) if "age" in z else 1
            ratios *= (z.day / 365) ** (-1 / 3) / 1.5 if "day" in z else 1
            ratios *= (np.roll(SITES, 1) / SITES)[_sites(z)] if "site" in z else 1
        return np.asarray(ratios / (1 + ratios))

    def pairs(self, z: pd.DataFrame, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points of the source at those covariates, and their images."""
        effects = [np.tanh((z.age.to_numpy() - 52) / 12)] if "age" in z else []
        effects += [np.cos(2 * np.pi * z.day.to_numpy() / 365)] if "day" in z else []
        effects += [SITE_EFFECTS[_sites(z)]] if "site" in z else []
        t = (np.sum(effects, axis=0) / len(effects) ** 0.5)[:, None]
        centres = np.sin(t + _places(np.ones((1, self.d))))
        e = np.exp(effects[0][:, None] / 5) * rng.uniform(-1.7, 1.7, (len(z), self.d))
        return centres + e, centres + MAPS[self.name](e, t)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, ...]:
        """The source, the target, and new rows of the source with their images."""
        z = [self.covariates(side, n, rng) for side in (0, 1, 0)]
        points = self.pairs(z[0], rng)[0], self.pairs(z[1], rng)[1], *self.pairs(z[2], rng)
        frames = (pd.DataFrame(own, columns=self.columns) for own in points)
        return tuple(frame.join(own) for frame, own in zip(frames, (*z, z[2]), strict=True))

    def cost(self) -> float:
        """The mean over z under the law pq/(p + q)."""
        rng = np.random.default_rng(0)
        x, y = self.pairs(z := self.covariates(0, 400_000, rng), rng)
        return float(np.average(np.sum((x - y) ** 2, axis=1) / 2, weights=self.overlap(z)))

    def error(self, images: Array | pd.DataFrame, truth: pd.DataFrame) -> float:
        """The mean squared error, in percent of the images' variance."""
        images = images[self.columns] if isinstance(images, pd.DataFrame) else images
        wanted = truth[self.columns].to_numpy()
        return float(100 * np.mean((np.asarray(images) - wanted) ** 2) / wanted.var(axis=0).mean())


def _sites(z: pd.DataFrame) -> Array:
    return pd.Index(list("abcdef")).get_indexer(z.site)


ALL = ("age", "day", "site")
CASES = [
    Case("shift", 1, ("day",), False),
    Case("shift", 4, ("age", "site"), True),
    Case("scale", 1, ("age",), True),
    Case("scale", 2, ALL, False),
    Case("scale", 8, ("site",), True),
    Case("bend", 1, ("site",), False),
    Case("bend", 4, ("day",), True),
    Case("bend", 8, ALL, True),
    Case("turn", 2, ("age",), False),
    Case("turn", 4, ("site",), True),
    Case("turn", 8, ("day",), False),
    Case("skew", 1, ("day",), True),
    Case("skew", 2, ("site",), False),
    Case("skew", 4, ("age", "site"), False),
    Case("skew", 8, ("age",), True),
    Case("clusters", 2, ("day",), False),
    Case("clusters", 4, ALL, True),
    Case("clusters", 8, ("site",), False),
]
