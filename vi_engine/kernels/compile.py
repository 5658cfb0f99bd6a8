"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba import njit

# No fastmath: with it, a kernel rounds differently when freshly compiled and when loaded from the
# cache, and a result would depend on the process that computed it.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}

# Unsigned indices spare the inner loops a check for negative ones.
uint32: Any = numba.uint32
uint64: Any = numba.uint64


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk where any cache folder is writable."""
    try:
        return njit(cache=True, **OPTIONS)(function)
    except RuntimeError:
        return njit(**OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a step into its callers, where a call would cost as much as the step."""
    return njit(inline="always", **OPTIONS)(function)
