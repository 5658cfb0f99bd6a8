"""SciPy's LAPACK, for use inside kernels. Each routine takes the rest of its Fortran arguments.

Fortran reads a matrix by columns, so it sees the transpose, and its lower triangle is our upper.
"""

from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

from vi_engine.kernels.emitting import LANE, intrinsic


def _routine(name: str, letters: str) -> Any:
    """A call that begins with these `letters`, and returns its last argument, the status."""
    # Cached code finds the routine by this name, wherever the present process has it.
    symbol = f"sparse_dfm_{name}"
    address = extending.get_cython_function_address("scipy.linalg.cython_lapack", name)
    binding.add_symbol(symbol, address)

    def call(typing: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def place(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value).data
                return held(context.cast(builder, value, kind, types.int32))

            def held(value: Any) -> Any:
                return cgutils.alloca_once_value(builder, value)

            given = map(place, kinds, cgutils.unpack_tuple(builder, values[0]))
            places = [*(held(ir.IntType(8)(ord(x))) for x in letters), *given, held(LANE(0))]
            kind = ir.FunctionType(ir.VoidType(), [x.type for x in places])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), places)
            return builder.load(places[-1])

        return types.int32(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(call)


dpotrf, dpotrs, dsyev = _routine("dpotrf", "L"), _routine("dpotrs", "L"), _routine("dsyev", "VL")
