"""What the engine and the reference both ask of the machine and its compiler."""

import os
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event, runtime


def cores() -> int:
    """How many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without importing Numba's implementations, which only compiling needs."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        runtime.rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def caching_compiler(*folders: Path, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator for the kernels in `folders`, which compiles each on first use.

    The result is kept on disk if any cache folder can be written. Numba's cache would not notice a
    change to a kernel that is called from another file, so it is keyed to all the folders' source.
    """
    files = [file for folder in folders for file in sorted(folder.glob("*.py"))]
    checksum = zlib.crc32(b"".join(map(Path.read_bytes, files)))

    def kernel(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{checksum:x}"
        try:
            if not hasattr(_QuickCache, "_load_overload"):
                return numba.njit(function, cache=True, **options)
            compiled: Any = numba.njit(function, **options)
            compiled._cache = _QuickCache(function)
            return compiled
        except RuntimeError:
            return numba.njit(function, **options)

    return kernel


@contextmanager
def stopwatch(began: float) -> Iterator[dict[str, float]]:
    """Timings, filled in on leaving: `seconds` since `began`, less the `compile_seconds` inside."""
    timings: dict[str, float] = {}
    compiling: list[float] = []
    with event.install_timer("numba:compiler_lock", compiling.append):
        yield timings
    timings["seconds"] = max(time.perf_counter() - began - sum(compiling), 0.0)
    timings["compile_seconds"] = float(sum(compiling))
