"""ln p(y, F): the density of the factor path with Z summed out and every parameter integrated out.

Given the path, each series under each pattern, and each factor's equation, is a conjugate
regression. The functions take NumPy or JAX arrays with any leading axes: NUTS differentiates them,
and the parameters are then drawn from the same regressions. Regressions lie along the last two
axes, (equations, patterns), so that the elimination below is plain arithmetic on long arrays.
Errors other than the paper's are conditioned on their own unknowns: see `whitening`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax.nn import logsumexp
from jax.tree_util import register_static
from scipy.special import xlog1py, xlogy

from reference_mcmc.kernels.noise import log_constant
from reference_mcmc.patterns import enumerate_patterns
from reference_mcmc.samplers.whitening import Array, Layout, Whitening, layout_of, whitened_moments
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem


class Equations(NamedTuple):
    """The priors of e regressions under m patterns each."""

    patterns: Array  # (s, e, m)
    precision: Array  # (s, s, e, m): V_SS⁻¹, and the identity where a column is left out
    constant: Array  # (e, m): the part of ln(prior × evidence) that is free of the path
    spread: Array  # (e, 1): ντ²
    df: Array  # (e, 1): ν + N


@register_static
@dataclass(frozen=True)
class Table:
    """Each kind of aggregation's weights, and the lags, which JAX compiles in as constants."""

    weights: tuple[tuple[float, ...], ...]  # the first kind sums nothing
    depth: int


class Inputs(NamedTuple):
    """Data and prior. They are arguments, so that one compiled sampler serves many panels."""

    values: Array  # (T, n), zero where missing
    observed: Array  # (T, n), as 0 or 1
    table: Table
    calendars: tuple[Array | None, ...]  # for each kind, any weights (span, T, 1) that vary by row
    kind: Array  # (n,): each series' row in the table
    series: Equations
    dynamics: Equations
    initial_precision: Array  # (v, v)
    initial_constant: Array  # ()
    rate_shape: Array | None  # (2,), if the rates are learned
    layout: Layout | None  # unless the errors are the paper's


def collapsed_inputs(problem: Problem) -> Inputs:
    hyper, panel = problem.hyper, problem.panel
    r, v = problem.shapes.factors, problem.shapes.predictors
    patterns, real = enumerate_patterns(hyper.inclusion)
    counts, kinds = (panel.observed | problem.steps.gaps).sum(axis=0), panel.aggregation.kinds
    columns, slab = patterns, hyper.loading_variance
    if problem.model.intercept:  # a last regressor, which is always included
        columns = np.pad(patterns, ((0, 0), (0, 0), (0, 1)), constant_values=1)
        slab = np.pad(slab, ((0, 0), (0, 1), (0, 1)))
        slab[:, -1, -1] = problem.model.prior.intercept_variance
    series = _equations(columns, slab, hyper.noise_df, hyper.noise_scale, counts)
    if hyper.rate_shape is None:
        chance = hyper.inclusion[:, None]
        prior = (xlogy(patterns, chance) + xlog1py(1 - patterns, -chance)).sum(axis=-1)
        series = series._replace(constant=np.where(real, series.constant + prior, -1e30))
    steps = np.full(r, problem.presample + len(panel.values) - problem.shapes.order)
    return Inputs(
        values=np.nan_to_num(panel.values),
        observed=panel.observed.astype(float),
        table=Table(tuple(kind.weights for kind in kinds), problem.shapes.depth),
        calendars=tuple(x.calendar and x.table(len(panel.values)).T[..., None] for x in kinds),
        kind=panel.aggregation.row,
        series=series,
        dynamics=_equations(
            np.ones((r, 1, v)), hyper.transition_variance, hyper.shock_df, hyper.shock_scale, steps
        ),
        initial_precision=np.linalg.inv(hyper.initial_variance),
        initial_constant=-np.linalg.slogdet(2 * np.pi * hyper.initial_variance)[1] / 2,
        rate_shape=None if hyper.rate_shape is None else np.array(hyper.rate_shape),
        layout=layout_of(problem) if error_options(problem.model) else None,
    )


def _equations(
    patterns: np.ndarray, slab: np.ndarray, df: np.ndarray, scale: np.ndarray, counts: np.ndarray
) -> Equations:
    both = patterns[..., None] * patterns[..., None, :]
    covariance = np.where(both > 0, slab[:, None], np.eye(slab.shape[-1]))
    shared = log_constant(counts, df, scale)
    return Equations(
        patterns=patterns.transpose(2, 0, 1).copy(),
        precision=np.linalg.inv(covariance).transpose(2, 3, 0, 1).copy(),
        constant=shared[:, None] - np.linalg.slogdet(covariance)[1] / 2,
        spread=(df * scale)[:, None],
        df=(df + counts)[:, None],
    )


class Products(NamedTuple):
    gram: Array  # (..., s, s, e): X′X
    cross: Array  # (..., s, e): X′y
    squares: Array  # (..., e): y′y


def _lagged(path: Array, first: int, count: int, depth: int) -> Array:
    """Rows (f_t, …, f_{t−depth+1}) for the `count` periods from row `first`."""
    blocks = [path[..., first - lag : first - lag + count, :] for lag in range(depth)]
    return path.__array_namespace__().concatenate(blocks, axis=-1)


