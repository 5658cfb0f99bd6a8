"""The arithmetic of ordinary factor analyses, for `search.static`."""

import math

import numpy as np

from vi_engine.kernels.compile import kernel, uint64
from vi_engine.kernels.room import empty
from vi_engine.kernels.vectors import add_pairs, add_rows, add_scaled, clear_run, inner, scale_run


@kernel
def improve(
    loadings: np.ndarray,
    weighted: np.ndarray,
    pulls: np.ndarray,
    noise: np.ndarray,
    floor: np.ndarray,
) -> bool:
    """A step of parameter-expanded EM for each of `loadings` (k, r, n). False if it breaks down.

    It renews their `noise` (k, n), which is at least `floor`, and the loadings that are `weighted`
    by its inverse. `pulls` are those times the data's covariance. With none, the loadings stay.
    """
    count, r, n = loadings.shape
    root, inverse = empty((r, r)), empty(n)
    for c in range(uint64(count)):
        # The factors' posterior covariance cancels, up to a rotation. That leaves L⁻¹ pulls, with
        # L L′ = (loadings + pulls) weighted′ + I. `root` is −L, with 1/L on its diagonal.
        for a in range(uint64(r if len(pulls) else 0)):
            row = (loadings, c, a, 0)
            add_scaled(row, 1.0, (pulls, c, a, 0), n)
            for b in range(a + uint64(1)):
                left = inner(row, (weighted, c, b, 0), n) - inner((root, a, 0), (root, b, 0), b)
                if a == b and not left > -1:
                    return False
                root[a, b] = 1 / math.sqrt(left + 1) if a == b else -left * root[b, b]
            scale_run(row, 1.0, (pulls, c, a, 0), n)
            add_rows(row, (root, a, 0), (loadings, c, 0, 0), n, (a, n))
            scale_run(row, root[a, a], row, n)
        clear_run((inverse, 0), n)
        add_pairs((inverse, 0), (loadings, c, 0, 0), (loadings, c, 0, 0), n, r, n)
        for i in range(uint64(n)):
            noise[c, i] = floor[i] + (1 - inverse[i] if inverse[i] < 1 else 0.0)
            inverse[i] = 1 / noise[c, i]
        clear_run((weighted, c, 0, 0), r * n)
        for a in range(uint64(r)):
            add_pairs((weighted, c, a, 0), (loadings, c, a, 0), (inverse, 0), 0, 1, n)
    return True
