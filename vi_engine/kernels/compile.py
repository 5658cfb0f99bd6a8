"""How the kernels are compiled."""

from pathlib import Path
from typing import Any

import numba

from vi_engine.support.kernel_cache import caching_compiler
from vi_engine.support.pipeline import PlainCompiler, step

# No fastmath: with it, a kernel rounds differently when freshly compiled and when loaded from the
# cache, and a result would depend on the process that computed it.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Unsigned indices spare the inner loops a check for negative ones.
uint64: Any = numba.uint64

FOLDER = Path(__file__).parent
# A kernel may allocate even if a step, which may not, is the first to ask for it.
PLAIN = OPTIONS | {"pipeline_class": PlainCompiler, "_nrt": True}
kernel = caching_compiler(FOLDER, **PLAIN)
# For a few microseconds' work. Handing the interpreter to another thread would take longer.
brief = caching_compiler(FOLDER, **PLAIN | {"nogil": False})
internal = step
