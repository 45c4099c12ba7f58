"""Peak memory and time on simulated single-cell counts, fitted on 30 principal components.

python experiments/wide_data.py [in_python] [command] [--quick]
"""

import io
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import in_new_processes, peak_gigabytes, run_sections
from scipy import sparse

import sosot_sdp as sosot
from sosot_sdp.cli.main import main

PROGRAMMES, KINDS, BLOCK = 20, 6, 2000


def in_python(quick: bool) -> pd.DataFrame:
    """`estimate` between two AnnData, and `transport` of the first. Cells are a side."""
    return _measure(_fit_and_move, quick)


def command(quick: bool) -> pd.DataFrame:
    """`sosot estimate --save` on two .h5ad files, and `sosot transport` to a third."""
    return _measure(_run_commands, quick)


def _measure(work, quick: bool) -> pd.DataFrame:
    cells, genes, components, effort = (300, 100, 2, 0.05) if quick else (20_000, 2000, 30, 1.0)
    with tempfile.TemporaryDirectory() as name:
        for batch in (0, 1):
            _simulated(cells, genes, batch).write_h5ad(Path(name, f"{batch}.h5ad"))
        (row,) = in_new_processes(work, [(Path(name), components, effort)])
    return pd.DataFrame([{"cells": cells, "genes": genes, "components": components} | row])


def _simulated(cells: int, genes: int, batch: int) -> anndata.AnnData:
    """log(1 + counts), mostly zeros. A batch scales and shifts the cells' gene programmes."""
    shared, own = np.random.default_rng(0), np.random.default_rng(1 + batch)
    loadings = shared.normal(0, 0.2, (PROGRAMMES, genes))
    centres, levels = shared.normal(size=(KINDS, PROGRAMMES)), shared.normal(-3, 1, genes)
    activity = centres[own.integers(KINDS, size=cells)] + own.normal(0, 0.5, (cells, PROGRAMMES))
    activity = activity * (1 + 0.2 * batch) + 0.5 * batch
    blocks = [
        sparse.csr_matrix(np.log1p(own.poisson(np.exp(levels + part @ loadings)), dtype="float32"))
        for part in np.array_split(activity, -(-cells // BLOCK))
    ]
    data = anndata.AnnData(sparse.vstack(blocks))
    for frame in (data.obs, data.var):  # anndata 0.12 cannot write the strings of pandas 3
        frame.index = frame.index.astype(object)
    return data


def _fit_and_move(folder: Path, components: int, effort: float) -> dict:
    x, y = (anndata.read_h5ad(folder / f"{batch}.h5ad") for batch in (0, 1))
    started = time.process_time()
    fit = sosot.estimate(x, y, components=components, effort=effort)
    fitted = {"fit CPU s": time.process_time() - started, "fit peak GB": peak_gigabytes()}
    moved = fit.transport(x)
    facts = fitted | {"CPU s": time.process_time() - started, "peak GB": peak_gigabytes()}
    before, after = (np.linalg.norm(data.X.mean(axis=0) - y.X.mean(axis=0)) for data in (x, moved))
    gaps = {"gap of means": before, "after": after, "verified": fit.verified}
    return {"nonzero": x.X.nnz / np.prod(x.shape)} | facts | gaps


def _run_commands(folder: Path, components: int, effort: float) -> dict:
    x, y, model, out = (str(folder / name) for name in ("0.h5ad", "1.h5ad", "model", "out.h5ad"))
    options = ["--components", str(components), "--effort", str(effort), "--save", model]
    options.append("--quiet")
    started = time.process_time()
    with redirect_stdout(io.StringIO()):
        codes = main(["estimate", x, y, *options]), main(["transport", model, x, "-o", out])
    return {"exit": max(codes), "CPU s": time.process_time() - started, "peak GB": peak_gigabytes()}


if __name__ == "__main__":
    run_sections(__doc__, [in_python, command])
