"""One matrix of an .h5ad file, with its cells' annotations before it, read by anndata."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import pandas as pd

from sosot_sdp._support.errors import InputError
from sosot_sdp._support.frames import dense, listed, require_dense
from sosot_sdp._support.memory import require
from sosot_sdp.files.extras import require_extra
from sosot_sdp.files.inputs.sheet import Sheet
from sosot_sdp.files.inputs.typed import Rows, Wanted, plain_name, sheet_of
from sosot_sdp.tables.containers import AnnDataContainer

# More than for other formats: the work on a block is by the column, and there are thousands.
_BLOCK_CELLS = 4_000_000


@dataclass(frozen=True)
class Origin:
    """The AnnData behind a sheet, and where in its matrix the sheet's last columns are."""

    data: Any
    wanted: Wanted
    places: list[int]


def read_h5ad(stream: BinaryIO, wanted: Wanted) -> Sheet:
    """The annotations count as the sheet's index, so they are never taken for coordinates."""
    data = _load(stream)
    container = AnnDataContainer(data, "its matrix", wanted.layer, wanted.obsm)
    matrix, names = container.matrix, container.labels
    places = list(range(len(names)))
    if wanted.columns is not None:
        places = _matching(names, wanted.columns, "column")
        matrix, names = matrix[:, places], names[places]
    require_dense(matrix.shape, "its matrix")
    if wanted.annotations is None:
        obs = data.obs.reset_index(names=data.obs.index.name or "", allow_duplicates=True)
    else:
        asked = [name for name in wanted.annotations if name is not None]
        _matching(data.obs.columns, set(asked) - set(wanted.optional), "obs column")
        obs = data.obs.iloc[:, _matching(data.obs.columns, asked)].reset_index(drop=True)
    origin, step = Origin(data, wanted, places), max(1, _BLOCK_CELLS // max(1, len(names)))

    def parts() -> Iterator[Rows]:
        for start in range(0, data.n_obs, step):
            own = obs.iloc[start : start + step]
            values = pd.DataFrame(dense(matrix[start : start + step], "a block"), own.index, names)
            yield pd.concat([own, values], axis=1), origin

    return sheet_of(parts(), has_names=True, index_width=obs.shape[1])


def _load(stream: BinaryIO) -> Any:
    require_extra("anndata")
    import anndata
    import h5py

    sizes: list[int] = []
    with h5py.File(stream) as file:
        if not {"obs", "var"} <= file.keys():
            raise InputError("this is an HDF5 file, but no AnnData; convert it to .h5ad")
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    require(sum(sizes), "Loading the AnnData", "Save a sample of its cells, or fewer layers.")
    return anndata.read_h5ad(stream)


def _matching(known: pd.Index, wanted: Iterable[object], needed: str = "") -> list[int]:
    """The places of names in any case, as a sheet finds them. If `needed`, each must occur."""
    have = [plain_name(name).casefold() for name in known]
    want = {plain_name(name).casefold(): name for name in wanted}
    if needed and (absent := [want[key] for key in sorted(want.keys() - have)]):
        raise InputError(f"there is no {needed} {listed(absent)}; it has {listed(known)}")
    return [j for j, key in enumerate(have) if key in want]
