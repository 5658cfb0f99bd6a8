"""Plots. Each function returns a Matplotlib Figure that pyplot does not know about."""
