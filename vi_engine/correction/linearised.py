"""The Gaussian regressions that the corrections and their draws work on.

For the paper's errors they are the model itself. For real errors they are the weighted regressions
of the optimum, softened: they have the same slope there, and the curvature that is left when the
weights give way. All that follows treats them as it does the paper's model.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.correction import equations
from vi_engine.correction.equations import Equations, Linear
from vi_engine.correction.grams import Grams
from vi_engine.correction.kernels.conditional import Statistics
from vi_engine.correction.softening import softness
from vi_engine.correction.strands import StrandEquations
from vi_engine.robust import regression
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.path import Point, Smoother
from vi_engine.robust.regression import Intercepts
from vi_engine.robust.weights import Weights, weighted
from vi_engine.updates.dynamics import Dynamics
from vi_engine.workspace import Workspace


class Linearised:
    """The paper's model at its optimum `q`.

    Attributes:
        shares: (2, n + r), the `Softness` of the series and then of the factors.
        noise_df: (2, n), the degrees of freedom that set the mean of 1/σ², and those that set its
            spread. `shock_df` (2, r) is the same for the factors.
    """

    def __init__(self, space: Workspace, q: Approximation) -> None:
        self.space, self.q, self.factors = space, q, equations.factor_equations(space, q)
        self._blocks = equations.series_equations(space, q)
        self.series: Sequence[Linear] = self._blocks
        self.shares = np.ones((2, space.series + space.factors))
        self.noise_df, self.shock_df = np.array([space.df] * 2), np.array([space.shock_df] * 2)

    @cached_property
    def _grams(self) -> list[Grams]:
        return [Grams(block.observed) for block in self.space.blocks]

    def of_series(self, paths: np.ndarray) -> tuple[Statistics, Intercepts | None]:
        """The series' regressions on each of `paths` (L, r, draws)."""
        space, count, s = self.space, paths.shape[-1], self.space.states
        gram, cross = np.empty((count, space.groups, s, s)), np.empty((count, space.series, s))
        for block, own, grams in zip(space.blocks, self._blocks, self._grams, strict=True):
            x = own.window.read(paths)
            products = block.values @ x.reshape(space.periods, -1)
            cross[:, block.series] = products.reshape(-1, s, count).transpose(2, 0, 1)
            grams(x, gram[:, block.groups])
        return self._series_statistics(gram, cross, space.squares[None]), None

    def of_factors(self, paths: np.ndarray) -> Statistics:
        """The factors' regressions on each of `paths` (draws, L, r)."""
        space = self.space
        x, y = space.problem.lagged_states(paths), paths[:, space.order :].transpose(0, 2, 1)
        return self._factor_statistics((x.mT @ x)[:, None], y @ x, (y @ y.mT).diagonal(0, 1, 2))

    def _series_statistics(self, *sums: np.ndarray) -> Statistics:
        space, (gram, cross, squares) = self.space, map(np.ascontiguousarray, sums)
        slab = space.slab_covariance, bool(space.correlated)
        return Statistics(gram, space.group, cross, squares, *slab)

    def _factor_statistics(
        self, gram: np.ndarray, cross: np.ndarray, squares: np.ndarray
    ) -> Statistics:
        space = self.space
        return Statistics(
            np.ascontiguousarray(gram),
            np.arange(space.factors) % gram.shape[1],
            np.ascontiguousarray(cross),
            np.ascontiguousarray(space.shock_squares + squares),
            np.array(space.hyper.transition_variance, order="C"),
            True,
        )


