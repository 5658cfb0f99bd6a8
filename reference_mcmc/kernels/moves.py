"""Metropolis moves of the whole path, along which alternating draws of F and θ only creep.

Each maps the path one-to-one and is judged by `log_density`, with loadings, variances and dynamics
integrated out. They are valid because those are drawn afresh straight afterwards.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Scratch, State, Statistics, Target, Workspace
from reference_mcmc.kernels.compiled import ONE, ZERO, inner_kernel
from reference_mcmc.kernels.density import log_density
from reference_mcmc.kernels.parameters import set_inclusion_prior
from reference_mcmc.kernels.statistics import summarize

# (j, k, a, b, c, d) makes f_j ← a f_j + b f_k and f_k ← c f_j + d f_k. With k = j, f_j ← a f_j.
Mixing = tuple[int, int, float, float, float, float]
ROTATE, SHEAR, SCALE, RELABEL = range(4)


@inner_kernel
def copy_values(source: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(source)):
        out[k] = source[k]


@inner_kernel
def copy_statistics(source: Statistics, out: Statistics) -> None:
    copy_values(source.gram.reshape(-1), out.gram.reshape(-1))
    copy_values(source.cross.reshape(-1), out.cross.reshape(-1))
    copy_values(source.moments.reshape(-1), out.moments.reshape(-1))
    copy_values(source.initial.reshape(-1), out.initial.reshape(-1))


@inner_kernel
def mix(values: np.ndarray, r: int, inner: int, mixing: Mixing) -> None:
    """Mix the factors of flat `values`, read as (..., r, inner)."""
    j, k, a, b, c, d = mixing
    for start in range(0, len(values), r * inner):
        first, second = values[start + j * inner :], values[start + k * inner :]
        for t in range(inner):
            x, y = first[t], second[t]
            second[t] = c * x + d * y
            first[t] = a * x + b * y


@inner_kernel
def mix_statistics(statistics: Statistics, r: int, mixing: Mixing) -> None:
    for matrices in (statistics.gram, statistics.moments):
        mix(matrices.reshape(-1), r, ONE, mixing)
        mix(matrices.reshape(-1), r, matrices.shape[2], mixing)
    for vectors in (statistics.cross, statistics.initial):
        mix(vectors.reshape(-1), r, ONE, mixing)


@inner_kernel
def shear_unit(moments: np.ndarray, j: int, k: int) -> float:
    """The size of what f_k leaves unexplained of f_j, over f_k's. A shear does not change it."""
    slope = moments[j, k] / moments[k, k]
    return math.sqrt(max(moments[j, j] / moments[k, k] - slope * slope, 0.0))


@inner_kernel
def _propose(
    rng: np.random.Generator, kind: int, j: int, k: int, moments: np.ndarray, size: float
) -> Mixing:
    """A move as likely as its inverse. `size` is a scaling's step, or a rotation's σ_uj / σ_uk."""
    if kind == SCALE:
        return j, j, math.exp(size * rng.standard_normal()), 0.0, 0.0, 1.0
    step = 20 ** -rng.random() * rng.standard_normal()
    if kind == ROTATE:
        # Long turns jump between the sparse patterns that span the same space.
        angle = step if rng.random() < 0.5 else math.pi * (rng.random() - 0.5)
        cosine, sine = math.cos(angle), math.sin(angle)
        return j, k, cosine, sine * size, -sine / size, cosine
    if kind == SHEAR:
        return j, k, 1.0, shear_unit(moments, j, k) * step / 2, 0.0, 1.0
    if rng.random() < 0.3:
        return j, j, -1.0, 0.0, 0.0, 1.0
    return j, k, 0.0, math.copysign(1.0, step), math.copysign(1.0, rng.random() - 0.5), 0.0


