"""Sign flips and permutations of the factors: which leave the prior alone, and how to undo them.

A relabelling (order, signs) makes new factor j out of signs[j] × old factor order[j].
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy

from vi_engine.model.hyper import Hyperparameters
from vi_engine.posterior.draws import SPLIT, Draws


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Factors with the same `group` may change places, and `flippable` ones may change sign."""

    group: np.ndarray  # (r,) int
    flippable: np.ndarray  # (r,) bool
    tied: tuple[np.ndarray, ...] = ()  # masks (r,) of factors that can only change sign together

    @property
    def log_size(self) -> float:
        """The logarithm of the number of equivalent relabellings."""
        orders = sum(math.lgamma(size + 1) for size in np.bincount(self.group))
        return orders + math.log(2) * (int(self.flippable.sum()) + len(self.tied))


def state_relabelling(
    order: np.ndarray, signs: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same relabelling over so many states, or predictors: (..., r) → (..., states)."""
    r = order.shape[-1]
    lag, factor = np.divmod(np.arange(states), r)
    return lag * r + order[..., factor], signs[..., factor]


def symmetry_of(hyper: Hyperparameters) -> Symmetry:
    """Find the flips and swaps under which the prior, and so the posterior, is unchanged."""
    r = len(hyper.shock_df)
    # A prior shared by all series is a broadcast view, whose first row stands for the rest.
    inclusion, slab = (
        x[:1] if x.strides[0] == 0 else x for x in (hyper.inclusion, hyper.loading_variance)
    )

    def unchanged(order: np.ndarray) -> bool:
        states, _ = state_relabelling(order, np.ones(r), inclusion.shape[-1])

        def moved(matrix: np.ndarray) -> np.ndarray:
            at, _ = state_relabelling(order, np.ones(r), matrix.shape[-1])
            return matrix[..., at[:, None], at]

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
            if unchanged(np.where(same == j, k, np.where(same == k, j, same))):
                group[j] = k
                break
    linked = np.zeros((r, r), dtype=bool)
    for matrices in (slab, hyper.transition_variance, hyper.initial_variance[None]):
        lags = matrices.shape[-1] // r
        linked |= matrices.any(axis=0).reshape(lags, r, lags, r).any(axis=(0, 2))
    flippable = linked.sum(axis=0) == 1
    if flippable.all():
        return Symmetry(group, flippable)
    _, block = scipy.sparse.csgraph.connected_components(linked)
    return Symmetry(group, flippable, tuple(block == k for k in np.unique(block[~flippable])))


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
    order, signs, closeness = _assign(inner, symmetry)
    flips = np.ones(order.shape)
    for block in symmetry.tied:
        trial = np.where(block, -flips, flips)
        other_order, other_signs, other = _assign(inner * trial[..., None, :], symmetry)
        other_signs *= np.take_along_axis(trial, other_order, axis=-1)
        closer = (other > closeness)[..., None]
        order, signs = np.where(closer, other_order, order), np.where(closer, other_signs, signs)
        flips, closeness = np.where(closer, trial, flips), np.maximum(other, closeness)
    return order, signs


def _assign(inner: np.ndarray, symmetry: Symmetry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best order and single flips for inner products (..., target, factor), and their sum."""
    r = inner.shape[-1]
    score = np.where(symmetry.flippable, np.abs(inner), inner)
    score[..., symmetry.group[:, None] != symmetry.group] = -np.inf
    order = (score := score.reshape(-1, r, r)).argmax(axis=2)
    for k in np.flatnonzero((np.sort(order) != np.arange(r)).any(axis=1)):  # two want the same
        order[k] = scipy.optimize.linear_sum_assignment(-score[k])[1]
    order = order.reshape(inner.shape[:-1])
    chosen = np.take_along_axis(inner, order[..., None], axis=-1)[..., 0]
    signs = np.where((chosen < 0) & symmetry.flippable[order], -1.0, 1.0)
    return order, signs, (signs * chosen).sum(axis=-1)


def conventional(
    factors: np.ndarray, loadings: np.ndarray, symmetry: Symmetry
) -> tuple[np.ndarray, np.ndarray]:
    """The relabelling that puts mean `factors` (T, r) and `loadings` (n, s) in standard form.

    Exchangeable factors are ordered by mean square times their sum of squared loadings, largest
    first, and each factor's largest loading in absolute value is positive. Tied factors follow
    the first of them.
    """
    r = factors.shape[1]
    columns = loadings.reshape(-1, r)
    size = (columns**2).sum(axis=0) * (factors**2).mean(axis=0)
    order = np.arange(r)
    for label in np.unique(symmetry.group):
        members = np.flatnonzero(symmetry.group == label)
        order[members] = members[np.argsort(-size[members], kind="stable")]
    negative = columns.max(axis=0) < -columns.min(axis=0)
    for block in symmetry.tied:
        negative[block] = negative[order[block[order]][0]]
    return order, np.where(negative[order], -1.0, 1.0)


def relabel(draws: Draws, order: np.ndarray, signs: np.ndarray) -> Draws:
    """Apply one relabelling (r,) to all draws, or its own (..., r) to each."""
    order = np.broadcast_to(order, draws.shock_variance.shape)
    signs = np.broadcast_to(signs, order.shape)
    lead, changed = order.shape[:-1], {}
    for variable in fields(draws):
        values, axes = getattr(draws, variable.name), variable.metadata["axes"]
        for at, axis in enumerate(axes, -len(axes)):
            if values is None or axis not in ("factor", *SPLIT):
                continue
            index, flips = state_relabelling(order, signs, values.shape[at])
            shape = [*lead, *[1] * len(axes)]
            shape[at] = values.shape[at]
            values = np.take_along_axis(values, index.reshape(shape), axis=at)
            if variable.metadata["signed"]:
                values = values * flips.reshape(shape)
        changed[variable.name] = values
    return replace(draws, **changed)
