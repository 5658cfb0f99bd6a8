"""Settings of a whole process, which only the command may make: a library leaves them alone."""

import atexit
import ctypes
import mmap
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module, util
from pathlib import Path
from typing import Any

from vi_engine.support.interpreter import collect_sparingly

TRIM_THRESHOLD, MMAP_THRESHOLD, ARENA_MAX = -1, -3, -8  # parameters of glibc's mallopt
SWITCH = 3e-4  # seconds that a thread may wait for the interpreter, between two runs of arithmetic
BLOCK, BLOCKS = 2**24, 20  # bytes of the heap that are laid out ahead, and how many times


def prepare_process() -> None:
    """Spare the time that goes to garbage, fresh memory and compiling NUTS."""
    collect_sparingly()
    sys.setswitchinterval(SWITCH)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            _keep_memory(ctypes.CDLL(None))
    # Idle threads of OpenBLAS spin for 2²⁸ cycles by default, on cores that we have work for.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    _keep_compiled_jax()


def run_and_leave(command: Callable[[], Any]) -> None:
    """Exit as `command` does, but without taking every module apart at the very end."""
    statuses: list[int] = []

    def leave() -> None:
        with suppress(OSError):  # the interpreter will say what went wrong
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            for status in statuses:
                os._exit(status)

    atexit.register(leave)  # the first to be registered is the last to run
    try:
        command()
    except SystemExit as ending:
        statuses += [ending.code] if isinstance(ending.code, int) else []
        raise


def _keep_memory(libc: ctypes.CDLL) -> None:
    """Have the threads share one heap, which keeps what is freed and may take large pages."""
    libc.mallopt(MMAP_THRESHOLD, 2 * BLOCK)
    libc.mallopt(TRIM_THRESHOLD, 2 * BLOCK * BLOCKS)
    libc.mallopt(ARENA_MAX, 1)
    libc.malloc.restype = ctypes.c_void_p
    blocks = [x for _ in range(BLOCKS) if (x := libc.malloc(BLOCK))]
    for block in blocks:  # they are not touched, so they take no memory yet
        libc.madvise(
            ctypes.c_void_p(block & -mmap.PAGESIZE), BLOCK + mmap.PAGESIZE, mmap.MADV_HUGEPAGE
        )
        libc.free(ctypes.c_void_p(block))


def spare_numpy_tools() -> None:
    """Leave NumPy's tools for Fortran and tests until they are used. SciPy only lists them."""
    if "numpy" in sys.modules:  # then the process is not ours alone
        return
    numpy = import_module("numpy")
    for tool in ("f2py", "testing"):
        if spec := util.find_spec(name := f"numpy.{tool}"):
            assert spec.loader is not None
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, tool, module)


def import_sparingly(*modules: str) -> None:
    """Import these, after `spare_numpy_tools`."""
    spare_numpy_tools()
    for name in modules:
        import_module(name)


def _keep_compiled_jax() -> None:
    """Turn on JAX's cache, unless the user has set it up or it cannot be written."""
    if any(name.startswith("JAX_") and "CACHE" in name for name in os.environ):
        return
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sparse-dfm/jax"
        if os.access(next(x for x in (folder, *folder.parents) if x.exists()), os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
