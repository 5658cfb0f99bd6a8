"""Undoing the sign flips and permutations that leave the posterior unchanged."""

import numpy as np

from reference_mcmc.outlines import outlined
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.symmetry import conventional, match, relabel, symmetry_of

ROUNDS = 4


def has_data(problem: Problem) -> np.ndarray:
    """(n,): the series with at least one observation."""
    return problem.panel.observed.sum(axis=0) > 0


def informed(problem: Problem, draws: Draws) -> np.ndarray:
    """False for each draw in which no observed series loads on any factor."""
    return draws.included[..., has_data(problem), :].sum(axis=(-1, -2)) > 0


def mean_path(problem: Problem, draws: Draws) -> np.ndarray:
    """The mean path. Where nothing loads on it, it follows its prior, which is centred on zero."""
    counted = informed(problem, draws)
    return draws.path[counted].sum(axis=0) / counted.size


def align(problem: Problem, draws: Draws) -> Draws:
    """Relabel each draw to be closest to one common path, then put the whole in standard form.

    Every draw of every chain meets the same target, and only exact symmetries are used, so chains
    in different modes stay different.
    """
    symmetry, counted = symmetry_of(problem.hyper), informed(problem, draws)
    factors = outlined(problem.model, draws.path[..., problem.presample :, :])
    units = factors / np.maximum(np.linalg.norm(factors, axis=-2, keepdims=True), 1e-300)
    pilot = units[counted] if counted.any() else units[0]
    pilot = pilot[:: max(1, len(pilot) // 500)]
    target = pilot[-1]
    for _ in range(ROUNDS):
        order, signs = match(pilot, target, symmetry)
        target = (np.take_along_axis(pilot, order[:, None], axis=-1) * signs[:, None]).mean(axis=0)
    draws = relabel(draws, *match(units, target, symmetry))
    path, loadings = mean_path(problem, draws)[problem.presample :], mean_loadings(problem, draws)
    return relabel(draws, *conventional(path, loadings, symmetry))


def mean_loadings(problem: Problem, draws: Draws) -> np.ndarray:
    """The mean loadings. A series without observations has Cauchy-like draws centred on zero."""
    return np.where(has_data(problem)[:, None], draws.loadings.mean((0, 1)), 0.0)
