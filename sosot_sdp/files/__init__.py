"""Reading delimited text tables of points."""

from sosot_sdp.files.table import Table, read_table

__all__ = ["Table", "read_table"]
