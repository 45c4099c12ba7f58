"""What is transported and at what cost: measures, kernels, costs and fill designs."""
