"""Timing code that is not ours, with what Numba and JAX spend on compilation apart."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from vi_engine.support.machine import stopwatch


@contextmanager
def timed() -> Iterator[dict[str, float]]:
    """`seconds` on the clock less `compile_seconds`, filled in on leaving without an error."""
    from jax import monitoring

    spans: list[tuple[float, float]] = []
    thread = threading.get_ident()

    def note(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/") and threading.get_ident() == thread:
            spans.append((start_time, end_time))

    monitoring.register_event_time_span_listener(note)
    try:
        with stopwatch(time.perf_counter()) as timings:
            yield timings
    finally:
        monitoring.unregister_event_time_span_listener(note)
    compiling = min(covered(spans), timings["seconds"])
    timings["seconds"] -= compiling
    timings["compile_seconds"] += compiling


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of their union: tracing a function includes tracing those that it calls."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total
