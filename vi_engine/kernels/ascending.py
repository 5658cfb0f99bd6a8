"""`Run.ascend` for a packed sketch."""

import math

import numpy as np

from vi_engine.kernels import extrapolation
from vi_engine.kernels import packing as p
from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.filtering import STEADY
from vi_engine.kernels.linking import entries
from vi_engine.kernels.matrices import add_product
from vi_engine.kernels.room import empty
from vi_engine.kernels.vectors import clear_run

ROUNDING = 1e-11  # a relative fall of the ELBO that rounding can explain
SKETCHY = 0.01  # nats by which the ELBO of a sketch may fall
PATIENCE = 8  # a run is abandoned when this many more sweeps at its pace would not catch its rival
UNIT_ENTROPY = math.log(2 * math.pi * math.e) / 2
BEYOND, RESCALED, PLAIN = range(3)  # a sweep's potentials, the boldest first
GOING, CONVERGED, ABANDONED = range(3)

retreat = internal(extrapolation.retreat)


@kernel
def ascend(
    fixed: np.ndarray,
    df: np.ndarray,
    first: np.ndarray,
    sourced: bool,
    changes: np.ndarray,
    products: np.ndarray,
    memory: np.ndarray,
    trace: np.ndarray,
    threshold: float,
    calm: int,
    quiet: int,
    rival: float,
) -> tuple[np.ndarray, int, int, int]:
    """Sweep until `trace` is full, or `calm` gains in a row are small, or `rival` is out of reach.

    `trace` begins with the last two ELBOs, or NaN, and `quiet` gains have been small so far. The
    state `first` may lack a source. Without `changes` to extrapolate from, the sweeps are plain.
    Returns two states, of which sweep k has left the one at k % 2, the last k, the outcome, and
    how many gains have now been small.
    """
    states, count, outcome = empty((2, len(first))), 0, GOING
    p.lay_out(first, states)
    if not sourced:
        _turn_path(first, states[0])
    while outcome == GOING and count < len(trace) - 2:
        old, new = states[count & 1], states[1 - (count & 1)]
        found = _step(fixed, df, old, new, changes, products, memory, sourced or count > 0)
        if not math.isfinite(found):
            return states, count, CONVERGED, quiet
        p.copy_array(new, p.TURN, fixed, p.IDENTITY)
        quiet = quiet + 1 if found - trace[count + 1] <= threshold else 0
        if quiet >= calm:
            outcome = CONVERGED
        elif rival - found > PATIENCE * (found - trace[count]):
            outcome = ABANDONED
        trace[count + 2], count = found, count + 1
    return states, count, outcome, quiet


@internal
def _turn_path(old: np.ndarray, new: np.ndarray) -> None:
    path, turn, r = entries(new, p.PATH), entries(old, p.TURN), len(entries(old, p.SCALE))
    across = entries(new, p.TURN)
    for j in range(uint64(r)):
        for k in range(uint64(r)):
            across[j * uint64(r) + k] = turn[k * uint64(r) + j]
    clear_run((path, 0), len(path))
    before = ((entries(old, p.PATH), 0), r, 1)
    add_product(((path, 0), r), before, ((across, 0), r), (len(path) // r, r, r))


@internal
def _step(
    fixed: np.ndarray,
    df: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    changes: np.ndarray,
    products: np.ndarray,
    memory: np.ndarray,
    sourced: bool,
) -> float:
    """The boldest sweep that does not lower the ELBO. Returns its ELBO, or NaN if there is none."""
    elbo, observations = entries(old, p.HEIGHTS)[p.ELBO], entries(fixed, p.TERMS)[p.OBSERVATIONS]
    least = elbo - ROUNDING * (abs(elbo) if abs(elbo) > observations else observations) - SKETCHY
    image, source, boldest = entries(new, p.IMAGE), entries(new, p.SOURCE), PLAIN
    if len(changes):
        p.gather(fixed, old, image)
        p.rescale(
            fixed,
            (old, p.PHI, p.PHI_COVARIANCE, p.SCALE),
            (fixed, p.TRANSITION_PRECISION, p.SHOCK_JACOBIAN, p.SHOCK_SQUARES),
            (old, p.INCLUSION, p.QUADRATIC),
            (fixed, p.RIDGE),
            (old, p.INITIAL),
            (fixed, p.INITIAL_PRECISION),
            image,
        )
        last, moments, boldest = (old, p.SOURCE), (old, p.CROSS, p.GRAM, p.TRANSITION), RESCALED
        if sourced and p.extrapolate(
            fixed, last, image, moments, changes, products, memory, source
        ):
            boldest = BEYOND
    for step in range(boldest, PLAIN + 1):
        if step == RESCALED:
            p.copy_array(new, p.SOURCE, new, p.IMAGE)
        elif step == PLAIN:
            p.gather(fixed, old, source)
        data = (fixed, p.VALUES, p.MASKS, p.WHICH, p.INITIAL_PRECISION)
        path = (new, p.PATH, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL)
        log_determinant = p.smooth(fixed, data, source, (old, p.PATH), STEADY, path)[0]
        if math.isfinite(log_determinant):
            entropy = len(entries(new, p.PATH)) * UNIT_ENTROPY - log_determinant / 2
            found = p.settle(fixed, df, (old, p.BASE), new, entropy)
            if found >= least:
                return found
        if step == BEYOND:
            retreat(memory)
    return np.nan
