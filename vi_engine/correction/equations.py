"""The model's regressions on the path, linearised at the mean-field optimum.

Write τ = E 1/σ² and b̄ = E[b/σ²]/τ for one equation. Its parameters are θ = ((b − b̄)/σ², 1/σ² − τ).
To first order they add θ′J x to the log density of the path x. For each observed period J has
the block e_t I − m_t b̄′ over the row e_t b̄′, acting on that period's regressors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.correction.kernels.solves import Design, add_gaps, score_covariances
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.seen import FEW_GROUPS, Seen
from vi_engine.kernels.dense import sum_by_group
from vi_engine.model.aggregation import Kind
from vi_engine.workspace import Workspace

BATCH_VALUES = 2_000_000
MOST_FEEDBACK = 0.9
MANY_GROUPS = 32  # patterns of gaps, beyond which a sum over the gaps themselves costs less


def batches(count: int, values_each: int) -> Iterator[slice]:
    """Slices of `count` columns or draws, each small enough to be worked on at once."""
    step = max(BATCH_VALUES // values_each, 4)
    return (slice(begin, min(begin + step, count)) for begin in range(0, count, step))


@dataclass(frozen=True, eq=False)
class Window:
    """The linear map from a path to w = r·depth regressors in each of T periods."""

    first: int  # the path's row of the first period
    depth: int
    weights: np.ndarray  # (T, span) of the aggregation, newest first; or one row for all periods

    @classmethod
    def of(cls, space: Workspace, kind: Kind) -> "Window":
        """That of a series of this `kind`."""
        table = kind.table(space.periods if kind.calendar else 1)
        return cls(space.presample, space.depth, np.array(table, dtype=float, order="C"))

    def _terms(self, path: np.ndarray) -> Iterator[tuple[int, np.ndarray | None, np.ndarray]]:
        """Each lag, weight and run of rows. A weight of one is None, as it needs no product."""
        for lag in range(self.depth):
            for back, weight in enumerate(self.weights.T, lag):
                factor = None if weight.shape == (1,) and weight[0] == 1 else weight[:, None, None]
                yield lag, factor, path[self.first - back : len(path) - back]

    def read(self, paths: np.ndarray) -> np.ndarray:
        """(L, r, K) → (T, w, K)."""
        if self.depth == self.weights.size == 1 and self.weights[0, 0] == 1:
            return paths[self.first :].copy()
        regressors = np.zeros((len(paths) - self.first, self.depth, *paths.shape[1:]))
        for lag, weight, rows in self._terms(paths):
            regressors[:, lag] += rows if weight is None else weight * rows
        return regressors.reshape(len(regressors), -1, paths.shape[-1])

    def add(self, regressors: np.ndarray, paths: np.ndarray) -> None:
        """Add the transpose of `read`, applied to `regressors`, to `paths`."""
        by_lag = regressors.reshape(len(regressors), self.depth, *paths.shape[1:])
        for lag, weight, rows in self._terms(paths):
            rows += by_lag[:, lag] if weight is None else weight * by_lag[:, lag]


class Linear(Protocol):
    """n equations on w regressors. Their θ has the slopes, then 1/σ², and then any intercept."""

    @property
    def members(self) -> Any:
        """Which series they are, as a slice or indices; None for the factors."""

    @property
    def covariance(self) -> np.ndarray:
        """B (n, size, size), of θ under q."""

    def scores(self, paths: np.ndarray) -> np.ndarray:
        """J times `paths`: (L, r, K) → (n, size, K)."""

    def add_force(self, parameters: np.ndarray, paths: np.ndarray) -> None:
        """Add J′ times `parameters` (n, size, K) to `paths` (L, r, K)."""

    def own_covariance(self, space: Workspace, path: PinnedPath) -> np.ndarray:
        """J Σ J′ (n, size, size) for each equation, where Σ is not pinned."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Equations that share their regressors: the series of one kind, or the factors' own."""

    members: Any
    window: Window
    design: Design
    covariance: np.ndarray  # (n, w + 1, w + 1)

    def own_covariance(self, space: Workspace, path: PinnedPath) -> np.ndarray:
        out, (n, size) = np.empty(self.covariance.shape), self.covariance.shape[:2]
        seconds = n * size * len(path.factor) * (size + space.bandwidth) * 8e-11
        space.workers.run(
            score_covariances, n, seconds, self.design, path.factor, space.factors, out
        )
        return out

    def _batches(self, count: int) -> Iterator[slice]:
        (n, periods), w = self.design.residual.shape, self.design.center.shape[1]
        few = self.design.observed.size * w <= BATCH_VALUES  # then no (T, w, w) array is large
        return batches(count, w * max(n * w, periods if few else periods * w))

    def scores(self, paths: np.ndarray) -> np.ndarray:
        _, _, means, center, residual, observed, group = self.design
        (n, w), periods = center.shape, len(means)
        scores = np.empty((n, w + 1, paths.shape[-1]))
        for batch in self._batches(paths.shape[-1]):
            moved = self.window.read(paths[..., batch]).reshape(periods, -1)
            direct = (residual @ moved).reshape(n, w, -1)
            scores[:, w, batch] = np.einsum("ik,ikc->ic", center, direct)
            if len(observed) > MANY_GROUPS and observed.mean() > 0.5:  # cheaper by what is missing
                whole = (means.T @ moved).reshape(w, w, -1).swapaxes(0, 1)
                direct -= (center @ whole.reshape(w, -1)).reshape(direct.shape)
                add_gaps(self.design, np.ascontiguousarray(moved).reshape(periods, w, -1), direct)
            else:
                products = Seen(observed, means).sums(moved)[group].reshape(n, w, w, -1)
                direct -= (center[:, None, None] @ products)[:, :, 0]
            scores[:, :w, batch] = direct
        return scores

    def add_force(self, parameters: np.ndarray, paths: np.ndarray) -> None:
        _, _, means, center, residual, observed, group = self.design
        n, w = center.shape
        if len(observed) > FEW_GROUPS:
            done = self._add_lone_forces(parameters, paths)
            parameters, paths = parameters[..., done:], paths[..., done:]
        for batch in self._batches(paths.shape[-1]):
            slopes, precision = parameters[:, :w, batch], parameters[:, w:, batch]
            force = residual.T @ (slopes + center[:, :, None] * precision).reshape(n, -1)
            outer = np.multiply(slopes[:, :, None], center[:, None, :, None], order="C")
            products = np.empty((len(observed), w * force.shape[1]))
            sum_by_group(outer.reshape(n, -1), group, products)
            Seen(observed, means).subtract_transpose(products, force)
            self.window.add(force, paths[..., batch])

    def _add_lone_forces(self, parameters: np.ndarray, paths: np.ndarray) -> int:
        """Do the first columns, while each has one equation at most, and say how many that was."""
        _, _, means, center, residual, observed, group = self.design
        used = np.count_nonzero(parameters, axis=1) > 0
        count = int(np.argmax(np.append(used.sum(axis=0) > 1, True)))
        if not count:
            return 0
        own = used[:, :count].argmax(axis=0)
        theta, center = parameters[own, :, np.arange(count)].T, center[own].T
        force = residual[own].T[:, None] * (theta[:-1] + center * theta[-1])
        force -= (observed[group[own]].T * (means @ theta[:-1]))[:, None] * center
        self.window.add(force, paths[..., :count])
        return count


