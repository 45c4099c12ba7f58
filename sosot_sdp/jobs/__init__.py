"""Run any job in a child process under hard limits, here or on an executor, with a journal."""
