"""One question about the future: its series, periods and assumptions, and its simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr

from vi_engine.model.intake.messages import warn
from vi_engine.model.levels import in_levels, own_rows
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, period_label
from vi_engine.posterior import predict
from vi_engine.posterior.conditioning import condition, needed_row
from vi_engine.posterior.periods import columns_of
from vi_engine.posterior.predict import Tail, resized
from vi_engine.posterior.scenario import assume
from vi_engine.support.errors import InputError, listing, whole_number
from vi_engine.support.limits import check_draws_size

DRAWS = 2000
MOST_POSTERIOR_DRAWS = 4000  # more futures than this share their parameters and their past


class Source(Protocol):
    """What an outlook asks of a result."""

    _problem: Problem

    def _tail(self, count: int, seed: int, first: int, *, factors: bool = False) -> Tail: ...

    def _expected(self, outlook: "Outlook") -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class Question:
    """The arguments of `forecast` that say what to simulate."""

    steps: int = 1
    draws: int | None = None
    series: Any = None
    start: Any = None
    given: Any = None
    given_levels: Any = None
    levels: bool = False
    seed: int = 0
    factors: bool = False  # whether the question is about the factors themselves


class Outlook:
    """The answer to a `Question`, over the rows from `first` up to `periods`.

    Attributes:
        assumed: The source's problem, with a scenario's values as data.
        begin: The row from which values are worked out. Levels need all since a series' last.
    """

    def __init__(self, source: Source, question: Question) -> None:
        self.source, self.problem, self.factors = source, source._problem, question.factors
        problem, panel = self.problem, self.problem.panel
        steps = whole_number("steps", question.steps, 0, predict.MAX_STEPS)
        self.seed = whole_number("seed", question.seed, 0)
        self.count = None if question.draws is None else whole_number("draws", question.draws, 1)
        if not isinstance(question.levels, bool | np.bool_):
            raise InputError(f"levels must be True or False, not {question.levels!r}.")
        self.levels, self.rng = question.levels, np.random.default_rng([self.seed, 1])
        self.columns = np.arange(len(panel.series))
        if question.series is not None:
            self.columns = columns_of(panel.series, question.series, "series")
        self.names = panel.data.columns.to_numpy()[self.columns]

        self.assumed = assume(problem, question.given, question.given_levels)
        self.periods = max(len(panel.values) + steps, len(self.assumed.panel.values))
        self.known = resized(self.assumed.panel.data.to_numpy(), self.periods)
        self.observed = resized(panel.observed, self.periods, False)
        self.given = ~np.isnan(self.known) & ~self.observed
        self.first = predict.first_row(problem, question.start)
        if question.start is None:
            self.first = int(np.flatnonzero(self.given.any(axis=1)).min(initial=self.first))
        last = predict.last_rows(problem)[self.columns]
        self.begin = int(
            (last[last >= 0] + 1).min(initial=self.first) if self.levels else self.first
        )
        self.due = predict.reporting_rows(problem, self.periods)
        self.time = extend(panel.data.index, self.periods - len(panel.values))[self.first :]

    @cached_property
    def conditioned(self) -> tuple[Tail, Tail]:
        """Draws up to the last value that is observed or assumed, and draws of their means."""
        problem, scenario = self.problem, self.assumed is not self.problem
        first = predict.anchor_row(problem, self.begin, self.columns)
        if scenario:
            first = needed_row(problem, self.assumed, self.begin)
        count = min(self.count or DRAWS, MOST_POSTERIOR_DRAWS)
        tail = self.source._tail(count, self.seed, first, factors=self.factors)
        if self.count:
            rows = problem.presample + self.periods - first
            held = sum(x[0].size for x in tail.draws.arrays().values())
            check_draws_size(self.count, held + rows * problem.model.states)
            tail = tail.resampled(self.count)
        return condition(tail, self.assumed, self.rng) if scenario else (tail, tail)

    @cached_property
    def future(self) -> Tail:
        """The draws, with their paths run to the last period."""
        with np.errstate(over="ignore", invalid="ignore"):
            tail = self.conditioned[0].forward(self.periods, self.rng)
        if not np.abs(tail.draws.path).max() < 1e150:
            steps = self.periods - len(self.problem.panel.values)
            raise InputError(
                f"The fitted dynamics can be explosive, and overflow within steps={steps}. "
                "Use fewer steps, and transform series that trend."
            )
        return tail

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Draws (draw, period, series) as users see them, for some of the series at a time."""
        for block, values in self.future.blocks(self.columns, self.begin, self.rng):
            yield block, self._shown(values, block)

    def estimate(self) -> np.ndarray:
        """The point forecast (period, series) as users see it."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.source._expected(self)[1][:, self.columns]
        return self.checked(self._shown(values, slice(None)))

    def draws(self) -> xr.DataArray:
        """All of `blocks`."""
        shape = (len(self.future.draws.path), len(self.time), len(self.columns))
        check_draws_size(shape[0], shape[1] * shape[2])
        values = np.empty(shape)
        for block, part in self.blocks():
            values[..., block] = part
        return self.labelled(values).assign_coords(draw=np.arange(len(values)))

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        dims = ("draw", "time", "series")[-values.ndim :]
        return xr.DataArray(values, {"time": self.time.to_numpy(), "series": self.names}, dims)

    def checked(self, values: np.ndarray) -> np.ndarray:
        """`values` (period, series), with a warning if a level could not be worked out."""
        if self.levels:
            due = np.zeros((self.periods, len(self.names)), dtype=bool)
            for k, name in enumerate(self.names):
                due[own_rows(self.problem.panel, name, self.periods), k] = True
            due = due[self.first :]
            series, rows = np.nonzero((np.isnan(values) & due).T)
            if len(rows):
                warn(
                    f"Some levels of {listing(self.names[np.unique(series)])} are not known, as "
                    f"that of {self.names[series[0]]!r} at {period_label(self.time[rows[0]])}: no "
                    "earlier level leads to them. They are NaN."
                )
        return values

    def _shown(self, values: np.ndarray, block: slice) -> np.ndarray:
        """Standardised values from row `begin` on, in the user's units and with the known cells."""
        panel, columns = self.problem.panel, self.columns[block]
        known, due = self.known[self.begin :, columns], self.due[self.begin :, columns]
        values = values * panel.scale[columns] + panel.center[columns]
        values = np.where(np.isnan(known), np.where(due, values, np.nan), known)
        if self.levels:
            for k, name in enumerate(self.names[block]):
                values[..., k] = in_levels(panel, name, values[..., k], self.begin)
        return values[..., self.first - self.begin :, :]
