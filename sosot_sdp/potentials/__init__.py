"""Potentials as functions of arrays: their features, their c-transforms and their maps."""
