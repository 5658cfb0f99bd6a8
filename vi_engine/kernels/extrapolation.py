"""The arithmetic of `acceleration.Extrapolation`, which gives the method."""

import math

import numpy as np

from vi_engine.kernels.compile import brief, internal, uint64
from vi_engine.kernels.lapack import dsyev
from vi_engine.kernels.matrices import add_product
from vi_engine.kernels.room import zeros
from vi_engine.kernels.vectors import add_scaled, clear_run, copy_run, inner, scale_run

MEMORY, FIRST_REACH, LONGEST_REACH = 8, 4.0, 3000.0
POINT, RESIDUAL, MOMENTS = 0, 1, 2  # x, G(x) − x and m
FOLLOWS, COUNT, REACH, PROMISE = range(4)  # the entries of `memory`


def retreat(memory: np.ndarray) -> None:
    """Start afresh, and more warily, after a step that lowered the ELBO."""
    memory[FOLLOWS], memory[COUNT], memory[PROMISE] = 0.0, 0.0, np.inf
    memory[REACH] = max(memory[REACH] / 6, 1.0)


@brief
def extrapolate(
    source: np.ndarray,
    image: np.ndarray,
    cross: np.ndarray,
    gram: np.ndarray,
    transition: np.ndarray,
    changes: np.ndarray,
    products: np.ndarray,
    memory: np.ndarray,
    beyond: np.ndarray,
) -> bool:
    """Find a point `beyond` the `image`, and say whether any direction could be used.

    `changes` (MEMORY + 1, 3, size) has the last changes, and ends with the last sweep. `products`
    are their metric and curvature. `memory` has whether this sweep follows that one, the number of
    changes so far, the reach, and what is left to gain.
    """
    size, slot = len(source), int(memory[COUNT]) % MEMORY if memory[FOLLOWS] else -1
    memory[COUNT], memory[FOLLOWS] = memory[COUNT] + memory[FOLLOWS], 1.0
    used = int(memory[COUNT]) if memory[COUNT] < MEMORY else MEMORY
    if slot >= 0:
        scale_run((changes, slot, 0, 0), -1.0, (changes, MEMORY, 0, 0), 3 * size)
    copy_run((changes, MEMORY, POINT, 0), (source, 0), size)
    copy_run((changes, MEMORY, RESIDUAL, 0), (image, 0), size)
    add_scaled((changes, MEMORY, RESIDUAL, 0), -1.0, (source, 0), size)
    # ln q(F) has a linear term, and then two with the factor −½.
    clear_run((changes, MEMORY, MOMENTS, 0), size)
    at = cross.size
    copy_run((changes, MEMORY, MOMENTS, 0), (cross, 0, 0), at)
    add_scaled((changes, MEMORY, MOMENTS, at), -0.5, (gram, 0, 0, 0), gram.size)
    at += gram.size
    add_scaled((changes, MEMORY, MOMENTS, at), -0.5, (transition, 0, 0), transition.size)
    if slot >= 0:
        add_scaled((changes, slot, 0, 0), 1.0, (changes, MEMORY, 0, 0), 3 * size)
    work = zeros((5, MEMORY, MEMORY))
    for a in range(used):
        moved = (changes, a, MOMENTS, 0)
        work[0, 0, a] = inner(moved, (changes, MEMORY, RESIDUAL, 0), size)
        for part in range(MOMENTS if slot >= 0 else 0):
            both = inner(moved, (changes, slot, part, 0), size)
            both += inner((changes, slot, MOMENTS, 0), (changes, a, part, 0), size)
            products[part, slot, a] = products[part, a, slot] = both * (0.5 - part)
    memory[PROMISE] = np.inf
    if used:
        memory[PROMISE] = _newton_step(products, used, memory[REACH], work)
        memory[REACH] = min(1.5 * memory[REACH], LONGEST_REACH)
    copy_run((beyond, 0), (image, 0), size)
    for a in range(used):
        for part in range(MOMENTS):
            add_scaled((beyond, 0), work[0, 1, a], (changes, a, part, 0), size)
    return memory[PROMISE] < np.inf


@internal
def _newton_step(products: np.ndarray, used: int, reach: float, work: np.ndarray) -> float:
    """From the gradient in work[0, 0], put the weight of each change in work[0, 1].

    `work` (5, MEMORY, MEMORY) is otherwise zero.
    """
    m, unit, sizes, basis, bent, turns = MEMORY, work[0, 2], work[0, 3], work[1], work[2], work[3]
    for a in range(uint64(used)):
        if not (
            products[0, a, a] > 0
            and math.isfinite(inner((products, 0, a, 0), (products, 1, a, 0), used))
        ):
            return np.inf
        unit[a] = 1 / math.sqrt(products[0, a, a])
        for b in range(a + uint64(1)):
            basis[b, a] = products[0, a, b] * unit[a] * unit[b]
    dsyev(used, basis, m, sizes, work[4], m * m)
    # Orthonormal in the metric, without the directions that nearly repeat.
    first = 0
    for a in range(uint64(used)):
        first += sizes[a] < 1e-4 * sizes[used - 1]
        for b in range(uint64(used)):
            basis[a, b] *= unit[b] / math.sqrt(sizes[a])
    count, kept = used - first, ((basis, first, 0), m)
    add_product(
        ((bent, 0, 0), m), ((basis, first, 0), m, 1), ((products, 1, 0, 0), m), (count, used, used)
    )
    for a in range(count):
        for b in range(count):
            turns[a, b] = inner((bent, a, 0), (basis, first + b, 0), used)
    dsyev(count, turns, m, sizes, work[4], m * m)
    clear_run((bent, 0, 0), m * m)
    add_product(((bent, 0, 0), m), ((turns, 0, 0), m, 1), kept, (count, count, used))
    promise = 0.0
    for a in range(uint64(count)):
        slope = inner((bent, a, 0), (work, 0, 0, 0), used)
        promise += slope * slope / max(sizes[a], 1 / LONGEST_REACH) / 2
        add_scaled((work, 0, 1, 0), slope / max(sizes[a], 1 / reach), (bent, a, 0), used)
    return promise
