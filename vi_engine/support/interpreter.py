"""Tuning the interpreter of a process of our own. A library leaves that of its user alone."""

import atexit
import gc
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

THRESHOLD = 200_000  # new objects between two collections
MANY_MODULES = 20
STACK_SLOTS = 2**16  # of 8 bytes


def collect_sparingly() -> None:
    """Collect seldom, not at exit, and never among what imports made, of which none is garbage."""
    known = len(sys.modules)

    def spare_imports(phase: str, _: dict[str, int]) -> None:
        nonlocal known
        if phase == "start":
            if len(sys.modules) >= known + MANY_MODULES:
                gc.freeze()
            known = len(sys.modules)

    gc.set_threshold(THRESHOLD)
    gc.callbacks.append(spare_imports)
    atexit.register(gc.freeze)


def with_roomy_stack(job: Callable[[], Any]) -> Any:
    """Call `job` from a frame so large that the frames of its own calls fit in the same block.

    CPython otherwise maps and unmaps a small block whenever a call crosses the end of the last one,
    which deep imports and compilers do thousands of times.
    """
    return FunctionType(_call.__code__.replace(co_stacksize=STACK_SLOTS), globals())(job)


def _call(job: Callable[[], Any]) -> Any:
    return job()
