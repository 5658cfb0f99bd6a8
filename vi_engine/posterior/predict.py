"""Predictions simulated from posterior draws, whichever method made them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.model.timeline import rows_of
from vi_engine.model.transition import continue_path
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.errors import draw_innovations, signal
from vi_engine.support.errors import InputError

MAX_STEPS = 1200
BLOCK_VALUES = 4_000_000
TAIL_VALUES = 100_000_000

Random = np.random.Generator | None  # None sets all that is yet to be drawn to zero


def observed_periods(problem: Problem) -> int:
    """The number of periods up to the last that holds an observation."""
    return int(np.flatnonzero(problem.panel.observed.any(axis=1))[-1]) + 1


def last_rows(problem: Problem) -> np.ndarray:
    """(n,): the row of each series' last value, or −1."""
    observed = problem.panel.observed
    return observed.any(axis=0) * (len(observed) - observed[::-1].argmax(axis=0)) - 1


def first_row(problem: Problem, start: Any = None) -> int:
    """The row of period `start`; by default where the ragged edge begins."""
    if start is None:
        last = last_rows(problem)
        return int(last[last >= 0].min()) + 1
    rows = rows_of(problem.panel.data.index, start)
    if not len(rows):
        raise InputError(f"start={start!r} is not a period of the data.")
    return int(rows[0])


def anchor_row(problem: Problem, first: int, series: Any = slice(None)) -> int:
    """The row from which draws are needed to predict `series` from row `first` on."""
    if problem.model.error_lags or problem.model.volatility == "stochastic":
        last = last_rows(problem)[series]
        first = int(last[last >= 0].min(initial=first))
    return min(first, observed_periods(problem) - 1)


