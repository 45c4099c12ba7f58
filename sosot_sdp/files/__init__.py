"""Tables of points as files: `inputs/` reads them, and `outputs/` writes them."""

from sosot_sdp.files.inputs.table import Table, read_table

__all__ = ["Table", "read_table"]
