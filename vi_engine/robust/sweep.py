"""One round of coordinate ascent with real errors."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.kernels.arguments import Regressions
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.noise import Noise, update_noise, update_persistence
from vi_engine.robust.path import Point, Smoother
from vi_engine.robust.regression import (
    Intercepts,
    factor_equations,
    inverse_noise,
    regress_factors,
    series_equations,
    without_intercepts,
)
from vi_engine.sweep import State
from vi_engine.updates.loadings import Family, Loadings
from vi_engine.updates.path import Path
from vi_engine.updates.rates import update_rates


@dataclass(frozen=True, eq=False)
class RobustState(State):
    """A complete q. Its path has a matrix of `transition` moments for each factor."""

    point: Point  # that gave q(F), in place of `source`
    image: Point  # that gives the optimal next q(F)
    noise: Noise
    data: Regressions
    intercepts: Intercepts
    sizes: np.ndarray  # (n, s + 2): the diagonal of each series' Σ E zz′
    totals: np.ndarray  # (r, r + v): each factor's weighted Σ E z


def sweep(
    space: RobustSpace,
    family: Family,
    point: Point,
    noise: Noise,
    previous: Loadings | None,
    *,
    explore: bool = False,
    hold: bool = False,
) -> RobustState | None:
    """Update q(F), the parameters, q(ρ) and the scales, in turn. None if the numbers break down.

    From a state's own image, and without exploring, the ELBO cannot fall. To `hold` the `noise`,
    the point must have its weights.
    """
    smoother, weights = Smoother(space, point), point.weights
    if not smoother.smooth():
        return None
    r, w = space.factors, space.factors + space.predictors
    moments = (weights.cells[-1] @ smoother.squares).reshape(r, w, w)
    dynamics, elbo = regress_factors(space, moments, smoother.initial)
    rates, grams = update_rates(space, point.included), smoother.grams()
    data, intercepts, eliminated = without_intercepts(space, grams, rates)
    if not (data.squares > 0).all():
        return None
    loadings = family.update(space, data, previous, explore or previous is None)
    own = loadings.moments
    series = series_equations(inverse_noise(data, loadings), own.linear, own.quadratic, intercepts)
    factors = factor_equations(dynamics)
    elbo += space.constant + own.bound.sum() + eliminated - rates.divergence
    elbo += smoother.entropy + smoother.gap_entropy
    if not math.isfinite(elbo):
        return None
    if hold:
        elbo += noise.cost
    else:
        # That ELBO has the Gaussian model's terms for the innovations. They give way to the true.
        errors, shocks = smoother.errors(series, factors)
        rho, energy = update_persistence(space, smoother.parts, errors, weights.persistence)
        elbo += (energy + np.vdot(weights.cells[-1], shocks)) / 2
        noise, bound = update_noise(space, errors, shocks, rho, noise)
        if not math.isfinite(elbo := elbo + bound):
            return None
    mean, entropy = smoother.mean, smoother.entropy
    path = Path(mean, data.gram, data.cross, moments, smoother.initial, entropy, math.nan)
    image = Point(series, factors, noise.weights, own.inclusion.sum(axis=0), mean)
    sums = grams.diagonal(0, 1, 2).copy(), weights.cells[-1] @ smoother.windows
    return RobustState(
        None,
        path,
        dynamics,
        rates,
        loadings,
        float(elbo),
        point,
        image,
        noise,
        data,
        intercepts,
        *sums,
    )


def local_sweep(
    space: RobustSpace, point: Point, noise: Noise
) -> tuple[Point, Noise, float] | None:
    """Update only q(F) and the scales. The ELBO that comes with them lacks a constant."""
    smoother = Smoother(space, point)
    if not smoother.smooth():
        return None
    errors, shocks = smoother.errors(point.series, point.factors)
    noise, elbo = update_noise(space, errors, shocks, noise.persistence, noise)
    elbo += smoother.entropy + smoother.gap_entropy
    elbo -= np.vdot(space.initial_precision, smoother.initial) / 2
    image = point._replace(weights=noise.weights, anchor=smoother.mean)
    return (image, noise, elbo) if math.isfinite(elbo) else None
