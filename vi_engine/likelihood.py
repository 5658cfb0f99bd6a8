"""Maximum likelihood by EM with missing data: the paper's baseline and its starting values."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi_engine.search.components import as_path, principal_components
from vi_engine.sweep import breakdown
from vi_engine.updates.dynamics import Dynamics, gather
from vi_engine.updates.path import Path, known_path, update_path
from vi_engine.workspace import Workspace

SMALLEST_SHARE = 1e-6  # of a variance: the likelihood is unbounded where a series is fitted exactly


@dataclass(frozen=True, eq=False)
class Parameters:
    """Point values on the standardised scale. The initial state keeps its prior."""

    loadings: np.ndarray  # (n, s)
    noise_variance: np.ndarray  # (n,)
    transition: np.ndarray  # (r, v)
    shock_variance: np.ndarray  # (r,)


def expectation(space: Workspace, parameters: Parameters) -> tuple[Path | None, float]:
    """The smoothed path and the exact log-likelihood."""
    noise, shock = parameters.noise_variance, parameters.shock_variance
    linear = parameters.loadings / noise[:, None]
    quadratic = linear[:, :, None] * parameters.loadings[:, None]
    dynamics = Dynamics.known(parameters.transition, shock)
    path = update_path(space, gather(space, linear, quadratic, dynamics))
    if path is None:
        return None, math.nan
    misfit = space.cells.deviance(noise)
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


class Point(NamedTuple):
    """Parameters with their smoothed path and log-likelihood."""

    parameters: Parameters
    path: Path
    value: float


def _evaluate(space: Workspace, parameters: Parameters) -> Point | None:
    path, value = expectation(space, parameters)
    return Point(parameters, path, value) if path and math.isfinite(value) else None


def _step(space: Workspace, point: Point | None) -> Point | None:
    return _evaluate(space, maximization(space, point.path)) if point else None


def _extrapolated(steps: list[Parameters], reach: float) -> tuple[Parameters, float]:
    """Varadhan and Roland's squared extrapolation of two EM steps, and its length.

    A length of one gives the second step's end. Variances move on the log scale.
    """
    first, second, third = (
        (x.loadings, np.log(x.noise_variance), x.transition, np.log(x.shock_variance))
        for x in steps
    )
    slopes = [b - a for a, b in zip(first, second, strict=True)]
    bends = [a - 2 * b + c for a, b, c in zip(first, second, third, strict=True)]
    slope, bend = (sum(np.vdot(x, x) for x in parts) for parts in (slopes, bends))
    length = min(max(math.sqrt(slope / (bend + 1e-300)), 1.0), reach)
    loadings, noise, transition, shock = (
        x + 2 * length * dx + length**2 * ddx
        for x, dx, ddx in zip(first, slopes, bends, strict=True)
    )
    return Parameters(loadings, np.exp(noise), transition, np.exp(shock)), length


def run_em(
    space: Workspace, tolerance: float = 1e-7, max_sweeps: int = 1000, calm: int = 2
) -> tuple[Parameters, Path, list[float], bool]:
    """EM from regressions on principal components, to `calm` gains in a row below `tolerance`.

    With lags, plain EM crosses plateaus so slowly that it seems to have converged on them, with a
    factor still dated wrongly. So a sweep is two steps, extrapolated if that gains more.
    The relative gains of such sweeps are large and small by turns.
    """
    scores, _ = principal_components(space, space.factors)
    point = _evaluate(space, maximization(space, known_path(space, as_path(space, scores))))
    if point is None:
        raise breakdown(space)
    trace, reach, small = [point.value], 1.0, 0
    while len(trace) < max_sweeps and small < calm and (near := _step(space, point)):
        second = maximization(space, near.path)
        with np.errstate(all="ignore"):  # a step that overflows is not taken
            leap, length = _extrapolated([point.parameters, near.parameters, second], reach)
            far = _step(space, _evaluate(space, leap))
        if far and far.value >= near.value:
            reach *= 4 if length == reach else 1
        else:
            far, reach = _evaluate(space, second) or near, max(length / 4, 1.0)
        gain = (far.value - point.value) / abs(point.value)
        if gain < -1e-10:
            break
        point, small = far, small + 1 if gain < tolerance else 0
        trace.append(point.value)
    return point.parameters, point.path, trace, small == calm
