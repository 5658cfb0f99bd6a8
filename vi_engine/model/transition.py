"""The factors' vector autoregression, run forward."""

import numpy as np


def continue_path(path: np.ndarray, transition: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Run f_t = Φ F_{t−1} + u_t on from `path` (..., L, r) with `shocks` (..., steps, r)."""
    known, (r, v) = path.shape[-2], transition.shape[-2:]
    path = np.concatenate([path, shocks], axis=-2)
    for t in range(known, path.shape[-2]):
        state = path[..., t - v // r : t, :][..., ::-1, :].reshape(*path.shape[:-2], v, 1)
        path[..., t, :] += (transition @ state)[..., 0]
    return path
