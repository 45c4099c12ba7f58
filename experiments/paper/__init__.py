"""The paper's figures. Each module has `measure`, which makes a table, and `draw`."""
