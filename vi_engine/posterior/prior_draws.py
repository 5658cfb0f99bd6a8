"""Draws from the prior as ArviZ needs them: many, and finite although the dynamics may explode."""

from dataclasses import replace

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.generative import draw_from_prior

LARGEST_FACTOR = 1e30


def prior_draws(problem: Problem, count: int, rng: np.random.Generator) -> Draws:
    """`count` exact draws, except that a path stands still rather than pass `LARGEST_FACTOR`."""
    with np.errstate(over="ignore", invalid="ignore"):
        each = [draw_from_prior(problem, rng)[0].arrays() for _ in range(count)]
    draws = Draws(**{name: np.stack([x[name] for x in each]) for name in each[0]})
    within = np.logical_and.accumulate((np.abs(draws.path) <= LARGEST_FACTOR).all(axis=-1), axis=1)
    rows = np.minimum(np.arange(within.shape[1]), within.sum(axis=1, keepdims=True).clip(1) - 1)
    return replace(draws, path=np.take_along_axis(draws.path, rows[..., None], axis=1))


def spectral_radius(transition: np.ndarray) -> np.ndarray:
    """The largest modulus of each autoregression's roots (..., r, v). Below 1 it is stationary."""
    r, v = transition.shape[-2:]
    shift = np.broadcast_to(np.eye(v - r, v), (*transition.shape[:-2], v - r, v))
    return np.abs(np.linalg.eigvals(np.concatenate([transition, shift], axis=-2))).max(axis=-1)
