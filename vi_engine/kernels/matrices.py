"""Products of matrices, for use inside kernels.

With a few columns, BLAS spends as long on rearranging the larger matrix as on the product. Places
are named as in `vectors`. Strides count numbers, and may be negative or let the rows overlap.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vi_engine.kernels.vectors import FLOAT, INDEX, Code, are_places, intrinsic

ROWS, LANES = 4, 8  # of the target, whose sums are held in registers
NAME = "sparse_dfm_add_product"


@intrinsic
def add_product(typing: Any, target: Any, left: Any, right: Any, shape: Any) -> Any:
    """target += left @ right, for the `shape` (rows, terms, columns).

    Each matrix is a place and the stride of its rows. `left` also has the stride of its columns.
    The target's rows must not overlap. It is fastest for a multiple of `LANES` columns.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        flat = types.none(*(kind for group in signature.args for kind in group))
        given = [x for value in values for x in cgutils.unpack_tuple(builder, value)]
        builder.call(_function(builder.module), Code.of(context, builder, flat, given).arguments)

    known = are_places(target[0], left[0], right[0])
    return (types.none(target, left, right, shape), emit) if known else None


def _function(module: Any) -> Any:
    """One copy of the code serves all of a kernel's products."""
    if NAME in module.globals:
        return module.globals[NAME]
    place = FLOAT.as_pointer()
    kinds = [place, INDEX, place, INDEX, INDEX, place, *[INDEX] * 4]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), NAME)
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    code = Code(builder := ir.IRBuilder(function.append_basic_block()), list(function.args))
    across, rows, terms = function.args[4], *function.args[-3:-1]
    # Where the terms lie far apart, only a few of their streams fit in the cache.
    chunk = builder.select(builder.icmp_signed("==", across, INDEX(1)), INDEX(1024), INDEX(32))
    with code.loop(_pieces(builder, terms, chunk)) as piece:
        first = builder.mul(piece, chunk)
        count = _least(builder, builder.sub(terms, first), chunk)
        with code.loop(_pieces(builder, rows, INDEX(ROWS))) as tile:
            _add_tile(code, builder.mul(tile, INDEX(ROWS)), first, count)
    builder.ret_void()
    return function


def _add_tile(code: Code, top: Any, first: Any, count: Any) -> None:
    """`count` terms of the rows from `top`. Beyond the last row, that one is done again."""
    target, stride, left, down, across, right, pitch, rows, _, columns = code.arguments
    builder, last = code.builder, code.builder.sub(rows, INDEX(1))
    chosen = [_least(builder, builder.add(top, INDEX(a)), last) for a in range(ROWS)]
    targets = [builder.gep(target, [builder.mul(a, stride)]) for a in chosen]
    lefts = [builder.gep(left, [builder.mul(a, down)]) for a in chosen]

    def step(at: Any, lanes: int) -> None:
        totals = [cgutils.alloca_once_value(builder, code.load(x, at, lanes)) for x in targets]
        with code.loop(count) as k:
            term = builder.add(first, k)
            row = code.load(right, builder.add(at, builder.mul(term, pitch)), lanes)
            for own, total in zip(lefts, totals, strict=True):
                weight = builder.load(builder.gep(own, [builder.mul(term, across)]))
                sums = code.multiply_add(code.repeated(weight, lanes), row, builder.load(total))
                builder.store(sums, total)
        for own, total in zip(targets, totals, strict=True):
            code.store(builder.load(total), own, at)

    code.cover(columns, LANES, step)


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _pieces(builder: Any, count: Any, size: Any) -> Any:
    return builder.sdiv(builder.add(count, builder.sub(size, INDEX(1))), size)
