"""What the fitted factors leave over, and the factors that could be made of it.

The likelihood judges a factor relative to each series' noise. So a few closely tied series, or one
very persistent one, can pay more than a broad component, and principal components pass them over.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from vi_engine.search.components import components_of, oriented
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

MOST_PAIRED = 2000  # series, as every pair of them is looked at
CLEAR_TIE = 9.0  # a squared t statistic, below which a tie would not be selected


class Guess(NamedTuple):
    """A possible factor (T,), and roughly how many nats it would bring."""

    scores: np.ndarray
    promise: float


def residuals(space: Workspace, state: State) -> np.ndarray:
    """The data less the common component (n, T), zero where missing."""
    common = space.problem.common(state.path.mean, state.loadings.moments.mean).T
    return (space.values - common) * space.problem.panel.observed.T


def standardized(space: Workspace, residual: np.ndarray) -> np.ndarray:
    """`residual` (n, T) over the sd that the noise would be given, prior included."""
    squares = np.einsum("it,it->i", residual, residual) + space.squares - space.sum_of_squares
    return residual * np.sqrt(space.counts / np.maximum(squares, 1e-300))[:, None]


def broad_guess(space: Workspace, residual: np.ndarray) -> Guess:
    """The first principal component of a standardised `residual`."""
    scores, loadings = components_of(residual, 1)
    correlation = loadings[:, 0] * space.periods / np.maximum(space.counts, 1)  # gaps were zeros
    gain = -space.counts * np.log1p(-np.minimum(correlation**2, 0.999)) / 2
    return Guess(scores[:, 0], float(expit(_odds(space) + gain) @ gain))


def tight_guesses(
    space: Workspace, residual: np.ndarray, count: int, least: float = 0.0
) -> list[Guess]:
    """Up to `count` blocks of a standardised `residual` that promise over `least`, best first.

    A factor equal to series i gains −½ N ln(1 − ρ²) from each series that has the correlation ρ
    with it over N shared periods, and likewise from its own past.
    """
    observed, n = space.problem.panel.observed.T, space.series
    own, partner, shared, correlation = _clear_ties(space, residual)
    gain = -shared * np.log1p(-(correlation**2)) / 2 + _odds(space)[partner]
    promise = _from_memory(space, residual) + np.bincount(own, np.maximum(gain, 0), n)
    guesses: list[Guess] = []
    while len(guesses) < count and promise[i := int(promise.argmax())] > least:
        ties = (own == i) & (gain > 0)
        members, loadings = np.append(partner[ties], i), correlation[ties]
        loadings = np.append(loadings, np.abs(loadings).max() if ties.any() else 0.9)
        weights = loadings / (1 - loadings**2)
        scores = weights @ residual[members] / (1 + (weights * loadings) @ observed[members])
        guesses.append(Guess(oriented(scores / np.sqrt(np.mean(scores**2))), float(promise[i])))
        promise[members] *= np.maximum(1 - 3 * loadings**2, 0)
        promise[i] = 0
    return guesses


def _odds(space: Workspace) -> np.ndarray:
    """The log odds (n,) of a loading that gains nothing, on a series' likeliest state."""
    prior = space.inclusion.max(axis=1).clip(1e-300, 0.5)
    return np.log(prior / (1 - prior)) - np.log1p(space.counts) / 2


def _clear_ties(space: Workspace, residual: np.ndarray) -> tuple[np.ndarray, ...]:
    """Both series, the number of shared periods and the correlation of each clearly tied pair."""
    if space.series > MOST_PAIRED:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0)
    products = residual @ residual.T
    np.fill_diagonal(products, 0)
    if space.observations == residual.size:
        own, partner = np.nonzero(np.abs(products) > np.sqrt(CLEAR_TIE * space.periods))
        shared = np.full(len(own), space.periods)
        return own, partner, shared, (products[own, partner] / shared).clip(-0.9999, 0.9999)
    # Gaps taken as zeros would make the closest twins look loosely tied.
    group, first = space.group, np.unique(space.group, return_index=True)[1]
    observed = space.problem.panel.observed.T[first].astype(float)
    counts = (observed @ observed.T)[group][:, group]
    squares = (residual**2 @ observed.T)[:, group] + 1
    own, partner = np.nonzero(products**2 * counts > CLEAR_TIE * squares * squares.T)
    scale = np.sqrt(squares[own, partner] * squares[partner, own])
    return own, partner, counts[own, partner], products[own, partner] / scale


def _from_memory(space: Workspace, residual: np.ndarray) -> np.ndarray:
    """What each series (n,) gains from its previous value, however long ago, beyond chance."""
    observed, memory = space.problem.panel.observed.T, np.zeros(space.series)
    values, seen = residual[observed], np.flatnonzero(space.counts)
    ends = np.cumsum(observed.sum(axis=1))[seen]
    products = np.append(values[1:] * values[:-1], 0.0)
    products[ends - 1] = 0.0
    memory[seen] = np.add.reduceat(products, np.append(0, ends[:-1])) / space.counts[seen]
    gain = -space.counts * np.log1p(-np.minimum(memory**2, 0.999)) / 2
    return np.maximum(gain - CLEAR_TIE / 2, 0)
