"""Draws from the model's own prior."""

from dataclasses import replace

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.model.transition import continue_path
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws


def draw_from_prior(problem: Problem, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
    """One draw of every parameter, and standardised data (T, n) with the problem's gaps."""
    hyper, (periods, n) = problem.hyper, problem.panel.values.shape
    model, r, s = problem.model, problem.model.factors, problem.model.states

    def gaussian(covariance: np.ndarray) -> np.ndarray:
        normal = rng.standard_normal((*covariance.shape[:-1], 1))
        return (np.linalg.cholesky(covariance) @ normal)[..., 0]

    rate = None if hyper.rate_shape is None else rng.beta(*hyper.rate_shape, size=s)
    included = rng.random((n, s)) < (hyper.inclusion if rate is None else rate)
    noise = hyper.noise_df * hyper.noise_scale / rng.chisquare(hyper.noise_df)
    shock = hyper.shock_df * hyper.shock_scale / rng.chisquare(hyper.shock_df)
    loadings = included * np.sqrt(noise)[:, None] * gaussian(hyper.loading_variance)
    transition = np.sqrt(shock)[:, None] * gaussian(hyper.transition_variance)
    initial = gaussian(hyper.initial_variance).reshape(-1, r)[::-1]
    parts = _error_parts(problem, noise, rng)
    scale = np.sqrt(errors.shock_variances(problem, shock, parts.get("shock_log_volatility")))
    shape = (problem.presample + periods - len(initial), r)
    path = continue_path(initial, transition, scale * errors.draw_innovations(model, shape, rng))
    z = included.astype(np.int8)
    return draw_data(
        problem, Draws(loadings, z, path, transition, noise, shock, None, rate, **parts), rng
    )


def draw_data(problem: Problem, draw: Draws, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
    """Standardised data (T, n) given one `draw`, and that draw with the new errors in its gaps."""
    noise = errors.draw_errors(problem, draw, rng)
    if problem.model.error_lags and problem.steps.gaps.any():
        draw = replace(draw, gap_errors=noise[problem.steps.gaps])
    return draw, np.where(problem.panel.observed, errors.signal(problem, draw) + noise, np.nan)


def _error_parts(
    problem: Problem, noise: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    model, (periods, n), parts = problem.model, problem.panel.values.shape, {}
    if model.intercept:
        parts["intercept"] = np.sqrt(model.prior.intercept_variance * noise) * rng.standard_normal(
            n
        )
    if model.error_lags:
        parts["error_persistence"] = rng.uniform(-1, 1, n)
    if model.volatility == "stochastic":
        steps, variance = problem.steps, model.prior.volatility_variance
        increments = np.sqrt(variance * steps.every) * rng.standard_normal((periods, n))
        walk = np.cumsum(increments * (steps.previous >= 0), axis=0)
        level = walk.sum(axis=0, where=steps.active) / np.maximum(steps.active.sum(axis=0), 1)
        parts["noise_log_volatility"] = walk - level
        walk = np.cumsum(np.sqrt(variance) * rng.standard_normal((periods, model.factors)), axis=0)
        parts["shock_log_volatility"] = walk - walk.mean(axis=0)
    return parts
