"""Maximum likelihood by EM with missing data: the paper's baseline and its starting values."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.dynamics import point_precision
from vi_engine.path import Path, gather, known_path, update_path
from vi_engine.search.components import as_path, principal_components
from vi_engine.sweep import breakdown
from vi_engine.workspace import Workspace

SMALLEST_SHARE = 1e-6  # of a variance: the likelihood is unbounded where a series is fitted exactly


@dataclass(frozen=True, eq=False)
class Parameters:
    """Point values on the standardised scale. The initial state keeps its prior."""

    loadings: np.ndarray  # (n, s)
    noise_variance: np.ndarray  # (n,)
    transition: np.ndarray  # (r, s)
    shock_variance: np.ndarray  # (r,)


def expectation(space: Workspace, parameters: Parameters) -> tuple[Path | None, float]:
    """The smoothed path and the exact log-likelihood."""
    noise, shock = parameters.noise_variance, parameters.shock_variance
    linear = parameters.loadings / noise[:, None]
    quadratic = linear[:, :, None] * parameters.loadings[:, None]
    transition = point_precision(parameters.transition, shock)
    path = update_path(space, gather(space, linear, quadratic, transition))
    if path is None:
        return None, math.nan
    misfit = space.counts @ np.log(2 * np.pi * noise) + (space.sum_of_squares / noise).sum()
    misfit += space.transitions * np.log(2 * np.pi * shock).sum()
    return path, float(space.initial_constant + path.log_normalizer - misfit / 2)


def maximization(space: Workspace, path: Path) -> Parameters:
    """Least squares on the path's moments."""
    r = space.factors
    loadings = (_inverse(path.gram)[space.group] @ path.cross[:, :, None])[:, :, 0]
    total = np.where(space.sum_of_squares > 0, space.sum_of_squares, np.maximum(space.counts, 1))
    noise = np.maximum(total - (loadings * path.cross).sum(axis=1), SMALLEST_SHARE * total)
    cross, total = path.transition[:r, r:], path.transition.diagonal()[:r]
    transition = cross @ _inverse(path.transition[r:, r:])
    shock = np.maximum(total - (transition * cross).sum(axis=1), SMALLEST_SHARE * total)
    return Parameters(
        loadings, noise / np.maximum(space.counts, 1), transition, shock / space.transitions
    )


def _inverse(gram: np.ndarray) -> np.ndarray:
    """A ridge at the level of rounding gives series with too few observations an estimate too."""
    ridge = 1e-12 * np.einsum("...kk->...", gram)[..., None, None] + 1e-100
    return np.linalg.inv(gram + ridge * np.eye(gram.shape[-1]))


def run_em(
    space: Workspace, tolerance: float = 1e-6, max_sweeps: int = 1000
) -> tuple[Parameters, Path, list[float], bool]:
    """EM from regressions on principal components, to a relative gain below `tolerance`."""
    scores, _ = principal_components(space, space.factors)
    parameters = maximization(space, known_path(space, as_path(space, scores)))
    path, value = expectation(space, parameters)
    if path is None:
        raise breakdown(space)
    trace = [value]
    while len(trace) < max_sweeps:
        proposal = maximization(space, path)
        following, value = expectation(space, proposal)
        gain = (value - trace[-1]) / abs(trace[-1])
        if following is None or not gain > -1e-10:
            break
        parameters, path = proposal, following
        trace.append(value)
        if gain < tolerance:
            return parameters, path, trace, True
    return parameters, path, trace, False
