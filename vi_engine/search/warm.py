"""Starting from an earlier fit, whose panel may have had other series, periods and scales."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.ascent import Run
from vi_engine.kernels.arguments import empty_moments
from vi_engine.model.problem import Problem
from vi_engine.posterior.symmetry import Symmetry, match
from vi_engine.robust.ascent import begin
from vi_engine.robust.carrying import carried_noise, carried_path, earlier_rows
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.path import Point
from vi_engine.robust.regression import Equations, factor_equations, fitted_equations
from vi_engine.support.errors import InputError, listing
from vi_engine.sweep import breakdown, sweep
from vi_engine.updates.dynamics import Dynamics, gather
from vi_engine.updates.loadings import Factorized, Family, Loadings
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An earlier fit's problem and q, and the new names of its renamed series."""

    problem: Problem
    q: Approximation
    renamed: Mapping[str, str]

    def run(self, space: Workspace, family: Family) -> Run:
        """A run that is one sweep from the earlier parameters. New series join in after q(F)."""
        columns = self._columns(space)
        previous = None
        if isinstance(family, Factorized):
            inclusion = np.where(columns[:, None] < 0, 1.0, self.q.inclusion[columns])
            inclusion *= space.inclusion > 0
            previous = Loadings(empty_moments(*inclusion.shape)._replace(inclusion=inclusion))
        included = self.q.inclusion.mean(axis=0) * np.count_nonzero(space.counts)
        if isinstance(space, RobustSpace):
            noise = carried_noise(self.problem, self.q, space, columns)
            equations = self._equations(space, columns), factor_equations(self._dynamics(space))
            anchor = carried_path(self.problem, self.q, space)
            return begin(
                space, family, Point(*equations, noise.weights, included, anchor), noise, previous
            )
        # New data change a series' spread a little. New units change it a lot, but not its shape.
        ratio = (space.problem.panel.scale / self.problem.panel.scale[columns])[:, None]
        known = (columns >= 0)[:, None]
        linear = (
            known
            * self.q.weighted_mean[columns]
            * np.where((ratio > 0.2) & (ratio < 5), ratio, 1.0)
        )
        quadratic = known[:, None] * self.q.weighted_square[columns]
        potentials = gather(space, linear, quadratic, self._dynamics(space))
        potentials.included[:] = included
        state = sweep(space, family, potentials, previous)
        if state is None:
            raise breakdown(space)
        return Run(space, family, state)

    def _columns(self, space: Workspace) -> np.ndarray:
        """Each series' column in the earlier panel, or −1 unless it has data in both."""
        old, new = self.problem, space.problem
        if (old.model.factors, old.model.lags) != (new.model.factors, new.model.lags):
            raise InputError(
                f"start has factors={old.model.factors} and lags={old.model.lags}, but the model "
                f"has factors={new.model.factors} and lags={new.model.lags}."
            )
        if old.factor_labels != new.factor_labels and set(old.factor_labels) == set(
            new.factor_labels
        ):
            raise InputError(
                f"start has its factors in another order: {listing(old.factor_labels)}."
            )
        places = {self.renamed.get(name, name): i for i, name in enumerate(old.panel.series)}
        columns = np.array([places.get(name, -1) for name in new.panel.series])
        known = (columns >= 0) & old.panel.observed[:, columns].any(axis=0) & (space.counts > 0)
        if not known.any():
            raise InputError("The earlier fit and these data have no series in common.")
        return np.where(known, columns, -1)

    def _equations(self, space: RobustSpace, columns: np.ndarray) -> Equations:
        """The earlier series' equations, on the new standardised scale.

        One outlier can change that scale a lot, so it is read from the values in both panels.
        """
        old, new, q, s = self.problem, space.problem, self.q, space.states
        rows, known = earlier_rows(old, new), columns >= 0
        both = np.stack([old.panel.values[np.ix_(rows, columns)], new.panel.values])
        shared = ~np.isnan(both).any(axis=0) & (rows >= 0)[:, None] & known
        counts = np.maximum(shared.sum(axis=0), 1)
        means = both.sum(axis=1, where=shared) / counts
        before, after = ((both - means[:, None]) ** 2).sum(axis=1, where=shared) / counts
        ratio = np.sqrt(np.where(np.minimum(before, after) > 1e-20, after / before, 1.0))

        precision, center, spread = (x[columns] for x in fitted_equations(q, self._precision()))
        center[:, :-1] *= (known * ratio)[:, None]
        level = space.values.sum(axis=1) / np.maximum(space.counts, 1)
        center[:, s] -= np.where(known, means[1] - ratio * means[0], level)
        if not new.model.intercept:
            center[:, s] = spread[:, s] = spread[:, :, s] = 0.0
        alone = space.squares - new.model.intercept * space.counts * level**2
        precision = np.where(known, precision / ratio**2, space.df / alone)
        return Equations(precision, center, spread * known[:, None, None])

    def _precision(self) -> np.ndarray:
        """The earlier E 1/σ² (n,)."""
        q = self.q
        if q.inverse_noise is not None:
            return q.inverse_noise
        if q.noise_scale is not None:
            return 1 / q.noise_scale
        explained = (q.cross * q.weighted_mean).sum(axis=1)
        return (q.noise_df + explained) / Workspace(self.problem).squares

    def _dynamics(self, space: Workspace) -> Dynamics:
        """The earlier q(Φ, Σ_u) at the new order. The last lag takes over those that are cut."""
        q, r = self.q, space.factors
        lag, factor = np.divmod(np.arange(q.transition_mean.shape[1]), r)
        fold = np.eye(space.predictors)[np.minimum(lag, space.order - 1) * r + factor]
        covariance = fold.T @ q.transition_covariance @ fold
        return Dynamics(q.transition_mean @ fold, covariance, q.shock_df, q.shock_scale)

    def relabelling(
        self, problem: Problem, path: np.ndarray, symmetry: Symmetry
    ) -> tuple[np.ndarray, np.ndarray]:
        """The order and signs that match a new path to the earlier one where they overlap."""
        rows = earlier_rows(self.problem, problem)
        shared, r = rows >= 0, path.shape[1]
        if shared.sum() <= r:
            return np.arange(r), np.ones(r)
        earlier = self.q.path_mean[self.problem.presample :][rows[shared]]
        return match(path[problem.presample :][shared], earlier, symmetry)
