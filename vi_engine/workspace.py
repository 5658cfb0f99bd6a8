"""A problem laid out for the engine: arrays that stay fixed through a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vi_engine.model.aggregation import DIRECT, Kind
from vi_engine.model.noise import evidence_constant, weigh
from vi_engine.model.problem import Problem
from vi_engine.support.threads import Workers
from vi_engine.updates.sums import Sums


@dataclass(frozen=True, eq=False)
class Block:
    """The series of one kind of aggregation. Those whose cells weigh the same form a group."""

    series: Any  # their columns in the panel, as a slice or indices
    groups: slice
    values: np.ndarray  # (series, T), zero where missing
    observed: np.ndarray  # (groups, T): the cells' weights, zero where missing
    kind: Kind
    sums: Sums | None  # an aggregated kind's regressors, in the periods where it is observed

    @cached_property
    def spells(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct columns (groups, K) of `observed`, and which one (T,) each period has."""
        labels: dict[bytes, int] = {}
        columns = np.ascontiguousarray(self.observed.T)
        which = np.array([labels.setdefault(x.tobytes(), len(labels)) for x in columns])
        return np.ascontiguousarray(columns[np.unique(which, return_index=True)[1]].T), which


class Workspace:
    """The panel in blocks, and the prior in the forms that the updates use."""

    def __init__(self, problem: Problem, workers: Workers | None = None) -> None:
        shapes, hyper, panel = problem.shapes, problem.hyper, problem.panel
        self.problem, self.hyper, self.workers = problem, hyper, workers or Workers(1)
        self.factors, self.states, self.depth = shapes.factors, shapes.states, shapes.depth
        self.predictors, self.order = shapes.predictors, shapes.order
        self.periods, self.series = panel.values.shape
        self.presample = problem.presample
        self.length = self.presample + self.periods
        self.transitions, self.bandwidth = self.length - self.order, shapes.window

        self.cells = cells = weigh(panel)
        self.values, self.counts, self.sum_of_squares = cells.values, cells.counts, cells.squares
        self.observations = int(self.counts.sum())
        self.group, self.groups = np.empty(self.series, dtype=np.int64), 0
        self.blocks: list[Block] = []
        for kind, members in reversed(list(panel.aggregation.members())):
            self._add_block(slice(None) if members.all() else np.flatnonzero(members), kind)

        self.squares = hyper.noise_df * hyper.noise_scale + self.sum_of_squares
        self.df = hyper.noise_df + self.counts
        # A series with no observations keeps its prior and adds nothing to the ELBO. The updates
        # get that from its empty pattern alone, and the result puts its prior back.
        self.inclusion = np.ascontiguousarray(hyper.inclusion * (self.counts > 0)[:, None])
        with np.errstate(divide="ignore"):
            self.log_in, self.log_out = np.log(self.inclusion), np.log1p(-self.inclusion)
        self.slab = np.array(np.einsum("ikk->ik", hyper.loading_variance), order="C")
        self.correlated = np.count_nonzero(hyper.loading_variance) > self.slab.size
        self.shock_df = hyper.shock_df + self.transitions
        self.shock_jacobian = self.order - self.predictors - hyper.shock_df  # of a change of scale
        self.shock_squares = hyper.shock_df * hyper.shock_scale
        self.transition_precision = np.linalg.inv(hyper.transition_variance)
        self.initial_precision = np.linalg.inv(hyper.initial_variance)
        self.initial_constant = -np.linalg.slogdet(2 * np.pi * hyper.initial_variance)[1] / 2

    def _add_block(self, series: Any, kind: Kind) -> None:
        rows = self.cells.weight[series]
        labels: dict[bytes, int] = {}
        group = np.array([labels.setdefault(x.tobytes(), len(labels)) for x in rows])
        masks = rows[np.unique(group, return_index=True)[1]].astype(float)
        groups = slice(self.groups, self.groups + len(labels))
        self.group[series], self.groups = group + groups.start, groups.stop
        sums = None
        if kind != DIRECT:
            sums = Sums(self.problem.shapes, kind, np.flatnonzero(masks.any(axis=0)))
        self.blocks.append(Block(series, groups, self.values[series], masks, kind, sums))

    def magnitude(self, elbo: float) -> float:
        """What a change in `elbo` is relative to. Its terms can cancel, so it may be near zero."""
        return max(abs(elbo), self.observations)

    @cached_property
    def constant(self) -> float:
        """The series' part of the ELBO that no update changes."""
        return evidence_constant(self.counts, self.hyper.noise_df, self.hyper.noise_scale).sum()

    @cached_property
    def dynamics_constant(self) -> float:
        """The same for the factors' equations."""
        own = evidence_constant(self.transitions, self.hyper.shock_df, self.hyper.shock_scale)
        return own.sum() - np.linalg.slogdet(self.hyper.transition_variance)[1].sum() / 2

    @cached_property
    def resumptions(self) -> int:
        """How many values follow a period in which their series is missing."""
        observed = self.problem.panel.observed
        return int(np.count_nonzero(observed[1:] > observed[:-1]))

    @cached_property
    def most_uncertain(self) -> int:
        """The most loadings of one series whose inclusion the prior leaves open."""
        return int(((self.inclusion > 0) & (self.inclusion < 1)).sum(axis=1).max())

    def odds(self, log_in: np.ndarray, log_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each loading's log prior odds (n, s), and the log prior (n,) of the least pattern.

        Both count −½ ln V for a loading that is included.
        """
        inside = log_in - np.log(self.slab) / 2
        return inside - log_out, np.where(log_out > -np.inf, log_out, inside).sum(axis=1)

    @cached_property
    def fixed_odds(self) -> tuple[np.ndarray, np.ndarray]:
        """`odds` where the rates are not learned."""
        return self.odds(self.log_in, self.log_out)

    @cached_property
    def identity(self) -> np.ndarray:
        """I (r, r)."""
        return np.eye(self.factors)

    @cached_property
    def ridge(self) -> np.ndarray:
        """1/V (n, s), for a diagonal slab."""
        return 1 / self.slab

    @cached_property
    def slab_covariance(self) -> np.ndarray:
        """V_λ (n, s, s)."""
        return np.array(self.hyper.loading_variance, order="C")

    @cached_property
    def slab_precision(self) -> np.ndarray:
        """V_λ⁻¹ (n, s, s)."""
        if self.correlated:
            return np.linalg.inv(self.slab_covariance)
        return np.eye(self.states) / self.slab[:, :, None]

    @cached_property
    def slab_log_determinant(self) -> np.ndarray:
        """ln|V_λ| (n,)."""
        if self.correlated:
            return np.linalg.slogdet(self.slab_covariance)[1]
        return np.log(self.slab).sum(axis=1)
