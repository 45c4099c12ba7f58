"""Compare backends for accuracy and runtime: problems, runs, tables and the report."""
