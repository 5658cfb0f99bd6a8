"""Calls from one kernel to another by its address, on arrays that are packed in one vector.

Numba would compile the other again inside its caller, and count every reference to every array.
A packed vector begins with a table of integers. Each row has an array's offset in bytes, its number
of entries and its shape. `(vector, i, j)` among the arguments stands for its arrays i and j.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from vi_engine.kernels.emitting import INDEX, intrinsic
from vi_engine.kernels.room import populate_array

ROW, ALIGNED = 5, 64
VECTOR, MATRIX, CUBE = (types.Array(types.float64, axes, "C") for axes in (1, 2, 3))
INDICES, FLAGS = types.Array(types.int64, 1, "C"), types.Array(types.boolean, 2, "C")


class Layout:
    """Where arrays of these `shapes` and `dtypes` lie in a packed vector."""

    def __init__(self, shapes: Sequence[tuple[int, ...]], dtypes: Sequence[Any]) -> None:
        self.table, end = np.zeros((len(shapes), ROW), dtype=np.int64), len(shapes) * ROW * 8
        self.places = []
        for row, shape, dtype in zip(self.table, shapes, map(np.dtype, dtypes), strict=True):
            begin = -(-end // ALIGNED) * ALIGNED
            row[: 2 + len(shape)] = begin, math.prod(shape), *shape
            self.places.append((shape, dtype, begin))
            end = begin + math.prod(shape) * dtype.itemsize
        self.size = -(-end // ALIGNED) * ALIGNED // 8

    def array(self, vector: np.ndarray, number: int) -> np.ndarray:
        """A view of one that `vector` holds."""
        shape, dtype, begin = self.places[number]
        return np.ndarray(shape, dtype, vector, begin)

    def filled(self, arrays: Sequence[Any]) -> np.ndarray:
        """A vector with a copy of each of `arrays`, which may stop short of the last places."""
        room = np.empty(self.size + ALIGNED // 8)
        vector = np.ndarray(self.size, float, room, -room.__array_interface__["data"][0] % ALIGNED)
        vector.view(np.int64)[: self.table.size] = self.table.ravel()
        for number, values in enumerate(arrays):
            self.array(vector, number)[...] = values
        return vector


def packed(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """A vector that holds just these `arrays`."""
    return Layout([x.shape for x in arrays], [x.dtype for x in arrays]).filled(arrays)


def _view(context: Any, builder: Any, vector: Any, number: Any, kind: Any, flat: bool) -> Any:
    """Array `number` of a packed `vector`, which goes on owning it."""
    data = context.make_array(VECTOR)(context, builder, vector).data
    table, first = builder.bitcast(data, INDEX.as_pointer()), builder.mul(number, INDEX(ROW))
    offset, *sizes = (
        builder.load(builder.gep(table, [builder.add(first, INDEX(k))]))
        for k in [0, *([1] if flat else range(2, 2 + kind.ndim))]
    )
    entry = context.get_data_type(kind.dtype)
    strides = [INDEX(context.get_abi_sizeof(entry))]
    for size in reversed(sizes[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    begin = cgutils.pointer_add(builder, data, offset, entry.as_pointer())
    array = context.make_array(kind)(context, builder)
    return populate_array(array, begin, sizes, strides, strides[-1], None)._getvalue()


@intrinsic
def entries(typing: Any, vector: Any, number: Any) -> Any:
    """Array `number` of a packed `vector`, flattened. It must hold floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _view(context, builder, values[0], values[1], VECTOR, True)

    return VECTOR(VECTOR, types.int64), emit


class Links:
    """Kernels to be called by address. Such a call begins with a packed vector whose first array
    is `addresses()`, and goes on with the kernel's own arguments."""

    def __init__(self) -> None:
        self.kernels: list[tuple[Any, tuple[Any, ...]]] = []

    def addresses(self) -> np.ndarray:
        """In this process. It compiles or loads the kernels."""
        each = (_compiled(*x) for x in self.kernels)
        return np.array([x.library.get_pointer_to_function(x.fndesc.llvm_func_name) for x in each])

    def add(self, kernel: Any, *kinds: Any) -> Any:
        """A call of `kernel`, which takes arguments of these `kinds` and returns no array."""
        place = INDEX(len(self.kernels))
        self.kernels.append((kernel, kinds))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = _spread(context, builder, signature.args[0], values[0], [VECTOR, *kinds])
            table = _view(context, builder, next(given), INDEX(0), INDICES, True)
            first = context.make_array(INDICES)(context, builder, table).data
            shape = context.call_conv.get_function_type(signature.return_type, kinds)
            address = builder.load(builder.gep(first, [place]))
            function = builder.inttoptr(address, shape.as_pointer())
            status, result = context.call_conv.call_function(
                builder, function, signature.return_type, kinds, list(given)
            )
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        def call(typing: Any, *arguments: Any) -> Any:
            result = _compiled(kernel, kinds).signature.return_type
            return result(types.StarArgTuple.from_types(arguments)), emit

        return intrinsic(call)


def _compiled(kernel: Any, kinds: tuple[Any, ...]) -> Any:
    if kinds not in kernel.overloads:
        kernel.compile(kinds)
    return kernel.overloads[kinds]


def _spread(
    context: Any, builder: Any, kinds: Any, values: Any, wanted: list[Any]
) -> Iterator[Any]:
    """The arguments of a call, as the `wanted` kinds, with the packed ones written out."""
    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values), strict=True):
        if isinstance(kind, types.BaseTuple):
            vector, *numbers = cgutils.unpack_tuple(builder, value)
            yield from (_view(context, builder, vector, x, wanted.pop(0), False) for x in numbers)
        else:
            yield context.cast(builder, value, kind, wanted.pop(0))
    if wanted:
        raise TypeError(f"A call lacks its last {len(wanted)} arguments.")
