"""Keeping compiled kernels on disk, in a form that is quick to load."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen, runtime


class _MachineCode(caching.CompileResultCacheImpl):
    """Numba would parse a kernel's bitcode at every load, though only compiling a caller needs it.

    It is given a module with just the names of the entry points, and the bitcode when it links.
    """

    def reduce(self, cres: Any) -> Any:
        (name, kind, (code, bitcode)), *rest = super().reduce(cres)
        entries = cres.fndesc.llvm_func_name, cres.fndesc.llvm_cpython_wrapper_name
        names = binding.parse_assembly("\n".join(f'@"{x}" = global i8 0' for x in entries))
        return ((name, kind, (code, names.as_bitcode())), *rest), bitcode

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        result = super().rebuild(target_context, payload[0])
        result.library._get_module_for_linking = cache(partial(binding.parse_bitcode, payload[1]))
        return result


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without importing Numba's implementations, which only compiling needs."""

    _impl_class = _MachineCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        runtime.rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


FAMILIAR = hasattr(_QuickCache, "_load_overload") and hasattr(
    codegen.CPUCodeLibrary, "_get_module_for_linking"
)


def caching_compiler(*folders: Path, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator for the kernels in `folders`, which compiles each on first use.

    The result is kept on disk if any cache folder can be written. Numba's cache would not notice a
    change to a kernel that is called from another file, so it is keyed to all the folders' source,
    and to this file's.
    """
    files = [Path(__file__), *(file for folder in folders for file in sorted(folder.glob("*.py")))]
    checksum = zlib.crc32(b"".join(map(Path.read_bytes, files)))

    def kernel(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{checksum:x}"
        try:
            if not FAMILIAR:
                return numba.njit(function, cache=True, **options)
            compiled: Any = numba.njit(function, **options)
            compiled._cache = _QuickCache(function)
            return compiled
        except RuntimeError:
            return numba.njit(function, **options)

    return kernel
