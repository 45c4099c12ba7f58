"""The libraries that some formats need, and the extra that brings each."""

from importlib.util import find_spec

from sosot_sdp._support.errors import InputError

_MODULES = {"excel": "openpyxl", "parquet": "pyarrow", "anndata": "anndata", "fcs": "flowio"}


def require_extra(extra: str, task: str = "reading it") -> None:
    if find_spec(module := _MODULES[extra]) is None:
        raise InputError(
            f"{task} needs {module}; run `pip install {module}` (this package's extra "
            f"[{extra}]), or use CSV"
        )
