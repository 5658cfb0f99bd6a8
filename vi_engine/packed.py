"""The sketch in a form whose ascents and climbs are single kernels, which threads can overlap."""

import math

import numpy as np
from scipy.linalg import lapack

from vi_engine.acceleration import Extrapolation
from vi_engine.ascent import Rules, Run, Status
from vi_engine.kernels import ascending, climbing, packing
from vi_engine.kernels.arguments import Moments
from vi_engine.kernels.linking import Layout, packed
from vi_engine.sweep import State
from vi_engine.updates.dynamics import Dynamics
from vi_engine.updates.loadings import Family, Loadings, Sketch, bare
from vi_engine.updates.path import Path, Potentials
from vi_engine.updates.sketch import filterable
from vi_engine.workspace import Workspace

MOST_LOADINGS = 6000  # beyond them the threads share out the series of each sweep
AT_ONCE = 16  # sweeps, between which a run reports its progress and can be interrupted
OUTCOMES: tuple[Status, ...] = ("sweep limit", "converged", "abandoned")


class PackedSketch(Sketch):
    """The sketch for one problem. `kernels.packing` gives the order of the arrays."""

    def __init__(self, space: Workspace) -> None:
        (block,), (n, s), r, v = space.blocks, space.ridge.shape, space.factors, space.predictors
        constant = space.constant + space.dynamics_constant + space.initial_constant
        terms = np.array([constant, space.observations, space.length, space.transitions])
        data = (block.values, *block.spells, np.arange(n), space.group, space.squares)
        priors = (*space.fixed_odds, space.ridge, space.initial_precision)
        shocks = (space.shock_squares, space.shock_df, space.shock_jacobian.astype(float))
        dynamics = (space.transition_precision, *shocks)
        self.fixed = packed([packing.LINKS.addresses(), terms, *data, *priors, *dynamics])
        path = [(space.length, r), (space.groups, s, s), (n, s), (r + v, r + v), (v, v), (r, r)]
        series, size = [*[(n, s)] * 4, (n, s, s), (n,)], Potentials(space).vector.shape
        shapes = [(2,), *path, (r, v), (r, v, v), (r,), *series, size, size]
        dtypes = [bool if k == packing.BASE else float for k in range(len(shapes))]
        self.layout = Layout(shapes, dtypes)

    def pack(self, space: Workspace, state: State) -> np.ndarray:
        """Two vectors, of which the first is `state`."""
        path, q, (moments, trees) = state.path, state.dynamics, _of_series(state.loadings)
        turn = space.identity if path.turn is None else path.turn
        given = [(state.elbo, path.entropy), path.mean, path.gram, path.cross, path.transition]
        given += [path.initial, turn, q.mean, q.covariance, q.scale, trees, *moments]
        given += [state.source.vector] if state.source else []
        vectors = self.layout.empty(2)
        for place, values in zip(self.layout.arrays(vectors[0]), given, strict=False):
            place[...] = values
        return vectors

    def unpack(self, space: Workspace, vector: np.ndarray, first: State, *, swept: bool) -> State:
        """What sweeps, or else turns, have made of the state `first`."""
        heights, mean, *arrays = self.layout.arrays(vector)
        gram, cross, transition, initial, turn, phi, covariance, scale, base, *rest = arrays
        (elbo, entropy), (*moments, source, _) = heights.tolist(), rest
        if not swept:
            before = first.path.turn
            since = turn.T if before is None else lapack.dgesv(before.T, turn.T)[2]
            np.dot(first.path.mean, since, out=mean)
        statistics = (mean, gram, cross, transition, initial)
        path = Path(*statistics, entropy, math.nan, None if swept else turn)
        dynamics = Dynamics(phi, covariance, space.shock_df, scale)
        loadings = Loadings(Moments(*moments), None, bare(base))
        potentials = Potentials(space, source) if swept else None
        return State(potentials, path, dynamics, first.rates, loadings, elbo)

    def climb(
        self, space: Workspace, state: State, rival: float, steps: int, home: State | None
    ) -> State:
        """`rotation.climb`."""
        known = np.append((home or state).dynamics.scale, home.elbo if home else -math.inf)
        vectors = self.pack(space, state)
        taken = climbing.climb(self.fixed, space.df, vectors, known, rival, steps)
        return self.unpack(space, vectors[taken % 2], state, swept=False) if taken else state


def _of_series(loadings: Loadings) -> tuple[Moments, np.ndarray]:
    assert loadings.trees is not None
    return loadings.moments, loadings.trees.base


def fastest(space: Workspace, family: Family) -> Family:
    """`family`, packed if it is a sketch of a problem that allows that."""
    plain = type(family) is Sketch and filterable(space) and space.hyper.rate_shape is None
    return PackedSketch(space) if plain and space.ridge.size < MOST_LOADINGS else family


class PackedRun(Run):
    """A run that ascends in one kernel for as long as its family is packed."""

    def ascend(self, rules: Rules, rival: float = -math.inf) -> Run:
        space, family = self.space, self.family
        if not isinstance(family, PackedSketch) or rules.thorough or not rules.accelerate:
            return super().ascend(rules, rival)
        self.extrapolation = self.extrapolation or Extrapolation(len(Potentials(space).vector))
        self.status, quiet = "sweep limit", 0
        while self.status == "sweep limit" and (left := rules.max_sweeps - len(self.trace)) > 0:
            vectors, trace = family.pack(space, self.state), np.empty(2 + min(left, AT_ONCE))
            trace[:2] = [math.nan, math.nan, *self.trace[-2:]][-2:]
            threshold = float(rules.threshold(self.elbo if self.trace else 0.0))
            terms = (self.state.source is not None, threshold, rules.calm, quiet, float(rival))
            count, outcome, quiet = ascending.ascend(
                family.fixed, space.df, vectors, *self.extrapolation.arrays, trace, *terms
            )
            if count:
                self.state = family.unpack(space, vectors[count % 2], self.state, swept=True)
                self.trace += trace[2 : 2 + count].tolist()
            self.status = OUTCOMES[outcome]
            rules.tick(count)
        return self
