"""How the reference's kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
INNER_OPTIONS: dict[str, Any] = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
SOURCE_CHECKSUM = zlib.crc32(
    b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))
)

# Numba compiles a function anew for each literal integer that it is given. These are not literals.
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on the disk if any cache folder can be written."""
    # The cache would not notice a change to the inner kernels in other files.
    function.__qualname__ += f"_{SOURCE_CHECKSUM:x}"
    try:
        return numba.njit(function, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:
        return numba.njit(function, nogil=True, **OPTIONS)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Part of a kernel, and cached with it. Only compiled code may call it.

    It allocates nothing, so it need not count references to its arrays.
    """
    return numba.njit(function, **INNER_OPTIONS)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """An inner kernel so short that passing its arrays would cost more than its work."""
    return numba.njit(function, forceinline=True, **INNER_OPTIONS)
