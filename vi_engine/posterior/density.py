"""The model's log densities at given draws, written plainly. Data are on the standardised scale."""

import numpy as np
import scipy

from vi_engine.model.model import Model
from vi_engine.model.problem import Problem
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.laws import log_beta, log_inverse_chi_square, log_normal
from vi_engine.posterior.squares import residual_squares


def pointwise_log_likelihood(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y_ti | draw, earlier errors) for each observed cell, row-major: (..., observations)."""
    return _log_innovations(problem, draws, problem.panel.observed)


def _log_innovations(problem: Problem, draws: Draws, cells: np.ndarray) -> np.ndarray:
    values, variance = errors.noise_innovations(problem, draws)
    return errors.log_innovation(problem.model, values[..., cells], variance[..., cells])


def total_log_likelihood(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y | draw). The errors in the gaps count here, as they depend on the data before them."""
    cells = problem.panel.observed if draws.gap_errors is None else problem.steps.active
    return _log_innovations(problem, draws, cells).sum(axis=-1)


def log_likelihood(problem: Problem, draws: Draws) -> np.ndarray:
    """The same, one draw at a time so that memory does not grow with their number."""
    if _plain(problem.model) and not problem.model.error_lags:
        counts, variance = problem.panel.observed.sum(axis=0), draws.noise_variance
        return _from_squares(residual_squares(problem, draws), counts, variance)
    totals = np.empty(draws.shock_variance.shape[:-1])
    for at in np.ndindex(totals.shape):
        one = Draws(**{name: values[at] for name, values in draws.arrays().items()})
        totals[at] = total_log_likelihood(problem, one)
    return totals


def _plain(model: Model) -> bool:
    return model.tails == "normal" and model.volatility == "constant"


def _from_squares(
    squares: np.ndarray, counts: np.ndarray | int, variance: np.ndarray
) -> np.ndarray:
    """Normal innovations of constant variance need only each equation's sum of squares."""
    return -(counts * np.log(2 * np.pi * variance) + squares / variance).sum(axis=-1) / 2


def log_prior(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(draw), with the slab values of excluded loadings integrated out."""
    values, variance = errors.shock_innovations(problem, draws)
    if _plain(problem.model):
        squares = np.einsum("...tj,...tj->...j", values, values)
        total = _from_squares(squares, values.shape[-2], draws.shock_variance)
    else:
        total = errors.log_innovation(problem.model, values, variance).sum(axis=(-1, -2))
        total = total + errors.log_volatility_prior(problem, draws)
    terms = log_parameter_priors(problem, draws).values()
    return total + sum(x.reshape(*total.shape, -1).sum(axis=-1) for x in terms)


def log_joint(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y, draw), which is stored as `lp`."""
    return log_prior(problem, draws) + log_likelihood(problem, draws)


def log_parameter_priors(problem: Problem, draws: Draws) -> dict[str, np.ndarray]:
    """The terms of `log_prior` but the shocks' and the volatilities', by series or by factor."""
    hyper, z, noise = problem.hyper, draws.included.astype(bool), draws.noise_variance
    terms, rate = {}, hyper.inclusion
    if hyper.rate_shape is not None and draws.inclusion_rate is not None:
        rate = draws.inclusion_rate[..., None, :]
        terms["inclusion_rate"] = log_beta(draws.inclusion_rate, *hyper.rate_shape)
    terms["included"] = np.where(
        z, scipy.special.xlogy(1, rate), scipy.special.xlog1py(1, -rate)
    ).sum(axis=-1)
    for name, df, scale in (
        ("noise_variance", hyper.noise_df, hyper.noise_scale),
        ("shock_variance", hyper.shock_df, hyper.shock_scale),
    ):
        terms[name] = log_inverse_chi_square(getattr(draws, name), df, scale)
    terms["loadings"] = log_gaussian(draws.loadings, hyper.loading_variance, noise, z)
    terms["transition"] = log_gaussian(
        draws.transition, hyper.transition_variance, draws.shock_variance
    )
    initial = problem.lagged_states(draws.path)[..., 0, :]
    terms["initial_factors"] = log_gaussian(initial, hyper.initial_variance, np.ones(()))
    if draws.intercept is not None:
        sd = np.sqrt(problem.model.prior.intercept_variance * noise)
        terms["intercept"] = log_normal(draws.intercept, sd)
    if problem.model.error_lags:
        terms["error_persistence"] = np.full(noise.shape, -np.log(2))  # uniform on (−1, 1)
    return terms


def log_gaussian(
    x: np.ndarray, covariance: np.ndarray, scale: np.ndarray, keep: np.ndarray | None = None
) -> np.ndarray:
    """ln N(x_keep | 0, scale × covariance_keep), for x and keep (..., s) and scale (...).

    There is one covariance, or one for each of the last of those leading axes.
    """
    size = x.shape[-1] if keep is None else keep.sum(axis=-1)
    x = x if keep is None else x * keep
    if np.count_nonzero(covariance) == (variance := covariance.diagonal(0, -2, -1)).size:
        kept = np.ones(x.shape[-1]) if keep is None else keep
        volume, distance = np.vecdot(kept, np.log(variance)), np.vecdot(x, x / variance)
        return -(size * np.log(2 * np.pi * scale) + volume + distance / scale) / 2
    if covariance.ndim > 2:  # one at a time, as each is copied for every draw
        each = (
            log_gaussian(
                x[..., i, :], own, scale[..., i], None if keep is None else keep[..., i, :]
            )
            for i, own in enumerate(covariance)
        )
        return np.stack(list(each), axis=-1)
    if keep is not None:
        covariance = np.where(keep[..., None] & keep[..., None, :], covariance, np.eye(x.shape[-1]))
    distance = (x * np.linalg.solve(covariance, x[..., None])[..., 0]).sum(axis=-1) / scale
    return -(size * np.log(2 * np.pi * scale) + np.linalg.slogdet(covariance)[1] + distance) / 2
