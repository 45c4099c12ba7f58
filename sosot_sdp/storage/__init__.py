"""What outlives a process: saved models, pickles, tables of results and SDPA files."""
