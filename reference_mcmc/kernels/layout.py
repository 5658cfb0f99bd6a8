"""The arrays that the kernels work on, for n series, T periods, r factors and s states.

Each factor's equation has v predictors. Time is the last axis everywhere, so that the long loops
run over adjacent values.
"""

from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.compiled import inlined_kernel, kernel
from reference_mcmc.kernels.noise import weigh_cells
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.symmetry import symmetry_of

# Enumerating a series' patterns lets a move of the path change them too. That repays its cost when
# the series are few; with more uncertain indicators than this, a series updates them singly.
MOST_JOINT_INDICATORS = 4
FEW_SERIES = 12
MANY_SERIES = 30  # from here on, modes are so narrow that chains need help to leave them
IMPOSSIBLE = -1e30  # ln 0, kept finite so that differences are never NaN


class Regressions(NamedTuple):
    """The priors of m conjugate regressions: the series' equations, or the factors'."""

    slab: np.ndarray  # (m, s, s) or (m, v, v): V
    diagonal: np.ndarray  # (m,) bool: V is diagonal
    df: np.ndarray  # (m,): ν
    spread: np.ndarray  # (m,): ν τ²


class Target(NamedTuple):
    """Data and prior. Series with the same gaps and aggregation form one of G groups."""

    values: np.ndarray  # (n, T), zero where missing
    counts: np.ndarray  # (T + 2, n): observations in the first t periods; last, the anchor's
    squares: np.ndarray  # (T + 2, n): their sum of squares
    group: np.ndarray  # (n,)
    mask: np.ndarray  # (G, T)
    kind: np.ndarray  # (G,): the group's row in `weights`
    weights: np.ndarray  # (kinds, longest span): each kind's moving sum of the factors
    spans: np.ndarray  # (kinds,): how many weights each has
    inclusion: np.ndarray  # (n, s)
    log_inclusion: np.ndarray  # (2, n, s): ln(1 − β) and ln β
    summed: np.ndarray  # (n,) bool: the series' patterns are enumerated
    free_shears: bool  # sweeps include the shears of `shears.py`
    rate_shape: np.ndarray  # (2,) if the rates are learned, else (0,)
    series: Regressions
    dynamics: Regressions
    initial_slopes: np.ndarray  # (v, v): [k, d] of path value k on value k − d, under V_F0
    initial_variance: np.ndarray  # (v,): what is left of value k's variance
    presample: int
    symmetric: bool  # every sign flip and permutation leaves the prior alone
    largest: float  # beyond this a path's cross-products have lost too many digits


class Rung(NamedTuple):
    """A tempered posterior; (T, 1, 0, 0) is the posterior itself. Its density is

    p(θ, z, F) × p(y_1…y_periods | F, θ)^power × N(ỹ | 0, Σ_ε)^anchor × exp(tilt Σ z),

    where ỹ are the pseudo-observations in the last row of `Target.counts` and `Target.squares`.
    """

    periods: int
    power: float
    anchor: float
    tilt: float


class State(NamedTuple):
    """Views of one flat vector, which makes a state cheap to record and to exchange."""

    loadings: np.ndarray  # (n, s)
    included: np.ndarray  # (n, s), 0.0 or 1.0
    probability: np.ndarray  # (n, s)
    transition: np.ndarray  # (r, v)
    path: np.ndarray  # (r, presample + T)
    noise: np.ndarray  # (n,)
    shock: np.ndarray  # (r,)
    rate: np.ndarray  # (s,)


class Statistics(NamedTuple):
    """All that the parameters' conditionals need of a path and the (tempered) data."""

    gram: np.ndarray  # (G, s, s): Σ x_t x_t′ over a group's observed periods
    cross: np.ndarray  # (n, s): Σ x_t y_t
    moments: np.ndarray  # (1, v + r, v + r): Σ w_t w_t′ for w_t = (F_{t−1}, f_t)
    initial: np.ndarray  # (1, v): F_0, oldest first


