"""The last step of a map, which gives each column one side's law on that side's support.

An optimal map does so exactly. A smooth estimate of it cannot hit an atom or a whole number, and
barely sees a column in small units. So such a column's images go through a rising function onto
the side's quantiles. Where the other side has ties in it, those are first broken.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosot_sdp._support.dense import apply_rows
from sosot_sdp._support.validation import Array
from sosot_sdp.tables.corrections import Corrections
from sosot_sdp.tables.support import DECIMALS

_NAMED = 6  # columns of each kind, in a summary


@dataclass(frozen=True, eq=False)
class Marginals:
    """How images on one side are finished. All is in the user's columns and units.

    Attributes:
        box: (2, d) the hard limits, or infinities.
        steps: (d,) what a column's values are multiples of, or 0.
        orders: (k, 2) columns a and b with a ≤ b, in the order in which they are enforced.
        sums: (s, d + 1) rows (a, b) with a·y = b.
        knots: (l, 3) a column, an image z and its value: the corners of that column's function.
        ties: (t, 3) a column, a value that the other side's rows share, and the width over which
            their images are spread.
        phases: (2, d) p and q. A row x lies at the fraction of (p·x)qⱼ in column j's width.
        corrections: what follows a covariate, between the spreading of ties and the functions.
    """

    box: Array
    steps: Array
    orders: np.ndarray
    sums: Array
    knots: Array
    ties: Array
    phases: Array
    corrections: Corrections | None = None

    @cached_property
    def functions(self) -> dict[int, Array]:
        """Each matched column's (2, l) knots."""
        return _by_column(self.knots)

    def finished(self, images: Array, origins: Array) -> Array:
        """The (n, d) `images` of the other side's rows `origins`, on this side's support."""
        rough = self.untied(images, origins[:, : len(self.steps)])
        rough = self.corrections.applied(rough, origins) if self.corrections else rough
        images = rough.copy()
        for k, knots in self.functions.items():
            images[:, k] = through(images[:, k], *knots)
        if (whole := np.flatnonzero(self.steps)).size:
            images[:, whole] = _multiples(images[:, whole], self.steps[whole])
        images = images.clip(*self.box)
        for a, b in self.orders:
            broken = images[:, a] > images[:, b]
            images[broken, a] = self._at_most(a, images[broken, b])
        is_free = np.ones(len(self.steps), bool)
        for *normal, total in self.sums:
            self._add_up(images, rough, np.array(normal), total, is_free)
            is_free &= np.equal(normal, 0)
        return images.clip(*self.box) + 0.0  # no −0

    def untied(self, images: Array, origins: Array) -> Array:
        """A copy, with the images of tied values spread by a number that each row fixes."""
        images = images.copy()
        hashes = self.hashes(origins) if len(self.ties) else np.empty(0)
        for k, (values, widths) in _by_column(self.ties).items():
            own = origins[:, k]
            nearest = np.searchsorted((values[1:] + values[:-1]) / 2, own)
            is_tied = np.abs(own - values[nearest]) <= 1e-6 * np.abs(own)  # as float32 leaves them
            images[:, k] += is_tied * widths[nearest] * (hashes * self.phases[1, k] % 1 - 0.5)
        return images

    def hashes(self, origins: Array) -> Array:
        """(n,) numbers whose fractions look random, and that rounding error barely moves."""
        return apply_rows(self.phases[:1], origins)[:, 0]

    def undone(self, rows: Array) -> Array:
        """The images that `finished` takes to these rows: the middle one, where there are many."""
        images = rows[:, : len(self.steps)].copy()
        for k in self.functions:
            images[:, k] = self._preimage(k, images[:, k])
        return self.corrections.applied(images, rows, backward=True) if self.corrections else images

    def describe(self, labels: Sequence[Hashable]) -> Iterator[str]:
        """What was found, a kind at a time."""
        kinds: dict[str, list[str]] = {}
        for k, (label, (low, high)) in enumerate(zip(labels, self.box.T, strict=True)):
            values = self.functions[k][1] if k in self.functions else np.empty(0)
            atoms = np.unique(values[1:][values[1:] == values[:-1]])
            if len(atoms) == 2 == len(np.unique(values.clip(low, high))):
                kinds.setdefault("two values in", []).append(repr(label))
            elif self.steps[k] >= 1:
                kinds.setdefault("whole numbers in", []).append(repr(label))
            elif len(atoms):
                shown = f"{atoms[0]:g}" if len(atoms) == 1 else f"{len(atoms)} values"
                kinds.setdefault("atoms in", []).append(f"{label!r} ({shown})")
            elif len(values):
                kinds.setdefault("quantiles of", []).append(repr(label))
            if np.isfinite([low, high]).any():
                kinds.setdefault("limits of", []).append(f"{label!r} ({low:.4g} to {high:.4g})")
        for k in self.corrections.columns if self.corrections else ():
            kinds.setdefault("quantiles by covariate of", []).append(repr(labels[k]))
        for a, b in self.orders:
            kinds.setdefault("the order", []).append(f"{labels[a]!r} <= {labels[b]!r}")
        for normal in self.sums[:, :-1]:
            names = [repr(labels[k]) for k in np.flatnonzero(normal).tolist()]
            some = names if len(names) <= _NAMED else [*names[: _NAMED - 1], "…"]
            kinds.setdefault("a sum of", []).append(f"({', '.join(some)})")
        for kind, names in kinds.items():
            rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
            yield f"{kind} {', '.join(names[:_NAMED])}{rest}"

    def _add_up(
        self, images: Array, rough: Array, normal: Array, total: float, is_free: np.ndarray
    ) -> None:
        """Meet one sum in place, by largest remainders: the most moved column gives way."""
        columns = np.flatnonzero(is_free & (normal != 0))
        weights, steps, (low, high) = normal[columns], self.steps[columns], self.box[:, columns]
        for _ in columns:
            terms = images * normal
            gaps = total - terms.sum(axis=1)
            if not len(rows := np.flatnonzero(np.abs(gaps) > 1e-12 * np.abs(terms).sum(axis=1))):
                return
            now = images[rows][:, columns]
            aims = now + gaps[rows, None] / weights
            aims = np.where(steps > 0, _multiples(aims, steps + (steps == 0)), aims).clip(low, high)
            remainders = (rough[rows][:, columns] - now) * weights * np.sign(gaps[rows, None])
            # An atom at a limit is the last to go, and a column that cannot move is never chosen.
            is_atom = (steps == 0) & ((now == low) | (now == high))
            best = np.lexsort((-remainders, is_atom, aims == now))[:, 0]
            images[rows, columns[best]] = aims[np.arange(len(rows)), best]

    def _preimage(self, k: int, values: Array) -> Array:
        z, y = self.functions[k]
        return (through(values, y, z) - through(-values, -y[::-1], -z[::-1])) / 2

    def _at_most(self, k: int, values: Array) -> Array:
        """The largest that column k can take, up to these."""
        below = values
        if k in self.functions:  # where its function jumps over one, the foot of that jump
            z, y = self.functions[k]
            below = through(self._preimage(k, values) - 1e-12 * np.abs(z).max(), z, y)
        if step := self.steps[k]:
            below = _multiples(below - step * (0.5 - 1e-6), step)
        return np.minimum(np.maximum(below, self.box[0, k]), values)


def through(x: Array, xs: Array, ys: Array) -> Array:
    """The broken line through rising knots, whose first and last pieces go on without end."""
    slopes = np.diff(ys)[[0, -1]] / np.maximum(np.diff(xs)[[0, -1]], 1e-300)
    beyond = x - x.clip(xs[0], xs[-1])
    return np.interp(x, xs, ys) + beyond * np.where(beyond < 0, *slopes)


def _multiples(values: Array, steps: Array | float) -> Array:
    nearest = np.round(values / steps) * steps
    return np.where(steps % 1, np.round(nearest, DECIMALS), nearest)


def _by_column(table: Array) -> dict[int, Array]:
    columns, starts = np.unique(table[:, 0], return_index=True)
    parts = np.split(table[:, 1:].T, starts[1:], axis=1)
    return {int(k): part for k, part in zip(columns, parts, strict=False)}
