"""Changes to a fitted path that coordinate ascent cannot make in small steps."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import expit

from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.components import as_path, components_of, shifted
from vi_engine.search.starts import column_evidence
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

Move = Callable[[State], np.ndarray]

ANGLES = np.radians([30.0, 45.0, 60.0])
WORTH_TRYING = 25.0  # nats that a rotation may seem to lose before the fit has adapted to it
WEAK = 1.5  # nats of likelihood for each period
MOST_PAIRED = 2000


def moves(space: Workspace, state: State, symmetry: Symmetry) -> Iterator[list[Move]]:
    """Kinds of moves from `state`, the likeliest to gain first. Each gives a path (L, r)."""
    r = space.factors
    if space.depth > 1:
        sets = [[j] for j in range(r)] + ([list(range(r))] if r > 1 else [])
        yield [partial(_shift, factors, lead) for factors in sets for lead in (1, -1)]
    yield _replacements(space, state)
    flips = [np.diag(signs) for signs in 1 - 2 * np.eye(r)[~symmetry.flippable]]
    yield [partial(_transform, matrix) for matrix in flips + _rotations(space, state, symmetry)]


def _spread(state: State) -> np.ndarray:
    return np.sqrt((state.path.mean**2).mean(axis=0)) + 1e-100


def _shift(factors: list[int], lead: int, state: State) -> np.ndarray:
    """With lags, a factor often locks on one period early or late."""
    path = state.path.mean.copy()
    path[:, factors] = shifted(path[:, factors], lead)
    return path


def _transform(matrix: np.ndarray, state: State) -> np.ndarray:
    spread = _spread(state)
    return (state.path.mean / spread) @ matrix * spread


def _rotations(space: Workspace, state: State, symmetry: Symmetry) -> list[np.ndarray]:
    """Turn the pairs of factors that sparsity holds least firmly, at most r of them."""
    r, moments = space.factors, state.loadings.moments
    if r == 1:
        return []
    size = np.sqrt(np.abs(moments.mean * moments.linear) * space.counts[:, None])
    statistics = np.sign(moments.mean) * size * np.tile(_spread(state), space.depth)
    options = []
    for pair in combinations(range(r), 2):
        swap = [] if symmetry.group[pair[0]] == symmetry.group[pair[1]] else [np.pi / 2]
        angles = np.array([0.0, *ANGLES, *swap])
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
        states = (np.arange(space.depth)[:, None] * r + pair).ravel()
        turned = statistics[:, states].reshape(-1, 2) @ turns
        evidence = column_evidence(space, turned.reshape(len(angles), space.series, -1), states)
        best = 1 + int(np.argmax(evidence[1:]))
        matrix = np.eye(r)
        matrix[np.ix_(pair, pair)] = turns[best]
        options.append((evidence[0] - evidence[best], matrix))
    options.sort(key=lambda option: option[0])
    return [matrix for loss, matrix in options[:r] if loss < WORTH_TRYING]


def _replacements(space: Workspace, state: State) -> list[Move]:
    """Trade the factor that would be missed least for something that the residuals share.

    Both are judged relative to each series' noise, as the likelihood judges them. That finds small
    groups of closely tied series, which principal components of the data pass over. A weak factor
    is also tried against weaker rivals: persistent components, and the most closely tied pair.
    """
    moments, path, r = state.loadings.moments, state.path.mean, space.factors
    spread = _spread(state)
    unit = path / spread
    inflation = np.diag(np.linalg.inv(unit.T @ unit / len(unit) + 1e-9 * np.eye(r)))
    signal = np.abs(moments.mean * moments.linear).reshape(space.series, -1, r).sum(axis=1)
    worth = space.counts @ np.log1p(signal * spread**2 / inflation) / 2
    weakest = int(np.argmin(worth))
    residual = space.values - space.problem.common(path, moments.mean).T
    residual *= space.problem.panel.observed.T
    squares = np.einsum("it,it->i", residual, residual)
    residual *= np.sqrt(space.counts / np.where(squares > 0, squares, 1.0))[:, None]

    score, loadings = components_of(residual, 1)
    guesses, weak = [score], worth[weakest] < WEAK * space.periods
    # With lags, a factor that repeats another's lag has a worth that it does not deserve.
    if space.depth == 1 and not weak and 2 * _promise(space, loadings, weakest) < worth[weakest]:
        return []
    if weak:
        persistence = np.einsum("it,it->i", residual[:, 1:], residual[:, :-1]) / space.periods
        for sign in (1, -1):
            weighted = residual * np.maximum(sign * persistence, 0)[:, None]
            guesses.append(components_of(weighted, 1)[0])
        if 1 < space.series <= MOST_PAIRED:
            ties = np.triu(residual @ residual.T, 1)
            pair = np.unravel_index(np.abs(ties).argmax(), ties.shape)
            guesses.append(components_of(residual[list(pair)], 1)[0])
    columns = [as_path(space, shifted(guess, (space.depth - 1) // 2))[:, 0] for guess in guesses]
    return [partial(_replace, weakest, column) for column in columns]


def _promise(space: Workspace, loadings: np.ndarray, factor: int) -> float:
    """What a component of the residuals would be worth as `factor`, given its `loadings` (n, 1).

    A series counts as far as it would be selected. Otherwise noise alone would promise much.
    """
    correlation = loadings[:, 0] * space.periods / np.maximum(space.counts, 1)  # gaps were zeros
    gain = -space.counts * np.log1p(-np.minimum(correlation**2, 0.999)) / 2
    odds = space.log_in[:, factor] - space.log_out[:, factor] - np.log1p(space.counts) / 2
    return float(expit(odds + gain) @ gain)


def _replace(factor: int, column: np.ndarray, state: State) -> np.ndarray:
    path = state.path.mean.copy()
    path[:, factor] = column
    return path
