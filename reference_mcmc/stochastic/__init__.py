"""Stochastic VI in NumPyro, as a baseline for other approximations."""
