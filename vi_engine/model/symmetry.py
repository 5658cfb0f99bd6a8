"""Sign flips and permutations of the factors: which leave the prior alone, and how to undo them.

A relabelling (order, signs) makes new factor j out of signs[j] × old factor order[j].
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from vi_engine.model.draws import Draws
from vi_engine.model.hyper import Hyperparameters


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Factors with the same `group` may change places, and `flippable` ones may change sign."""

    group: np.ndarray  # (r,) int
    flippable: np.ndarray  # (r,) bool

    @property
    def log_size(self) -> float:
        """The logarithm of the number of equivalent relabellings."""
        orders = sum(math.lgamma(size + 1) for size in np.bincount(self.group))
        return orders + math.log(2) * int(self.flippable.sum())


def state_relabelling(
    order: np.ndarray, signs: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same relabelling over the s states: (..., r) → (..., s)."""
    r = order.shape[-1]
    lag, factor = np.divmod(np.arange(states), r)
    return lag * r + order[..., factor], signs[..., factor]


def symmetry_of(hyper: Hyperparameters) -> Symmetry:
    """Find the single flips and swaps under which the prior, and so the posterior, is unchanged."""
    r, s = hyper.transition_variance.shape[:2]
    # A prior shared by all series is a broadcast view, whose first row stands for the rest.
    inclusion, slab = (
        x[:1] if x.strides[0] == 0 else x for x in (hyper.inclusion, hyper.loading_variance)
    )

    def unchanged(order: np.ndarray, signs: np.ndarray) -> bool:
        states, flips = state_relabelling(order, signs, s)

        def moved(matrix: np.ndarray) -> np.ndarray:
            return matrix[..., states[:, None], states] * np.outer(flips, flips)

        return (
            np.array_equal(inclusion[:, states], inclusion)
            and np.array_equal(moved(slab), slab)
            and np.array_equal(moved(hyper.transition_variance[order]), hyper.transition_variance)
            and np.array_equal(moved(hyper.initial_variance), hyper.initial_variance)
            and np.array_equal(hyper.shock_df[order], hyper.shock_df)
            and np.array_equal(hyper.shock_scale[order], hyper.shock_scale)
        )

    same, group = np.arange(r), np.arange(r)
    for j in range(r):
        for k in np.unique(group[:j]):
            if unchanged(np.where(same == j, k, np.where(same == k, j, same)), np.ones(r)):
                group[j] = k
                break
    flippable = np.array([unchanged(same, np.where(same == j, -1.0, 1.0)) for j in range(r)])
    return Symmetry(group, flippable)


def match(
    factors: np.ndarray, target: np.ndarray, symmetry: Symmetry | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The allowed relabelling (..., r) that brings `factors` (..., T, r) closest to `target`.

    Closeness is the sum of absolute inner products of columns scaled to unit length. Without
    `symmetry`, every relabelling is allowed.
    """
    r = target.shape[-1]
    symmetry = symmetry or Symmetry(np.zeros(r, dtype=int), np.ones(r, dtype=bool))
    lengths = (
        np.linalg.norm(target, axis=0)[:, None] * np.linalg.norm(factors, axis=-2)[..., None, :]
    )
    inner = target.T @ factors / np.maximum(lengths, 1e-300)
    score = np.where(symmetry.flippable, np.abs(inner), inner)
    score[..., symmetry.group[:, None] != symmetry.group] = -np.inf
    order = np.array([linear_sum_assignment(-x)[1] for x in score.reshape(-1, r, r)])
    order = order.reshape(inner.shape[:-1])
    chosen = np.take_along_axis(inner, order[..., None], axis=-1)[..., 0]
    return order, np.where((chosen < 0) & symmetry.flippable[order], -1.0, 1.0)


def conventional(
    factors: np.ndarray, loadings: np.ndarray, symmetry: Symmetry
) -> tuple[np.ndarray, np.ndarray]:
    """The relabelling that puts mean `factors` (T, r) and `loadings` (n, s) in standard form.

    Exchangeable factors are ordered by mean square times their sum of squared loadings, largest
    first, and each factor's largest loading in absolute value is positive.
    """
    r = factors.shape[1]
    columns = loadings.reshape(-1, r)
    size = (columns**2).sum(axis=0) * (factors**2).mean(axis=0)
    order = np.arange(r)
    for label in np.unique(symmetry.group):
        members = np.flatnonzero(symmetry.group == label)
        order[members] = members[np.argsort(-size[members], kind="stable")]
    negative = (columns.max(axis=0) < -columns.min(axis=0)) & symmetry.flippable
    return order, np.where(negative[order], -1.0, 1.0)


def relabel(draws: Draws, order: np.ndarray, signs: np.ndarray) -> Draws:
    """Apply one relabelling (r,) to all draws, or its own (..., r) to each."""
    order = np.broadcast_to(order, draws.shock_variance.shape)
    signs = np.broadcast_to(signs, order.shape)
    states, flips = state_relabelling(order, signs, draws.loadings.shape[-1])

    def columns(values: np.ndarray, index: np.ndarray = states) -> np.ndarray:
        return np.take_along_axis(values, index[..., None, :], axis=-1)

    equations = np.take_along_axis(draws.transition, order[..., None], axis=-2) * signs[..., None]
    probability, rate = draws.inclusion_probability, draws.inclusion_rate
    return Draws(
        loadings=columns(draws.loadings) * flips[..., None, :],
        included=columns(draws.included),
        path=columns(draws.path, order) * signs[..., None, :],
        transition=columns(equations) * flips[..., None, :],
        noise_variance=draws.noise_variance,
        shock_variance=np.take_along_axis(draws.shock_variance, order, axis=-1),
        inclusion_probability=None if probability is None else columns(probability),
        inclusion_rate=None if rate is None else np.take_along_axis(rate, states, axis=-1),
    )
