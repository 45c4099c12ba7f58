"""Potentials that are convex by construction: learned on some rows, and weighed on the others."""
