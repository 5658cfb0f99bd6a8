"""The search by which one tempered chain learns where to begin, with no help from the others."""

import numpy as np

from reference_mcmc.modes.atlas import Atlas

SCOUTS = 8  # for each chain
SCOUT_SWEEPS = 60
CLIMBERS = 2  # of the scouts, the best first


def scout(atlas: Atlas, vectors: np.ndarray) -> np.ndarray:
    """States (count, size) from the modes that carry weight, as found from the starts `vectors`.

    Neighbouring states are from different modes, so that a ladder filled with them holds each.
    """
    for vector in vectors:
        atlas.walker.follow_path(vector)
        atlas.visit(vector, SCOUT_SWEEPS)
    for mode in sorted(atlas.modes, key=lambda x: -x.log_mass)[:CLIMBERS]:
        atlas.climb(mode)
    best = atlas.best
    found = [x.vectors for x in atlas.modes if x.vectors is not None and not best.outweighs(x)]
    return np.stack(found, axis=1).reshape(-1, vectors.shape[1])
