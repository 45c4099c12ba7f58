"""The semidefinite programs: their data, their certificate, their solutions and CVXPY models."""
