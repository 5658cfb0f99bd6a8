"""Slow series: how users state them, their weights, their rows, and frames of several speeds."""
