"""A turn of the factors, f → A f: the moments that it gives, and the ELBO's derivatives in A.

Every width is a whole number of periods, so a row of moments is also several rows of r numbers.
"""

import math

import numpy as np

from vi_engine.kernels.compile import brief, internal, kernel, uint64
from vi_engine.kernels.dense import invert, pivot_all
from vi_engine.kernels.lapack import dpotrf, dpotrs
from vi_engine.kernels.matrices import add_product
from vi_engine.kernels.room import empty, zeros
from vi_engine.kernels.vectors import add_scaled, clear_run, copy_run, inner, scale_run


@brief
def turn_moments(
    matrix: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
    transition: np.ndarray,
    initial: np.ndarray,
    whole: np.ndarray,
    new_gram: np.ndarray,
    new_cross: np.ndarray,
    new_transition: np.ndarray,
    new_initial: np.ndarray,
    new_whole: np.ndarray,
) -> float:
    """A `Path`'s moments and the `whole` of its turns, after one more. Returns ln|A|."""
    r, across = len(matrix), empty(matrix.shape)
    for j in range(uint64(r)):
        for k in range(uint64(r)):
            across[j, k] = matrix[k, j]
    room, square = empty(transition.size + gram[0].size), empty((r, r))
    _on_the_right(across, cross, new_cross)
    _on_the_right(across, matrix, square)
    _on_the_right(whole, matrix, new_whole)
    _on_both_sides(across, transition, new_transition, room)
    _on_both_sides(across, initial, new_initial, room)
    for group in range(len(gram)):
        _on_both_sides(across, gram[group], new_gram[group], room)
    return pivot_all(square, r, r) / 2


