"""Tell trending levels from series that are merely persistent, by rules of thumb."""

import numpy as np


def trend_statistics(block: np.ndarray, counts: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Three figures (3, n) for series (n, T) with these `counts` of values and `ranges`.

    The share that a straight line explains; the roughness Σ(Δx)² / Σ(x − mean)², which is about
    2(1 − ρ) for an autoregression and of order 1/T for a random walk; and the autocorrelation of
    the steps Δx, which is negative where noise lies over a smooth signal.
    """
    times, sizes = np.arange(block.shape[1], dtype=float), np.maximum(counts, 1)[:, None]
    if counts.min() < block.shape[1]:
        # Each series' values are moved to the front, so that steps go from value to value.
        order = np.argsort(np.isnan(block), axis=1, kind="stable")
        seen = times < counts[:, None]
        x = np.where(seen, np.take_along_axis(block, order, axis=1), 0)
        x = (x - x.sum(axis=1, keepdims=True) / sizes) / ranges[:, None] * seen
        line = (order - (order * seen).sum(axis=1, keepdims=True) / sizes) * seen
        slope, extent, steps = _dots(x, line), _dots(line, line), np.diff(x) * seen[:, 1:]
    else:
        x, line = block - block.mean(axis=1, keepdims=True), times - times.mean()
        x *= 1 / ranges[:, None]
        slope, extent, steps = x @ line, line @ line, np.diff(x)
    total, moved = _dots(x, x) + 1e-300, _dots(steps, steps) + 1e-300
    echo = _dots(steps[:, 1:], steps[:, :-1]) / moved
    return np.array([slope**2 / np.maximum(extent, 1) / total, moved / total, echo])


def trending(statistics: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark the series that a line explains or that wander, unless chance can account for all.

    A persistent factor does either now and then. So one series at least must do it beyond doubt,
    or be far smoother than the rest, or nearly all must.
    """
    explained, roughness, echo = statistics
    marked = (explained > 0.7) | (roughness < np.minimum(15 / counts, 0.15))
    if not marked.any():
        return marked
    # About the squared t-ratio of the slope, allowing for the residuals' autocorrelation.
    sure = (explained > 0.7) & (explained * roughness * counts > 320 * (1 - explained) ** 2)
    walks = marked & (echo > -2 / np.sqrt(counts))
    sure |= walks & (
        roughness < np.maximum(0.15 * np.median(roughness), np.minimum(4 / counts, 0.05))
    )
    return marked & (sure.any() or walks.mean() >= 0.7)


def _dots(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.vecdot(one, other)
