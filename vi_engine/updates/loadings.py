"""q(z_i, λ_i, σ²_i): each series' regression, in several families behind one interface."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vi_engine.kernels.arguments import Listed, Moments, Regressions, Slab, Trees, empty_moments
from vi_engine.kernels.discover import discover
from vi_engine.kernels.factorized import update_factorized
from vi_engine.kernels.joint import update_joint
from vi_engine.kernels.nearest import update_nearest
from vi_engine.kernels.patterns import list_patterns, update_listed
from vi_engine.workspace import Workspace

ALWAYS_EXACT = 3  # up to this many uncertain loadings, pruning patterns saves nothing
FINALLY_EXACT = 8
MANY = 12  # beyond so many, `wide` keeps enough patterns to make a cheaper first stage pay
MOST_PATTERNS = 20_000_000


@dataclass(frozen=True, eq=False)
class Loadings:
    """The series' moments, and what their family needs for its next update."""

    moments: Moments
    slab: Slab | None = None  # of the factorized family
    trees: Trees | None = None  # of the joint family
    scores: np.ndarray | None = None  # (n, patterns): as `update_joint` gives them, if all are kept


class Family(Protocol):
    """One update of every series, which cannot lower the ELBO unless it is told to `explore`."""

    @property
    def explores(self) -> bool: ...

    @property
    def exact(self) -> bool:
        """Whether its ELBO is right to rounding, so that a result can be given in it."""

    def update(
        self, space: Workspace, data: Regressions, previous: Loadings | None, explore: bool
    ) -> Loadings: ...


class Factorized:
    """The paper's family, q(λ_i, σ²_i) Π_k q(z_ik). It starts with every allowed loading in."""

    explores, exact = False, True

    def update(
        self, space: Workspace, data: Regressions, previous: Loadings | None, explore: bool
    ) -> Loadings:
        n, s = space.series, space.states
        inclusion = previous.moments.inclusion if previous else np.ceil(space.inclusion)
        out, slab = empty_moments(n, s), Slab(np.empty((n, s)), np.empty((n, s, s)), np.empty(n))
        seconds = n * (s**3 + 60 * s) * 1e-9
        space.workers.run(
            update_factorized, n, seconds, data, space.slab_precision, inclusion, out, slab
        )
        out.bound[:] -= space.slab_log_determinant / 2
        return Loadings(out, slab=slab)


