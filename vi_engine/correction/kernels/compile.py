"""How the corrections' kernels are compiled."""

from pathlib import Path

from vi_engine.kernels.compile import FOLDER, PLAIN
from vi_engine.support.kernel_cache import caching_compiler

kernel = caching_compiler(Path(__file__).parent, FOLDER, **PLAIN)