def affordable(problem: Problem, count: int, first: int) -> int:
    """How many of `count` draws from row `first` on can be held, but at least 200."""
    (periods, n), model = problem.panel.values.shape, problem.model
    per_row = model.factors + n * (model.volatility == "stochastic")
    size = 2 * n * (model.states + 1) + (periods - first) * per_row
    return min(count, max(200, TAIL_VALUES // size))


def reporting_rows(problem: Problem, periods: int) -> np.ndarray:
    """(periods, n): False where a slow series is between its values."""
    return problem.panel.aggregation.reporting(problem.panel.data, periods)


def resized(values: np.ndarray, periods: int, fill: Any = np.nan) -> np.ndarray:
    """`values` (T, n) cut or padded to so many `periods`."""
    more = max(periods - len(values), 0)
    return np.pad(values[:periods], ((0, more), (0, 0)), constant_values=fill)


@dataclass(frozen=True, eq=False)
class Tail:
    """Pooled draws that have lost their `first` rows on every axis of time."""

    problem: Problem
    draws: Draws
    first: int = 0

    @property
    def periods(self) -> int:
        """The row before which the path ends."""
        return self.first + self.draws.path.shape[1] - self.problem.presample

    def cut(self, first: int) -> "Tail":
        """The same draws from a later row on."""
        lost, arrays = first - self.first, self.draws.arrays()
        for name in arrays.keys() & {"path", "noise_log_volatility", "shock_log_volatility"}:
            arrays[name] = arrays[name][:, lost:]
        if "gap_errors" in arrays:
            gaps = self.problem.steps.gaps[self.first : first].sum()
            arrays["gap_errors"] = arrays["gap_errors"][:, gaps:]
        return Tail(self.problem, Draws(**arrays), first)

    def resampled(self, count: int) -> "Tail":
        """Exactly `count` draws, evenly spaced or evenly repeated."""
        if (held := len(self.draws.path)) == count:
            return self
        return replace(self, draws=self.draws.map(lambda x: x[np.arange(count) * held // count]))

    def forward(self, periods: int, rng: Random) -> "Tail":
        """With the path and its volatility run on from the last observation, up to `periods`."""
        model, draws = self.problem.model, self.draws
        known = observed_periods(self.problem) - self.first
        count, r = draws.shock_variance.shape
        shape = (count, periods - self.first - known, r)
        shocks = np.zeros(shape) if rng is None else draw_innovations(model, shape, rng)
        shocks *= np.sqrt(draws.shock_variance)[:, None]
        if rng is not None and (h := draws.shock_log_volatility) is not None:
            moves = np.sqrt(model.prior.volatility_variance) * rng.standard_normal(shape)
            walk = h[:, known - 1, None] + moves.cumsum(axis=1)
            shocks *= np.exp(walk / 2)
            draws = replace(draws, shock_log_volatility=np.hstack([h[:, :known], walk]))
        past = draws.path[:, : self.problem.presample + known]
        path = continue_path(past, draws.transition, shocks)
        return replace(self, draws=replace(draws, path=path))

    def values(self, series: Any, rng: Random) -> np.ndarray:
        """Standardised y (draw, period, series). Only the cells without data are predictions."""
        common = signal(self.problem, self.draws, series, self.first)
        return common + self.errors(common, series, rng)[0]

    def blocks(
        self, series: np.ndarray, first: int, rng: Random
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """`values` from row `first` on, for some of `series` at a time, with their places in it."""
        linked = self.problem.model.error_lags or self.problem.model.volatility == "stochastic"
        tail = self.cut(anchor_row(self.problem, first, series) if linked else first)
        width = max(1, BLOCK_VALUES // tail.draws.path[..., 0].size)
        for begin in range(0, len(series), width):
            block = slice(begin, begin + width)
            yield block, tail.values(series[block], rng)[:, first - tail.first :]

    def errors(self, common: np.ndarray, series: Any, rng: Random) -> tuple[np.ndarray, Any]:
        """The errors that go with the signal `common`, and their log volatility if it varies.

        Errors and volatility run on from a series' last value, and back from its first.
        """
        problem, draws, steps = self.problem, self.draws, self.problem.steps
        rows, last = np.arange(self.first, self.periods)[:, None], last_rows(problem)[series]
        earliest = problem.panel.observed.argmax(axis=0)[series]
        due = reporting_rows(problem, self.periods)[self.first :, series]
        after, before = due & (rows > last), due & (rows < earliest)
        sd, h = np.sqrt(draws.noise_variance[:, None, series]), None
        if rng is not None and draws.noise_log_volatility is not None:
            nearest = steps.nearest[rows[:, 0].clip(max=len(steps.active) - 1)][:, series]
            columns = np.arange(len(steps.every))[series]
            h = draws.noise_log_volatility[:, (nearest - self.first).clip(0), columns]
            step = np.sqrt(problem.model.prior.volatility_variance * steps.every[series])
            moves = step * rng.standard_normal(common.shape)
            h = h + np.cumsum(moves * after, axis=1)
            if before.any():
                h += np.cumsum((moves * before)[:, ::-1], axis=1)[:, ::-1]
            sd = sd * np.exp(h / 2)
        errors = np.zeros(common.shape)
        if rng is not None:
            errors = sd * draw_innovations(problem.model, common.shape, rng)
        if draws.error_persistence is None:
            return errors, h

        known = resized(problem.panel.values[:, series], self.periods)[self.first :]
        errors = np.where(np.isnan(known), errors, known - common)
        if draws.gap_errors is not None:
            gaps = resized(steps.gaps, self.periods, False)[self.first :]
            numbers = (gaps.cumsum() - 1).reshape(gaps.shape)[:, series]
            errors[:, gaps[:, series]] = draws.gap_errors[:, numbers[gaps[:, series]]]
        rho = draws.error_persistence[:, series]
        stationary = after & (after.cumsum(axis=0) == 1) & (last < 0)
        if stationary.any():
            errors /= np.sqrt(1 - stationary * rho[:, None] ** 2)
        _carry(errors, rho, after, last - self.first)
        _carry(errors[:, ::-1], rho, before[::-1], self.periods - 1 - earliest)
        return errors, h


def _carry(errors: np.ndarray, rho: np.ndarray, steps: np.ndarray, source: np.ndarray) -> None:
    """Add ρ times the error before to each of the `steps`, from each series' `source` row on."""
    source = source.copy()
    for row in np.flatnonzero(steps.any(axis=1)):
        series = np.flatnonzero(steps[row] & (source >= 0))
        errors[:, row, series] += rho[:, series] * errors[:, source[series], series]
        source[steps[row]] = row


def simulate_forward(problem: Problem, draws: Draws, steps: int, rng: Random) -> Draws:
    """Pooled draws with paths simulated from the last observation to `steps` beyond the sample."""
    return Tail(problem, draws).forward(len(problem.panel.values) + steps, rng).draws


def predictive_blocks(
    problem: Problem, draws: Draws, first: int, rng: np.random.Generator
) -> Iterator[tuple[slice, np.ndarray]]:
    """Standardised draws (draw, period, series) of y from row `first` on, some series at a time."""
    return Tail(problem, draws).blocks(np.arange(len(problem.panel.series)), first, rng)
