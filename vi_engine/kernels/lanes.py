"""Eight numbers at a time, for formulas inside kernels. They mix with single numbers in + − × /.

Comparisons give masks, which `&` joins. Places are named as in `emitting`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from vi_engine.kernels.emitting import FLOAT, INDEX, LANE, Code, operation

LANES = 8
FLOATS, WORDS, BITS = (ir.VectorType(x, LANES) for x in (FLOAT, INDEX, ir.IntType(1)))
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits


class _Vector(types.Type):
    def __init__(self, name: str, held: Any) -> None:
        super().__init__(name)
        self.held = held


NUMBERS, MASK = _Vector("sparse_dfm_lanes", FLOATS), _Vector("sparse_dfm_mask", BITS)
extending.register_model(_Vector)(
    lambda models, kind: extending.models.PrimitiveModel(models, kind, kind.held)
)


def _lanes(code: Code, x: Any) -> Any:
    if isinstance(x, float):
        return FLOATS([x] * LANES)
    if x.type == INDEX:
        x = code.builder.sitofp(x, FLOAT)
    return code.repeated(x, LANES) if x.type == FLOAT else x


def _overload(symbol: Any, given: Any, result: Any, write: Callable[..., Any]) -> None:
    extending.type_callable(symbol)(lambda _: lambda a, b: result if given in (a, b) else None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return write(builder, *(_lanes(Code(builder), x) for x in values))

    for pair in ((given, given), (given, types.Number), (types.Number, given)):
        extending.lower_builtin(symbol, *pair)(emit)


_overload(operator.add, NUMBERS, NUMBERS, ir.IRBuilder.fadd)
_overload(operator.sub, NUMBERS, NUMBERS, ir.IRBuilder.fsub)
_overload(operator.mul, NUMBERS, NUMBERS, ir.IRBuilder.fmul)
_overload(operator.truediv, NUMBERS, NUMBERS, ir.IRBuilder.fdiv)
_overload(operator.gt, NUMBERS, MASK, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_overload(operator.lt, NUMBERS, MASK, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_overload(operator.and_, MASK, MASK, ir.IRBuilder.and_)


def _call(code: Code, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [x.type for x in arguments])
    function = cgutils.get_or_insert_function(code.builder.module, kind, f"llvm.{name}")
    return code.builder.call(function, arguments)


@operation(NUMBERS, apart=False)
def load(code: Code, place: Any) -> Any:
    """The numbers from a place on."""
    return code.load(place, INDEX(0), LANES)


@operation(apart=False)
def store(code: Code, place: Any, x: Any) -> None:
    """Write them there."""
    code.store(x, place, INDEX(0))


@operation(NUMBERS, apart=False)
def where(code: Code, mask: Any, yes: Any, no: Any) -> Any:
    """`np.where`."""
    return code.builder.select(mask, _lanes(code, yes), _lanes(code, no))


@operation(types.boolean, apart=False)
def some(code: Code, mask: Any) -> Any:
    """`np.any`."""
    return cgutils.is_not_null(code.builder, code.builder.bitcast(mask, ir.IntType(LANES)))


@operation(NUMBERS, apart=False)
def size(code: Code, x: Any) -> Any:
    """`np.abs`."""
    return _call(code, f"fabs.v{LANES}f64", FLOATS, x)


@operation(NUMBERS, apart=False)
def root(code: Code, x: Any) -> Any:
    """`np.sqrt`."""
    return _call(code, f"sqrt.v{LANES}f64", FLOATS, x)


def _polynomial(code: Code, x: Any, coefficients: list[float]) -> Any:
    total = _lanes(code, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = code.multiply_add(total, x, _lanes(code, coefficient))
    return total


@operation(NUMBERS, apart=False)
def exp(code: Code, x: Any) -> Any:
    """To a relative 1e-12, for −708 < x < 709."""
    builder, rounder = code.builder, _lanes(code, ROUNDER)
    shifted = code.multiply_add(x, _lanes(code, 1 / math.log(2)), rounder)
    left = code.multiply_add(builder.fsub(shifted, rounder), _lanes(code, -math.log(2)), x)
    power = builder.add(builder.bitcast(shifted, WORDS), WORDS([1023] * LANES))
    scale = builder.bitcast(builder.shl(power, WORDS([52] * LANES)), FLOATS)
    return builder.fmul(scale, _polynomial(code, left, [1 / math.factorial(k) for k in range(11)]))


@operation(NUMBERS, apart=False)
def log(code: Code, x: Any) -> Any:
    """To a relative 1e-12 for finite x above 1e-307, and NaN for x ≤ 0."""
    builder, shift, one = code.builder, WORDS([52] * LANES), _lanes(code, 1.0)
    bits, least = builder.bitcast(x, WORDS), int(np.sqrt(0.5).view(np.int64))
    power = builder.ashr(builder.sub(bits, WORDS([least] * LANES)), shift)
    near = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), FLOATS)  # √½ to √2
    z = builder.fdiv(builder.fsub(near, one), builder.fadd(near, one))
    series = _polynomial(code, builder.fmul(z, z), [2 / k for k in range(1, 17, 2)])
    whole = builder.sitofp(builder.trunc(power, ir.VectorType(LANE, LANES)), FLOATS)
    found = code.multiply_add(whole, _lanes(code, math.log(2)), builder.fmul(z, series))
    positive = builder.fcmp_ordered(">", x, _lanes(code, 0.0))
    return builder.select(positive, found, _lanes(code, math.nan))