@inner_kernel
def _log_shock_ratio(scratch: Scratch, j: int, k: int) -> float:
    """An estimate of ln(σ_uj / σ_uk) for the path that `log_density` saw last."""
    return math.log(scratch.shock_squares[j] / scratch.shock_squares[k]) / 2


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
def shift(state: State, j: int, rows: int, forward: bool) -> None:
    """Rotate factor j by one period, and its indicators and rates by one lag to match."""
    r, s = len(state.shock), len(state.rate)
    _roll(state.path[j], ZERO, rows, ONE, forward)
    _roll(state.rate, j, s // r, r, not forward)
    for i in range(len(state.included)):
        _roll(state.included[i], j, s // r, r, not forward)


@inner_kernel
def mix_factors(
    rng: np.random.Generator,
    target: Target,
    state: State,
    rung: Rung,
    work: Workspace,
) -> tuple[float, int, int]:
    """Offer one factor each kind of mixing. The statistics follow.

    Returns the log density, the factor, and the one that it changed places with, or else itself.
    """
    r, s, rows = len(state.shock), len(state.rate), target.presample + rung.periods
    statistics, proposal, scratch, z = work.statistics, work.proposal, work.scratch, state.included
    current = log_density(target, z, statistics, rung, scratch)
    j = int(rng.random() * r)
    k = (j + 1 + int(rng.random() * (r - 1))) % r
    # A rotation keeps the shocks uncorrelated only in their own units. Their ratio depends on the
    # path, so it is drawn as an auxiliary variable, whose density enters the acceptance ratio.
    noise = rng.standard_normal()
    log_ratio = _log_shock_ratio(scratch, j, k) + noise / math.sqrt(rows)
    exchange, partner = (j, k, 0.0, 1.0, 1.0, 0.0), j
    for kind in range(SCALE if r == 1 else ROTATE, RELABEL + (r > 1 and not target.symmetric)):
        size = math.exp(log_ratio)
        if kind == SCALE:  # the more loadings are included, the better the scale is known
            size = 1.7 / math.sqrt(1 + target.dynamics.df[j] + len(z) * s / r * rng.random() ** 2)
        mixing = _propose(rng, kind, j, k, statistics.moments[0], size)
        exchanged = kind == RELABEL and mixing[1] != j
        if exchanged:
            mix(z.reshape(-1), r, ONE, exchange)
        copy_statistics(statistics, proposal)
        mix_statistics(proposal, r, mixing)
        if exchanged and len(proposal.moments) > 1:  # the shocks' weights go with their factor
            mix(proposal.moments.reshape(-1), r, proposal.moments[0].size, exchange)
        proposed = log_density(target, z, proposal, rung, scratch)
        correction = rows * math.log(mixing[2]) if kind == SCALE else 0.0
        if kind == ROTATE:
            correction = (noise**2 - rows * (log_ratio - _log_shock_ratio(scratch, j, k)) ** 2) / 2
        if math.log(rng.random()) < proposed - current + correction:
            current, partner = proposed, k if exchanged else j
            copy_statistics(proposal, statistics)
            mix(state.path.reshape(-1), r, state.path.shape[1], mixing)
        elif exchanged:
            mix(z.reshape(-1), r, ONE, exchange)
    return current, j, partner


@inner_kernel
def move_path(
    rng: np.random.Generator, target: Target, state: State, rung: Rung, work: Workspace
) -> None:
    """Offer one factor each kind of mixing, and then a shift in time. The statistics follow."""
    statistics, proposal, scratch, z = work.statistics, work.proposal, work.scratch, state.included
    current, j, _ = mix_factors(rng, target, state, rung, work)
    if len(state.rate) > len(state.shock):
        rows = target.presample + rung.periods
        forward = rng.random() < 0.5
        shift(state, j, rows, forward)
        set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
        summarize(target, state.path, rung, scratch, proposal)
        proposed = log_density(target, z, proposal, rung, scratch)
        if math.log(rng.random()) < proposed - current:
            copy_statistics(proposal, statistics)
        else:
            shift(state, j, rows, not forward)
            set_inclusion_prior(target, state.rate, rung.tilt, scratch.log_prior)