class Softened(Linearised):
    """A model with real errors. Its `space` and `q` hold the softened regressions."""

    def __init__(self, space: RobustSpace, q: Approximation) -> None:
        self.space, self.shares = copy.copy(space), np.ones((2, space.series + space.factors))
        self.series = self._strands = [StrandEquations(space, q, x) for x in weighted(space, q)]
        self.q = self._soften_series(space, q)
        kappa = self._soften_factors(space, q)
        assert q.inverse_noise is not None
        weights, shares = Weights.of(space, q), [*(x.soft.slopes for x in self._strands), kappa]
        cells = tuple(x * share[:, None] for x, share in zip(weights.cells, shares, strict=True))
        dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
        fitted = regression.fitted_equations(q, q.inverse_noise)
        point = Point(
            fitted,
            regression.factor_equations(dynamics),
            weights._replace(cells=cells),
            q.inclusion.sum(axis=0),
            q.path_mean,
        )
        self.q = replace(self.q, path_precision=Smoother(space, point).band)

    def _soften_series(self, space: RobustSpace, q: Approximation) -> Approximation:
        assert q.inverse_noise is not None and q.gram is not None
        s, tau, shares = space.states, q.inverse_noise, self.shares[:, : space.series]
        for strand in self._strands:
            shares[:, strand.members] = strand.soft
        grams = self._all_grams(q.path_mean[:, :, None])[0]
        # What the path's variance adds to Q stays, as that grows by about what the weights lose.
        blur = q.gram - grams[:, :s, :s] / shares[0, :, None, None]
        if q.intercept_spread is not None and q.intercept_slope is not None:
            slope = q.intercept_slope
            blur += slope[:, :, None] * slope[:, None] / q.intercept_spread[:, None, None]
        grams[:, :s, :s] += blur
        (gram, cross, squares), intercepts = self._without_intercepts(grams)
        self.space.squares = squares
        self.space.df = df = tau * squares - (cross * q.weighted_mean).sum(axis=1)
        self.noise_df = np.array([df, space.df - (1 - shares[1]) * space.counts])

        center = q.weighted_mean / tau[:, None]
        covariance = np.zeros((space.series, s + 2, s + 2))
        covariance[:, :s, :s] = equations.slope_covariance(q, tau) / shares[0, :, None, None]
        hidden = tau * np.einsum("ik,ikm,im->i", center, blur, center)
        # Its row of J is left whole, though softening takes as much from it as from B⁻¹.
        covariance[:, s, s] = shares[1] * equations.precision_variance(space, ..., tau, hidden)
        covariance[:, -1, -1] = tau * intercepts.spread
        for strand in self._strands:
            strand.covariance = covariance[strand.members]
            strand.slope = intercepts.slope[strand.members]

        q = replace(q, gram=gram, cross=cross, squares=squares, noise_df=df)
        if q.intercept_spread is not None:
            offset, slope, spread = intercepts
            q = replace(q, intercept_offset=offset, intercept_slope=slope, intercept_spread=spread)
        if q.persistence_shift is not None and q.persistence_precision is not None:
            shift, precision = shares[0] * [q.persistence_shift, q.persistence_precision]
            q = replace(q, persistence_shift=shift, persistence_precision=precision)
        return q

    def _soften_factors(self, space: RobustSpace, q: Approximation) -> np.ndarray:
        """Set up the factors' equations. Returns their κ."""
        assert q.shock_weight is not None
        r, plain, weight = space.factors, equations.factor_equations(space, q), q.shock_weight.T
        shocks, tails, walks = plain.design.residual, q.shock_tail_weight, space.walks[-1]
        precision = q.shock_volatility_precision
        self.shares[:, -r:] = kappa, share = softness(
            walks,
            weight,
            shocks**2 / q.shock_scale[:, None],
            None if tails is None else tails.T,
            None if precision is None else np.pad(precision.T, ((0, 0), (walks.early, 0))),
        )
        self._moved = (1 / kappa[:, None] - 1) * shocks
        prior = space.transition_precision
        seen = np.linalg.inv(q.transition_covariance) - prior
        spread = np.linalg.inv(prior + kappa[:, None, None] * seen)
        self.q = replace(self.q, transition_covariance=spread)
        plain.covariance[:, r:-1, r:-1] = spread / q.shock_scale[:, None, None]
        plain.covariance[:, -1, -1] *= share
        weights = np.ascontiguousarray(kappa[:, None] * weight)
        residual = np.ascontiguousarray(weight * shocks)
        design = plain.design._replace(residual=residual, observed=weights, group=np.arange(r))
        self.factors = Equations(None, plain.window, design, plain.covariance)
        more = (residual * self._moved).sum(axis=1) / q.shock_scale
        self.shock_df = q.shock_df + np.array([more, (share - 1) * space.transitions])
        return kappa

    def _all_grams(self, paths: np.ndarray) -> np.ndarray:
        space = self.space
        grams = np.zeros((paths.shape[-1], space.series, space.states + 2, space.states + 2))
        for strand in self._strands:
            grams[:, strand.members] = strand.grams(paths)
        return grams

    def _without_intercepts(self, grams: np.ndarray) -> tuple[list[np.ndarray], Intercepts]:
        """Q, g and the squares that Z′κW Z (..., n, s + 2, s + 2) leaves."""
        s, model, hyper = self.space.states, self.space.problem.model, self.space.hyper
        spread = model.intercept / (grams[..., s, s] + 1 / model.prior.intercept_variance)
        slopes = grams[..., s, :] * spread[..., None]
        left = grams - slopes[..., :, None] * grams[..., None, s, :]
        squares = hyper.noise_df * hyper.noise_scale + left[..., -1, -1]
        sums = [left[..., :s, :s].copy(), left[..., :s, -1].copy(), squares]
        return sums, Intercepts(slopes[..., -1], slopes[..., :s], spread)

    def of_series(self, paths: np.ndarray) -> tuple[Statistics, Intercepts | None]:
        sums, intercepts = self._without_intercepts(self._all_grams(paths))
        return self._series_statistics(*sums), intercepts

    def of_factors(self, paths: np.ndarray) -> Statistics:
        space, weights = self.space, self.factors.design.observed
        x = space.problem.lagged_states(paths)
        y = paths[:, space.order :].transpose(0, 2, 1) + self._moved
        gram = np.stack([(x.transpose(0, 2, 1) * own) @ x for own in weights], axis=1)
        return self._factor_statistics(gram, (weights * y) @ x, (weights * y * y).sum(axis=-1))


def linearise(space: Workspace, q: Approximation) -> Linearised:
    """The regressions that suit the model's errors."""
    return Softened(space, q) if isinstance(space, RobustSpace) else Linearised(space, q)
