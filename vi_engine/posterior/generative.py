"""Draws from the model's own prior."""

import numpy as np

from vi_engine.model.noise import draw_noise
from vi_engine.model.problem import Problem
from vi_engine.model.transition import continue_path
from vi_engine.posterior.draws import Draws


def draw_from_prior(problem: Problem, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
    """One draw of every parameter, and standardised data (T, n) with the problem's gaps."""
    hyper, (periods, n) = problem.hyper, problem.panel.values.shape
    r, s = problem.model.factors, problem.model.states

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
    shocks = np.sqrt(shock) * rng.standard_normal((problem.presample + periods - len(initial), r))
    path = continue_path(initial, transition, shocks)
    values = problem.common(path, loadings) + draw_noise(noise, (periods, n), rng)
    truth = Draws(loadings, included.astype(np.int8), path, transition, noise, shock, None, rate)
    return truth, np.where(problem.panel.observed, values, np.nan)
