"""The result of `align` and `barycenter`: a map from each of many samples onto one."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.validation import PathLike
from sosot_sdp.api.fit import Fit
from sosot_sdp.api.model import Model
from sosot_sdp.estimation import without_rows
from sosot_sdp.storage.disclosure import require_enough_rows, with_cell_means
from sosot_sdp.storage.models import SavedBatches, read_model, write_model
from sosot_sdp.tables.groups import rows_by_value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchMaps(SavedBatches):
    """The result of `align` or `barycenter`: a map for each of k batches, as `maps[name]`.

    A name that is no batch's raises `InputError`, here and in every method.

    Attributes:
        fits: each batch's `Fit`, or its `Model` once loaded. The reference's is the identity.
        reference: its name, or None for the barycentre.
        points, point_weights: (n, d) and (n,) a sample of the barycentre; None beside a reference.
            A file has only means of five or more of them.
        weights: (k,) each batch's share in the barycentre, likewise.
        unmatched: (k, 2) the share of each batch, and of what it is mapped onto, that found no
            partner in the other.
        warnings, notes: reasons for doubt, and what else a reader should know.
    """

    fits: Mapping[Hashable, Model]

    def __repr__(self) -> str:
        return f"BatchMaps(batches={len(self.fits)}, onto {self._onto}, verified={self.verified})"

    def __getitem__(self, name: Hashable) -> Model:
        if name not in self.fits:
            raise InputError(f"There is no batch {name!r}. The batches are {list(self.fits)}.")
        return self.fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def verified(self) -> bool:
        """Whether every batch's fit is verified."""
        return all(fit.verified for fit in self.fits.values())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each batch. `w2` is the root mean square of its correction."""
        rows = [
            (fit.sizes[0], fit.w2, *unmatched, fit.verified, fit.method)
            for fit, unmatched in zip(self.fits.values(), self.unmatched, strict=True)
        ]
        columns = ["rows", "w2", "unmatched", "unmatched_target", "verified", "method"]
        return pd.DataFrame(rows, pd.Index(self.fits, name="batch", tupleize_cols=False), columns)

    def transport(
        self,
        name: Hashable,
        points: Any,
        t: float = 1.0,
        *,
        layer: str | None = None,
        obsm: str | None = None,
    ) -> Any:
        """Move (n, d) points of that batch, as `Fit.transport` does."""
        return self[name].transport(points, t, layer=layer, obsm=obsm)

    def inverse_transport(
        self,
        name: Hashable,
        points: Any,
        t: float = 1.0,
        *,
        layer: str | None = None,
        obsm: str | None = None,
    ) -> Any:
        """Move (n, d) aligned points back into that batch."""
        return self[name].inverse_transport(points, t, layer=layer, obsm=obsm)

    def transport_table(
        self,
        table: Any,
        by: Hashable,
        t: float = 1.0,
        *,
        layer: str | None = None,
        obsm: str | None = None,
    ) -> Any:
        """A copy of a table or an AnnData, each row moved by the map of its batch in `by`."""
        schema = max(self.fits.values(), key=lambda fit: fit.columns is not None).schema
        container = schema.open(table, "table", layer, obsm)
        batches = container.annotation(by, "by", "batches")
        if unlabelled := int(batches.isna().sum()):
            raise InputError(f"Column {by!r} is missing in {unlabelled} row(s). Leave those out.")
        found = schema.locate(container, "table", aside=[by], may_lack=True)
        moved = np.empty_like(found.rows)
        for name, places in rows_by_value(batches).items():
            moved[places] = self[name].transport(found.plain(places), t)
        return found.replaced(moved)

    def save(self, path: PathLike) -> None:
        """Write one file, whole or not at all, that `load` reads. Errors are as for a `Model`."""
        write_model(path, self._disclosed())

    def _disclosed(self) -> SavedBatches:
        """What a file may hold of it. Maps that were loaded hold what their own file held."""
        if not any(isinstance(fit, Fit) for fit in self.fits.values()):
            return self
        fits = {}
        for name, fit in self.fits.items():
            try:
                require_enough_rows(min(fit.sizes))  # a fit also counts the rows that it borrowed
                fits[name] = fit._disclosed()
            except InputError as error:
                raise InputError(f"Batch {name!r} or its target: {error}") from None
        warnings = tuple(map(without_rows, self.warnings))
        maps = replace(SavedBatches(**vars(self)), fits=fits, warnings=warnings)
        return with_cell_means(maps, next(iter(fits.values())).schema.units)

    def summary(self, *, remarks: bool = True) -> str:
        """The result as lines of text; with `remarks`, its notes and warnings too."""
        shares = dict.fromkeys(("unmatched", "unmatched_target"), "{:.1%}".format)
        table = self.table.drop(columns="method").reset_index()
        lines = [
            f"{len(self.fits)} batches, mapped onto {self._onto}",
            table.to_string(index=False, formatters=shares, float_format="{:.4g}".format),
        ]
        if remarks:
            lines += [f"note: {text}" for text in self.notes]
            lines += [f"warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    @property
    def _onto(self) -> str:
        return repr(self.reference) if self.points is None else "their barycentre"


def load(path: PathLike) -> Any:
    """Read a saved map. The file is only data, so no code is run.

    Args:
        path: a file that `save` or the command's `--save` wrote.

    Returns:
        A `Model`, or a `BatchMaps` for the result of `align` or `barycenter`.

    Raises:
        InputError: the file is absent, damaged, no model, or from a later release.

    Example:
        >>> import numpy as np, sosot_sdp as sosot
        >>> x = np.random.default_rng(0).normal(size=(100, 2))
        >>> sosot.estimate(x, x + 3, effort=0.1).save("shift.sosot")
        >>> sosot.load("shift.sosot").transport([0, 0]).round(1)
        array([3., 3.])
    """
    saved = read_model(path)
    if not isinstance(saved, SavedBatches):
        return Model(**vars(saved))
    fits = {name: Model(**vars(model)) for name, model in saved.fits.items()}
    return BatchMaps(**vars(replace(saved, fits=fits)))