def noise_precision(space: Workspace, q: Approximation) -> np.ndarray:
    """τ (n,). Under each pattern df = E[1/σ²] rss, and rss = ντ² + y′y − g′ E b."""
    assert q.cross is not None
    return (space.df + np.einsum("ik,ik->i", q.cross, q.weighted_mean)) / space.squares


def series_equations(space: Workspace, q: Approximation) -> list[Equations]:
    """One set of equations for each of the workspace's blocks."""
    s, precision = space.states, noise_precision(space, q)
    covariance = np.zeros((space.series, s + 1, s + 1))
    covariance[:, :s, :s] = slope_covariance(q, precision)
    center, sets = q.weighted_mean / precision[:, None], []
    assert q.gram is not None
    common_squares = (center[:, None] @ q.gram @ center[:, :, None])[:, 0, 0]
    for block in space.blocks:
        own, window = block.series, Window.of(space, block.kind)
        means = window.read(q.path_mean[:, :, None])[:, :, 0]
        group = space.group[own] - block.groups.start
        fitted = center[own] @ means.T
        residual = fitted * (block.observed if len(block.observed) == 1 else block.observed[group])
        blur = precision[own] * (common_squares[own] - np.einsum("it,it->i", fitted, residual))
        covariance[own, s, s] = precision_variance(space, own, precision[own], blur)
        np.subtract(block.values, residual, out=residual)
        fixed = (means, center[own], residual, block.observed, group)
        design = Design(window.first, window.weights, *fixed)
        sets.append(Equations(own, window, design, covariance[own]))
    return sets


def slope_covariance(q: Approximation, precision: np.ndarray) -> np.ndarray:
    """The covariance (n, s, s) of (b − b̄)/σ², where τ is `precision`."""
    linear = q.weighted_mean
    return precision[:, None, None] * q.weighted_square - linear[:, :, None] * linear[:, None]


def precision_variance(
    space: Workspace, series: Any, precision: np.ndarray, blur: np.ndarray
) -> np.ndarray:
    """The variance of 1/σ², with the response of the path's variance, which J leaves out.

    `blur` is τ Σ_t Var(b̄′x_t). If it is the share ρ of a series' expected squared errors, a change
    in 1/σ² comes back multiplied by about ρ². That is much for a series that leads its factor.
    """
    df = space.df[series]
    feedback = blur**2 / (np.maximum(space.counts[series], 1) * df)
    return 2 * precision**2 / df / (1 - np.minimum(feedback, MOST_FEEDBACK))


def factor_equations(space: Workspace, q: Approximation) -> Equations:
    """0 = −f_jt + φ_j′F_{t−1} + u_jt, as regressions on (f_t, F_{t−1}), partly known."""
    r, w = space.factors, space.factors + space.predictors
    window = Window(space.order, space.order + 1, np.ones((1, 1)))
    means = window.read(q.path_mean[:, :, None])[:, :, 0]
    center = np.concatenate([-np.eye(r), q.transition_mean], axis=1)
    covariance = np.zeros((r, w + 1, w + 1))
    covariance[:, r:w, r:w] = q.transition_covariance / q.shock_scale[:, None, None]
    covariance[:, w, w] = 2 / q.shock_scale**2 / q.shock_df
    always = (np.ones((1, len(means))), np.zeros(r, dtype=np.int64))
    design = Design(window.first, window.weights, means, center, center @ -means.T, *always)
    return Equations(None, window, design, covariance)
