"""Writing operations on arrays in the compiler's own vector types, which it maps to any processor.

An operation takes numbers and places. A place, such as `(matrix, i, j)`, names a number in a
C-contiguous array of floats. Nothing checks its bounds.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Numba's stubs count the typing context among the arguments of a call.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

INDEX, FLOAT, LANE = ir.IntType(64), ir.DoubleType(), ir.IntType(32)
Step = Callable[[Any, int], None]  # emits the work on so many numbers, from an offset


def operation(result: Any = types.none, *, apart: bool = True) -> Callable[[Any], Any]:
    """Make a function that emits code into an operation that kernels can call.

    It is given a `Code`, and then a pointer for each place and 64 bits for each number, with any
    tuples of them flattened. Code that is `apart` is a function of its own, and is compiled once
    for each kernel and not once for each use.
    """

    def make(write: Callable[..., Any]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = list(_flattened(context, builder, signature.args[0], values[0]))
            if not apart:
                return write(Code(builder), *given)
            name, module = f"sparse_dfm_{write.__name__}", builder.module
            if name not in module.globals:
                returned = FLOAT if result == types.float64 else ir.VoidType()
                function = ir.Function(
                    module, ir.FunctionType(returned, [x.type for x in given]), name
                )
                function.linkage = "linkonce_odr"
                function.attributes.add("noinline")
                own = ir.IRBuilder(function.append_basic_block())
                value = write(Code(own), *function.args)
                own.ret_void() if value is None else own.ret(value)
            value = builder.call(module.globals[name], given)
            return value if result == types.float64 else None

        def call(typing: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), emit

        return intrinsic(call)

    return make


def _flattened(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if not isinstance(kind, types.Tuple | types.UniTuple):
        wanted = types.int64 if isinstance(kind, types.Integer) else types.float64
        yield (
            context.cast(builder, value, kind, wanted) if isinstance(kind, types.Number) else value
        )
        return
    members = list(zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True))
    if not isinstance(kind.types[0], types.Array):
        for member in members:
            yield from _flattened(context, builder, *member)
        return
    (whole, array), *at = members
    if (whole.dtype, whole.layout, whole.ndim) != (types.float64, "C", len(at)):
        raise TypeError(f"{kind} is not a place.")
    model = context.data_model_manager[whole]
    offset, *others = (context.cast(builder, index, own, types.int64) for own, index in at)
    for axis, index in enumerate(others, 1):
        size = builder.extract_value(array, [model.get_field_position("shape"), axis])
        offset = builder.add(builder.mul(offset, size), index)
    yield builder.gep(builder.extract_value(array, model.get_field_position("data")), [offset])


class Code:
    """Emits instructions."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def place(self, pointer: Any, offset: Any, lanes: int) -> Any:
        vector = ir.VectorType(FLOAT, lanes)
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), vector.as_pointer())

    def load(self, pointer: Any, offset: Any, lanes: int) -> Any:
        return self.builder.load(self.place(pointer, offset, lanes), align=8)

    def store(self, value: Any, pointer: Any, offset: Any) -> None:
        self.builder.store(value, self.place(pointer, offset, value.type.count), align=8)

    def repeated(self, number: Any, lanes: int) -> Any:
        one = self.builder.insert_element(ir.VectorType(FLOAT, 1)(None), number, LANE(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(LANE, lanes)(None))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [a, b, c])

    @contextmanager
    def loop(self, count: Any) -> Iterator[Any]:
        """A loop that the compiler may not unroll, which would only lengthen its work."""
        builder, module = self.builder, self.builder.module
        with cgutils.for_range(builder, count) as state:
            yield state.index
            last = builder.block
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        itself = module.add_metadata([ir.MetaDataString(module, str(len(module.metadata)))])
        itself.operands = (itself, hint)
        last.terminator.set_metadata("llvm.loop", itself)

    def cover(self, count: Any, widest: int, step: Step) -> None:
        """Take `count` numbers in pieces of `widest`, and the rest in one piece for each bit."""
        builder, lanes = self.builder, widest
        with self.loop(builder.sdiv(count, INDEX(widest))) as piece:
            step(builder.mul(piece, INDEX(widest)), widest)
        while lanes := lanes // 2:
            with builder.if_then(cgutils.is_not_null(builder, builder.and_(count, INDEX(lanes)))):
                step(builder.and_(count, INDEX(-2 * lanes)), lanes)
