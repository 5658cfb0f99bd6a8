"""The sketch in a form whose ascents and climbs are single kernels, which threads can overlap."""

import math
from functools import cached_property

import numpy as np

from vi_engine.acceleration import Extrapolation
from vi_engine.ascent import Rules, Run, Status
from vi_engine.kernels import ascending, climbing
from vi_engine.kernels import packing as p
from vi_engine.kernels.arguments import Moments
from vi_engine.kernels.linking import Layout, packed
from vi_engine.sweep import State
from vi_engine.updates.dynamics import Dynamics
from vi_engine.updates.loadings import Family, Loadings, Sketch, bare
from vi_engine.updates.path import Path, Potentials
from vi_engine.updates.rates import Rates
from vi_engine.updates.sketch import filterable
from vi_engine.workspace import Workspace

MOST_LOADINGS = 6000  # beyond them the threads share out the series of each sweep
AT_ONCE = 16  # sweeps, between which a run reports its progress and can be interrupted
OUTCOMES: tuple[Status, ...] = ("sweep limit", "converged", "abandoned")
NO_TURN, NO_EXTRAPOLATION = (
    np.empty((0, 0)),
    (np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.empty(0)),
)


class PackedSketch(Sketch):
    """The sketch for one problem. `kernels.packing` gives the order of the arrays."""

    def __init__(self, space: Workspace) -> None:
        (block,), (n, s), r, v = space.blocks, space.ridge.shape, space.factors, space.predictors
        constant = space.constant + space.dynamics_constant + space.initial_constant
        terms = np.array([constant, space.observations, space.length, space.transitions])
        data = (block.values, *block.spells, np.arange(n), space.group, space.squares)
        priors = (*space.fixed_odds, space.ridge, space.initial_precision)
        shocks = (space.shock_squares, space.shock_df, space.shock_jacobian.astype(float))
        rest = (space.transition_precision, *shocks, space.inclusion == 1, space.identity)
        self.fixed = packed([p.LINKS.addresses(), terms, *data, *priors, *rest])
        path = [(space.length, r), (space.groups, s, s), (n, s), (r + v, r + v), (v, v), (r, r)]
        series, self.potentials = [*[(n, s)] * 4, (n, s, s), (n,)], len(Potentials(space).vector)
        shapes = [(2,), *path, (r, v), (r, v, v), (r,), *series, *[(self.potentials,)] * 2]
        dtypes = [bool if k == p.BASE else float for k in range(len(shapes))]
        self.space, self.layout = space, Layout(shapes, dtypes)

    def pack(self, state: State) -> np.ndarray:
        """The vector of a start, of a sweep, or of a state that is packed already."""
        if isinstance(state, PackedState):
            return state.vector
        path, q, trees = state.path, state.dynamics, state.loadings.trees
        assert trees is not None and path.turn is None
        given = [(state.elbo, path.entropy), path.mean, path.gram, path.cross, path.transition]
        given += [path.initial, self.space.identity, q.mean, q.covariance, q.scale, trees.base]
        source = [state.source.vector] if state.source else []
        return self.layout.filled([*given, *state.loadings.moments, *source])

    def swept(self, state: State) -> State | None:
        """One plain sweep, or None if it breaks down."""
        first = (self.fixed, self.space.df, self.pack(state), state.source is not None)
        vectors, count, *_ = ascending.ascend(
            *first, *NO_EXTRAPOLATION, np.zeros(3), 0.0, 1, 0, 0.0
        )
        return PackedState(self, vectors[1], state.rates, swept=True) if count else None

    def turned(self, space: Workspace, state: State, matrix: np.ndarray, afresh: bool) -> State:
        """`rotation.turned`."""
        given = (self.pack(state), np.ascontiguousarray(matrix), afresh, np.empty(len(matrix) + 1))
        vectors, _ = climbing.climb(self.fixed, space.df, *given, 0.0, 0)
        return PackedState(self, vectors[1], state.rates, swept=False)

    def climb(
        self, space: Workspace, state: State, rival: float, steps: int, home: State | None
    ) -> State:
        """`rotation.climb`."""
        known = np.full(space.factors + 1, home.elbo if home else -math.inf)
        if home:
            known[:-1] = home.dynamics.scale
        given = (self.pack(state), NO_TURN, False, known, float(rival), steps)
        vectors, count = climbing.climb(self.fixed, space.df, *given)
        return PackedState(self, vectors[count % 2], state.rates, swept=False) if count else state


class PackedState(State):
    """A kernel's result, after a sweep or else a turn. Most are passed on with no part unpacked."""

    vector: np.ndarray
    _family: PackedSketch

    def __init__(
        self, family: PackedSketch, vector: np.ndarray, rates: Rates, *, swept: bool
    ) -> None:
        array = family.layout.array
        source = Potentials(family.space, array(vector, p.SOURCE)) if swept else None
        elbo = array(vector, p.HEIGHTS).item(p.ELBO)
        vars(self).update(source=source, rates=rates, elbo=elbo, vector=vector, _family=family)

    def _arrays(self, first: int, last: int) -> list[np.ndarray]:
        return [self._family.layout.array(self.vector, k) for k in range(first, last + 1)]

    @cached_property
    def path(self) -> Path:  # type: ignore[override]
        heights, mean, gram, cross, transition, initial, turn = self._arrays(p.HEIGHTS, p.TURN)
        moments = (gram, cross, transition, initial, heights.item(p.ENTROPY), math.nan)
        return Path(mean, *moments) if self.source else Path(mean.dot(turn.T), *moments, turn)

    @cached_property
    def dynamics(self) -> Dynamics:  # type: ignore[override]
        mean, covariance, scale = self._arrays(p.PHI, p.SCALE)
        return Dynamics(mean, covariance, self._family.space.shock_df, scale)

    @cached_property
    def loadings(self) -> Loadings:  # type: ignore[override]
        base, *moments = self._arrays(p.BASE, p.BOUND)
        return Loadings(Moments(*moments), None, bare(base))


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
        self.extrapolation = self.extrapolation or Extrapolation(family.potentials)
        self.status, quiet = "sweep limit", 0
        while self.status == "sweep limit" and (left := rules.max_sweeps - len(self.trace)) > 0:
            state, trace = self.state, np.empty(2 + min(left, AT_ONCE))
            trace[:2] = [math.nan, math.nan, *self.trace[-2:]][-2:]
            first = (family.fixed, space.df, family.pack(state), state.source is not None)
            threshold = float(rules.threshold(self.elbo if self.trace else 0.0))
            vectors, count, outcome, quiet = ascending.ascend(
                *first,
                *self.extrapolation.arrays,
                trace,
                threshold,
                rules.calm,
                quiet,
                float(rival),
            )
            if count:
                self.state = PackedState(family, vectors[count % 2], state.rates, swept=True)
                self.trace += trace[2 : 2 + count].tolist()
            self.status = OUTCOMES[outcome]
            rules.tick(count)
        return self
