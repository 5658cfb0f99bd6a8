"""How a slow series sums the factors over time: the kinds, and which series is of which.

A series with the weights w, newest first, loads on Σ_u w_u F_{t−u}. Everything else works from the
table of weights and each series' row in it, so a new kind is an entry in `kinds_of`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.messages import warn
from vi_engine.model.model import Model
from vi_engine.model.timeline import period_label
from vi_engine.support.errors import InputError, listing


@dataclass(frozen=True)
class Kind:
    """One way to aggregate. A slow series has a value in the last row of each of its periods."""

    weights: tuple[float, ...]  # newest first
    every: int = 1  # rows in one of the series' own periods
    name: str = "aggregated"  # for messages, as is `period`
    period: str = "period"


DIRECT = Kind((1.0,))
# Mariano and Murasawa's weights, for the growth of a quarter's average on the quarter before.
QUARTERLY = Kind((1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), 3, "quarterly", "quarter")


def kinds_of(model: Model) -> dict[str, Kind]:
    """The kind of each series that `model` aggregates. All others are `DIRECT`."""
    return dict.fromkeys(model.quarterly, QUARTERLY)


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The kinds in a panel, of which the first is always `DIRECT`, and each series' row in them."""

    kinds: tuple[Kind, ...]
    row: np.ndarray  # (n,) int

    @cached_property
    def spans(self) -> np.ndarray:
        """(kinds,): how many periods each kind sums."""
        return np.array([len(kind.weights) for kind in self.kinds], dtype=np.int64)

    @property
    def span(self) -> int:
        """The most periods that any series sums."""
        return int(self.spans.max())

    @cached_property
    def weights(self) -> np.ndarray:
        """The table (kinds, span), newest first and padded with zeros."""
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
        observed, dates = data.notna().to_numpy(), data.index
        every = np.array([kind.every for kind in self.kinds])[self.row]
        first_month = dates[0].month if isinstance(dates, pd.DatetimeIndex) else 1
        phase = np.where(observed.any(axis=0), observed.argmax(axis=0), -first_month)
        return (np.arange(periods)[:, None] - phase) % every == 0


def window_map(kind: Kind, factors: int, depth: int) -> np.ndarray:
    """The map (r·depth, r(depth + span − 1)) from a window of factors to a series' regressors."""
    width = depth + len(kind.weights) - 1
    weights = sum(w * np.eye(depth, width, k) for k, w in enumerate(kind.weights))
    return np.kron(weights, np.eye(factors))


def aggregation_for(model: Model, frame: pd.DataFrame) -> Aggregation:
    """The table for `frame`, after checking that each slow series keeps to its own calendar."""
    given = kinds_of(model)
    kinds = tuple(dict.fromkeys([DIRECT, *given.values()]))
    row = np.zeros(frame.shape[1], dtype=np.int64)
    for k, kind in enumerate(kinds[1:], 1):
        names = [name for name in given if given[name] == kind]
        _check_calendar(kind, names, frame)
        row[frame.columns.isin(names)] = k
    return Aggregation(kinds, row)


def warn_of_unmodelled(model: Model, frame: pd.DataFrame) -> None:
    """Name the series that a spec marks as slow, but that `model` does not aggregate."""
    given = kinds_of(model)
    if names := [x for x in frame.attrs.get("quarterly", ()) if x in frame and x not in given]:
        warn(
            f"The spec or the file calls {listing(names)} quarterly, but the model takes them as "
            'monthly. Use Model(quarterly=data.attrs["quarterly"]).'
        )


def _check_calendar(kind: Kind, names: list[str], frame: pd.DataFrame) -> None:
    if unknown := [name for name in names if name not in frame.columns]:
        raise InputError(f"{kind.name} names series that the data lack: {listing(unknown)}.")
    dates = frame.index
    dated = isinstance(dates, pd.DatetimeIndex) and kind.every > 1
    if dated and (np.diff(dates.year * 12 + dates.month) != 1).any():
        raise InputError(
            f"{kind.name} series need a monthly panel, and these dates are not monthly."
        )
    for name in names:
        rows, series = np.flatnonzero(frame[name].notna()), f"{kind.name.title()} series {name!r}"
        for row in rows[(rows - rows[:1]) % kind.every != 0][:1]:
            raise InputError(
                f"{series} has values at {period_label(dates[rows[0]])} and "
                f"{period_label(dates[row])}. Keep only the last month of each {kind.period}."
            )
        if dated and len(rows) and dates[rows[0]].month % kind.every:
            warn(
                f"{series} has a value at {period_label(dates[rows[0]])}, so its {kind.period}s "
                "are taken to end in that month. If they are dated by their start, move the "
                f"values to each {kind.period}'s last month; a spec does that."
            )
