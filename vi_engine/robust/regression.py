"""The series' and the factors' weighted regressions on the path.

Each is an equation θ′z = error. For a series z = (x, 1, y) and θ = (−b, −μ, 1). For factor j,
z = (f_t, F_{t−1}) and θ = (e_j, −φ_j).
"""

from typing import NamedTuple

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.kernels.arguments import Regressions
from vi_engine.kernels.transition import regress_transitions
from vi_engine.robust.layout import RobustSpace
from vi_engine.updates.dynamics import Dynamics
from vi_engine.updates.loadings import Loadings
from vi_engine.updates.rates import Rates


class Equations(NamedTuple):
    """What the path and the errors need of some equations' parameters."""

    precision: np.ndarray  # (n,): τ = E 1/σ²
    center: np.ndarray  # (n, w): E[θ/σ²]/τ
    spread: np.ndarray  # (n, w, w): E θθ′/σ², less the centre's part

    def second(self) -> np.ndarray:
        """E θθ′/σ² (n, w, w)."""
        scaled = self.precision[:, None] * self.center
        return self.spread + scaled[:, None] * self.center[:, :, None]

    def mapped(self, matrix: np.ndarray) -> "Equations":
        """The equations with the coefficients θ′ `matrix`."""
        spread = np.swapaxes(matrix, -1, -2) @ self.spread @ matrix
        return Equations(self.precision, (self.center[:, None] @ matrix)[:, 0], spread)


class Intercepts(NamedTuple):
    """μ | b, σ² ~ N(offset − slope′b, σ² spread). All are zero in a model without intercepts."""

    offset: np.ndarray  # (n,)
    slope: np.ndarray  # (n, s)
    spread: np.ndarray  # (n,)


def without_intercepts(
    space: RobustSpace, grams: np.ndarray, rates: Rates
) -> tuple[Regressions, Intercepts, float]:
    """The regressions on x that Σ E zz′ (n, s + 2, s + 2) leaves when μ is integrated out.

    The last result is what that adds to the ELBO.
    """
    s, model, hyper = space.states, space.problem.model, space.hyper
    spread, bound = np.zeros(space.series), 0.0
    if model.intercept:
        spread = 1 / (grams[:, s, s] + 1 / model.prior.intercept_variance)
        bound = np.log(spread / model.prior.intercept_variance).sum() / 2
    slopes = grams[:, s] * spread[:, None]
    left = grams - slopes[:, :, None] * grams[:, None, s]
    squares = hyper.noise_df * hyper.noise_scale + left[:, -1, -1]
    statistics = (left[:, :s, :s].copy(), space.group, left[:, :s, -1].copy(), squares, space.df)
    data = Regressions(*statistics, rates.log_in, rates.log_out, space.slab)
    return data, Intercepts(slopes[:, -1], slopes[:, :s], spread), bound


def inverse_noise(data: Regressions, loadings: Loadings) -> np.ndarray:
    """E 1/σ² (n,). Under each pattern df = E[1/σ²] rss, and rss = ντ² + y′y − g′ E b."""
    if loadings.slab is not None:
        return 1 / loadings.slab.noise_scale
    return (data.df + np.einsum("ik,ik->i", data.cross, loadings.moments.linear)) / data.squares


def series_equations(
    precision: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, intercepts: Intercepts
) -> Equations:
    """From E 1/σ², E b/σ² and E bb′/σ²."""
    n, s = linear.shape
    mean = linear / precision[:, None]
    lift = np.zeros((n, s, s + 2))  # what b adds to θ
    lift[:, :, :s], lift[:, :, s] = -np.eye(s), intercepts.slope
    own = Equations(precision, mean, quadratic - linear[:, None] * mean[:, :, None]).mapped(lift)
    own.center[:, s] -= intercepts.offset
    own.center[:, -1] = 1.0
    own.spread[:, s, s] += intercepts.spread
    return own


def fitted_equations(q: Approximation, precision: np.ndarray) -> Equations:
    """The series' equations of a fitted q, whose E 1/σ² is `precision`."""
    intercepts = Intercepts(0 * precision, 0 * q.weighted_mean, 0 * precision)
    if q.intercept_offset is not None:
        assert q.intercept_slope is not None and q.intercept_spread is not None
        intercepts = Intercepts(q.intercept_offset, q.intercept_slope, q.intercept_spread)
    return series_equations(precision, q.weighted_mean, q.weighted_square, intercepts)


def second_moments(q: Approximation) -> np.ndarray:
    """E θθ′/σ² (n, s + 2, s + 2) for the series of a q with real errors."""
    assert q.inverse_noise is not None
    return fitted_equations(q, q.inverse_noise).second()


def regress_factors(
    space: RobustSpace, moments: np.ndarray, initial: np.ndarray
) -> tuple[Dynamics, float]:
    """As `update_dynamics`, where each factor has `moments` (r, r + v, r + v) of its own."""
    r, q, misfit = space.factors, Dynamics.blank(space), 0.0
    own, each = moments[:, r - 1 :, r - 1 :].copy(), np.arange(r)  # over (f_jt, F_{t−1})
    own[:, 0, 0], own[:, 0, 1:] = moments[each, each, each], moments[each, each, r:]
    for j in range(r):
        one = slice(j, j + 1)
        prior = (space.transition_precision[one], space.shock_squares[one], space.shock_df[one])
        misfit += regress_transitions(own[j], *prior, q.mean[one], q.covariance[one], q.scale[one])
    misfit += np.vdot(space.initial_precision, initial)
    bound = space.dynamics_constant + space.initial_constant - misfit / 2
    return q, float(bound)


def factor_equations(dynamics: Dynamics) -> Equations:
    """The factors' own equations."""
    r, v = dynamics.mean.shape
    spread = np.zeros((r, r + v, r + v))
    spread[:, r:, r:] = dynamics.covariance
    return Equations(1 / dynamics.scale, np.hstack([np.eye(r), -dynamics.mean]), spread)
