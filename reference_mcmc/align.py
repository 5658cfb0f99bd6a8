"""Undoing the sign flips and permutations that leave the posterior unchanged."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from vi_engine.model.draws import Draws
from vi_engine.model.problem import Problem
from vi_engine.model.symmetry import Symmetry, conventional, match, relabel, symmetry_of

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
    factors = draws.path[..., problem.presample :, :]
    units = factors / np.maximum(np.linalg.norm(factors, axis=-2, keepdims=True), 1e-300)
    pilot = units[counted] if counted.any() else units[0]
    pilot = pilot[:: max(1, len(pilot) // 500)]
    target, blocks = pilot[-1], _tied_blocks(problem)
    for _ in range(ROUNDS):
        target = _relabelled(pilot, *_match(pilot, target, symmetry, blocks)).mean(axis=0)
    draws = relabel(draws, *_match(units, target, symmetry, blocks))
    loadings = mean_loadings(problem, draws)
    order, signs = conventional(mean_path(problem, draws)[problem.presample :], loadings, symmetry)
    for block in blocks:
        leading = loadings.reshape(-1, len(order))[:, order[block[order]][0]]
        signs[block[order]] = 1.0 if leading.max() >= -leading.min() else -1.0
    return relabel(draws, order, signs)


def _tied_blocks(problem: Problem) -> list[np.ndarray]:
    """Masks (r,) of the factors that prior covariances tie together. They change sign as one."""
    hyper, r = problem.hyper, problem.model.factors
    tied = hyper.loading_variance.any(axis=0) | hyper.transition_variance.any(axis=0)
    tied |= hyper.initial_variance != 0
    _, labels = connected_components(tied.reshape(-1, r, len(tied) // r, r).any(axis=(0, 2)))
    return [labels == label for label in np.flatnonzero(np.bincount(labels) > 1)]


def _relabelled(factors: np.ndarray, order: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return np.take_along_axis(factors, order[..., None, :], axis=-1) * signs[..., None, :]


def _match(
    units: np.ndarray, target: np.ndarray, symmetry: Symmetry, blocks: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`match`, which flips single factors, and then a flip of each block where that is closer."""
    order, signs = match(units, target, symmetry)
    flips = np.ones(order.shape)
    for block in blocks:
        trial = np.where(block, -flips, flips)
        new_order, new_signs = match(units * trial[..., None, :], target, symmetry)
        new_signs *= np.take_along_axis(trial, new_order, axis=-1)
        change = _relabelled(units, new_order, new_signs) - _relabelled(units, order, signs)
        closer = (change * target).sum(axis=(-1, -2))[..., None] > 0
        order, signs = np.where(closer, new_order, order), np.where(closer, new_signs, signs)
        flips = np.where(closer, trial, flips)
    return order, signs


def mean_loadings(problem: Problem, draws: Draws) -> np.ndarray:
    """The mean loadings. A series without observations has Cauchy-like draws centred on zero."""
    return np.where(has_data(problem)[:, None], draws.loadings.mean((0, 1)), 0.0)
