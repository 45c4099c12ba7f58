"""The best coupling of several marginals for any cost, with a bound from its potentials."""