class Scratch(NamedTuple):
    """Working space of one chain."""

    regressors: np.ndarray  # (kinds, s, T)
    line: np.ndarray  # (T,)
    blocks: np.ndarray  # (G, s, s)
    slopes: np.ndarray  # (v + r, width)
    log_prior: np.ndarray  # (2, n, s): ln P(z = 0) and ln P(z = 1)
    chosen: np.ndarray  # (w,) int, for w = max(s, v)
    free: np.ndarray  # (s,) int
    inclusion: np.ndarray  # (s,): a series' prior, with some indicators held where they are
    factor: np.ndarray  # (2, w + 3, w + 1)
    shock_squares: np.ndarray  # (r,): each factor's ντ² plus its residual sum of squares
    patterns: np.ndarray  # (2 ** MOST_JOINT_INDICATORS,)


def make_target(problem: Problem) -> Target:
    hyper, panel, r = problem.hyper, problem.panel, problem.model.factors
    cells, aggregation, v = weigh_cells(panel.values), panel.aggregation, problem.shapes.predictors
    keys, group = np.unique(
        np.vstack([aggregation.row, cells.weight]).T, axis=0, return_inverse=True
    )
    oldest_first = np.arange(v).reshape(-1, r)[::-1].ravel()
    root = np.linalg.cholesky(hyper.initial_variance[np.ix_(oldest_first, oldest_first)])
    whitening = np.diag(root)[:, None] * np.linalg.inv(root)
    slopes = np.zeros((v, v))
    for k in range(v):
        slopes[k, 1 : k + 1] = -whitening[k, :k][::-1]
    symmetry = symmetry_of(hyper)
    free = (hyper.inclusion > 0) & (hyper.inclusion < 1)
    summed = free.sum(axis=1) <= (MOST_JOINT_INDICATORS if len(free) <= FEW_SERIES else 2)
    with np.errstate(divide="ignore"):
        log_prior = np.maximum(np.log([1 - hyper.inclusion, hyper.inclusion]), IMPOSSIBLE)
    return Target(
        values=_own(cells.weighted.T),
        counts=_running_total(panel.observed),
        squares=_running_total(cells.weighted * cells.values),
        group=group.ravel().astype(np.int64),
        mask=_own(keys[:, 1:]),
        kind=keys[:, 0].astype(np.int64),
        weights=_own(aggregation.weights),
        spans=aggregation.spans,
        inclusion=_own(hyper.inclusion),
        log_inclusion=_own(log_prior),
        summed=summed,
        free_shears=bool(len(free) >= MANY_SERIES and r > 1 and not summed.all()),
        rate_shape=_own(np.array(hyper.rate_shape or ())),
        series=_regressions(hyper.loading_variance, hyper.noise_df, hyper.noise_scale),
        dynamics=_regressions(hyper.transition_variance, hyper.shock_df, hyper.shock_scale),
        initial_slopes=slopes,
        initial_variance=np.diag(root) ** 2,
        presample=problem.presample,
        symmetric=bool(symmetry.flippable.all() and not symmetry.group.any()),
        largest=1e5 * max(1.0, hyper.shock_scale.max(), hyper.initial_variance.max()) ** 0.5,
    )


def _own(values: np.ndarray) -> np.ndarray:
    """A writable C-ordered copy: any other kind of array would compile the kernels again."""
    return np.array(values, dtype=float, order="C")


def _running_total(values: np.ndarray) -> np.ndarray:
    return _own(np.pad(values.cumsum(axis=0), ((1, 1), (0, 0))))


def _regressions(slab: np.ndarray, df: np.ndarray, scale: np.ndarray) -> Regressions:
    diagonal = np.count_nonzero(slab, axis=(1, 2)) == slab.shape[1]
    return Regressions(_own(slab), diagonal, _own(df), _own(df * scale))


class Workspace(NamedTuple):
    statistics: Statistics
    proposal: Statistics
    scratch: Scratch
    bands: np.ndarray  # (count, path values, width + 1): filtered paths


