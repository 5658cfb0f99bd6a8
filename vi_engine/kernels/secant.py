"""The arithmetic of `acceleration.Extrapolation`."""

import numpy as np

from vi_engine.kernels.compile import kernel
from vi_engine.kernels.vectors import add_scaled, inner

POINT, RESIDUAL, MOMENTS, IMAGE = 0, 1, 2, 3  # x, G(x) − x, m and G(x)


@kernel
def observe(
    point: np.ndarray,
    image: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray, np.ndarray],
    last: np.ndarray,
    change: np.ndarray,
) -> None:
    """Replace `last` (4, size) by this sweep's vectors, and put their changes in `change`."""
    for k in range(len(point)):
        for row, value in ((POINT, point[k]), (RESIDUAL, image[k] - point[k]), (IMAGE, image[k])):
            change[row, k], last[row, k] = value - last[row, k], value
    at, weight = 0, 1.0
    for part in moments:  # ln q(F) has a linear term, and then two with the factor −½
        for k in range(len(part)):
            value = weight * part[k]
            change[MOMENTS, at + k], last[MOMENTS, at + k] = value - last[MOMENTS, at + k], value
        at, weight = at + len(part), -0.5


@kernel
def add_products(changes: np.ndarray, slot: int, metric: np.ndarray, curvature: np.ndarray) -> None:
    """Fill in row and column `slot` of Δm′Δx and −Δm′Δ(G − x), made symmetric."""
    size = changes.shape[2]
    for a in range(len(changes)):
        length, bend = 0.0, 0.0
        for one, other in ((a, slot), (slot, a)):
            length += inner((changes, one, MOMENTS, 0), (changes, other, POINT, 0), size)
            bend -= inner((changes, one, MOMENTS, 0), (changes, other, RESIDUAL, 0), size)
        metric[slot, a] = metric[a, slot] = length / 2
        curvature[slot, a] = curvature[a, slot] = bend / 2


@kernel
def newton_step(
    changes: np.ndarray,
    last: np.ndarray,
    metric: np.ndarray,
    curvature: np.ndarray,
    reach: float,
    longest: float,
) -> tuple[np.ndarray, float]:
    """G(x) plus the step, and the gain to be had with the `longest` reach.

    The array is empty if the metric has no usable direction.
    """
    used, size = len(changes), last.shape[1]
    unit, scaled, gradient = np.empty(used), np.empty((used, used)), np.zeros(used)
    for a in range(used):
        if not (0 < metric[a, a] < np.inf and abs(curvature[a, a]) < np.inf):
            return np.empty(0), np.inf
        unit[a] = metric[a, a] ** -0.5
        for b in range(a + 1):
            scaled[a, b] = scaled[b, a] = metric[a, b] * unit[a] * unit[b]
        gradient[a] = inner((changes, a, MOMENTS, 0), (last, RESIDUAL, 0), size)
    lengths, basis = np.linalg.eigh(scaled)
    for c in range(used):  # orthonormal in the metric; directions that nearly repeat become zero
        length = lengths[c] ** -0.5 if lengths[c] > 1e-4 * lengths[-1] else 0.0
        for a in range(used):
            basis[a, c] *= unit[a] * length
    for c in range(used):
        for d in range(c + 1):
            total = 0.0
            for a in range(used):
                for b in range(used):
                    total += basis[a, c] * curvature[a, b] * basis[b, d]
            scaled[c, d] = scaled[d, c] = total
    bends, turns = np.linalg.eigh(scaled)
    weights, direction, promise = np.zeros(used), np.empty(used), 0.0
    for c in range(used):
        slope = 0.0
        for a in range(used):
            direction[a] = 0.0
            for d in range(used):
                direction[a] += basis[a, d] * turns[d, c]
            slope += direction[a] * gradient[a]
        promise += slope**2 / max(bends[c], 1 / longest) / 2
        for a in range(used):
            weights[a] += direction[a] * slope / max(bends[c], 1 / reach)
    beyond = last[IMAGE].copy()
    for a in range(used):
        add_scaled((beyond, 0), weights[a], (changes, a, IMAGE, 0), size)
    return beyond, promise