@internal
def _on_the_right(across: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    r = len(across)
    clear_run((out, 0, 0), x.size)
    add_product(((out, 0, 0), r), ((x, 0, 0), r, 1), ((across, 0, 0), r), (x.size // r, r, r))


@internal
def _on_both_sides(across: np.ndarray, x: np.ndarray, out: np.ndarray, room: np.ndarray) -> None:
    r, width = len(across), len(x)
    clear_run((room, 0), x.size)
    clear_run((out, 0, 0), x.size)
    add_product(((room, 0), r), ((x, 0, 0), r, 1), ((across, 0, 0), r), (x.size // r, r, r))
    for row in range(0, width, r):
        rows = ((room, row * width), width)
        add_product(((out, row, 0), width), ((across, 0, 0), 1, r), rows, (r, r, width))


@brief
def newton_turn(
    cholesky: np.ndarray,
    variance: np.ndarray,
    potentials: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
    transition: np.ndarray,
    initial: np.ndarray,
    initial_precision: np.ndarray,
    length: float,
    step: np.ndarray,
) -> tuple[float, float]:
    """Find the `step` (r, r) in A. Returns its product with the gradient, and its longest entry.

    That is in sds of the shocks, which have this `variance`. `potentials` is their vector.
    """
    r, at, longest = len(variance), cross.size, 0.0
    slope = zeros((r, r))
    clear_run((step, 0, 0), r * r)
    pushed, held = ((slope, 0, 0), r), ((step, 0, 0), r)
    add_product(pushed, ((potentials, 0), 1, r), ((cross, 0, 0), r), (r, at // r, r))
    add_product(held, ((potentials, at), 1, r), ((gram, 0, 0, 0), r), (r, gram.size // r, r))
    own, rows = ((potentials, at + gram.size), 1, r), transition.size // r
    add_product(held, own, ((transition, 0, 0), r), (r, rows, r))
    prior, rows = ((initial_precision, 0, 0), 1, r), initial.size // r
    add_product(held, prior, ((initial, 0, 0), r), (r, rows, r))
    for j in range(uint64(r)):
        for k in range(uint64(r)):
            step[j, k] = slope[j, k] = slope[j, k] - step[j, k] + length * (j == k)
    dpotrs(r * r, 1, cholesky, r * r, step, r * r)
    for j in range(uint64(r)):
        for k in range(uint64(r)):
            longest = max(longest, step[j, k] * step[j, k] * variance[k] / variance[j])
    return inner((slope, 0, 0), (step, 0, 0), r * r), math.sqrt(longest)


@kernel
def loosen(
    gram: np.ndarray, sizes: np.ndarray, group: np.ndarray, inclusion: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's Q⁻¹, and each series' diagonal of D and (Q⁻¹ + D)⁻¹. See `slopes.loose_gram`."""
    n, s = inclusion.shape
    spread, slack, loose = empty(gram.shape), empty((n, s)), empty((n, s, s))
    _loosen(gram, sizes, group, inclusion, ridge, spread, slack, loose)
    return spread, slack, loose


@internal
def _loosen(
    gram: np.ndarray,
    sizes: np.ndarray,
    group: np.ndarray,
    inclusion: np.ndarray,
    ridge: np.ndarray,
    spread: np.ndarray,
    slack: np.ndarray,
    loose: np.ndarray,
) -> None:
    """Q is 0 without data, so it gets a little of the diagonal of `sizes`."""
    n, s = inclusion.shape
    copy_run((spread, 0, 0, 0), (gram, 0, 0, 0), gram.size)
    for own in range(len(spread)):
        for k in range(s):
            spread[own, k, k] += 1e-9 * sizes[k % len(sizes), k % len(sizes)]
        invert(spread[own])
    for i in range(n):
        copy_run((loose, i, 0, 0), (spread, group[i], 0, 0), s * s)
        for k in range(uint64(s)):
            slack[i, k] = inclusion[i, k] / ((1 - inclusion[i, k]) / loose[i, k, k] + ridge[i, k])
            loose[i, k, k] += slack[i, k]
        invert(loose[i])


@kernel
def bend_turns(
    gram: np.ndarray,
    transition: np.ndarray,
    phi: np.ndarray,
    scale: np.ndarray,
    inclusion: np.ndarray,
    squares: np.ndarray,
    group: np.ndarray,
    ridge: np.ndarray,
    count: float,
    cholesky: np.ndarray,
) -> bool:
    """Factorise about −∂²ELBO/∂A² (r², r²), damped until that can be done. Say whether it was.

    A turn changes a series' fit by b′(A − I)F. Its own loadings make up for the part that lies in
    the states it includes, which leaves `squares` ⊗ (Q⁻¹ + D)⁻¹ over each pair of lags. The
    dynamics add `count` times ln|A| − ½ Σ_j ln (A Σ A′)_jj, where Σ is the covariance of the
    shocks. The priors hold each factor's scale by its loadings and transitions.
    """
    (n, s), (r, v) = inclusion.shape, phi.shape
    loose, shocks, mixed = empty((n, s, s)), empty((r, r)), empty((r, r + v))
    _loosen(gram, transition, group, inclusion, ridge, empty(gram.shape), empty((n, s)), loose)
    scale_run((mixed, 0, 0), -1.0, (transition, 0, 0), mixed.size)
    add_product(
        ((mixed, 0, 0), r + v), ((phi, 0, 0), v, 1), ((transition, r, 0), r + v), (r, v, r + v)
    )
    for j in range(uint64(r)):
        for k in range(uint64(r)):
            shocks[j, k] = (inner((mixed, j, r), (phi, k, 0), v) - mixed[j, k]) / count
        shocks[j, j] = scale[j]
    pairs, size = n * (s // r) ** 2, r * r
    sums, out, at = zeros((r, r, r, r)), empty((size, size)), 0
    one, other = (squares, loose) if s == r else (empty((pairs, r, r)), empty((pairs, r, r)))
    for i in range(0 if s == r else n):
        for top in range(0, s, r):
            for left in range(0, s, r):
                for j in range(r):
                    copy_run((one, at, j, 0), (squares, i, top + j, left), r)
                    copy_run((other, at, j, 0), (loose, i, top + j, left), r)
                at += 1
    ones, others = ((one, 0, 0, 0), 1, size), ((other, 0, 0, 0), size)
    add_product(((sums, 0, 0, 0, 0), size), ones, others, (size, pairs, size))
    for j in range(r):
        for k in range(r):
            for m in range(r):
                copy_run((out, j * r + k, m * r), (sums, j, m, k, 0), r)
            row, weight = (out, j * r + k, j * r), count / shocks[j, j]
            add_scaled(row, weight, (shocks, k, 0), r)
            add_scaled(row, -2 * weight * shocks[j, k] / shocks[j, j], (shocks, j, 0), r)
            out[j * r + k, k * r + j] += count
        out[j * r + j, j * r + j] += v + 1
        for k in range(j, s, r):
            for i in range(uint64(n)):
                out[j * r + j, j * r + j] += inclusion[i, k]
    damping = 1e-3
    for _ in range(10):
        copy_run((cholesky, 0, 0), (out, 0, 0), size * size)
        for j in range(r):
            for k in range(r):
                unit = 10.0 if j == k else count * shocks[k, k] / shocks[j, j]
                cholesky[j * r + k, j * r + k] += damping * unit
        if not dpotrf(size, cholesky, size):
            return True
        damping *= 4
    return False