@dataclass(frozen=True)
class Joint:
    """q(z_i, λ_i, σ²_i) as a mixture of conjugate regressions, one for each kept pattern of z_i.

    Any set of patterns gives a valid bound. Exploring replaces the sets by the patterns whose log
    weight is within −`floor` of the series' best, at most `capacity` besides that one.
    """

    floor: float
    capacity: int
    exact = True

    @classmethod
    def narrow(cls, space: Workspace) -> "Joint":
        """Few patterns, for the search."""
        return cls._sized(space, ALWAYS_EXACT, -5.0, 63)

    @classmethod
    def middling(cls, space: Workspace) -> "Joint":
        """Enough patterns to come close to the optimum, where `wide` would keep very many."""
        wide = cls.wide(space)
        return wide if space.most_uncertain <= MANY else cls(-9.0, min(511, wide.capacity))

    @classmethod
    def wide(cls, space: Workspace) -> "Joint":
        """All the patterns that matter, for the ascent to convergence."""
        return cls._sized(space, ALWAYS_EXACT + 1, -14.0, min(4095, MOST_PATTERNS // space.series))

    @classmethod
    def final(cls, space: Workspace) -> "Joint":
        """Every pattern where there are few enough, for the last sweeps."""
        wide = cls.wide(space)
        return cls._sized(space, FINALLY_EXACT, wide.floor, wide.capacity)

    @classmethod
    def _sized(cls, space: Workspace, exact: int, floor: float, capacity: int) -> "Joint":
        free = space.most_uncertain
        if free <= exact:
            return cls(-np.inf, 2**free - 1)
        return cls(floor, min(capacity, 2**free - 1))

    @property
    def explores(self) -> bool:
        return self.floor > -np.inf

    def update(
        self, space: Workspace, data: Regressions, previous: Loadings | None, explore: bool
    ) -> Loadings:
        n, s = space.series, space.states
        trees = previous.trees if previous else None
        if trees is None or explore:
            base = space.inclusion == 1 if trees is None else trees.base.copy()
            nodes = (np.empty((n, self.capacity), dtype=np.uint8) for _ in range(2))
            trees = Trees(base, np.empty(n, dtype=np.int64), *nodes)
            seconds = n * (30 * s * s + 20 * min(self.capacity, 300)) * 1e-9
            space.workers.run(discover, n, seconds, data, self.floor, trees)
        if space.correlated:
            return Loadings(_weigh_listed(space, data, written_out(trees))[0], trees=trees)
        scores = np.zeros((n, 0 if self.explores else int(trees.size.max()) + 1))
        moments = _weigh_trees(space, data, trees, scores)
        return Loadings(moments, None, trees, None if self.explores else scores)


class Sketch:
    """The joint family in which a search compares optima: each best pattern and its single flips.

    Its q(F) is only nearly optimal and its patterns move at every update, so its ELBO can fall a
    little in a sweep. No result is given in it.
    """

    explores = exact = False

    def update(
        self, space: Workspace, data: Regressions, previous: Loadings | None, explore: bool
    ) -> Loadings:
        n, s = space.series, space.states
        start = previous.trees.base if previous and previous.trees else space.inclusion == 1
        fixed = data.log_in is space.log_in
        odds, least = space.fixed_odds if fixed else space.odds(data.log_in, data.log_out)
        base, out = np.empty((n, s), dtype=bool), empty_moments(n, s)
        arguments = (*data[:5], odds, least, space.ridge, space.factors, start, base, *out)
        space.workers.run(update_nearest, n, n * s * 1e-7, *arguments)
        return Loadings(out, None, bare(base))


def bare(base: np.ndarray) -> Trees:
    """Trees that have only their `base` (n, s)."""
    nodes = np.empty((len(base), 0), dtype=np.uint8)
    return Trees(base, np.zeros(len(base), dtype=np.int64), nodes, nodes)


def searching_family(space: Workspace) -> Family:
    """The joint family in its cheapest form for this problem."""
    sketchable = space.most_uncertain > ALWAYS_EXACT and not space.correlated
    return Sketch() if sketchable else Joint.narrow(space)


def written_out(trees: Trees) -> Listed:
    """Every pattern of `trees`, as a row of bytes."""
    starts = np.concatenate([[0], np.cumsum(trees.size + 1)])
    patterns = np.zeros((starts[-1], -(-trees.base.shape[1] // 8)), dtype=np.uint8)
    list_patterns(trees, starts, patterns)
    return Listed(starts, patterns)


def pattern_probabilities(space: Workspace, data: Regressions, loadings: Loadings) -> np.ndarray:
    """q(z_i) of each pattern, in the order of `written_out`. `data` gave these `loadings`."""
    trees, nodes = loadings.trees, loadings.scores
    assert trees is not None
    counts = trees.size + 1
    starts = np.cumsum(counts) - counts
    if space.correlated:
        scores = _weigh_listed(space, data, written_out(trees))[1]
    else:
        if nodes is None:
            _weigh_trees(space, data, trees, nodes := np.zeros((space.series, counts.max())))
        scores = np.roll(nodes, 1, axis=1)[np.arange(counts.max()) < counts[:, None]]
    weights = np.exp(scores - np.repeat(np.maximum.reduceat(scores, starts), counts))
    return weights / np.repeat(np.add.reduceat(weights, starts), counts)


def _weigh_trees(space: Workspace, data: Regressions, trees: Trees, scores: np.ndarray) -> Moments:
    n, s = space.series, space.states
    out, nodes = empty_moments(n, s), sum(trees.size.tolist())
    seconds = (n * (100 + 10 * s * s) + 50 * nodes) * 1e-9
    space.workers.run(update_joint, n, seconds, data, trees, out, scores)
    return out


def _weigh_listed(
    space: Workspace, data: Regressions, listed: Listed
) -> tuple[Moments, np.ndarray]:
    out, scores = empty_moments(space.series, space.states), np.empty(len(listed.patterns))
    arguments = (data, space.slab_covariance, listed, out, scores)
    space.workers.run(update_listed, space.series, len(scores) * 5e-7, *arguments)
    return out, scores
