"""Changes to a fitted path that coordinate ascent cannot make in small steps."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from vi_engine.model.symmetry import Symmetry
from vi_engine.search.components import as_path, components_of, shifted
from vi_engine.search.starts import column_evidence
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

Move = Callable[[State], np.ndarray]

ANGLES = np.radians([30.0, 45.0, 60.0])
WORTH_TRYING = 25.0  # nats that a rotation may seem to lose before the fit has adapted to it


def moves(space: Workspace, state: State, symmetry: Symmetry) -> Iterator[list[Move]]:
    """Kinds of moves from `state`, the likeliest to gain first. Each gives a path (L, r)."""
    r = space.factors
    if space.depth > 1:
        sets = [[j] for j in range(r)] + ([list(range(r))] if r > 1 else [])
        yield [partial(_shift, factors, lead) for factors in sets for lead in (1, -1)]
    yield [partial(_replace_weakest, space)]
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


def _replace_weakest(space: Workspace, state: State) -> np.ndarray:
    """Trade the factor that would be missed least for the main component of the residuals.

    Both are judged relative to each series' noise, as the likelihood judges them. That finds
    small groups of closely tied series, which principal components of the data pass over.
    """
    moments, path, r = state.loadings.moments, state.path.mean.copy(), space.factors
    unit = path / _spread(state)
    own_variance = _spread(state) ** 2 / np.diag(
        np.linalg.inv(unit.T @ unit / len(unit) + 1e-9 * np.eye(r))
    )
    signal = np.abs(moments.mean * moments.linear).reshape(space.series, -1, r).sum(axis=1)
    weakest = int(np.argmin(space.counts @ np.log1p(signal * own_variance)))
    residual = space.values - space.problem.common(path, moments.mean).T
    residual *= space.problem.panel.observed.T
    squares = np.einsum("it,it->i", residual, residual)
    residual *= np.sqrt(space.counts / np.where(squares > 0, squares, 1.0))[:, None]
    score, _ = components_of(residual, 1)
    path[:, weakest] = as_path(space, shifted(score, (space.depth - 1) // 2))[:, 0]
    return path
