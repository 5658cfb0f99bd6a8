"""How the reference's kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vi_engine.support.kernel_cache import caching_compiler
from vi_engine.support.pipeline import step

OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}

# Numba compiles a function anew for each literal integer that it is given. These are not literals.
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)

FOLDER = Path(__file__).parent
kernel = caching_compiler(FOLDER, nogil=True, **OPTIONS)
robust_kernel = caching_compiler(FOLDER, FOLDER / "robust", nogil=True, **OPTIONS)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Part of a kernel, and cached with it. Only compiled code may call it.

    It allocates nothing, so it need not count references to its arrays.
    """
    return step(function, OPTIONS["fastmath"])


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """An inner kernel so short that passing its arrays would cost more than its work."""
    return step(function, OPTIONS["fastmath"], inlined=True)
