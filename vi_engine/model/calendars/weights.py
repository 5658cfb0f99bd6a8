"""The weights of each measure, newest first.

A row's factors stand for the growth of a level over that row. So the growth of a period's average
on an earlier period's weighs a row by the share of the later period that lies at or after it, less
the same share of the earlier one.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vi_engine.model.calendars.axis import Axis
from vi_engine.model.calendars.rules import Period, Weights

CYCLE = 29  # years, within which weeks meet months in every way that they can


def fixed_weights(measure: str | Weights, rows: int, per_year: int) -> Weights:
    """For periods that all have so many `rows`."""
    if not isinstance(measure, str):
        return measure
    ones = np.ones(rows)
    weights = {
        "growth": np.convolve(ones, ones) / rows,
        "year_growth": np.convolve(np.ones(per_year), ones) / rows,
        "average": ones / rows,
        "sum": ones,
        "last": ones[:1],
    }
    return tuple(weights[measure].tolist())


@dataclass(frozen=True)
class Uneven:
    """The `Calendar` of periods whose number of rows varies, as that of weeks in a month."""

    axis: Axis
    period: Period
    measure: str | Weights

    def table(self, rows: int) -> np.ndarray:
        return _table(self, rows)

    def longest(self) -> tuple[Weights, int]:
        """The weights that reach back furthest, and the most rows that one period has."""
        return _longest(self)

    def at_ends(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that end a period, and their weights with zeros to spare."""
        back = {"growth": 1, "year_growth": 12 // self.period.months}.get(str(self.measure), 0)
        reach = (back + 1) * int(self.axis.rows_in(self.period))
        numbers = self.period.of(self.axis.months(np.arange(-reach, rows + 1)))
        ends = np.flatnonzero(np.diff(numbers[reach:]))
        if not isinstance(self.measure, str):
            return ends, np.tile(self.measure, (len(ends), 1))
        ago = numbers[reach + ends, None] - numbers[reach + ends[:, None] - np.arange(reach)]
        own = ago == 0
        if back:
            later, earlier = own.cumsum(axis=1), (ago == back).cumsum(axis=1)
            return ends, later / later[:, -1:] - earlier / earlier[:, -1:]
        if self.measure == "last":
            return ends, np.ones((len(ends), 1))
        return ends, own / (own.sum(axis=1, keepdims=True) if self.measure == "average" else 1)


@lru_cache(maxsize=64)
def _longest(calendar: Uneven) -> tuple[Weights, int]:
    ends, weights = calendar.at_ends(CYCLE * 366 // calendar.axis.step)
    spans = weights.shape[1] - (weights[:, ::-1] != 0).argmax(axis=1)
    return tuple(weights[spans.argmax(), : spans.max()].tolist()), int(np.diff(ends).max())


@lru_cache(maxsize=16)
def _table(calendar: Uneven, rows: int) -> np.ndarray:
    table = np.zeros((rows, len(calendar.longest()[0])))
    ends, weights = calendar.at_ends(rows)
    table[ends] = weights[:, : table.shape[1]]
    table.flags.writeable = False
    return table
