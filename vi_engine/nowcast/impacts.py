"""The change in a nowcast between two panels, split exactly over what differs.

The path's mean x solves g(x) = 0 for a gradient g that is linear in x. So it moves by
P⁻¹ (g_earlier − g_later) at the earlier mean, where P is the later precision. The data's part of g
is Σ J′ W u, where J gives a cell's regressors, W is the precision of the observed errors, and
u = E[b (μ + b′Jx − y)/σ²]. A nowcast is its signal plus C e, for the observed errors e.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from vi_engine.nowcast import weighted
from vi_engine.nowcast.frozen import Frozen, Weighted

CHUNK = 20_000  # cells


@dataclass(frozen=True, eq=False)
class Impacts:
    """The parts of one nowcast's change, all on the standardised scale."""

    weight: np.ndarray  # for each changed cell
    impact: np.ndarray
    of_series: np.ndarray  # (n,): from new weights on a series' other values
    of_shocks: np.ndarray  # (r,): from new weights on a factor's shocks


class Step:
    """From one panel to another on the same rows.

    Attributes:
        changed: The rows and the series of the cells that differ.
    """

    def __init__(self, earlier: Frozen, later: Frozen) -> None:
        self.stages, self.problem, q = (earlier, later), later.problem, later.q
        model = self.problem.model
        self.varying = model.tails == "student" or model.volatility == "stochastic"
        before, after = (x.problem.panel.values for x in self.stages)
        differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
        self.changed = np.nonzero(differs)
        # Real errors tie a changed cell to others, so then all cells take part.
        self.cells = cells = np.nonzero(differs | isinstance(later, Weighted))
        self.differs, series = differs[cells], cells[1]
        self.data = data = [before[cells], after[cells]]
        self.arrived, self.left = (np.isnan(x) & self.differs for x in data)
        self.precision, self.fill = zip(*map(self._matrices, self.stages, data), strict=True)

        base = self._regressors(earlier.mean)
        for begin in range(0, len(series), CHUNK):
            part = slice(begin, begin + CHUNK)
            base[part] = np.einsum("ckl,cl->ck", q.weighted_square[series[part]], base[part])
        base += weighted.intercept_products(q)[series]
        self.slopes, signal = q.weighted_mean[series], earlier.signal(earlier.mean)[cells]
        # Each cell's u, and then its e
        self.terms = [
            np.column_stack([base - self.slopes * y[:, None], y - signal])
            for y in map(np.nan_to_num, data)
        ]
        old, new = self.terms
        self.surprise = new - np.where(self.arrived[:, None], self.fill[0] @ old, old)
        self.surprise[self.left] = (self.fill[1] @ old - old)[self.left]

    def _matrices(self, stage: Frozen, data: np.ndarray) -> tuple[scipy.sparse.csr_array, ...]:
        """W and C over the cells that take part."""
        if isinstance(stage, Weighted):
            periods = len(stage.problem.panel.values)
            return stage.cells, weighted.filling(stage.problem, stage.q, periods)
        return (scipy.sparse.diags_array(~np.isnan(data) * 1.0).tocsr(),) * 2

    def _regressors(self, path: np.ndarray) -> np.ndarray:
        problem, (rows, series) = self.problem, self.cells
        states = np.empty((len(series), problem.shapes.states))
        for kind, members in problem.panel.aggregation.members(series):
            states[members] = problem.regressors(path, kind)[rows[members]]
        return states

    def _gradient(self, row: int, column: int) -> np.ndarray:
        """The slopes (L, r) of a cell's signal in the path."""
        problem, later = self.problem, self.stages[1]
        weights = problem.panel.aggregation.kind(column).table(row + 1)[row]
        slopes, end = np.zeros_like(later.mean), problem.presample + row
        for lag, loading in enumerate(later.q.loading_mean[column].reshape(-1, slopes.shape[1])):
            slopes[end - lag - np.arange(len(weights))] += np.outer(weights, loading)
        return slopes

    def impacts(self, row: int, column: int) -> Impacts:
        """On the nowcast of a cell that neither panel holds."""
        (earlier, later), (rows, series) = self.stages, self.cells
        target = ((rows == row) & (series == column)) * 1.0
        carried = [fill.T @ target for fill in self.fill]
        slopes = self._gradient(row, column)
        for k in np.flatnonzero(carried[1]):
            slopes -= carried[1][k] * self._gradient(rows[k], column)
        influence = later.solve(slopes.ravel())
        states = self._regressors(influence)
        old, new = (
            np.column_stack([-(precision @ states), own])
            for precision, own in zip(self.precision, carried, strict=True)
        )
        whole = (new * self.terms[1] - old * self.terms[0]).sum(axis=1)
        gains = np.where(self.left[:, None], old, new)
        weight = gains[:, -1] - (gains[:, :-1] * self.slopes).sum(axis=1)
        impact = (gains * self.surprise).sum(axis=1) * self.differs
        if self.varying:  # a corrected outlier would else show two huge parts that cancel
            impact = np.where(self.differs & ~self.arrived & ~self.left, whole, impact)
        n = len(self.problem.panel.series)
        of_series = np.bincount(series, whole - impact, n)
        of_shocks = earlier.dynamic_energy(influence, earlier.mean)
        of_shocks -= later.dynamic_energy(influence, earlier.mean)
        weight, impact, (rows, series) = weight[self.differs], impact[self.differs], self.changed
        if self.varying:
            return Impacts(weight, impact, of_series, of_shocks)
        # What is left is the pull of uncertain ρ and Φ, which comes and goes with a value.
        last = rows == rows.max()
        impact += of_series[series] / np.bincount(series)[series]
        impact += last * of_shocks.sum() / last.sum()
        return Impacts(weight, impact, 0 * of_series, 0 * of_shocks)
