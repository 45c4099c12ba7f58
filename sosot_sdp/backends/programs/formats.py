"""SDPA's sparse format for a problem, and the two formats in which solvers write a solution."""

import re
from typing import TextIO

import numpy as np

from sosot_sdp._support.validation import Array
from sosot_sdp.sdp.certificate import Point
from sosot_sdp.sdp.standard import StandardForm

SIGNATURE = "* sosot_sdp"


def write_problem(form: StandardForm, stream: TextIO) -> None:
    stream.write(f"{SIGNATURE}: {form.description}\n{len(form.costs)}\n{len(form.sides)}\n")
    stream.write(f"{' '.join(map(str, form.sides))}\n{' '.join(map(repr, form.costs.tolist()))}\n")
    for entries in form.entries():
        matrix, *indices, value = np.broadcast_arrays(*map(np.atleast_1d, entries))
        kept = value != 0
        columns = [matrix[kept], *(index[kept] + 1 for index in indices), value[kept]]
        stream.writelines(map("{} {} {} {} {!r}\n".format, *(c.tolist() for c in columns)))


def read_point(form: StandardForm, text: str) -> Point:
    """From SDPA's output, or from the solution file of CSDP and DSDP.

    Raises:
        ValueError: the text is no whole solution of this problem. The message says why.
    """
    x, Y = (_read_braces if "xVec" in text else _read_entries)(form, text)
    with np.errstate(all="ignore"):
        return form.point(x, Y)


def _read_braces(form: StandardForm, text: str) -> tuple[Array, list[Array]]:
    """SDPA writes `xVec = {…}`, and `yMat = {…}` with every entry of each block."""
    x, flat = (_after(name, text) for name in ("xVec", "yMat"))
    _require_count(len(x), len(form.costs), "variables")
    _require_count(len(flat), _starts(form)[-1], "entries in yMat")
    return x, _blocks(form, flat)


def _starts(form: StandardForm) -> np.ndarray:
    """Where each block starts among all their entries. A diagonal block has only its diagonal."""
    return np.cumsum([0, *(side**2 if side > 0 else -side for side in form.sides)])


def _blocks(form: StandardForm, flat: Array) -> list[Array]:
    parts = zip(np.split(flat, _starts(form)[1:-1]), form.sides, strict=True)
    return [part.reshape(side, side) if side > 0 else part for part, side in parts]


def _after(name: str, text: str) -> Array:
    found = re.search(rf"{name}\s*=((?:[-+\d.eE\s{{}},]+|nan|inf)*)\}}", text)
    return np.array(re.sub("[{},]", " ", found[1] if found else "").split(), np.float64)


def _read_entries(form: StandardForm, text: str) -> tuple[Array, list[Array]]:
    """A line with x, then a line `matrix block row column value` an entry. Matrix 2 is Y."""
    first, _, rest = re.sub(r'(?m)^[*"].*', "", text).strip().partition("\n")
    x, flat = np.array(first.split(), np.float64), np.array(rest.split(), np.float64)
    _require_count(len(x), len(form.costs), "variables")
    if len(flat) % 5:
        raise ValueError("a line is cut short")
    entries = flat.reshape(-1, 5)
    entries = entries[entries[:, 0] == 2]
    (blocks, i, j), sides = entries[:, 1:4].astype(int).T - 1, np.array(form.sides)
    if set(blocks) != set(range(len(sides))):
        raise ValueError("it does not hold this problem's blocks of the second matrix")
    if (np.maximum(i, j) >= np.abs(sides[blocks])).any() or (np.minimum(i, j) < 0).any():
        raise ValueError("it has entries outside this problem's blocks")
    starts, strides = _starts(form), np.maximum(sides[blocks], 0)
    Y = np.zeros(starts[-1])
    for rows, columns in ((i, j), (j, i)):
        Y[starts[blocks] + rows * strides + columns] = entries[:, 4]
    return x, _blocks(form, Y)


def _require_count(found: int, needed: int, what: str) -> None:
    if found != needed:
        raise ValueError(f"it has {found:,} {what}, and this problem has {needed:,}")
