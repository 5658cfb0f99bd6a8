"""Starting from an earlier fit, whose panel may have had other series, periods and scales."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vi_engine.approximation import Approximation
from vi_engine.kernels.arguments import empty_moments
from vi_engine.model.problem import Problem
from vi_engine.posterior.symmetry import Symmetry, match
from vi_engine.support.errors import InputError, listing
from vi_engine.sweep import State, breakdown, sweep
from vi_engine.updates.dynamics import Dynamics
from vi_engine.updates.loadings import Factorized, Family, Loadings
from vi_engine.updates.path import gather
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An earlier fit's problem and q, and the new names of its renamed series."""

    problem: Problem
    q: Approximation
    renamed: Mapping[str, str]

    def state(self, space: Workspace, family: Family) -> State:
        """One sweep from the earlier parameters. New series join in after the first q(F)."""
        old, q, new = self.problem, self.q, space.problem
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
        rows = np.array([places.get(name, -1) for name in new.panel.series])
        known = ((rows >= 0) & old.panel.observed[:, rows].any(axis=0) & (space.counts > 0))[
            :, None
        ]
        if not known.any():
            raise InputError("The earlier fit and these data have no series in common.")
        # New data change a series' spread a little. New units change it a lot, but not its shape.
        ratio = (new.panel.scale / old.panel.scale[rows])[:, None]
        linear = known * q.weighted_mean[rows] * np.where((ratio > 0.2) & (ratio < 5), ratio, 1.0)
        dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
        potentials = gather(
            space, linear, known[:, None] * q.weighted_square[rows], dynamics.precision()
        )
        potentials.included[:] = q.inclusion.mean(axis=0) * np.count_nonzero(space.counts)
        previous = None
        if isinstance(family, Factorized):
            inclusion = np.where(known, q.inclusion[rows], 1.0) * (space.inclusion > 0)
            previous = Loadings(empty_moments(*inclusion.shape)._replace(inclusion=inclusion))
        state = sweep(space, family, potentials, previous)
        if state is None:
            raise breakdown(space)
        return state

    def relabelling(
        self, problem: Problem, path: np.ndarray, symmetry: Symmetry
    ) -> tuple[np.ndarray, np.ndarray]:
        """The order and signs that match a new path to the earlier one where they overlap."""
        rows = pd.Index(self.problem.panel.data.index).get_indexer(problem.panel.data.index)
        shared, r = rows >= 0, path.shape[1]
        if shared.sum() <= r:
            return np.arange(r), np.ones(r)
        earlier = self.q.path_mean[self.problem.presample :][rows[shared]]
        return match(path[problem.presample :][shared], earlier, symmetry)
