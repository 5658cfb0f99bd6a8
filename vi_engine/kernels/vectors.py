"""Operations on short runs of numbers, for use inside kernels.

The compiler's own vector loops pay for checks and remainders that dwarf a run of 5 to 40 numbers.
A run is named by the place of its first number, as in `emitting`. The runs that are read must not
overlap the one that is written.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vi_engine.kernels.emitting import FLOAT, INDEX, LANE, Code, operation


@operation()
def add_scaled(code: Code, target: Any, scale: Any, source: Any, count: Any) -> None:
    """target[:count] += scale × source[:count]."""

    def step(at: Any, lanes: int) -> None:
        runs = code.load(source, at, lanes), code.load(target, at, lanes)
        code.store(code.multiply_add(code.repeated(scale, lanes), *runs), target, at)

    code.cover(count, 8, step)


@operation()
def add_outer(code: Code, target: Any, stride: Any, scale: Any, *arguments: Any) -> None:
    """`add_scaled` for rows a `stride` apart, called with their weights, a source and the shape."""
    builder, (weights, source, rows, count) = code.builder, arguments

    def step(at: Any, lanes: int) -> None:
        run = builder.fmul(code.repeated(scale, lanes), code.load(source, at, lanes))
        with code.loop(rows) as k:
            offset = builder.add(at, builder.mul(k, stride))
            weight = code.repeated(builder.load(builder.gep(weights, [k])), lanes)
            total = code.multiply_add(weight, run, code.load(target, offset, lanes))
            code.store(total, target, offset)

    code.cover(count, 8, step)


@operation(types.float64)
def inner(code: Code, one: Any, other: Any, count: Any) -> Any:
    """Σ one[:count] × other[:count]."""
    builder = code.builder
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


@operation()
def scale_run(code: Code, target: Any, scale: Any, source: Any, count: Any) -> None:
    """target[:count] = scale × source[:count]. The two may be one run."""

    def step(at: Any, lanes: int) -> None:
        scaled = code.builder.fmul(code.repeated(scale, lanes), code.load(source, at, lanes))
        code.store(scaled, target, at)

    code.cover(count, 8, step)


@operation(apart=False)
def copy_run(code: Code, target: Any, source: Any, count: Any) -> None:
    """target[:count] = source[:count]."""
    cgutils.raw_memcpy(code.builder, target, source, count, 8, align=8)


@operation(apart=False)
def clear_run(code: Code, target: Any, count: Any) -> None:
    """target[:count] = 0."""
    cgutils.memset(code.builder, target, code.builder.mul(count, INDEX(8)), 0)


@operation()
def add_rows(
    code: Code, target: Any, weights: Any, source: Any, stride: Any, rows: Any, count: Any
) -> None:
    """target[:count] += Σ_k weights[k] × source[k × stride :][:count], over so many `rows`."""

    def weight(k: Any, offset: Any, lanes: int) -> Any:
        return code.repeated(code.builder.load(code.builder.gep(weights, [k])), lanes)

    _add_weighted(code, target, weight, source, stride, rows, count)


@operation()
def add_pairs(code: Code, target: Any, one: Any, other: Any, *shape: Any) -> None:
    """The same for Σ_k one[k × stride :][:count] × other[k × stride :][:count]."""
    _add_weighted(code, target, lambda k, *at: code.load(one, *at), other, *shape)


def _add_weighted(
    code: Code, target: Any, weight: Any, source: Any, stride: Any, rows: Any, count: Any
) -> None:
    builder = code.builder

    def step(at: Any, lanes: int) -> None:
        total = cgutils.alloca_once_value(builder, code.load(target, at, lanes))
        with code.loop(rows) as k:
            offset = builder.add(at, builder.mul(k, stride))
            runs = weight(k, offset, lanes), code.load(source, offset, lanes)
            builder.store(code.multiply_add(*runs, builder.load(total)), total)
        code.store(builder.load(total), target, at)

    code.cover(count, 32, step)
