"""How a slow series sums the factors over time: the kinds, and which series is of which.

A series with the weights w, newest first, loads on Σ_u w_u F_{t−u}. Everything else works from the
table of weights and each series' row in it, so a new kind is a measure in `calendars/`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from vi_engine.model.calendars.axis import Axis, axis_of
from vi_engine.model.calendars.placing import fiscal_period, known_periods
from vi_engine.model.calendars.rules import ADJECTIVES, Period, Weights, parts_of
from vi_engine.model.calendars.weights import Uneven, fixed_weights
from vi_engine.model.model import Model, rules_of
from vi_engine.model.timeline import period_label
from vi_engine.support.errors import InputError, listing


class Calendar(Protocol):
    """Weights that vary from row to row, as where weeks do not divide months. It is hashable."""

    def table(self, rows: int) -> np.ndarray:
        """(rows, span) from the panel's first row on, and zero in a row that ends no period."""


@dataclass(frozen=True)
class Kind:
    """One way to aggregate. A slow series has a value in the last row of each of its periods.

    With a `calendar`, `weights` and `every` are those of the longest case, and `table` is exact.
    """

    weights: tuple[float, ...]  # newest first
    every: int = 1  # rows in one of the series' own periods
    name: str = "aggregated"  # for messages, as is `period`
    period: str = "period"
    calendar: Calendar | None = None

    def table(self, rows: int) -> np.ndarray:
        """(rows, span): the weights of a value in each row, from the panel's first row on."""
        if self.calendar is not None:
            return self.calendar.table(rows)
        return np.broadcast_to(self.weights, (rows, len(self.weights)))


DIRECT = Kind((1.0,))
# Mariano and Murasawa's weights, for the growth of a quarter's average on the quarter before.
QUARTERLY = Kind((1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), 3, "quarterly", "quarter")


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The kinds in a panel, of which the first is always `DIRECT`, and each series' row in them."""

    kinds: tuple[Kind, ...]
    row: np.ndarray  # (n,) int
    phase: np.ndarray | int = -1  # (n,): a row in which a series without values would have one

    @cached_property
    def spans(self) -> np.ndarray:
        """(kinds,): how many periods each kind sums."""
        return np.array([len(kind.weights) for kind in self.kinds], dtype=np.int64)

    @property
    def span(self) -> int:
        """The most periods that any series sums."""
        return int(self.spans.max())

    def table(self, rows: int) -> np.ndarray:
        """(kinds, rows, span): each kind's `table`, padded with zeros."""
        table = np.zeros((len(self.kinds), rows, self.span))
        for part, kind in zip(table, self.kinds, strict=True):
            part[:, : len(kind.weights)] = kind.table(rows)
        return table

    @cached_property
    def weights(self) -> np.ndarray:
        """The table (kinds, span), newest first and padded with zeros. It ignores calendars."""
        table = np.zeros((len(self.kinds), self.span))
        for row, kind in zip(table, self.kinds, strict=True):
            row[: len(kind.weights)] = kind.weights
        return table

    def kind(self, series: int) -> Kind:
        return self.kinds[self.row[series]]

    def members(self, series: Any = slice(None)) -> Iterator[tuple[Kind, np.ndarray]]:
        """Each kind that occurs among `series`, with a mask over them of those that have it."""
        rows = self.row[series]
        for row, kind in enumerate(self.kinds):
            if (mask := rows == row).any():
                yield kind, mask

    def reporting(self, data: pd.DataFrame, periods: int) -> np.ndarray:
        """(periods, n): False between a slow series' values. An empty one follows the calendar."""
        observed = data.notna().to_numpy()
        every = np.array([kind.every for kind in self.kinds])[self.row]
        phase = np.where(observed.any(axis=0), observed.argmax(axis=0), self.phase)
        due = (np.arange(periods)[:, None] - phase) % every == 0
        for kind, members in self.members():
            if kind.calendar is not None:
                due[:, members] = np.any(kind.table(periods), axis=1, keepdims=True)
        return due


def window_map(kind: Kind, factors: int, depth: int) -> np.ndarray:
    """The map (r·depth, r(depth + span − 1)) from a window of factors to a series' regressors."""
    width = depth + len(kind.weights) - 1
    weights = sum(w * np.eye(depth, width, k) for k, w in enumerate(kind.weights))
    return np.kron(weights, np.eye(factors))


