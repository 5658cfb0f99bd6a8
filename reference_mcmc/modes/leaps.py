"""Paths that may lie in a better mode than a given one. They only ever serve as starts.

`values` (n, T) are the data with zeros in the gaps, and a `path` is (r, presample + T).
"""

from itertools import combinations

import numpy as np

from reference_mcmc.modes import seeds
from reference_mcmc.outlines import centred, outlined
from vi_engine.model.problem import Problem

ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 45)
ROTATION_ROUNDS = 4


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-100)


def _slopes(rows: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    return rows @ regressors.T @ np.linalg.pinv(regressors @ regressors.T, hermitian=True)


def _explain(values: np.ndarray, path: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Rough slopes (n, s) and residuals (n, T) of every series on every factor and lag."""
    periods, rows, observed = values.shape[1], path.shape[1], values != 0
    states = np.vstack([path[:, rows - periods - lag : rows - lag] for lag in range(lags + 1)])
    slopes = _slopes(values, states) * periods / observed.sum(axis=1, keepdims=True).clip(1)
    return slopes, (values - slopes @ states) * observed


def _shocks(path: np.ndarray) -> np.ndarray:
    return path[:, 1:] - _slopes(path[:, 1:], path[:, :-1]) @ path[:, :-1]


def _turn(angle: np.ndarray | float) -> np.ndarray:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def sparsest(values: np.ndarray, path: np.ndarray, lags: int) -> np.ndarray:
    """Factors with the same span and uncorrelated shocks, turned in pairs to minimise Σ ln(4 + t²).

    The t are roughly the t-ratios of the loadings.
    """
    shocks = _shocks(path)
    sizes = _lengths(shocks)
    roots, axes = np.linalg.eigh((shocks / sizes) @ (shocks / sizes).T)
    units = (axes / np.sqrt(roots.clip(1e-6))) @ axes.T @ (path / sizes)
    slopes, residuals = _explain(values, units, lags)
    ratios = (slopes / _lengths(residuals) * np.sqrt(values.shape[1])).reshape(-1, len(path)).T
    turns = np.moveaxis(_turn(ANGLES), -1, 0)
    for pair in ROTATION_ROUNDS * [list(x) for x in combinations(range(len(path)), 2)]:
        best = turns[np.log(4 + (turns @ ratios[pair]) ** 2).sum(axis=(1, 2)).argmin()]
        ratios[pair], units[pair] = best @ ratios[pair], best @ units[pair]
    return units / _lengths(units) * _lengths(path)


def turned(path: np.ndarray, j: int, rng: np.random.Generator) -> np.ndarray:
    """Factor j and another, turned by a wide angle in the units of their shocks."""
    pair, path = [j, (j + int(rng.integers(1, len(path)))) % len(path)], path.copy()
    sizes = _lengths(_shocks(path))[pair]
    path[pair] = _turn(rng.uniform(1, 3) * np.pi / 8) @ (path[pair] / sizes) * sizes
    return path


def shifted(path: np.ndarray, j: int, periods: int) -> np.ndarray:
    """Factor j, later by `periods`."""
    path = path.copy()
    path[j] = np.roll(path[j], periods)
    return path


def around(
    problem: Problem, path: np.ndarray, j: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Every leap of factor j: replaced, dropped, turned with another, and shifted in time."""
    model, observed = problem.model, problem.panel.observed.T
    values, usual = (np.nan_to_num(x(model, problem.panel.values)).T for x in (centred, outlined))
    r, lags, size = len(path), model.lags, np.sqrt(problem.hyper.shock_scale)
    # A factor that nothing loads on may have exploded, and would swamp every regression.
    wild = np.abs(path).max(axis=1) > 1e4 * size
    path = np.where(wild[:, None], size[:, None] * rng.standard_normal(path.shape), path)
    residuals = _explain(usual, np.delete(outlined(model, path.T).T, j, axis=0), lags)[1]
    inclusion = problem.hyper.inclusion[:, j::r].max(axis=1)
    factors = seeds.starts(seeds.Series.of(residuals, observed, inclusion), lags, rng)
    paths = []
    for factor in [*factors, rng.standard_normal(values.shape[1])]:
        new = path.copy()
        new[j] = np.pad(factor, (problem.presample, 0), mode="edge")
        new[j] = size[j] * (new[j] + 0.02 * rng.standard_normal(path.shape[1]))
        paths.append(new)
    if r > 1:
        paths += [sparsest(values, paths[0], lags), turned(path, j, rng)]
        paths += [sparsest(values, path, lags)] if j == 0 else []
    return paths + [shifted(path, j, periods) for periods in ((1, -1) if lags else ())]
