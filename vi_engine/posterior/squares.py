"""Each series' sum of squared residuals, at many draws."""

import numpy as np

from vi_engine.model.aggregation import DIRECT
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

BATCH_VALUES = 200_000
LEAST_SHARE = 1e-4  # of y′y, below which a difference of products has lost too many digits


def residual_squares(problem: Problem, draws: Draws) -> np.ndarray:
    """(..., n), over the observed cells."""
    panel = problem.panel
    direct = all(kind == DIRECT for kind, _ in panel.aggregation.members())
    few_gaps = (~panel.observed).mean() * problem.model.states < 0.5
    if direct and few_gaps and draws.intercept is None:
        squares = from_products(problem, draws)
        if (squares >= LEAST_SHARE * np.nansum(panel.values**2, axis=0)).all():
            return squares
    return from_residuals(problem, draws)


def from_residuals(problem: Problem, draws: Draws) -> np.ndarray:
    """One draw at a time."""
    values, missing = np.nan_to_num(problem.panel.values), np.flatnonzero(~problem.panel.observed)
    squares = np.empty(draws.noise_variance.shape)
    for at in np.ndindex(squares.shape[:-1]):
        residual = problem.common(draws.path[at], draws.loadings[at])
        residual -= values if draws.intercept is None else values - draws.intercept[at]
        residual.put(missing, 0.0)
        squares[at] = np.einsum("ti,ti->i", residual, residual)
    return squares


def from_products(problem: Problem, draws: Draws) -> np.ndarray:
    """y′y − 2 b′X′y + b′X′X b, less the gaps' share of the last. No series may be aggregated."""
    values = np.nan_to_num(problem.panel.values)
    series, rows = np.nonzero(~problem.panel.observed.T)
    gappy, firsts = np.unique(series, return_index=True)
    paths, loadings = (x.reshape(-1, *x.shape[-2:]) for x in (draws.path, draws.loadings))
    (count, n, s), periods = loadings.shape, len(values)
    squares = np.tile((values**2).sum(axis=0), (count, 1))
    step = max(1, BATCH_VALUES // (s * max(n, periods, len(rows))))
    for batch in (slice(k, k + step) for k in range(0, count, step)):
        x, b = problem.regressors(paths[batch], DIRECT), loadings[batch]
        across = np.ascontiguousarray(x.transpose(0, 2, 1))
        cross = (across.reshape(-1, periods) @ values).reshape(-1, s, n).transpose(0, 2, 1)
        squares[batch] += np.einsum("dik,dik->di", b, b @ (across @ x) - 2 * cross)
        if len(rows):
            fitted = np.einsum("dck,dck->dc", x.take(rows, axis=1), b.take(series, axis=1))
            squares[batch, gappy] -= np.add.reduceat(fitted**2, firsts, axis=1)
    return squares.reshape(draws.noise_variance.shape)
