"""Settings of a whole process, which only the command may make: a library leaves them alone."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

from vi_engine.support.interpreter import collect_sparingly

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # parameters of glibc's mallopt


def prepare_process() -> None:
    """Spare the time that goes to garbage, fresh memory and compiling NUTS."""
    collect_sparingly()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(MMAP_THRESHOLD, 2**25)
            mallopt(TRIM_THRESHOLD, 2**28)
    # Idle threads of OpenBLAS spin for 2²⁸ cycles by default, on cores that we have work for.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    _keep_compiled_jax()


def _keep_compiled_jax() -> None:
    """Turn on JAX's cache, unless the user has set it up or it cannot be written."""
    if any(name.startswith("JAX_") and "CACHE" in name for name in os.environ):
        return
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparse-dfm/jax"
        if os.access(next(x for x in (folder, *folder.parents) if x.exists()), os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
