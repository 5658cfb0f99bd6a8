"""The periods in which each series has an error: its own, from its first value to its last.

Errors before and after these are integrated out, so an error's autoregression and its volatility
start at the series' first value. A slow series takes one step for each of its own periods.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vi_engine.model.panel import Panel


@dataclass(frozen=True, eq=False)
class Steps:
    """Masks and row numbers over the cells (T, n) of a panel."""

    active: np.ndarray  # the series' own periods, from its first value to its last
    gaps: np.ndarray  # those whose error is an unknown: the missing ones, if errors persist
    every: np.ndarray  # (n,): the usual number of rows in one step

    @cached_property
    def latest(self) -> np.ndarray:
        """The last active row up to each row, or −1."""
        rows = np.arange(len(self.active))[:, None]
        return np.maximum.accumulate(np.where(self.active, rows, -1), axis=0)

    @cached_property
    def previous(self) -> np.ndarray:
        """For an active cell, the row of the step before. Otherwise, and for the first, −1."""
        before = np.vstack([np.full_like(self.latest[:1], -1), self.latest[:-1]])
        return np.where(self.active, before, -1)

    @cached_property
    def first(self) -> np.ndarray:
        """True at each series' first step."""
        return self.active & (self.previous < 0)

    @cached_property
    def nearest(self) -> np.ndarray:
        """`latest`, or the first active row where there is none yet."""
        return np.where(self.latest < 0, self.active.argmax(axis=0), self.latest)

    def held(self, values: np.ndarray) -> np.ndarray:
        """`values` (..., T, n), with each cell that is not active taken from the `nearest`."""
        return values[..., self.nearest, np.arange(self.active.shape[1])]


def steps_of(panel: Panel, *, persistent: bool) -> Steps:
    observed, aggregation = panel.observed, panel.aggregation
    begun = np.logical_or.accumulate(observed, axis=0)
    goes_on = np.logical_or.accumulate(observed[::-1], axis=0)[::-1]
    active = begun & goes_on & aggregation.reporting(panel.data, len(observed))
    every = np.array([kind.every for kind in aggregation.kinds])[aggregation.row]
    return Steps(active, active & ~observed & persistent, every)
