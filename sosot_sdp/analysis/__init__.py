"""Analyses of two samples or many: distances, alignment, barycentres and a test."""
