"""The model's log densities at given draws, written plainly. Data are on the standardised scale."""

import numpy as np
from scipy import stats
from scipy.special import xlog1py, xlogy

from vi_engine.model.noise import log_noise
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws


def pointwise_log_likelihood(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y_ti | draw) for each observed cell, in row-major order: (..., observations)."""
    observed = problem.panel.observed
    residual = (problem.panel.values - problem.common(draws.path, draws.loadings))[..., observed]
    return log_noise(residual, draws.noise_variance[..., np.nonzero(observed)[1]])


def log_likelihood(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y | draw), one draw at a time so that memory does not grow with their number."""
    totals = np.empty(draws.shock_variance.shape[:-1])
    for at in np.ndindex(totals.shape):
        one = Draws(**{name: values[at] for name, values in draws.arrays().items()})
        totals[at] = pointwise_log_likelihood(problem, one).sum()
    return totals


def log_prior(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(draw), with the slab values of excluded loadings integrated out."""
    hyper, order = problem.hyper, problem.shapes.order
    z, total = draws.included.astype(bool), np.zeros(draws.shock_variance.shape[:-1])
    rate = hyper.inclusion
    if hyper.rate_shape is not None and draws.inclusion_rate is not None:
        rate = draws.inclusion_rate[..., None, :]
        total += stats.beta.logpdf(draws.inclusion_rate, *hyper.rate_shape).sum(axis=-1)
    total += (xlogy(z, rate) + xlog1py(~z, -rate)).sum(axis=(-1, -2))
    for variance, df, scale in (
        (draws.noise_variance, hyper.noise_df, hyper.noise_scale),
        (draws.shock_variance, hyper.shock_df, hyper.shock_scale),
    ):
        total += stats.invgamma.logpdf(variance, df / 2, scale=df * scale / 2).sum(axis=-1)
    for i, slab in enumerate(hyper.loading_variance):
        total += log_gaussian(
            draws.loadings[..., i, :], slab, draws.noise_variance[..., i], z[..., i, :]
        )
    for j, spread in enumerate(hyper.transition_variance):
        total += log_gaussian(draws.transition[..., j, :], spread, draws.shock_variance[..., j])
    lagged = problem.lagged_states(draws.path)
    total += log_gaussian(lagged[..., 0, :], hyper.initial_variance, np.ones(()))
    shocks = draws.path[..., order:, :] - lagged @ np.swapaxes(draws.transition, -1, -2)
    variance = draws.shock_variance[..., None, :]
    return total - (np.log(2 * np.pi * variance) + shocks**2 / variance).sum(axis=(-1, -2)) / 2


def log_gaussian(
    x: np.ndarray, covariance: np.ndarray, scale: np.ndarray, keep: np.ndarray | None = None
) -> np.ndarray:
    """ln N(x_keep | 0, scale × covariance_keep), for x and keep (..., s) and scale (...)."""
    size = x.shape[-1] if keep is None else keep.sum(axis=-1)
    if keep is not None:
        x = x * keep
        covariance = np.where(keep[..., None] & keep[..., None, :], covariance, np.eye(x.shape[-1]))
    distance = (x * np.linalg.solve(covariance, x[..., None])[..., 0]).sum(axis=-1) / scale
    return -(size * np.log(2 * np.pi * scale) + np.linalg.slogdet(covariance)[1] + distance) / 2
