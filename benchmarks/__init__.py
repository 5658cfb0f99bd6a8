"""Long checks and timings. Each runs as `python -m benchmarks.NAME`."""
