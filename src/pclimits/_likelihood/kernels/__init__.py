"""Numba kernels. They work on the negative log-likelihood, which is half the deviance."""
