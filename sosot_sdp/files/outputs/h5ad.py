"""An .h5ad file, by anndata. An .h5ad input keeps all but the matrix that moved."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp.files.inputs.h5ad import Origin
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.outputs.pieces import Piece, gathered
from sosot_sdp.tables.containers import AnnDataContainer


def write_h5ad(raw: BinaryIO, sheet: Sheet, pieces: Iterator[Piece]) -> list[str]:
    pieces = chain([first := next(pieces)], pieces)
    if isinstance(origin := getattr(first.block, "stored", None), Origin):
        lines, images = map(
            np.concatenate, zip(*((p.block.lines, p.images) for p in pieces), strict=True)
        )
        data = origin.data if len(lines) == origin.data.n_obs else origin.data[lines - 1]
        places = [origin.places[j - sheet.index_width] for j in first.places]
        container = AnnDataContainer(data, "its matrix", origin.wanted.layer, origin.wanted.obsm)
        data = container.replaced(places, images)
    else:
        data = _annotated(*gathered(sheet, pieces))
    raw_parts = [data.raw.var, data.raw.varm] if data.raw is not None else []
    for part in (data.obs, data.var, data.obsm, data.varm, data.uns, *raw_parts):
        _make_storable(part)
    try:
        data.write_h5ad(raw.name, convert_strings_to_categoricals=False)
    except (TypeError, ValueError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"anndata cannot write it ({reason}); write Parquet or CSV") from None
    return []


def _annotated(frame: pd.DataFrame, moved: list[str]) -> Any:
    """The moved columns are X, and the others `obs`."""
    from anndata import AnnData

    obs = frame.drop(columns=moved)
    if not obs.index.is_unique:  # they are then a label like any other, and not the cells' names
        obs = obs.reset_index()
    obs.index = obs.index.astype(str)
    return AnnData(frame[moved].to_numpy(), obs, pd.DataFrame(index=moved))


def _make_storable(part: Any) -> None:
    """In place: text as Python's strings, which every release of anndata writes and reads.

    A column of any type that the format lacks, such as dates, becomes text too.
    """
    if isinstance(part, Mapping):
        for value in part.values():
            _make_storable(value)
    if not isinstance(part, pd.DataFrame):
        return
    part.index = _plain(part.index)
    for name in part.columns:
        if (column := part[name]).dtype.kind == "f":
            part[name] = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
        elif column.dtype.kind not in "biuc":
            is_category = isinstance(column.dtype, pd.CategoricalDtype)
            codes = (
                column.astype(object).map(str, na_action="ignore") if not is_category else column
            )
            if is_category or column.hasnans:
                labels = pd.Categorical(codes)
                part[name] = pd.Categorical.from_codes(
                    labels.codes, _plain(labels.categories), labels.ordered
                )
            else:
                part[name] = codes.astype(object)


def _plain(labels: pd.Index) -> pd.Index:
    return labels if labels.dtype.kind in "biuf" else labels.map(str).astype(object)
