"""Telling modes apart, by the series' loadings and noise variances and the factors' persistence."""

from dataclasses import dataclass

import numpy as np
import scipy

from reference_mcmc.outlines import centred
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

LEAST_OBSERVATIONS = 4
# A draw is inside a region up to this multiple of the usual squared distance, plus a margin.
RADIUS_MULTIPLE, RADIUS_MARGIN = 2.5, 30.0
LEADING_SERIES = 3
LEADING_SHARE = 0.02


def marks(problem: Problem, draws: Draws) -> np.ndarray:
    """(draw, n + 1, s + 1) of pooled `draws`: loadings on factors of unit size, then ln σ².

    Each is in units of the standard error that it would have if the series were all noise. The
    last row is empty but for its last value, the sum of the factors' autocorrelations.
    """
    panel, counts = problem.panel, _counts(problem)
    size = np.sqrt(np.nansum(centred(problem.model, panel.values) ** 2, axis=0) / counts.clip(1))
    size = np.where(counts > 0, size, 1.0)
    path = centred(problem.model, draws.path[:, problem.presample :])
    scale = np.sqrt((path**2).mean(axis=1)).clip(1e-150)
    persistence = ((path[:, 1:] * path[:, :-1]).mean(axis=1) / scale**2).sum(axis=1)
    scale = np.tile(scale, draws.loadings.shape[-1] // scale.shape[-1])
    loadings = (draws.loadings * scale[:, None] / size[:, None]).clip(-10, 10)
    noise = np.log(draws.noise_variance / size**2) / np.sqrt(2)
    found = np.concatenate([loadings, noise[..., None]], axis=-1) * np.sqrt(counts)[:, None]
    found = np.pad(found, ((0, 0), (0, 1), (0, 0)))
    found[:, -1, -1] = persistence * np.sqrt(path.shape[1])
    return found


def _counts(problem: Problem) -> np.ndarray:
    """Each series' observations, or 0 where they are too few or too small to say anything."""
    counts = problem.panel.observed.sum(axis=0)
    squares = np.nansum(centred(problem.model, problem.panel.values) ** 2, axis=0)
    return np.where((counts >= LEAST_OBSERVATIONS) & (squares > 1e-200), counts, 0)


def _facing(found: np.ndarray, center: np.ndarray, factors: int) -> np.ndarray:
    """Marks with the signs and order of factors that bring them closest to `center`."""
    loadings = found[..., :-1].reshape(len(found), -1, factors)
    inner = center[:, :-1].reshape(-1, factors).T @ loadings
    order = np.zeros((len(found), factors), dtype=int)
    if factors > 1:
        order[:] = [scipy.optimize.linear_sum_assignment(-np.abs(x))[1] for x in inner]
    signs = np.where(np.take_along_axis(inner, order[..., None], axis=-1)[..., 0] < 0, -1.0, 1.0)
    turned = np.take_along_axis(loadings, order[:, None], axis=-1) * signs[:, None]
    return np.concatenate([turned.reshape(*found.shape[:2], -1), found[..., -1:]], axis=-1)


@dataclass(frozen=True, eq=False)
class Region:
    """Where the marks of one mode lie, whatever the factors' signs and order."""

    center: np.ndarray  # (n + 1, s + 1)
    spread: np.ndarray  # (n + 1, s + 1): sds, of at least 1
    radius: float
    factors: int

    @classmethod
    def around(cls, found: np.ndarray, factors: int) -> "Region":
        center = found[-1]
        for _ in range(2):
            found = _facing(found, center, factors)
            center = found.mean(axis=0)
        spread = found.std(axis=0).clip(1)
        usual = (found.var(axis=0) / spread**2).sum()
        return cls(center, spread, float(RADIUS_MULTIPLE * usual + RADIUS_MARGIN), factors)

    def distances(self, found: np.ndarray) -> np.ndarray:
        """(draw,): at most 1 for marks that are inside."""
        scores = (_facing(found, self.center, self.factors) - self.center) / self.spread
        return (scores**2).sum(axis=(1, 2)) / self.radius

    def holds(self, found: np.ndarray) -> bool:
        return bool(np.median(self.distances(found)) <= 1)

    def noise_distance(self, other: "Region") -> float:
        """The sum of squared differences in ln σ², in standard errors."""
        return float(((self.center[:-1, -1] - other.center[:-1, -1]) ** 2).sum())

    def leading_series(self, problem: Problem) -> list[list[str]]:
        """The series that each factor explains best, for the factors that explain any."""
        squares = self.center[:-1, :-1] ** 2 / _counts(problem).clip(1)[:, None]
        shares = squares.reshape(len(squares), -1, self.factors).sum(axis=1).T
        series = problem.panel.series
        names = [
            [series[i] for i in np.argsort(-x)[:LEADING_SERIES] if x[i] > LEADING_SHARE]
            for x in sorted(shares, key=lambda x: -x.sum())
        ]
        return [x for x in names if x]
