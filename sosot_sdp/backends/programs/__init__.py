"""Solvers that are programs, and read a file in SDPA's sparse format."""