def aggregation_for(model: Model, frame: pd.DataFrame) -> Aggregation:
    """The table for `frame`, after checking that each slow series keeps to its own calendar.

    Its values must be `placed` already. A calendar counts its rows from the first of `frame`.
    """
    rules, kinds = rules_of(model), {DIRECT: 0}
    row, phase = np.zeros(frame.shape[1], dtype=np.int64), np.full(frame.shape[1], -1)
    for option in ("quarterly", "aggregation"):
        if unknown := [name for name in getattr(model, option) if name not in frame.columns]:
            raise InputError(f"{option} names series that the data lack: {listing(unknown)}.")
    axis = axis_of(frame.index) if rules else None
    dated = isinstance(frame.index, pd.DatetimeIndex)
    if model.quarterly and dated and (axis is None or axis.frequency != "monthly"):
        raise InputError(
            "quarterly series need a monthly panel, and these dates are not monthly. For other "
            "panels use aggregation."
        )
    periods = known_periods(frame, rules)
    for name, rule in rules.items():
        column, rows = frame.columns.get_loc(name), np.flatnonzero(frame[name].notna())
        (period, measure), spacing = parts_of(rule), int(np.gcd.reduce(np.diff(rows)))
        if period is None:
            kind = Kind(tuple(map(float, measure)), spacing if len(rows) > 2 else 1)
        elif dated:
            kind, phase[column] = _dated_kind(name, periods[name], measure, axis, rows)
        else:
            per_year = 12 if name in model.quarterly else _undated_year(name, period, rows)
            kind = _even_kind(period, measure, per_year)
        _check_rows(name, kind, rows, frame.index)
        row[column] = kinds.setdefault(kind, len(kinds))
    return Aggregation(tuple(kinds), row, phase)


def _even_kind(period: Period, measure: str | Weights, per_year: int) -> Kind:
    every = per_year * period.months // 12
    weights = fixed_weights(measure, every, per_year)
    if (weights, every) == (DIRECT.weights, 1):
        return DIRECT
    return Kind(weights, every, ADJECTIVES[period.unit], period.unit)


def _dated_kind(
    name: str, period: Period, measure: str | Weights, axis: Axis | None, rows: np.ndarray
) -> tuple[Kind, int]:
    """The kind, and the row that ends the first period."""
    if axis is None:
        raise InputError(
            f"The aggregation of {name!r} needs a row for each year, quarter, month, week or day, "
            "and these dates follow no such calendar. If frames that are dated differently were "
            "joined, pass them as a list instead. Else add a row for each skipped day, or give its "
            "weights as a list."
        )
    if axis.rows_in(period) % 1:
        raise InputError(
            f"The aggregation of {name!r} is by {period.unit}, which is shorter than a row of this "
            f"{axis.frequency} panel."
        )
    if period.end is None and (fiscal := fiscal_period(period, axis, rows)) is not None:
        period = fiscal
    end = int(axis.last_rows(period, period.of(axis.months(np.zeros(1, dtype=int))))[0])
    if axis.unit == "M":
        return _even_kind(period, measure, 12 // axis.step), end
    calendar = Uneven(axis, period, measure)
    return Kind(*calendar.longest(), ADJECTIVES[period.unit], period.unit, calendar), end


def _undated_year(name: str, period: Period, rows: np.ndarray) -> int:
    """Rows without dates are months, unless a series' spacing shows them to be something else."""
    gaps = np.diff(rows)
    if period.unit == "month" and len(gaps) and gaps.min() > 1:
        raise InputError(
            f"Monthly series {name!r} has no two values in a row, so the rows are not months. "
            "Give the panel dates, or the series its weights as a list."
        )
    spacing = np.gcd.reduce(gaps) * 12 // period.months
    return next((year for year in (52, 4) if spacing == year), 12)


def _check_rows(name: str, kind: Kind, rows: np.ndarray, index: pd.Index) -> None:
    series = f"{kind.name.capitalize()} series {name!r}"
    if kind.calendar is not None:
        for row in rows[~kind.table(len(index))[rows].any(axis=1)][:1]:
            raise InputError(
                f"{series} has a value at {period_label(index[row])}, which is not the last row "
                f"of its {kind.period}."
            )
        return
    for row in rows[(rows - rows[:1]) % kind.every != 0][:1]:
        last = "month" if kind.every == {"quarter": 3, "year": 12}.get(kind.period) else "row"
        raise InputError(
            f"{series} has values at {period_label(index[rows[0]])} and "
            f"{period_label(index[row])}. Keep only the last {last} of each {kind.period}."
        )
