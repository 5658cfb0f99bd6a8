"""Products of matrices, for use inside kernels.

With a few columns, BLAS spends as long on rearranging the larger matrix as on the product. Places
are named as in `emitting`. Strides count numbers, and may be negative or let the rows overlap.
"""

from typing import Any

from llvmlite import binding
from numba.core import cgutils

from vi_engine.kernels.emitting import INDEX, Code, operation
from vi_engine.kernels.lanes import LANES

# So many of the target's rows have their sums in registers. The result does not depend on it.
ROWS = 8 if binding.get_host_cpu_features().get("avx512f") else 4


@operation()
def add_product(code: Code, *arguments: Any) -> None:
    """target += left @ right, called with those three and the shape (rows, terms, columns).

    Each matrix is a place and the stride of its rows. `left` also has the stride of its columns.
    The target's rows must not overlap. It is fastest for a multiple of `LANES` columns.
    """
    builder, across, (rows, terms) = code.builder, arguments[4], arguments[-3:-1]
    # Where the terms lie far apart, only a few of their streams fit in the cache.
    chunk = builder.select(builder.icmp_signed("==", across, INDEX(1)), INDEX(1024), INDEX(32))
    with code.loop(_pieces(builder, terms, chunk)) as piece:
        first = builder.mul(piece, chunk)
        count = _least(builder, builder.sub(terms, first), chunk)
        with code.loop(_pieces(builder, rows, INDEX(ROWS))) as tile:
            _add_tile(code, arguments, builder.mul(tile, INDEX(ROWS)), first, count)


def _add_tile(code: Code, arguments: tuple[Any, ...], top: Any, first: Any, count: Any) -> None:
    """`count` terms of the rows from `top`. Beyond the last row, that one is done again."""
    target, stride, left, down, across, right, pitch, rows, _, columns = arguments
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