def make_workspace(target: Target, bands: int = 1) -> Workspace:
    (n, s), (groups, periods) = target.inclusion.shape, target.mask.shape
    r, v, _ = target.dynamics.slab.shape
    widest, width = max(s, v), r * (target.presample + 1)
    shapes = [(groups, s, s), (n, s), (1, v + r, v + r), (1, v)]
    scratch = Scratch(
        regressors=np.zeros((len(target.weights), s, periods)),
        line=np.zeros(periods),
        blocks=np.zeros((groups, s, s)),
        slopes=np.zeros((v + r, width)),
        log_prior=np.zeros((2, n, s)),
        chosen=np.zeros(widest, dtype=np.int64),
        free=np.zeros(s, dtype=np.int64),
        inclusion=np.zeros(s),
        factor=np.zeros((2, widest + 3, widest + 1)),
        shock_squares=np.zeros(r),
        patterns=np.zeros(2**MOST_JOINT_INDICATORS),
    )
    return Workspace(
        Statistics(*map(np.zeros, shapes)),
        Statistics(*map(np.zeros, shapes)),
        scratch,
        np.zeros((bands, (target.presample + periods) * r, width + 1)),
    )


def state_shapes(target: Target) -> list[tuple[int, ...]]:
    (n, s), (r, v, _) = target.inclusion.shape, target.dynamics.slab.shape
    rows = target.presample + target.values.shape[1]
    return [(n, s), (n, s), (n, s), (r, v), (r, rows), (n,), (r,), (s,)]


def state_size(target: Target) -> int:
    return sum(int(np.prod(shape)) for shape in state_shapes(target))


def split_state(target: Target, vectors: np.ndarray) -> State:
    """Views of `vectors` (..., size), which keep the leading axes."""
    shapes = state_shapes(target)
    parts = np.split(vectors, np.cumsum([np.prod(shape) for shape in shapes])[:-1], axis=-1)
    lead = vectors.shape[:-1]
    return State(*(x.reshape(*lead, *shape) for x, shape in zip(parts, shapes, strict=True)))


@inlined_kernel
def tempered_totals(target: Target, rung: Rung, i: int) -> tuple[float, float]:
    """Series i's number of observations and sum of squares, as `rung` weighs them."""
    return (
        rung.power * target.counts[rung.periods, i] + rung.anchor * target.counts[-1, i],
        rung.power * target.squares[rung.periods, i] + rung.anchor * target.squares[-1, i],
    )


@inlined_kernel
def transitions(target: Target, rung: Rung) -> int:
    """How many rows of the path that `rung` sees follow the initial state."""
    return target.presample + rung.periods - len(target.initial_variance) // len(target.dynamics.df)


@kernel
def state_views(vector: np.ndarray, n: int, s: int, r: int, v: int) -> State:
    """`split_state` of one vector, for the kernels."""
    m, end = n * s, len(vector) - n - r - s
    return State(
        vector[:m].reshape(n, s),
        vector[m : 2 * m].reshape(n, s),
        vector[2 * m : 3 * m].reshape(n, s),
        vector[3 * m : 3 * m + r * v].reshape(r, v),
        vector[3 * m + r * v : end].reshape(r, (end - 3 * m) // r - v),
        vector[end : end + n],
        vector[end + n : end + n + r],
        vector[end + n + r :],
    )


def as_draws(target: Target, vectors: np.ndarray) -> Draws:
    state = split_state(target, vectors)
    return Draws(
        loadings=state.loadings.copy(),
        included=state.included.astype(np.int8),
        path=np.swapaxes(state.path, -1, -2).copy(),
        transition=state.transition.copy(),
        noise_variance=state.noise.copy(),
        shock_variance=state.shock.copy(),
        inclusion_probability=state.probability.copy(),
        inclusion_rate=state.rate.copy() if len(target.rate_shape) else None,
    )


def as_vector(target: Target, draw: Draws) -> np.ndarray:
    """The inverse of `as_draws`, for one draw."""
    rate = target.inclusion[0] if draw.inclusion_rate is None else draw.inclusion_rate
    parts = [draw.loadings, draw.included, draw.included, draw.transition, draw.path.T]
    parts += [draw.noise_variance, draw.shock_variance, rate]
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)