def _regressors(path: Array, inputs: Inputs) -> list[Array]:
    """What each kind of series loads on: (..., s, T)."""
    periods, depth = len(inputs.values), inputs.table.depth
    first, found = path.shape[-2] - periods, []
    for fixed, by_row in zip(inputs.table.weights, inputs.calendars, strict=True):
        weights = enumerate(fixed if by_row is None else by_row)
        summed = sum(w * _lagged(path, first - k, periods, depth) for k, w in weights)
        found.append(path.__array_namespace__().swapaxes(summed, -1, -2))
    return found


def _by_kind(parts: list[Array], inputs: Inputs) -> Array:
    """Each series' own from one array (..., n or 1) for each kind."""
    chosen = parts[0]
    for kind, part in enumerate(parts[1:], 1):
        chosen = part.__array_namespace__().where(inputs.kind == kind, part, chosen)
    return chosen


def series_products(path: Array, inputs: Inputs, errors: Whitening | None = None) -> Products:
    kinds = _regressors(path, inputs)
    if errors is None:
        grams = [(x[..., None, :] * x[..., None, :, :]) @ inputs.observed for x in kinds]
        cross = _by_kind([x @ inputs.values for x in kinds], inputs)
        return Products(_by_kind(grams, inputs), cross, (inputs.values**2).sum(axis=0))
    xp, x = path.__array_namespace__(), _by_kind([x[..., None] for x in kinds], inputs)
    if x.shape[-3] < len(inputs.series.patterns):
        x = xp.concatenate([x, xp.ones_like(x[..., :1, :, :])], axis=-3)
    moments = whitened_moments(x * inputs.observed, inputs.values, errors, inputs.layout)
    return Products(moments[..., :-1, :-1, :], moments[..., :-1, -1, :], moments[..., -1, -1, :])


def dynamics_products(path: Array, inputs: Inputs, errors: Whitening | None = None) -> Products:
    xp, (rows, r) = path.__array_namespace__(), path.shape[-2:]
    order = len(inputs.initial_precision) // r
    stacked = _lagged(path, order, rows - order, order + 1)
    if errors is not None:
        x, later = xp.swapaxes(stacked[..., r:], -1, -2), stacked[..., :r]
        weighted = errors.shock_precision * later
        gram = (x[..., None, :] * x[..., None, :, :]) @ errors.shock_precision[..., None, :, :]
        return Products(gram, x @ weighted, (weighted * later).sum(axis=-2))
    moments = xp.swapaxes(stacked, -1, -2) @ stacked
    squares = (moments[..., :r, :r] * np.eye(r)).sum(axis=-1)
    return Products(moments[..., r:, r:, None], moments[..., r:, :r], squares)


def log_weights(products: Products, prior: Equations, log_odds: Array | None = None) -> Array:
    """ln(prior × evidence) of every equation and pattern: (..., e, m).

    The evidence is c |P|^(−1/2) (ντ² + y′y − g′P⁻¹g)^(−(ν + N)/2) for P = X_S′X_S + V_SS⁻¹ and
    g = X_S′y. `log_odds` (..., s) are those of the learned rates.
    """
    xp, z = products.gram.__array_namespace__(), prior.patterns
    matrix = products.gram[..., None] * (z[:, None] * z) + prior.precision
    vector = products.cross[..., None] * z
    residual, total = products.squares[..., None] + prior.spread, prior.constant
    for _ in range(len(z)):
        pivot, column, head = (
            matrix[..., 0, 0, :, :],
            matrix[..., 1:, 0, :, :],
            vector[..., 0, :, :],
        )
        ratio = column / pivot[..., None, :, :]
        matrix = matrix[..., 1:, 1:, :, :] - ratio[..., None, :, :] * column[..., None, :, :, :]
        vector = vector[..., 1:, :, :] - ratio * head[..., None, :, :]
        residual, total = residual - head * head / pivot, total - xp.log(pivot) / 2
    if log_odds is not None:
        odds = log_odds[..., None, None]
        total = total + (z[: odds.shape[-3]] * odds - xp.logaddexp(0.0, odds)).sum(axis=-3)
    return total - prior.df / 2 * xp.log(residual)


def log_sum_exp(values: Array) -> Array:
    """Over the last axis."""
    if isinstance(values, np.ndarray):
        return np.logaddexp.reduce(values, axis=-1)
    return logsumexp(values, axis=-1)


def log_marginal(
    path: Array, log_odds: Array | None, inputs: Inputs, errors: Whitening | None = None
) -> Array:
    """ln p(y, F, the errors' unknowns | rates), with all constants, for paths (..., L, r)."""
    order = len(inputs.initial_precision) // path.shape[-1]
    initial = _lagged(path, order - 1, 1, order)[..., 0, :]
    series = log_weights(series_products(path, inputs, errors), inputs.series, log_odds)
    dynamics = log_weights(dynamics_products(path, inputs, errors), inputs.dynamics)
    start = inputs.initial_constant - (initial @ inputs.initial_precision * initial).sum(-1) / 2
    total = log_sum_exp(series).sum(axis=-1) + dynamics.sum(axis=(-1, -2)) + start
    return total if errors is None else total + errors.log_density
