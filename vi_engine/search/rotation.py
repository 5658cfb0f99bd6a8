"""Turning the factors, f → A f, with q(F) otherwise held still.

The likelihood is the same for every A, so sweeps move along A slowly, and sparsity leaves many
optima there. A turned q(F) has its moments and its entropy in closed form, so the exact ELBO of a
turn costs one update of the parameters and nothing that grows with the number of periods.
"""

import copy
import math

import numpy as np

from vi_engine.kernels.climbing import SLIGHT, climbing
from vi_engine.kernels.turning import bend_turns, newton_turn, turn_moments
from vi_engine.packed import PackedSketch
from vi_engine.sweep import State, regress
from vi_engine.updates.loadings import Family
from vi_engine.updates.path import Path
from vi_engine.workspace import Workspace

MOST_STATES = 32  # a step's cost grows as s⁴
BLUR, BLURRED_STEPS = 3.0, 5
LEAST_ANGLE = math.radians(20)


def turnable(space: Workspace) -> bool:
    """Whether there are factors to turn, and few enough."""
    return space.factors > 1 and space.states <= MOST_STATES


def turned(
    space: Workspace, family: Family, state: State, matrix: np.ndarray, *, afresh: bool = False
) -> State:
    """`state` with the factors `matrix` @ f, and the parameters that suit them best."""
    if isinstance(family, PackedSketch):
        return family.turned(space, state, matrix, afresh)
    path = state.path
    whole = space.identity if path.turn is None else path.turn
    before = (path.gram, path.cross, path.transition, path.initial, whole)
    gram, cross, transition, initial, whole = after = [np.empty(x.shape) for x in before]
    entropy = path.entropy + space.length * turn_moments(matrix, *before, *after)
    mean = path.mean.dot(matrix.T)
    moved = Path(mean, gram, cross, transition, initial, entropy, math.nan, whole)
    return regress(space, family, moved, state, afresh=afresh)


def leap(
    space: Workspace,
    family: Family,
    state: State,
    matrix: np.ndarray,
    blur: bool,
    rival: float,
    home: State | None = None,
) -> State:
    """Climb from the turn `matrix` of `state`.

    A precisely measured loading rewards only the narrow range of turns that make it zero. To
    `blur` is to climb first as if the sample were shorter, which widens those ranges.
    """
    if not blur:
        state = turned(space, family, state, matrix, afresh=True)
    else:
        blurred = copy.copy(space)
        blurred.df = space.df / BLUR
        state = turned(blurred, family, state, matrix, afresh=True)
        state = climb(blurred, family, state, steps=BLURRED_STEPS)
        state = turned(space, family, state, space.identity)
    return climb(space, family, state, rival, home=home)


def random_turn(
    state: State, rng: np.random.Generator, chosen: np.ndarray | None = None
) -> np.ndarray:
    """A matrix that mixes the `chosen` factors, or any two to four, and keeps shocks unrelated.

    Turning more at once undoes too much of what is right, and small angles only lead back.
    """
    sd = np.sqrt(state.dynamics.scale)
    if chosen is None:
        chosen = rng.choice(len(sd), min(rng.choice([2, 2, 3, 3, 3, 4]), len(sd)), replace=False)
    count, matrix = len(chosen), np.eye(len(sd))
    basis = np.eye(count)
    while np.abs(basis).max(axis=1).min() > math.cos(LEAST_ANGLE):
        basis = np.linalg.qr(rng.standard_normal((count, count)))[0]
    matrix[np.ix_(chosen, chosen)] = basis * sd[chosen].mean() / sd[chosen]
    return matrix


def same_turn(state: State, home: State) -> bool:
    """Whether each factor of a turn of the swept state `home` is very nearly one of its own."""
    if state.path.turn is None:
        return True
    ratios = np.sqrt(home.dynamics.scale / state.dynamics.scale[:, None])
    sizes = np.abs(state.path.turn * ratios)
    sizes.sort()
    return bool(sizes[:, -2].max() < SLIGHT)


def climb(
    space: Workspace,
    family: Family,
    state: State,
    rival: float = -math.inf,
    steps: int = 40,
    home: State | None = None,
) -> State:
    """Gauss–Newton steps in A, to an optimum, back `home`, or out of hope of the ELBO `rival`."""
    if isinstance(family, PackedSketch):
        return family.climb(space, state, rival, steps, home)
    walk = Walk(space, family, state, home)
    climbing(Walk.bend, Walk.aim, Walk.attempt, Walk.accept)(walk, state.elbo, rival, steps)
    return walk.state


class Walk:
    """What `climbing` does, in any family."""

    def __init__(self, space: Workspace, family: Family, state: State, home: State | None) -> None:
        self.space, self.family, self.home, r = space, family, home, space.factors
        self.state = self.trial = state
        self.cholesky, self.step = np.eye(r * r), np.empty((r, r))

    def bend(self) -> bool:
        space, path, q = self.space, self.state.path, self.state.dynamics
        moments = self.state.loadings.moments
        own = (path.gram, path.transition, q.mean, q.scale, moments.inclusion, moments.quadratic)
        return bend_turns(*own, space.group, space.ridge, float(space.transitions), self.cholesky)

    def aim(self) -> tuple[float, float]:
        """The parameters are optimal, so the gradient can hold them still."""
        space, state, path = self.space, self.state, self.state.path
        given = (self.cholesky, state.dynamics.scale, state.potentials(space).vector)
        moments = (path.gram, path.cross, path.transition, path.initial)
        prior = (space.initial_precision, float(space.length))
        return newton_turn(*given, *moments, *prior, self.step)

    def attempt(self, stride: float) -> float:
        matrix = self.space.identity + stride * self.step
        self.trial = turned(self.space, self.family, self.state, matrix)
        return self.trial.elbo

    def accept(self) -> bool:
        state, home, self.state = self.trial, self.home, self.trial
        return home is not None and state.elbo < home.elbo and same_turn(state, home)
