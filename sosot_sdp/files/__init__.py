"""Reading and writing files: tables of points, records and saved models."""

from sosot_sdp.files.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
