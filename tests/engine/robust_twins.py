"""The robust engine's quantities from dense matrices, series by series."""

import warnings
from dataclasses import replace

import numpy as np

from tests.engine.problems import random_case
from tests.engine.twins import selector
from vi_engine.model import DataWarning
from vi_engine.model.problem import prepare
from vi_engine.robust.layout import RobustSpace
from vi_engine.search.robust_starts import StandIn
from vi_engine.sweep import start

ALL = {"intercept": True, "error_lags": 1, "tails": "student", "volatility": "stochastic"}


def robust_space(options, **case):
    """A random problem with these `options`, and a gap of several steps in its last series."""
    model, data = random_case(**case)
    data.iloc[1:5, -1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return RobustSpace(prepare(replace(model, **options), data))


def random_run(space, family, seed=0):
    stand_in = StandIn(space, whitened=False)
    path = np.random.default_rng(seed).standard_normal((space.length, space.factors))
    return stand_in.run_from(start(stand_in.plain, family, path), family)


class Series:
    """One series over its N steps, under the weights ω (T,) and the moments of ρ.

    Attributes:
        precision: Ω (N, N), and `cells` (N, N, N) each innovation's part of it at ω = 1.
        bridge: (N, observed), the mean of all errors given the observed; `doubt` is S in (N, N).
        maps: (observed, s, path values), from a flat path to the regressors.
    """

    def __init__(self, problem, i, weight, mean, square):
        self.rows = rows = np.flatnonzero(problem.steps.active[:, i])
        self.seen = seen = problem.panel.observed[rows, i]
        self.y, unit = problem.panel.values[rows[seen], i], np.eye(len(rows))
        self.cells = np.array([np.outer(x, x) for x in unit])
        self.cells[0] *= 1 - square
        for k in range(1, len(rows)):
            self.cells[k, k - 1, k - 1] = square
            self.cells[k, k, k - 1] = self.cells[k, k - 1, k] = -mean
        self.precision = np.tensordot(weight[rows], self.cells, 1)
        gaps = unit[:, problem.steps.gaps[rows, i]]
        self.doubt = gaps @ np.linalg.inv(gaps.T @ self.precision @ gaps) @ gaps.T
        self.bridge = (unit - self.doubt @ self.precision)[:, seen]
        table = problem.panel.aggregation.kind(i).table(len(weight))
        self.maps = np.array(
            [selector(problem, problem.presample + t, table[t]) for t in rows[seen]]
        )
        self.own = self.precision[seen][:, seen]
        self.marginal = self.bridge.T @ self.precision @ self.bridge

    def z(self, path):
        """(x, 1, y) for each observed step."""
        return np.column_stack([self.maps @ path.ravel(), np.ones(len(self.y)), self.y])

    def covariances(self, covariance):
        """Cov(x_k, x_l) as (k, l, s, s)."""
        return np.einsum("kap,lbp->klab", self.maps @ covariance, self.maps)


def dense_series(space, weights):
    """Each series that has data, by its column."""
    cells = np.zeros((space.periods, space.series))
    for strand, weight in zip(space.strands, weights.cells, strict=False):
        strand.put(weight * strand.walks.counted, cells)
    return {
        i: Series(space.problem, i, cells[:, i], *weights.persistence[:, i])
        for i in np.flatnonzero(space.counts)
    }


def factor_maps(space):
    """The maps from a flat path to each (f_t, F_{t−1})."""
    rows = range(space.order, space.length)
    return np.array([selector(space.problem, row, depth=space.order + 1) for row in rows])


def dense_path(space, point):
    """The mean and the covariance of q(F) at `point`."""
    s, maps, second = space.states, factor_maps(space), point.series.second()
    initial = maps[0, space.factors :]
    precision, shift = initial.T @ space.initial_precision @ initial, 0.0
    for weights, matrix in zip(point.weights.cells[-1], point.factors.second(), strict=True):
        precision += sum(w * x.T @ matrix @ x for w, x in zip(weights, maps, strict=True))
    for i, series in dense_series(space, point.weights).items():
        x = series.maps.reshape(-1, len(precision))
        own = x.T @ np.kron(series.own, second[i, :s, :s]) @ x
        slope = series.marginal @ series.z(point.anchor) @ second[i, :, :s]
        precision, shift = precision + own, shift + own @ point.anchor.ravel() - x.T @ slope.ravel()
    covariance = np.linalg.inv(precision)
    return covariance @ shift, covariance


def dense_walk(mean, precision, step):
    """The covariance of q(h) and its KL from the prior, both through the walk's increments."""
    size = len(mean)
    summed = np.tril(np.ones((size, size - 1)), -1)
    summed -= summed.mean(axis=0)
    spread = np.linalg.inv(np.eye(size - 1) / step + summed.T @ (precision[:, None] * summed))
    divergence = (np.trace(spread) + (np.diff(mean) ** 2).sum()) / step - (size - 1)
    return summed @ spread @ summed.T, (divergence - np.linalg.slogdet(spread / step)[1]) / 2
