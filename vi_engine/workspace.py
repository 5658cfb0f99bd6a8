"""A problem laid out for the engine: arrays that stay fixed through a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from vi_engine.model.problem import QUARTERLY_WEIGHTS, Problem
from vi_engine.support.threads import Workers


@dataclass(frozen=True, eq=False)
class Block:
    """The series of one frequency. Those with the same gaps form a group."""

    series: Any  # their columns in the panel, as a slice or indices
    groups: slice
    values: np.ndarray  # (series, T), zero where missing
    observed: np.ndarray  # (groups, T), zero or one
    aggregation: np.ndarray | None  # (s, w): regressors from a longer window of factors


def evidence_constant(count: Any, df: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The part of a conjugate regression's log evidence that `count` observations alone decide."""
    powers = df * np.log(df * scale) - count * np.log(np.pi)
    return powers / 2 + gammaln((df + count) / 2) - gammaln(df / 2)


def quarterly_aggregation(factors: int, lags: int) -> np.ndarray:
    """The map (s, r(p + 5)) from a window of factors to a quarterly series' regressors."""
    weights = sum(w * np.eye(lags + 1, lags + 5, k) for k, w in enumerate(QUARTERLY_WEIGHTS))
    return np.kron(weights, np.eye(factors))


class Workspace:
    """The panel in blocks, and the prior in the forms that the updates use."""

    def __init__(self, problem: Problem, workers: Workers | None = None) -> None:
        model, hyper, panel = problem.model, problem.hyper, problem.panel
        self.problem, self.hyper, self.workers = problem, hyper, workers or Workers(1)
        self.factors, self.states, self.depth = model.factors, model.states, model.lags + 1
        self.periods, self.series = panel.values.shape
        self.presample = problem.presample
        self.length = self.presample + self.periods
        self.transitions = self.length - self.depth
        self.bandwidth = model.factors * (model.lags + (5 if model.quarterly else 2))

        observed = np.ascontiguousarray(panel.observed.T)
        self.values = np.ascontiguousarray(np.where(observed, panel.values.T, 0.0))
        self.counts = observed.sum(axis=1)
        self.observations = int(self.counts.sum())
        self.group, self.groups = np.empty(self.series, dtype=np.int64), 0
        self.blocks: list[Block] = []
        if not model.quarterly:
            self._add_block(slice(None), observed, None)
        else:
            aggregation = quarterly_aggregation(model.factors, model.lags)
            self._add_block(np.flatnonzero(panel.quarterly), observed, aggregation)
            if not panel.quarterly.all():
                self._add_block(np.flatnonzero(~panel.quarterly), observed, None)

        self.sum_of_squares = np.einsum("it,it->i", self.values, self.values)
        self.squares = hyper.noise_df * hyper.noise_scale + self.sum_of_squares
        self.df = hyper.noise_df + self.counts
        self.constant = evidence_constant(self.counts, hyper.noise_df, hyper.noise_scale).sum()
        # A series with no observations keeps its prior and adds nothing to the ELBO. The updates
        # get that from its empty pattern alone, and the result puts its prior back.
        self.inclusion = np.ascontiguousarray(hyper.inclusion * (self.counts > 0)[:, None])
        with np.errstate(divide="ignore"):
            self.log_in, self.log_out = np.log(self.inclusion), np.log1p(-self.inclusion)
        self.slab = np.array(np.einsum("ikk->ik", hyper.loading_variance), order="C")
        self.correlated = np.count_nonzero(hyper.loading_variance) > self.slab.size
        self.shock_df = hyper.shock_df + self.transitions
        self.shock_squares = hyper.shock_df * hyper.shock_scale
        self.transition_precision = np.linalg.inv(hyper.transition_variance)
        self.initial_precision = np.linalg.inv(hyper.initial_variance)
        self.initial_constant = -np.linalg.slogdet(2 * np.pi * hyper.initial_variance)[1] / 2
        self.dynamics_constant = (
            evidence_constant(self.transitions, hyper.shock_df, hyper.shock_scale).sum()
            - np.linalg.slogdet(hyper.transition_variance)[1].sum() / 2
        )

    def _add_block(self, series: Any, observed: np.ndarray, aggregation: np.ndarray | None) -> None:
        rows = observed[series]
        labels: dict[bytes, int] = {}
        group = np.array(
            [labels.setdefault(x.tobytes(), len(labels)) for x in np.packbits(rows, 1)]
        )
        masks = rows[np.unique(group, return_index=True)[1]].astype(float)
        groups = slice(self.groups, self.groups + len(labels))
        self.group[series], self.groups = group + groups.start, groups.stop
        self.blocks.append(Block(series, groups, self.values[series], masks, aggregation))

    def magnitude(self, elbo: float) -> float:
        """What a change in `elbo` is relative to. Its terms can cancel, so it may be near zero."""
        return max(abs(elbo), self.observations)

    @cached_property
    def most_uncertain(self) -> int:
        """The most loadings of one series whose inclusion the prior leaves open."""
        return int(((self.inclusion > 0) & (self.inclusion < 1)).sum(axis=1).max())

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
