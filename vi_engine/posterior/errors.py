"""The errors and shocks that a draw implies, their density, and new ones from the model.

    y_it = μ_i + b_i′F_t + e_it        e_it = ρ_i e_i,t−1 + σ_i exp(h_it / 2) ε_it

ε is standard normal or Student-t, and t − 1 is the series' own step before. Its first error is
σ_i exp(h / 2) ε / √(1 − ρ_i²). The h of a series' steps are a random walk less its mean, and so are
those of a factor's shocks over the T periods; shocks before the sample have the first period's.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from vi_engine.model.model import Model
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, thinned
from vi_engine.posterior.laws import log_normal

AVERAGED_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class ErrorMeans:
    """Posterior means on the standardised scale. Each is None if the model lacks its part."""

    intercept: np.ndarray | None = None  # (n,)
    persistence: np.ndarray | None = None  # (n,)
    noise_log_volatility: np.ndarray | None = None  # (T, n), as `Steps.held` leaves it
    shock_log_volatility: np.ndarray | None = None  # (T, r)
    # The Student-t's Gamma weights, whose prior mean is one
    noise_weight: np.ndarray | None = None  # (T, n), NaN where missing
    shock_weight: np.ndarray | None = None  # (T, r)


def signal(problem: Problem, draws: Draws, series: Any = slice(None), first: int = 0) -> np.ndarray:
    """μ_i + b_i′F_t (..., periods, n), for a path that has lost its `first` rows."""
    common = problem.common(draws.path, draws.loadings, series, first)
    return common if draws.intercept is None else common + draws.intercept[..., None, series]


def errors_of(problem: Problem, draws: Draws) -> np.ndarray:
    """e (..., T, n): known where observed, drawn in the gaps, and elsewhere zero."""
    panel = problem.panel
    errors = np.where(panel.observed, panel.values - signal(problem, draws), 0.0)
    if draws.gap_errors is not None:
        errors[..., problem.steps.gaps] = draws.gap_errors
    return errors


def noise_innovations(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """e_t − ρ e_{t−1} and its squared scale, both (..., T, n)."""
    errors, variance = errors_of(problem, draws), _noise_variance(problem, draws)
    if draws.error_persistence is not None:
        previous = problem.steps.previous
        before = errors[..., previous, np.arange(previous.shape[1])] * (previous >= 0)
        errors = errors - draws.error_persistence[..., None, :] * before
    return errors, np.broadcast_to(variance, errors.shape)


def shock_innovations(problem: Problem, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The shocks of the path's rows after F_0, and their squared scale: (..., L − order, r)."""
    predicted = problem.lagged_states(draws.path) @ np.swapaxes(draws.transition, -1, -2)
    shocks = draws.path[..., problem.shapes.order :, :] - predicted
    variance = shock_variances(problem, draws.shock_variance, draws.shock_log_volatility)
    return shocks, np.broadcast_to(variance, shocks.shape)


def shock_variances(
    problem: Problem, variance: np.ndarray, log_volatility: np.ndarray | None
) -> np.ndarray:
    """σ²_j exp(h_jt), which broadcasts to (..., L − order, r)."""
    if log_volatility is None:
        return variance[..., None, :]
    rows = np.arange(problem.shapes.order - problem.presample, len(problem.panel.values))
    return variance[..., None, :] * np.exp(log_volatility[..., rows.clip(0), :])


def _noise_variance(problem: Problem, draws: Draws) -> np.ndarray:
    variance = draws.noise_variance[..., None, :]
    if draws.noise_log_volatility is not None:
        variance = variance * np.exp(draws.noise_log_volatility)
    if draws.error_persistence is not None:
        variance = variance / (1 - problem.steps.first * draws.error_persistence[..., None, :] ** 2)
    return variance


def log_innovation(model: Model, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of each innovation, given its squared scale."""
    if model.tails == "normal":
        return -(np.log(2 * np.pi * variance) + values**2 / variance) / 2
    df = model.prior.tail_df
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    return constant - (np.log(variance) + (df + 1) * np.log1p(values**2 / (df * variance))) / 2


def log_volatility_prior(problem: Problem, draws: Draws) -> np.ndarray | float:
    """ln p(h), as the density of the walks' increments."""
    if draws.noise_log_volatility is None or draws.shock_log_volatility is None:
        return 0.0
    steps, sd = problem.steps, math.sqrt(problem.model.prior.volatility_variance)
    rows, series = np.nonzero(steps.previous >= 0)
    h = draws.noise_log_volatility
    increments = h[..., rows, series] - h[..., steps.previous[rows, series], series]
    noise = log_normal(increments, sd * np.sqrt(steps.every[series]))
    shocks = log_normal(np.diff(draws.shock_log_volatility, axis=-2), sd)
    return noise.sum(axis=-1) + shocks.sum(axis=(-1, -2))


def draw_innovations(model: Model, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """ε, of scale one."""
    if model.tails == "normal":
        return rng.standard_normal(shape)
    return rng.standard_t(model.prior.tail_df, shape)


def draw_errors(problem: Problem, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """New errors (..., T, n) at the draws' variances, persistence and volatility.

    Cells outside a series' steps get independent errors, at the scale of its first.
    """
    shape = (*draws.noise_variance.shape[:-1], *problem.panel.values.shape)
    errors = np.sqrt(_noise_variance(problem, draws)) * draw_innovations(problem.model, shape, rng)
    if (rho := draws.error_persistence) is not None:
        errors /= np.sqrt(1 - ~problem.steps.active * rho[..., None, :] ** 2)
        for row, previous in enumerate(problem.steps.previous):
            series = np.flatnonzero(previous >= 0)
            errors[..., row, series] += rho[..., series] * errors[..., previous[series], series]
    return errors


def average_errors(problem: Problem, draws: Draws) -> ErrorMeans:
    """The means over pooled `draws`."""
    parts = (draws.intercept, draws.error_persistence)
    parts += (draws.noise_log_volatility, draws.shock_log_volatility)  # type: ignore[assignment]
    means = [None if x is None else x.mean(axis=0, dtype=float) for x in parts]
    if problem.model.tails == "student":
        df = problem.model.prior.tail_df
        few = thinned(draws, max(100, AVERAGED_VALUES // problem.panel.values.size))
        noise, shock = (
            ((df + 1) / (df + values**2 / variance)).mean(axis=0)
            for values, variance in (
                noise_innovations(problem, few),
                shock_innovations(problem, few),
            )
        )
        means += [np.where(problem.panel.observed, noise, np.nan), shock[-len(noise) :]]
    return ErrorMeans(*means)
