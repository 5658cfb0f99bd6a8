"""Turning the factors, f → A f, with q(F) otherwise held still.

The likelihood is the same for every A, so sweeps move along A slowly, and sparsity leaves many
optima there. A turned q(F) has its moments and its entropy in closed form, so the exact ELBO of a
turn costs one update of the parameters and nothing that grows with the number of periods.
"""

import copy
import math

import numpy as np
from scipy.linalg import lapack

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
    path, r, s, v = state.path, space.factors, space.states, space.predictors
    window = np.zeros((max(s, r + v),) * 2)
    for k in range(0, len(window), r):
        window[k : k + r, k : k + r] = matrix

    def both_sides(moments: np.ndarray) -> np.ndarray:
        part = window[: moments.shape[-1], : moments.shape[-1]]
        return part @ moments @ part.T

    moved = Path(
        mean=path.mean @ matrix.T,
        gram=both_sides(path.gram),
        cross=path.cross @ window[:s, :s].T,
        transition=both_sides(path.transition),
        initial=both_sides(path.initial),
        entropy=path.entropy + space.length * np.linalg.slogdet(matrix)[1],
        log_normalizer=math.nan,
    )
    return regress(space, family, moved, state, afresh=afresh)


def leap(
    space: Workspace,
    family: Family,
    state: State,
    matrix: np.ndarray,
    rng: np.random.Generator,
    rival: float,
    home: State | None = None,
) -> State:
    """Climb from the turn `matrix` of `state`.

    A precisely measured loading rewards only the narrow range of turns that make it zero. Half of
    the leaps first climb as if the sample were shorter, which widens those ranges.
    """
    if rng.random() < 0.5:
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


def same_turn(state: State, other: State) -> bool:
    """Whether each factor of a turn of `other` is very nearly one of its own."""
    rows = slice(None, None, 1 + len(state.path.mean) // 100)  # any will do, as the fit is exact
    new, old = (x.path.mean[rows] / np.sqrt(x.dynamics.scale) for x in (state, other))
    matrix = lapack.dposv(old.T.dot(old) + 1e-9 * np.eye(old.shape[1]), old.T.dot(new))[1]
    return bool(np.sort(np.abs(matrix), axis=0)[-2].max() < SLIGHT)


def climb(
    space: Workspace,
    family: Family,
    state: State,
    rival: float = -math.inf,
    steps: int = 40,
    home: State | None = None,
) -> State:
    """Gauss–Newton steps in A, to an optimum, back `home`, or out of hope of the ELBO `rival`."""
    r, stride, trace, age = space.factors, 1.0, [state.elbo], REFRESH
    for _ in range(steps):
        if age == REFRESH:
            cholesky, age = _factorized_curvature(space, state), 0
        if cholesky is None:
            break
        slope, sd = gradient(space, state), np.sqrt(state.dynamics.scale)
        step = lapack.dpotrs(cholesky, slope.ravel())[0].reshape(r, r)
        stride = min(stride, LONGEST_STEP / (np.abs(step * sd / sd[:, None]).max() + 1e-100))
        ahead = stride * np.vdot(slope, step)
        if not ahead > SETTLED * stride:
            break
        trial = turned(space, family, state, np.eye(r) + stride * step)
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


def gradient(space: Workspace, state: State) -> np.ndarray:
    """∂ELBO/∂A (r, r) at the identity. The parameters are optimal, so they can be held still."""
    path, potentials, r, s = state.path, state.potentials(space), space.factors, space.states
    stacked = potentials.quadratic.reshape(-1, s)  # each group's block is symmetric
    terms = (
        potentials.linear.T.dot(path.cross) - stacked.T.dot(path.gram.reshape(-1, s)),
        -potentials.transition.dot(path.transition),
        -space.initial_precision.dot(path.initial),
    )
    folded = (x.reshape(-1, r, len(x) // r, r).trace(axis1=0, axis2=2) for x in terms)
    return sum(folded, space.length * np.eye(r))


def _factorized_curvature(space: Workspace, state: State) -> np.ndarray | None:
    """The Cholesky factor of about −∂²ELBO/∂A² (r², r²), with the parameters following A.

    A turn changes a series' fit by b′(A − I)F. Its own loadings make up for the part that lies in
    the states it includes, which leaves E[bb′/σ²] ⊗ (Q⁻¹ + D)⁻¹.
    """
    moments, dynamics = state.loadings.moments, state.dynamics
    n, r, count = space.series, space.factors, space.transitions
    j, inclusion = np.arange(r), moments.inclusion
    squares, loose = (
        x.reshape(n, space.depth, r, space.depth, r).swapaxes(2, 3).reshape(-1, r * r)
        for x in (moments.quadratic, loose_gram(space, state)[2])
    )
    curvature = (squares.T @ loose).reshape(r, r, r, r).swapaxes(1, 2).copy()

    # The dynamics add count × (ln|A| − ½ Σ_j ln (A Σ A′)_jj), for shocks of covariance Σ.
    shocks, variance = shock_covariance(space, state), dynamics.scale
    slopes = shocks / variance[:, None]
    curvature[j, :, j, :] += count * (
        shocks / variance[:, None, None] - 2 * slopes[:, :, None] * slopes[:, None]
    )
    curvature[j[:, None], j, j, j[:, None]] += count
    curvature[j, j, j, j] += inclusion.reshape(-1, r).sum(axis=0) + space.predictors + 1
    metric = count * variance / variance[:, None]
    metric[j, j] = 10.0
    for damping in 1e-3 * 4.0 ** np.arange(10):
        damped = curvature.reshape(r * r, -1) + np.diag(damping * metric.ravel())
        cholesky, failed = lapack.dpotrf(damped)
        if not failed:
            return cholesky
    return None
