"""Less work for the compiler than Numba would give it, since a first fit waits for all of it.

Numba optimises a function three times and makes its machine code, and then does most of that again
inside each caller. Were it to rename the methods that are overridden here, it would do so still.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import extending, types
from numba.core import cgutils, codegen, compiler, config, targetconfig
from numba.core.registry import cpu_target

NEEDLESS = ("InlineClosureLikes", "NopythonRewrites")
WRAPPER = "_ZN7cpython"  # it unpacks Python's arguments: slow to optimise, for little gain


class _Plain(codegen.JITCodeLibrary):
    """Optimised only as a whole, and with no vector loops but those that it spells out."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(WRAPPER) and not function.is_declaration:
                function.attributes.update(("noinline", "optnone"))
        super().add_ir_module(module)

    def finalize(self) -> None:
        settings: Any = config  # nothing else reads them, as the compiler's lock is held
        before = settings.OPT, settings.LOOP_VECTORIZE
        settings.OPT, settings.LOOP_VECTORIZE = min(before[0], 2), 0
        try:
            super().finalize()
        finally:
            settings.OPT, settings.LOOP_VECTORIZE = before


class _Direct(compiler.Compiler):
    """Without the passes for closures and whole-array expressions, of which kernels have none."""

    def define_pipelines(self) -> Any:
        (manager,) = managers = super().define_pipelines()
        manager.passes[:] = [x for x in manager.passes if x[0].__name__ not in NEEDLESS]
        manager.finalize()
        return managers


class PlainCompiler(_Direct):
    """For Numba's option `pipeline_class`."""

    def define_pipelines(self) -> Any:
        state: Any = self.state
        state.library = _Plain(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _Unfinished(_Plain):
    """Only translated, and left to its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def step(function: Callable[..., Any], fastmath: Any = False, *, inlined: bool = False) -> Any:
    """Make `function` a step that only kernels can call. It may not allocate."""

    @cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt = "numpy", False
        flags.fastmath, flags.forceinline = fastmath, inlined
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(contexts[1].codegen(), function.__name__)
        with targetconfig.ConfigStack().enter(flags.copy()):
            return compiler.compile_extra(
                *contexts, function, kinds, None, flags, {}, library, pipeline_class=_Direct
            )

    def call(typing: Any, *arguments: Any) -> Any:
        done = translated(tuple(map(types.unliteral, arguments)))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([done.library])
            given = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, done.fndesc, done.signature, given)

        return done.signature.return_type(types.StarArgTuple.from_types(done.signature.args)), emit

    return extending.intrinsic(call)
