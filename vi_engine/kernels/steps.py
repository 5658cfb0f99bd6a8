"""Steps that only kernels call, compiled with less work than Numba would give them.

Numba optimises a function and makes its machine code, and then does both again inside each caller.
A step is only translated, and left to its callers. It may not allocate.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils, codegen, compiler, targetconfig
from numba.core.registry import cpu_target

from vi_engine.kernels.vectors import intrinsic


class _Unfinished(codegen.JITCodeLibrary):
    """Were Numba to rename these two, a step would merely be finished like any function."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def internal(function: Callable[..., Any]) -> Any:
    """Make `function` a step."""

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt = "numpy", False
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(contexts[1].codegen(), function.__name__)
        with targetconfig.ConfigStack().enter(flags.copy()):
            return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)

    def call(typing: Any, *arguments: Any) -> Any:
        step = translated(tuple(map(types.unliteral, arguments)))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([step.library])
            given = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, step.fndesc, step.signature, given)

        return step.signature.return_type(types.StarArgTuple.from_types(step.signature.args)), emit

    return intrinsic(call)
