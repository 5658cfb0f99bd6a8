"""What the engine and the reference both ask of the machine and its compiler."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


def cores() -> int:
    """How many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def stopwatch(began: float) -> Iterator[dict[str, float]]:
    """Timings, filled in on leaving: `seconds` since `began`, less the `compile_seconds` inside."""
    timings: dict[str, float] = {}
    compiling: list[float] = []
    with event.install_timer("numba:compiler_lock", compiling.append):
        yield timings
    timings["seconds"] = max(time.perf_counter() - began - sum(compiling), 0.0)
    timings["compile_seconds"] = float(sum(compiling))
