"""Metropolis moves of the whole path, along which alternating draws of F and θ only creep.

Each maps the path one-to-one and is judged by `log_density`, with loadings, variances and dynamics
integrated out. They are valid because those are drawn afresh straight afterwards.
"""

import math

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.layout import State, Statistics, Target, Workspace
from reference_mcmc.kernels.parameters import apply_rates, log_density
from reference_mcmc.kernels.statistics import summarize

# (j, k, a, b, c, d) makes f_j ← a f_j + b f_k and f_k ← c f_j + d f_k. With k = j, f_j ← a f_j.
Mixing = tuple[int, int, float, float, float, float]


@inner_kernel
def copy_values(source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(source)):
        out[k] = source[k]


@inner_kernel
def _copy_statistics(source: Statistics, out: Statistics) -> None:
    copy_values(source.gram.reshape(-1), out.gram.reshape(-1))
    copy_values(source.cross.reshape(-1), out.cross.reshape(-1))
    copy_values(source.moments.reshape(-1), out.moments.reshape(-1))
    copy_values(source.initial.reshape(-1), out.initial.reshape(-1))


@inner_kernel
def _mix(values: np.ndarray, r: int, inner: int, mixing: Mixing) -> None:
    """Mix the factors of flat `values`, read as (..., r, inner)."""
    j, k, a, b, c, d = mixing
    for start in range(0, len(values), r * inner):
        first, second = values[start + j * inner :], values[start + k * inner :]
        for t in range(inner):
            x, y = first[t], second[t]
            second[t] = c * x + d * y
            first[t] = a * x + b * y


@inner_kernel
def _mix_statistics(statistics: Statistics, r: int, mixing: Mixing) -> None:
    one = r // r  # not a literal, for which Numba would compile `_mix` once more
    for matrices in (statistics.gram, statistics.moments):
        _mix(matrices.reshape(-1), r, one, mixing)
        _mix(matrices.reshape(-1), r, matrices.shape[2], mixing)
    for vectors in (statistics.cross, statistics.initial):
        _mix(vectors.reshape(-1), r, one, mixing)


@inner_kernel
def _propose(
    rng: np.random.Generator, kind: int, j: int, moments: np.ndarray, r: int, loaded: float
) -> Mixing:
    """A scaling (0), shear (1) or relabelling (2) of factor j, as likely as its inverse."""
    if kind == 0:
        return j, j, math.exp(1.7 * rng.standard_normal() / math.sqrt(loaded)), 0.0, 0.0, 1.0
    k = (j + 1 + int(rng.random() * (r - 1))) % r
    if kind == 1:
        # The part of f_j that f_k does not explain sets the step, and a shear leaves it alone.
        slope = moments[j, k] / moments[k, k]
        unit = math.sqrt(max(moments[j, j] / moments[k, k] - slope * slope, 0.0))
        return j, k, 1.0, unit * 20 ** -rng.random() * rng.standard_normal(), 0.0, 1.0
    if rng.random() < 0.3:
        return j, j, -1.0, 0.0, 0.0, 1.0
    sign, other = math.copysign(1.0, rng.random() - 0.5), math.copysign(1.0, rng.random() - 0.5)
    return j, k, 0.0, sign, other, 0.0


@inner_kernel
def _roll(values: np.ndarray, start: int, count: int, stride: int, forward: bool) -> None:
    """Rotate `count` values, `stride` apart, by one place."""
    if forward:
        start, stride = start + (count - 1) * stride, -stride
    first = values[start]
    for t in range(count - 1):
        values[start + t * stride] = values[start + (t + 1) * stride]
    values[start + (count - 1) * stride] = first


@inner_kernel
def _shift(state: State, j: int, rows: int, forward: bool) -> None:
    """Rotate factor j by one period, and its indicators and rates by one lag to match."""
    r, s = state.transition.shape
    _roll(state.path[j], j - j, rows, r // r, forward)
    _roll(state.rate, j, s // r, r, not forward)
    for i in range(len(state.included)):
        _roll(state.included[i], j, s // r, r, not forward)


@inner_kernel
def move_path(
    rng: np.random.Generator,
    target: Target,
    state: State,
    periods: int,
    power: float,
    work: Workspace,
) -> None:
    """Offer one factor a scaling, a shear, a relabelling and a shift; the statistics follow."""
    (r, s), rows = state.transition.shape, target.presample + periods
    statistics, proposal, scratch, z = work.statistics, work.proposal, work.scratch, state.included
    current = log_density(target, z, statistics, periods, power, scratch)
    j = int(rng.random() * r)
    for kind in range(1 if r == 1 else 2 if target.symmetric else 3):
        loaded = 1 + target.dynamics.df[j] + len(z) * s / r * rng.random() ** 2
        mixing = _propose(rng, kind, j, statistics.moments[0], r, loaded)
        exchange = (j, mixing[1], 0.0, 1.0, 1.0, 0.0)
        if kind == 2:
            _mix(z.reshape(-1), r, r // r, exchange)
        _copy_statistics(statistics, proposal)
        _mix_statistics(proposal, r, mixing)
        proposed = log_density(target, z, proposal, periods, power, scratch)
        log_jacobian = rows * math.log(mixing[2]) if kind == 0 else 0.0
        if math.log(rng.random()) < proposed - current + log_jacobian:
            current = proposed
            _copy_statistics(proposal, statistics)
            _mix(state.path.reshape(-1), r, state.path.shape[1], mixing)
        elif kind == 2:
            _mix(z.reshape(-1), r, r // r, exchange)
    if s > r:
        forward = rng.random() < 0.5
        _shift(state, j, rows, forward)
        apply_rates(target, state.rate, scratch.log_prior)
        summarize(target, state.path, periods, power, scratch, proposal)
        proposed = log_density(target, z, proposal, periods, power, scratch)
        if math.log(rng.random()) < proposed - current:
            _copy_statistics(proposal, statistics)
        else:
            _shift(state, j, rows, not forward)
            apply_rates(target, state.rate, scratch.log_prior)
