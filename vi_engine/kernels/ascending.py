"""`Run.ascend` for a packed sketch."""

import math

import numpy as np

from vi_engine.kernels import extrapolation
from vi_engine.kernels import packing as p
from vi_engine.kernels.compile import internal, kernel
from vi_engine.kernels.filtering import STEADY
from vi_engine.kernels.linking import entries
from vi_engine.kernels.vectors import copy_run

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
    states: np.ndarray,
    changes: np.ndarray,
    products: np.ndarray,
    memory: np.ndarray,
    trace: np.ndarray,
    sourced: bool,
    threshold: float,
    calm: int,
    quiet: int,
    rival: float,
) -> tuple[int, int, int]:
    """Sweep until `trace` is full, or `calm` gains in a row are small, or `rival` is out of reach.

    `trace` begins with the last two ELBOs, or NaN. Sweep k goes from states[k % 2] to the other,
    and the first has a source if it is `sourced`. Returns how many were made, the outcome, and how
    many gains in a row have now been small, which was `quiet`.
    """
    for k in range(len(trace) - 2):
        old, new = states[k & 1], states[1 - (k & 1)]
        found = _step(fixed, df, old, new, changes, products, memory, sourced or k > 0)
        if not math.isfinite(found):
            return k, CONVERGED, quiet
        trace[k + 2], quiet = found, quiet + 1 if found - trace[k + 1] <= threshold else 0
        if quiet >= calm:
            return k + 1, CONVERGED, quiet
        if rival - found > PATIENCE * (found - trace[k]):
            return k + 1, ABANDONED, quiet
    return len(trace) - 2, GOING, quiet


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
    image, source, boldest = entries(new, p.IMAGE), entries(new, p.SOURCE), RESCALED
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
    if sourced:
        moments = (old, p.CROSS, p.GRAM, p.TRANSITION)
        if p.extrapolate(fixed, (old, p.SOURCE), image, moments, changes, products, memory, source):
            boldest = BEYOND
    for step in range(boldest, PLAIN + 1):
        if step == RESCALED:
            copy_run((source, 0), (image, 0), len(image))
        elif step == PLAIN:
            p.gather(fixed, old, source)
        data = (fixed, p.VALUES, p.MASKS, p.WHICH, p.INITIAL_PRECISION)
        path = (new, p.PATH, p.GRAM, p.CROSS, p.TRANSITION, p.INITIAL)
        log_determinant = p.smooth(fixed, data, source, (old, p.PATH), STEADY, path)[0]
        if math.isfinite(log_determinant):
            entropy = len(entries(new, p.PATH)) * UNIT_ENTROPY - log_determinant / 2
            found = p.settle(fixed, df, old, new, entropy)
            if found >= least:
                return found
        if step == BEYOND:
            retreat(memory)
    return np.nan
