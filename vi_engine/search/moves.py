"""Changes to a fitted path that coordinate ascent cannot make in small steps."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from vi_engine.model.symmetry import Symmetry
from vi_engine.search.components import as_path, balanced, components_of, shifted
from vi_engine.search.starts import column_evidence
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

Move = Callable[[State], np.ndarray]

ANGLES = np.radians([30.0, 45.0, 60.0])
WORTH_TRYING = 25.0  # nats that a rotation may seem to lose before the fit has adapted to it


def moves(space: Workspace, state: State, symmetry: Symmetry) -> list[Move]:
    """The moves worth trying from `state`. Each gives a path (L, r) to start from."""
    r = space.factors
    found: list[Move] = []
    if space.depth > 1:
        sets = [[j] for j in range(r)] + ([list(range(r))] if r > 1 else [])
        found += [partial(_shift, factors, lead) for factors in sets for lead in (1, -1)]
    found += [partial(_transform, matrix) for matrix in _rotations(space, state, symmetry)]
    flips = 1 - 2 * np.eye(r)[~symmetry.flippable]
    found += [partial(_transform, np.diag(signs)) for signs in flips]
    return [*found, partial(_replace_weakest, space)]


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
    """Trade the factor that explains least for the main component of what none explains."""
    moments, path = state.loadings.moments, state.path.mean.copy()
    strength = (moments.mean * moments.linear).reshape(-1, space.factors).sum(axis=0)
    weakest = int(np.argmin(strength * _spread(state) ** 2))
    residual = space.values - space.problem.common(path, moments.mean).T
    residual *= space.problem.panel.observed.T
    score, _ = components_of(balanced(space, residual), 1)
    path[:, weakest] = as_path(space, shifted(score, (space.depth - 1) // 2))[:, 0]
    return path
