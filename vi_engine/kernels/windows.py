"""Moving between a path's band and its windows.

A window is w consecutive entries of a path, read newest period first as in F_t = (f_t, …, f_{t−p}).
The layout of the path and its band is that of `banded`.
"""

import numpy as np

from vi_engine.kernels.compile import inlined, kernel, uint64


@inlined
def _window_order(width: int, r: int) -> np.ndarray:
    """For each place in time order, its place in a window."""
    order = np.empty(width, dtype=np.uint64)
    for a in range(width):
        order[a] = width - r - a // r * r + a % r
    return order


@kernel
def add_windows(band: np.ndarray, blocks: np.ndarray, first: int, count: int, r: int) -> None:
    """Add blocks[t] (or the only block) to `count` windows, the first ending in period `first`."""
    width = blocks.shape[1]
    order = _window_order(width, r)
    for t in range(count):
        source, top = uint64(min(t, len(blocks) - 1)), uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            for d in range(uint64(width) - a):
                band[top + a, d] += blocks[source, order[a], order[a + d]]


@kernel
def add_vectors(shift: np.ndarray, vectors: np.ndarray, first: int, r: int) -> None:
    """Add vectors[t] to the window that ends in period first + t."""
    count, width = vectors.shape
    order = _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            shift[top + a] += vectors[t, order[a]]


@kernel
def read_windows(band: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The blocks (count, width, width) that `add_windows` would have added to."""
    blocks, order = np.empty((count, width, width)), _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            for d in range(uint64(width) - a):
                value = band[top + a, d]
                blocks[t, order[a], order[a + d]] = blocks[t, order[a + d], order[a]] = value
    return blocks


@kernel
def sum_windows(band: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The sum over t of `read_windows`, without its memory."""
    total = np.zeros((width, band.shape[1]))
    flat, source, stride = total.ravel(), band.ravel(), band.shape[1]
    for t in range(count):
        top = uint64(((first + t + 1) * r - width) * stride)
        for k in range(uint64(len(flat))):
            flat[k] += source[top + k]
    return read_windows(total, width // r - 1, 1, r, width)[0]


@kernel
def read_vectors(mean: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The windows (count, width) of a path."""
    vectors, order = np.empty((count, width)), _window_order(width, r)
    for t in range(count):
        top = uint64((first + t + 1) * r - width)
        for a in range(uint64(width)):
            vectors[t, order[a]] = mean[top + a]
    return vectors
