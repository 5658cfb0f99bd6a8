"""From a problem to the arrays of the kernels, and from their states to draws."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import (
    MOST_JOINT_INDICATORS,
    Regressions,
    Scratch,
    State,
    Statistics,
    Target,
    Workspace,
)
from reference_mcmc.kernels.noise import weigh_cells
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.symmetry import symmetry_of

# Enumerating a series' patterns lets a move of the path change them too. That repays its cost when
# the series are few.
FEW_SERIES = 12
MANY_SERIES = 30  # from here on, modes are so narrow that chains need help to leave them
IMPOSSIBLE = -1e30  # ln 0, kept finite so that differences are never NaN


def make_target(problem: Problem, *, grouped: bool = True) -> Target:
    """Unless the series are `grouped`, each is a group of its own."""
    hyper, panel, r = problem.hyper, problem.panel, problem.model.factors
    cells, aggregation, v = weigh_cells(panel.values), panel.aggregation, problem.shapes.predictors
    keys, group = np.vstack([aggregation.row, cells.weight]).T, np.arange(len(panel.series))
    if grouped:
        keys, group = np.unique(keys, axis=0, return_inverse=True)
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
        weights=_own(np.swapaxes(aggregation.table(len(panel.values)), 1, 2)),
        spans=aggregation.spans,
        due=_periods_with_values(problem),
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


def _periods_with_values(problem: Problem) -> np.ndarray:
    observed, aggregation = problem.panel.observed, problem.panel.aggregation
    due = np.full((len(aggregation.kinds), len(observed) + 1), len(observed), dtype=np.int64)
    for kind, row in enumerate(due):
        found = np.flatnonzero(observed[:, aggregation.row == kind].any(axis=1))
        row[: len(found)] = found
    return due


def _own(values: np.ndarray) -> np.ndarray:
    """A writable C-ordered copy: any other kind of array would compile the kernels again."""
    return np.array(values, dtype=float, order="C")


def _running_total(values: np.ndarray) -> np.ndarray:
    return _own(np.pad(values.cumsum(axis=0), ((1, 1), (0, 0))))


def _regressions(slab: np.ndarray, df: np.ndarray, scale: np.ndarray) -> Regressions:
    diagonal = np.count_nonzero(slab, axis=(1, 2)) == slab.shape[1]
    return Regressions(_own(slab), diagonal, _own(df), _own(df * scale))


def make_workspace(target: Target, bands: int = 1, reach: int = 0, moments: int = 1) -> Workspace:
    """`reach` is the most rows that one term of the likelihood spans, if that widens the band."""
    (n, s), (groups, periods) = target.inclusion.shape, target.mask.shape
    r, v, _ = target.dynamics.slab.shape
    widest, width = max(s, v), r * max(target.presample + 1, reach)
    shapes, squares = [(groups, s, s), (n, s), (moments, v + r, v + r), (1, v)], np.zeros(n)
    scratch = Scratch(
        regressors=np.zeros((len(target.weights), s, periods)),
        line=np.zeros(periods),
        blocks=np.zeros((groups, s, s)),
        slopes=np.zeros((v + r, width)),
        stretch=np.ones((r, target.presample + periods)),
        log_prior=np.zeros((2, n, s)),
        chosen=np.zeros(widest, dtype=np.int64),
        free=np.zeros(s, dtype=np.int64),
        inclusion=np.zeros(s),
        factor=np.zeros((2, widest + 3, widest + 1)),
        shock_squares=np.zeros(r),
        patterns=np.zeros(2**MOST_JOINT_INDICATORS),
    )
    statistics, proposal = (Statistics._make([*map(np.zeros, shapes), squares]) for _ in range(2))
    filtered = np.zeros((bands, (target.presample + periods) * r, width + 1))
    return Workspace(statistics, proposal, scratch, filtered)


def state_shapes(target: Target) -> list[tuple[int, ...]]:
    (n, s), (r, v, _) = target.inclusion.shape, target.dynamics.slab.shape
    rows = target.presample + target.values.shape[1]
    return [(n, s), (n, s), (n, s), (r, v), (r, rows), (n,), (r,), (s,)]


def state_size(target: Target) -> int:
    return sum(math.prod(shape) for shape in state_shapes(target))


def split_state(target: Target, vectors: np.ndarray) -> State:
    """Views of `vectors` (..., size or more), which keep the leading axes."""
    shapes = state_shapes(target)
    parts = np.split(vectors, np.cumsum([math.prod(shape) for shape in shapes]), axis=-1)[:-1]
    lead = vectors.shape[:-1]
    return State(*(x.reshape(*lead, *shape) for x, shape in zip(parts, shapes, strict=True)))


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
