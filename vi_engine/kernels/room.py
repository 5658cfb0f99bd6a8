"""New arrays inside kernels. For NumPy's own, Numba compiles a function for each kind of array."""

from importlib import import_module
from typing import Any

from numba import types
from numba.core import cgutils

from vi_engine.kernels.emitting import INDEX, intrinsic


def populate_array(*parts: Any) -> Any:
    """Numba's own, whose module is slow to import and is needed only for compiling."""
    return import_module("numba.np.arrayobj").populate_array(*parts)


def _allocation(shape: Any, dtype: Any, *, cleared: bool) -> tuple[Any, Any]:
    """The type of the array, and what emits it."""
    several = isinstance(shape, types.BaseTuple)
    kinds = list(shape) if several else [shape]
    kind = types.Array(dtype, len(kinds), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[0]) if several else values[:1]
        sizes = [context.cast(builder, *x, types.intp) for x in zip(given, kinds, strict=True)]
        entry = context.get_data_type(dtype)
        strides = [INDEX(context.get_abi_sizeof(entry))]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        owner = context.nrt.meminfo_alloc_aligned(builder, strides[0], 64)
        data = builder.bitcast(context.nrt.meminfo_data(builder, owner), entry.as_pointer())
        if cleared:
            cgutils.memset(builder, data, strides[0], 0)
        array = context.make_array(kind)(context, builder)
        return populate_array(array, data, sizes, strides[1:], strides[-1], owner)._getvalue()

    return kind, emit


@intrinsic
def empty(typing: Any, shape: Any) -> Any:
    """`np.empty(shape)`."""
    kind, emit = _allocation(shape, types.float64, cleared=False)
    return kind(shape), emit


@intrinsic
def empty_of(typing: Any, shape: Any, dtype: Any) -> Any:
    """`np.empty(shape, dtype)`."""
    kind, emit = _allocation(shape, dtype.dtype, cleared=False)
    return kind(shape, dtype), emit


@intrinsic
def zeros(typing: Any, shape: Any) -> Any:
    """`np.zeros(shape)`."""
    kind, emit = _allocation(shape, types.float64, cleared=True)
    return kind(shape), emit


@intrinsic
def zeros_of(typing: Any, shape: Any, dtype: Any) -> Any:
    """`np.zeros(shape, dtype)`."""
    kind, emit = _allocation(shape, dtype.dtype, cleared=True)
    return kind(shape, dtype), emit
