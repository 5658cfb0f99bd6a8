"""Compiled steps for series that sum the factors over time."""
