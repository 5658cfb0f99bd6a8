"""Turning the factors, f → A f, with q(F) otherwise held still.

The likelihood is the same for every A, so sweeps move along A slowly, and sparsity leaves many
optima there. A turned q(F) has its moments and its entropy in closed form, so the exact ELBO of a
turn costs one update of the parameters and nothing that grows with the number of periods.
"""

import copy
import math

import numpy as np

from vi_engine.kernels.turning import factorize_curvature, newton_turn, turn_moments
from vi_engine.search.slopes import loose_gram, shock_covariance
from vi_engine.sweep import State, regress
from vi_engine.updates.loadings import Family
from vi_engine.updates.path import Path
from vi_engine.workspace import Workspace

MOST_STATES = 32  # a step's cost grows as s⁴
BLUR, BLURRED_STEPS = 3.0, 5
SETTLED = 0.3  # nats that a step promises, at which the climb ends
LEAST_ANGLE = math.radians(20)
LONGEST_STEP = 0.4  # in sds of one factor's shocks, for each sd of another's
PATIENCE = 4  # a climb ends when this many more pairs of steps would not catch its rival
SLIGHT = 0.08  # a step, in the same units, within which two turns are on one hill
REFRESH = 3  # steps that share one curvature


def turnable(space: Workspace) -> bool:
    """Whether there are factors to turn, and few enough."""
    return space.factors > 1 and space.states <= MOST_STATES


def turned(
    space: Workspace, family: Family, state: State, matrix: np.ndarray, *, afresh: bool = False
) -> State:
    """`state` with the factors `matrix` @ f, and the parameters that suit them best."""
    path = state.path
    before = (path.mean, path.gram, path.cross, path.transition, path.initial)
    volume, arrays = turn_moments(
        matrix, space.identity if path.turn is None else path.turn, *before
    )
    whole, mean, gram, cross, transition, initial = arrays
    entropy = path.entropy + space.length * volume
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
        state = regress(space, family, state.path, state, afresh=False)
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
    stride, trace, age = 1.0, [state.elbo], REFRESH
    for _ in range(steps):
        if age == REFRESH:
            cholesky, age = _factorized_curvature(space, state), 0
        if cholesky is None:
            break
        step, ahead, longest = newton_step(space, state, cholesky)
        stride = min(stride, LONGEST_STEP / (longest + 1e-100))
        ahead *= stride
        if not ahead > SETTLED * stride:
            break
        trial = turned(space, family, state, space.identity + stride * step)
        if not (gain := trial.elbo - state.elbo) > 0:
            if not age and stride < 0.2:
                break
            stride, age = (min(stride, 1.0), REFRESH) if age else (stride / 3, 0)
            continue
        state, age = trial, age + 1
        trace.append(state.elbo)
        if home and state.elbo < home.elbo and same_turn(state, home):
            break
        if len(trace) > 3 and rival - trace[-1] > PATIENCE * (trace[-1] - trace[-3]):
            break
        # The curvature ignores that patterns change, and so is too high. The next stride is the
        # one that would have been best here, were the ELBO a parabola.
        stride = min(max(stride * 0.5 / max(1 - gain / ahead, 0.25), 1.0), 8.0)
    return state


def newton_step(
    space: Workspace, state: State, cholesky: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """`newton_turn` from the identity. The parameters are optimal, so they can be held still."""
    path, forces = state.path, (state.potentials(space).vector, space.initial_precision)
    moments = (path.cross, path.gram, path.transition, path.initial)
    return newton_turn(cholesky, state.dynamics.scale, space.length, *forces, *moments)


def _factorized_curvature(space: Workspace, state: State) -> np.ndarray | None:
    """The Cholesky factor of about −∂²ELBO/∂A² (r², r²), with the parameters following A.

    A turn changes a series' fit by b′(A − I)F. Its own loadings make up for the part that lies in
    the states it includes, which leaves E[bb′/σ²] ⊗ (Q⁻¹ + D)⁻¹.
    """
    moments, loose = state.loadings.moments, loose_gram(space, state)[2]
    dynamics = (shock_covariance(space, state), space.transitions, space.predictors)
    cholesky, found = factorize_curvature(moments.quadratic, loose, moments.inclusion, *dynamics)
    return cholesky if found else None
