"""The last rows of the model as sparse linear equations in the path and the errors of gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.predict import observed_periods, resized

MOST_GAPS = 30  # in a row. Each that is drawn anew widens the band.
WALKED = 18  # steps of volatility that are drawn anew, before the further values


@dataclass(frozen=True, eq=False)
class Equations:
    """Innovations of scale one, residual + design @ move, for several draws one after another."""

    design: scipy.sparse.csr_array
    residual: np.ndarray
    recent: np.ndarray  # the equations that the further values bear on most
    reweighed: np.ndarray  # those, and all whose volatility is drawn anew
    gaussian: np.ndarray  # those without Student-t tails: the prior of the initial state
    bandwidth: int  # of design′ design


class Layout:
    """The unknowns from row `begin` on, in order of time, and the equations that they enter.

    `assumed` is `problem` with further values, of which none lies before row `news`. Rows are
    counted from `first`, as in a `Tail`.

    Attributes:
        path_place: (path rows, r), each value's place among the unknowns, or −1 if it is held.
        error_place: (periods, n), the same for the errors.
        given: (n,), True for the series with further values.
        walking: (periods, walks), the steps of volatility that are drawn anew. The walks are those
            of the `given` series, and then the factors'.
        equation, step_before: (periods, walks), the equation that a step scales or −1, and the row
            of the step before it.
    """

    def __init__(
        self, problem: Problem, assumed: Problem, first: int, begin: int, news: int
    ) -> None:
        self.problem, self.first, self.whole = assumed, first, begin == 0
        periods, lead, r = observed_periods(assumed), assumed.presample, assumed.model.factors
        steps, seen = assumed.steps, assumed.panel.observed[first:periods]
        further = seen & ~resized(problem.panel.observed, periods, False)[first:]
        rows, gaps = np.arange(len(seen))[:, None], steps.gaps[first:periods]
        inside, given = rows >= begin - first, further.any(axis=0)
        few = (gaps & inside).sum(axis=1).max() <= MOST_GAPS
        previous = steps.previous[first:periods]
        counted = (seen | gaps) & (inside | given) & ((previous < 0) | (previous >= first))
        free = gaps & counted & (given | few)

        loose = np.arange(lead + len(seen)) >= (0 if self.whole else lead + begin - first)
        unknown = np.hstack([np.tile(loose[:, None], r), np.pad(free, ((lead, 0), (0, 0)))])
        places = np.where(unknown, unknown.cumsum().reshape(unknown.shape) - 1, -1)
        self.path_place, self.error_place = places[:, :r], places[lead:, r:]
        self.size = int(unknown.sum())

        self.rows, self.series = np.nonzero(counted)
        self.previous = np.where(previous < 0, -1, previous - first)[counted]
        self.table = assumed.panel.aggregation.table(periods)[:, first:]
        self.own = self._slopes(np.arange(len(self.rows)), self.rows, seen)
        (linked,) = np.nonzero((self.previous >= 0) & bool(assumed.model.error_lags))
        self.before = self._slopes(linked, self.previous[linked], seen)
        self.shocks = np.flatnonzero(loose)[assumed.shapes.order if self.whole else 0 :]
        added = ~resized(problem.steps.active, periods, False)[first:]
        self.recent = np.r_[
            ((rows >= news - first) | added)[counted],
            np.repeat(self.shocks >= lead + news - first, r),
        ]
        self.given, self.reweighed = given, self.recent.copy()
        if assumed.model.volatility == "stochastic":
            self._lay_walks(counted, previous - first, added, news - first)
        self.entries = len(self.own[0]) + len(self.before[0])
        self.entries += len(self.shocks) * r * (1 + assumed.shapes.predictors)

    def _lay_walks(
        self, counted: np.ndarray, previous: np.ndarray, added: np.ndarray, news: int
    ) -> None:
        rows, r = np.arange(len(counted))[:, None], self.problem.model.factors
        since = np.where(added.any(axis=0), added.argmax(axis=0), news).clip(max=news)
        of_series = (previous >= 0) & (rows >= since - WALKED * self.problem.steps.every)
        of_factors = np.tile((rows > 0) & (rows >= news - WALKED), r)
        self.walking = np.hstack([of_series[:, self.given], of_factors])
        self.walks_begin = int(self.walking.any(axis=1).argmax())
        self.step_before = np.hstack([previous[:, self.given], np.tile(rows - 1, r)]).clip(0)
        cells = np.where(counted, counted.cumsum().reshape(counted.shape) - 1, -1)
        shocks = (
            len(self.rows) + (rows + self.problem.presample - self.shocks[0]) * r + np.arange(r)
        )
        self.equation = np.where(self.walking, np.hstack([cells[:, self.given], shocks]), -1)
        self.reweighed[self.equation[self.equation >= 0]] = True

    def _slopes(
        self, equations: np.ndarray, rows: np.ndarray, seen: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """How the error of each equation's series in `rows` moves with the unknowns.

        Returns the equation, the unknown, a weight, and the loading that multiplies it. The last
        is a place in the flattened loadings, or −1 for none.
        """
        shapes, series = self.problem.shapes, self.series[equations]
        weights = self.table[self.problem.panel.aggregation.row[series], rows]
        cell, back = np.nonzero(weights * seen[rows, series][:, None])
        lag, factor = np.divmod(np.arange(shapes.states), shapes.factors)
        place = self.path_place[(shapes.presample + rows[cell] - back)[:, None] - lag, factor]
        loading = series[cell, None] * shapes.states + np.arange(shapes.states)
        of_path = (equations[cell, None], place, -weights[cell, back, None], loading)
        of_gaps = (equations, self.error_place[rows, series], 1.0, -1)
        parts = zip(np.broadcast_arrays(*of_path), np.broadcast_arrays(*of_gaps), strict=True)
        entries = [np.r_[a.ravel(), b] for a, b in parts]
        return tuple(x[entries[1] >= 0] for x in entries)

    def equations(self, draws: Draws, errors: np.ndarray, h: np.ndarray | None) -> Equations:
        """The equations of `draws`, whose errors and their log volatility are (draw, period, n)."""
        count, parts = len(errors), [self._of_errors(draws, errors, h), self._of_shocks(draws)]
        if self.whole:
            parts.append(self._of_initial_state(draws))
        offsets = np.cumsum([0] + [part[3].shape[1] for part in parts])
        row = np.concatenate([part[0] + k for part, k in zip(parts, offsets, strict=False)])
        column, values, residual = (np.hstack([part[k] for part in parts]) for k in (1, 2, 3))
        ends = np.tile([[self.size], [0]], offsets[-1])
        np.minimum.at(ends[0], row, column)
        np.maximum.at(ends[1], row, column)
        draw, entry = np.nonzero(values)
        cells = (row[entry] + draw * offsets[-1], column[entry] + draw * self.size)
        shape = (residual.size, count * self.size)
        recent, reweighed = (
            np.tile(np.pad(x, (0, offsets[-1] - len(x))), count)
            for x in (self.recent, self.reweighed)
        )
        return Equations(
            scipy.sparse.csr_array((values[draw, entry], cells), shape=shape),
            residual.ravel(),
            recent,
            reweighed,
            np.tile(np.arange(offsets[-1]) >= len(self.recent), count),
            int((ends[1] - ends[0]).max()) + 1,
        )

    def _of_errors(
        self, draws: Draws, errors: np.ndarray, h: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """The entries' equations, unknowns and values (draw, entry), and the residuals."""
        rows, series, starts = self.rows, self.series, self.previous < 0
        scale = draws.noise_variance[:, series] ** -0.5
        if h is not None:
            scale = scale * np.exp(-h[:, rows, series] / 2)
        rho = 0.0 if draws.error_persistence is None else draws.error_persistence[:, series]
        own, before = scale * np.sqrt(1 - starts * rho**2), -scale * rho * ~starts
        residual = own * errors[:, rows, series] + before * errors[:, self.previous, series]
        loadings = np.pad(draws.loadings.reshape(len(own), -1), ((0, 0), (0, 1)), constant_values=1)
        values = [
            multiplier[:, equation] * weight * loadings[:, loading]
            for multiplier, (equation, _, weight, loading) in (
                (own, self.own),
                (before, self.before),
            )
        ]
        equation, place = (np.r_[self.own[k], self.before[k]] for k in (0, 1))
        return equation, place, np.hstack(values), residual

    def _of_shocks(self, draws: Draws) -> tuple[np.ndarray, ...]:
        (count, r, v), rows = draws.transition.shape, self.shocks
        scale = np.repeat(draws.shock_variance[:, None] ** -0.5, len(rows), axis=1)
        if (h := draws.shock_log_volatility) is not None:
            scale *= np.exp(-h[:, (rows - self.problem.presample).clip(0)] / 2)
        lag, factor = np.divmod(np.arange(r + v), r)
        slopes = np.concatenate([np.tile(np.eye(r), (count, 1, 1)), -draws.transition], axis=2)
        residual = scale * (draws.path[:, rows[:, None] - lag, factor] @ slopes.swapaxes(1, 2))
        places = self.path_place[rows[:, None] - lag, factor]
        row, j, k = np.nonzero((places >= 0)[:, None] & slopes.any(axis=0))
        values = scale[:, row, j] * slopes[:, j, k]
        return row * r + j, places[row, k], values, residual.reshape(count, -1)

    def _of_initial_state(self, draws: Draws) -> tuple[np.ndarray, ...]:
        root = np.linalg.inv(np.linalg.cholesky(self.problem.hyper.initial_variance))
        newest_first = slice(self.problem.shapes.order - 1, None, -1)
        state = draws.path[:, newest_first].reshape(len(draws.path), -1)
        row, k = np.nonzero(root)
        values = np.tile(root[row, k], (len(state), 1))
        return row, self.path_place[newest_first].ravel()[k], values, state @ root.T
