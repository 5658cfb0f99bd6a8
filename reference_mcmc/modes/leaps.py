"""Paths that may lie in a better mode than a given one. They only ever serve as starts.

`values` (n, T) are the data with zeros in the gaps, and a `path` is (r, presample + T).
"""

from itertools import combinations

import numpy as np

ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 45)
ROTATION_ROUNDS = 4
SEED_SERIES = 12
EM_STEPS = 15
LEAST_NOISE = 0.005  # as a share of a series' variance
SAME_FACTOR = 0.9  # the correlation above which a new factor counts as the old one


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


def replaced(
    values: np.ndarray, path: np.ndarray, lags: int, j: int, scale: float, rng: np.random.Generator
) -> np.ndarray:
    """Factor j, replaced by one of size `scale` in what the other factors leave unexplained.

    One-factor analyses of the residuals start from a few random series. Of those that do not lead
    back to factor j, the most likely is taken.
    """
    residuals = _explain(values, np.delete(path, j, axis=0), lags)[1]
    residuals /= _lengths(residuals)
    scores = residuals[rng.permutation(len(values))[:SEED_SERIES]]
    for _ in range(EM_STEPS):
        loadings = scores @ residuals.T
        noise = np.maximum(1 - loadings**2, LEAST_NOISE)
        signal = (loadings**2 / noise).sum(axis=1, keepdims=True)
        scores = (loadings / noise) @ residuals
        # Shrunk as a posterior mean is, or each would close in on a single series.
        scores *= (1 - 0.5 / (1 + signal)) / _lengths(scores)
    gain = -np.log(noise).sum(axis=1) - np.log1p(signal[:, 0])
    path, periods = path.copy(), values.shape[1]
    old = path[j, -periods:]
    gain[np.abs(scores @ old) > SAME_FACTOR * np.linalg.norm(old)] = -np.inf
    path[j] = 0.1 * scale * rng.standard_normal(path.shape[1])
    path[j, -periods:] += scale * np.sqrt(periods) * scores[gain.argmax()]
    return path
