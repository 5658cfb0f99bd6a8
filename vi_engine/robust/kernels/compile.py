"""How these kernels are compiled."""

from pathlib import Path

from vi_engine.kernels.compile import FOLDER, OPTIONS, PLAIN
from vi_engine.support.kernel_cache import caching_compiler

kernel = caching_compiler(Path(__file__).parent, FOLDER, **PLAIN)
vectorised = caching_compiler(Path(__file__).parent, FOLDER, **OPTIONS)  # by the compiler itself
