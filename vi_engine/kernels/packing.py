"""A problem and a sketch of q as packed vectors, and the other kernels' work on them.

Whole ascents and climbs are made of these steps, and so need the interpreter only at their ends.
"""

import numpy as np
from numba import float64, int64

from vi_engine.kernels import extrapolation, filtering, nearest, transition, turning
from vi_engine.kernels.compile import internal, uint64
from vi_engine.kernels.linking import CUBE, FLAGS, INDICES, MATRIX, ROW, VECTOR, Links, entries
from vi_engine.kernels.vectors import copy_run, inner

# The arrays of a problem. Its TERMS are the ELBO's constant and some counts.
ADDRESSES, TERMS, VALUES, MASKS, WHICH, ROWS, GROUP, SQUARES, ODDS, LEAST, RIDGE = range(11)
INITIAL_PRECISION, TRANSITION_PRECISION, SHOCK_SQUARES, SHOCK_DF, SHOCK_JACOBIAN = range(11, 16)
CERTAIN, IDENTITY = range(16, 18)
CONSTANT, OBSERVATIONS, LENGTH, TRANSITIONS = range(4)
# Those of a state: its ELBO and entropy, the path's, the dynamics', the series', and potentials.
# The PATH is the mean of the last sweep, which the TURN has yet to multiply.
HEIGHTS, PATH, GRAM, CROSS, TRANSITION, INITIAL, TURN, PHI, PHI_COVARIANCE, SCALE = range(10)
BASE, INCLUSION, MEAN, LINEAR, QUADRATIC, BOUND, SOURCE, IMAGE = range(10, 18)
ELBO, ENTROPY = range(2)
TABLE = (IMAGE + 1) * ROW

LINKS, V, M, C = Links(), VECTOR, MATRIX, CUBE
regress_transitions = LINKS.add(transition.regress_transitions, M, C, V, V, M, C, V)
update_nearest = LINKS.add(
    nearest.update_nearest,
    INDICES,
    C,
    INDICES,
    M,
    V,
    V,
    M,
    V,
    M,
    int64,
    FLAGS,
    FLAGS,
    M,
    M,
    M,
    C,
    V,
)
gather_potentials = LINKS.add(transition.gather_potentials, M, C, INDICES, M, C, V, V)
rescale = LINKS.add(transition.rescale, M, C, V, C, V, V, M, C, M, M, M, V)
extrapolate = LINKS.add(extrapolation.extrapolate, V, V, M, C, M, C, C, V, V)
smooth = LINKS.add(filtering.smooth, M, M, INDICES, M, V, M, float64, M, C, M, M, M)
bend_turns = LINKS.add(turning.bend_turns, C, M, M, V, M, C, INDICES, M, float64, M)
newton_turn = LINKS.add(turning.newton_turn, M, V, V, C, M, M, M, M, float64, M)
turn_moments = LINKS.add(turning.turn_moments, M, C, M, M, M, M, C, M, M, M, M)


@internal
def gather(fixed: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """`State.potentials`."""
    of_series, dynamics = (state, LINEAR, QUADRATIC), (state, PHI, PHI_COVARIANCE, SCALE)
    gather_potentials(fixed, of_series, (fixed, GROUP), dynamics, out)


@internal
def lay_out(first: np.ndarray, states: np.ndarray) -> None:
    """Make `states` a copy of the state `first`, and room for another."""
    copy_run((states, 0, 0), (first, 0), len(first))
    copy_run((states, 1, 0), (first, 0), TABLE)


@internal
def copy_array(target: np.ndarray, number: int, source: np.ndarray, other: int) -> None:
    """From one packed vector to another."""
    values = entries(source, other)
    copy_run((entries(target, number), 0), (values, 0), len(values))


@internal
def settle(
    fixed: np.ndarray,
    df: np.ndarray,
    start: tuple[np.ndarray, int],
    new: np.ndarray,
    entropy: float,
) -> float:
    """Update all of `new` but its path, from the patterns at `start`. Return its ELBO."""
    prior = (fixed, TRANSITION_PRECISION, SHOCK_SQUARES, SHOCK_DF)
    misfit = regress_transitions(fixed, (new, TRANSITION), prior, (new, PHI, PHI_COVARIANCE, SCALE))
    initial = entries(new, INITIAL)
    misfit += inner((entries(fixed, INITIAL_PRECISION), 0), (initial, 0), len(initial))
    update_nearest(
        fixed,
        (fixed, ROWS),
        (new, GRAM),
        (fixed, GROUP),
        (new, CROSS),
        (fixed, SQUARES),
        df,
        (fixed, ODDS, LEAST, RIDGE),
        len(entries(new, SCALE)),
        start,
        (new, BASE, INCLUSION, MEAN, LINEAR, QUADRATIC, BOUND),
    )
    elbo, bounds = entries(fixed, TERMS)[CONSTANT] - misfit / 2 + entropy, entries(new, BOUND)
    for i in range(uint64(len(bounds))):
        elbo += bounds[i]
    heights = entries(new, HEIGHTS)
    heights[ELBO], heights[ENTROPY] = elbo, entropy
    return elbo
