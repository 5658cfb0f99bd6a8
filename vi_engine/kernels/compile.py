"""How the kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import njit

from vi_engine.support.machine import caching_compiler

# No fastmath: with it, a kernel rounds differently when freshly compiled and when loaded from the
# cache, and a result would depend on the process that computed it.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Unsigned indices spare the inner loops a check for negative ones.
uint32: Any = numba.uint32
uint64: Any = numba.uint64

FOLDER = Path(__file__).parent
kernel = caching_compiler(FOLDER, **OPTIONS)


def internal(function: Callable[..., Any]) -> Any:
    """Compile a step that allocates nothing and that only kernels call, which is much less work."""
    bare: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return njit(function, **bare, **OPTIONS)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a step into its callers, where a call would cost as much as the step."""
    return njit(inline="always", **OPTIONS)(function)
