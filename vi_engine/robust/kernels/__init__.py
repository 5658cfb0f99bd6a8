"""Compiled steps for the scales of errors and shocks."""
