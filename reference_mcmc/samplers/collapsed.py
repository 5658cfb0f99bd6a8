"""ln p(y, F): the density of the factor path with Z summed out and every parameter integrated out.

Given the path, each series under each pattern, and each factor's equation, is a conjugate
regression. The functions take NumPy or JAX arrays with any leading axes: NUTS differentiates them,
and the parameters are then drawn from the same regressions. Regressions lie along the last two
axes, (equations, patterns), so that the elimination below is plain arithmetic on long arrays.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax.nn import logsumexp
from jax.tree_util import register_static
from scipy.special import xlog1py, xlogy

from reference_mcmc.kernels.noise import Cells, log_constant, weigh_cells
from reference_mcmc.patterns import enumerate_patterns
from vi_engine.model.problem import Problem

Array = Any  # of NumPy or of JAX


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
    """Each kind of aggregation's weights, which JAX compiles in as constants."""

    weights: tuple[tuple[float, ...], ...]  # the first kind sums nothing


class Inputs(NamedTuple):
    """Data and prior. They are arguments, so that one compiled sampler serves many panels."""

    cells: Cells
    table: Table
    kind: Array  # (n,): each series' row in the table
    series: Equations
    dynamics: Equations
    initial_precision: Array  # (v, v)
    initial_constant: Array  # ()
    rate_shape: Array | None  # (2,), if the rates are learned


def collapsed_inputs(problem: Problem) -> Inputs:
    hyper, panel = problem.hyper, problem.panel
    r, v = problem.shapes.factors, problem.shapes.predictors
    patterns, real = enumerate_patterns(hyper.inclusion)
    counts = panel.observed.sum(axis=0)
    series = _equations(patterns, hyper.loading_variance, hyper.noise_df, hyper.noise_scale, counts)
    if hyper.rate_shape is None:
        chance = hyper.inclusion[:, None]
        prior = (xlogy(patterns, chance) + xlog1py(1 - patterns, -chance)).sum(axis=-1)
        series = series._replace(constant=np.where(real, series.constant + prior, -1e30))
    steps = np.full(r, problem.presample + len(panel.values) - problem.shapes.order)
    return Inputs(
        cells=weigh_cells(panel.values),
        table=Table(tuple(kind.weights for kind in panel.aggregation.kinds)),
        kind=panel.aggregation.row,
        series=series,
        dynamics=_equations(
            np.ones((r, 1, v)), hyper.transition_variance, hyper.shock_df, hyper.shock_scale, steps
        ),
        initial_precision=np.linalg.inv(hyper.initial_variance),
        initial_constant=-np.linalg.slogdet(2 * np.pi * hyper.initial_variance)[1] / 2,
        rate_shape=None if hyper.rate_shape is None else np.array(hyper.rate_shape),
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


def series_products(path: Array, inputs: Inputs) -> Products:
    xp, (rows, r) = path.__array_namespace__(), path.shape[-2:]
    cells, depth = inputs.cells, len(inputs.series.patterns) // r
    periods = len(cells.values)

    def products(x: Array) -> tuple[Array, Array]:
        x = xp.swapaxes(x, -1, -2)
        return (x[..., None, :] * x[..., None, :, :]) @ cells.weight, x @ cells.weighted

    gram, cross = products(_lagged(path, rows - periods, periods, depth))
    first = rows - periods - depth + 1
    for kind, weights in enumerate(inputs.table.weights[1:], 1):
        summed = sum(w * path[..., first - k : rows - k, :] for k, w in enumerate(weights))
        slow_gram, slow_cross = products(_lagged(summed, depth - 1, periods, depth))
        gram = xp.where(inputs.kind == kind, slow_gram, gram)
        cross = xp.where(inputs.kind == kind, slow_cross, cross)
    return Products(gram, cross, (cells.weighted * cells.values).sum(axis=0))


def dynamics_products(path: Array, inputs: Inputs) -> Products:
    xp, (rows, r) = path.__array_namespace__(), path.shape[-2:]
    order = len(inputs.initial_precision) // r
    stacked = _lagged(path, order, rows - order, order + 1)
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
        total = total + (z * odds - xp.logaddexp(0.0, odds)).sum(axis=-3)
    return total - prior.df / 2 * xp.log(residual)


def log_sum_exp(values: Array) -> Array:
    """Over the last axis."""
    if isinstance(values, np.ndarray):
        return np.logaddexp.reduce(values, axis=-1)
    return logsumexp(values, axis=-1)


def log_marginal(path: Array, log_odds: Array | None, inputs: Inputs) -> Array:
    """ln p(y, F | rates), with all its constants, for paths (..., presample + T, r)."""
    order = len(inputs.initial_precision) // path.shape[-1]
    initial = _lagged(path, order - 1, 1, order)[..., 0, :]
    series = log_weights(series_products(path, inputs), inputs.series, log_odds)
    dynamics = log_weights(dynamics_products(path, inputs), inputs.dynamics)
    start = inputs.initial_constant - (initial @ inputs.initial_precision * initial).sum(-1) / 2
    return log_sum_exp(series).sum(axis=-1) + dynamics.sum(axis=(-1, -2)) + start
