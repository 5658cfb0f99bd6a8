"""Operations on short runs of numbers, for use inside kernels.

The compiler's own vector loops pay for checks and remainders that dwarf a run of 5 to 40 numbers.
These are written in its vector types, which it maps to any processor. A run is named by the place
of its first number, such as `(matrix, i, j)`, in a C-contiguous array of floats. The runs that are
read must not overlap the one that is written, and nothing checks their bounds.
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


def _members(kind: Any) -> list[Any]:
    return list(kind.types)


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        wanted = types.int64 if isinstance(kind, types.Integer) else types.float64
        return context.cast(builder, value, kind, wanted)
    (array, *at), (whole, *kinds) = cgutils.unpack_tuple(builder, value), _members(kind)
    at = [_plain(context, builder, *pair) for pair in zip(kinds, at, strict=True)]
    array = context.make_array(whole)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, whole, array, at, wraparound=False)


class Code:
    """Emits instructions. `arguments` has a pointer for each place, and 64 bits for each number."""

    def __init__(self, builder: Any, arguments: list[Any]) -> None:
        self.builder, self.arguments = builder, arguments

    @classmethod
    def of(cls, context: Any, builder: Any, signature: Any, values: Any) -> "Code":
        """For the call of an intrinsic."""
        pairs = zip(signature.args, values, strict=True)
        return cls(builder, [_plain(context, builder, *pair) for pair in pairs])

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


def are_places(*kinds: Any) -> bool:
    """Whether each of these Numba types is that of a place."""
    return all(isinstance(kind, types.BaseTuple) for kind in kinds) and all(
        (array.dtype, array.layout, array.ndim) == (types.float64, "C", len(at))
        for array, *at in map(_members, kinds)
    )


@intrinsic
def add_scaled(typing: Any, target: Any, scale: Any, source: Any, count: Any) -> Any:
    """target[:count] += scale × source[:count]."""

    def emit(*call: Any) -> None:
        code = Code.of(*call)
        target, scale, source, count = code.arguments

        def step(at: Any, lanes: int) -> None:
            runs = code.load(source, at, lanes), code.load(target, at, lanes)
            code.store(code.multiply_add(code.repeated(scale, lanes), *runs), target, at)

        code.cover(count, 8, step)

    return (types.none(target, scale, source, count), emit) if are_places(target, source) else None


@intrinsic
def copy_run(typing: Any, target: Any, source: Any, count: Any) -> Any:
    """target[:count] = source[:count]."""

    def emit(*call: Any) -> None:
        code = Code.of(*call)
        target, source, count = code.arguments
        cgutils.raw_memcpy(code.builder, target, source, count, 8, align=8)

    return (types.none(target, source, count), emit) if are_places(target, source) else None


@intrinsic
def clear_run(typing: Any, target: Any, count: Any) -> Any:
    """target[:count] = 0."""

    def emit(*call: Any) -> None:
        code = Code.of(*call)
        target, count = code.arguments
        cgutils.memset(code.builder, target, code.builder.mul(count, INDEX(8)), 0)

    return (types.none(target, count), emit) if are_places(target) else None


@intrinsic
def add_rows(typing: Any, target: Any, weights: Any, source: Any, stride: Any, shape: Any) -> Any:
    """target[:count] += Σ_k weights[k] × source[k × stride :][:count], for shape (rows, count)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        flat = types.none(*signature.args[:-1], *signature.args[-1])
        values = [*values[:-1], *cgutils.unpack_tuple(builder, values[-1])]
        code = Code.of(context, builder, flat, values)
        target, weights, source, stride, rows, count = code.arguments

        def step(at: Any, lanes: int) -> None:
            total = cgutils.alloca_once_value(builder, code.load(target, at, lanes))
            with code.loop(rows) as k:
                weight = code.repeated(builder.load(builder.gep(weights, [k])), lanes)
                row = code.load(source, builder.add(at, builder.mul(k, stride)), lanes)
                builder.store(code.multiply_add(weight, row, builder.load(total)), total)
            code.store(builder.load(total), target, at)

        code.cover(count, 16, step)

    known = are_places(target, weights, source)
    return (types.none(target, weights, source, stride, shape), emit) if known else None


@intrinsic
def inner(typing: Any, one: Any, other: Any, count: Any) -> Any:
    """Σ one[:count] × other[:count]."""

    def emit(*call: Any) -> Any:
        code = Code.of(*call)
        (one, other, count), builder = code.arguments, code.builder
        totals = {
            lanes: cgutils.alloca_once_value(builder, ir.VectorType(FLOAT, lanes)(None))
            for lanes in (8, 4, 2, 1)
        }

        def step(at: Any, lanes: int) -> None:
            runs = code.load(one, at, lanes), code.load(other, at, lanes)
            builder.store(code.multiply_add(*runs, builder.load(totals[lanes])), totals[lanes])

        code.cover(count, 8, step)
        total = builder.load(totals[8])
        for lanes in (4, 2, 1):
            halves = [ir.VectorType(LANE, lanes)(list(range(k, k + lanes))) for k in (0, lanes)]
            total = builder.fadd(*(builder.shuffle_vector(total, total, x) for x in halves))
            total = builder.fadd(total, builder.load(totals[lanes]))
        return builder.extract_element(total, LANE(0))

    return (types.float64(one, other, count), emit) if are_places(one, other) else None
