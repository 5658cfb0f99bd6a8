"""Panels with every kind of gap, and the model at known parameters as one dense Gaussian."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sparse_dfm import Model, Prior
from vi_engine.model.problem import prepare
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.posterior.predict import reporting_rows, resized

SLOW = {"monthly": ("quarter", "growth"), "weekly": ("month", "average")}


def ragged(calendar, periods=30, seed=0):
    """One factor drives all. `a` starts late, `b` has gaps, `c` ends early and `slow` is slow."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2015-01-01", periods=periods + 6, freq="MS")
    if calendar == "weekly":
        index = pd.date_range("2015-01-03", periods=periods + 6, freq="W-SAT")
    noise = rng.normal(size=(len(index) + 1, 7))
    noise = noise[1:] + 0.6 * noise[:-1]
    data = pd.DataFrame(5 + noise[:, 1:] + 2 * noise[:, :1], index, [*"abcde", "slow"])
    ends = ~index.to_period(SLOW[calendar][0][0].upper()).duplicated(keep="last")
    data["slow"] = data["slow"].rolling(3, min_periods=1).mean().where(ends)
    data = data.iloc[:periods].copy()
    data.iloc[:3, 0] = data.iloc[[7, -6, -5, -3], 1] = data.iloc[-3:, 2] = np.nan
    data.iloc[-1, 3] = data.iloc[-3:, 5] = np.nan
    return data


def known_model(calendar, periods=30, **options):
    """A problem, and one draw of parameters that are moderate."""
    prior = Prior(inclusion=1.0)
    model = Model(2, prior=prior, aggregation={"slow": SLOW[calendar]}, **options)
    problem, rng = prepare(model, ragged(calendar, periods)), np.random.default_rng(1)
    draw = draw_from_prior(problem, rng)[0]
    transition = 0.5 * np.eye(*draw.transition.shape) + 0.1 * rng.normal(size=draw.transition.shape)
    changed = {
        "loadings": rng.normal(0.3, 0.4, draw.loadings.shape),
        "path": rng.normal(size=draw.path.shape),
        "transition": transition,
        "noise_variance": rng.uniform(0.2, 0.6, 6),
        "shock_variance": np.array([1.0, 0.5]),
        "intercept": rng.normal(size=6),
        "error_persistence": np.array([0.7, 0.8, -0.5, 0.3, 0.0, 0.6]),
    }
    return problem, replace(draw, **{k: x for k, x in changed.items() if k in draw.arrays()})


def joint(problem, draw, periods):
    """The mean and covariance of the path, and then of y (periods, n), with normal innovations."""
    r, order, n = problem.model.factors, problem.shapes.order, len(draw.noise_variance)
    size = (problem.presample + periods) * r
    path = np.zeros((problem.presample + periods, r, size))  # as sums of standard normals
    root = np.linalg.cholesky(problem.hyper.initial_variance)
    path[:order, :, : order * r] = root.reshape(order, r, -1)[::-1]
    for t in range(order, len(path)):
        path[t] = draw.transition @ path[t - order : t][::-1].reshape(-1, size)
        path[t, :, t * r : (t + 1) * r] += np.diag(np.sqrt(draw.shock_variance))
    common = problem.common(path.transpose(2, 0, 1), draw.loadings).reshape(size, -1)
    loading = np.vstack([path.reshape(size, size), common.T])
    covariance, step = loading @ loading.T, reporting_rows(problem, periods).cumsum(axis=0)
    rho = np.zeros(n) if draw.error_persistence is None else draw.error_persistence
    for i in range(n):
        cells, apart = size + i + n * np.arange(periods), np.abs(step[:, i, None] - step[:, i])
        covariance[np.ix_(cells, cells)] += (
            draw.noise_variance[i] * rho[i] ** apart / (1 - rho[i] ** 2)
        )
    intercept = np.zeros(n) if draw.intercept is None else draw.intercept
    return np.r_[np.zeros(size), np.tile(intercept, periods)], covariance


def conditional(problem, draw, periods):
    """`joint` given the problem's data."""
    mean, covariance = joint(problem, draw, periods)
    values = resized(problem.panel.values, periods).ravel()
    seen = len(mean) - len(values) + np.flatnonzero(~np.isnan(values))
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    surprise = values[~np.isnan(values)] - mean[seen]
    return mean + gain @ surprise, covariance - gain @ covariance[seen]


def exact_draws(problem, draw, count, rng):
    """`draw` repeated, with its path and the errors of its gaps from their dense posterior."""
    periods, n = problem.panel.values.shape
    mean, covariance = conditional(problem, draw, periods)
    values, vectors = np.linalg.eigh(covariance)
    sample = mean + rng.normal(size=(count, len(mean))) @ (vectors * values.clip(0) ** 0.5).T
    draws = draw.map(lambda x: np.repeat(x[None], count, axis=0))
    draws = replace(draws, path=sample[:, : -periods * n].reshape(count, -1, problem.model.factors))
    if draw.gap_errors is None:
        return draws
    errors = sample[:, -periods * n :].reshape(count, periods, n)
    errors = errors - problem.common(draws.path, draws.loadings)
    errors -= 0 if draw.intercept is None else draw.intercept
    return replace(draws, gap_errors=errors[:, problem.steps.gaps])
