"""Forecasts from past origins, scored beside simple benchmarks."""
