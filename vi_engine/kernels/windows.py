"""Moving between a path's band and its windows.

A window is w consecutive entries of a path, read newest period first as in F_t = (f_t, …, f_{t−p}).
The layout of the path and its band is that of `banded`.
"""

import numpy as np

from vi_engine.kernels.compile import internal, kernel, uint64
from vi_engine.kernels.room import empty_of, zeros
from vi_engine.kernels.vectors import add_scaled


@internal
def _fill_order(order: np.ndarray, r: int) -> None:
    """For each place in time order, its place in a window."""
    for a in range(len(order)):
        order[a] = len(order) - r - a // r * r + a % r


@kernel
def add_windows(
    band: np.ndarray, blocks: np.ndarray, which: np.ndarray, first: int, r: int
) -> None:
    """Add blocks[which[t]] to the window that ends in period first + t."""
    width, stride, laid = blocks.shape[1], band.shape[1], -1
    order, tile = empty_of(width, np.uint64), zeros((width, stride))
    _fill_order(order, r)
    for t in range(len(which)):
        if which[t] != laid:
            laid = which[t]
            for a in range(uint64(width)):
                for d in range(uint64(width) - a):
                    tile[a, d] = blocks[uint64(laid), order[a], order[a + d]]
        add_scaled((band, (first + t + 1) * r - width, 0), 1.0, (tile, 0, 0), width * stride)


@kernel
def sum_windows(
    band: np.ndarray, which: np.ndarray, first: int, r: int, blocks: np.ndarray
) -> None:
    """The transpose of `add_windows`: add each window to its one of the symmetric `blocks`."""
    width, stride = blocks.shape[1], band.shape[1]
    order, tile = empty_of(width, np.uint64), zeros((width, stride))
    _fill_order(order, r)
    for t in range(len(which)):
        add_scaled((tile, 0, 0), 1.0, (band, (first + t + 1) * r - width, 0), width * stride)
        if t + 1 == len(which) or which[t + 1] != which[t]:
            own = uint64(which[t])
            for a in range(uint64(width)):
                for d in range(uint64(width) - a):
                    k, m = order[a], order[a + d]
                    blocks[own, k, m] = blocks[own, m, k] = blocks[own, k, m] + tile[a, d]
                    tile[a, d] = 0.0


def total_window(band: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The sum (width, width) of `count` windows, the first ending in period `first`."""
    total = np.zeros((1, width, width))
    sum_windows(band, np.zeros(count, dtype=np.int64), first, r, total)
    return total[0]


def add_to_each(band: np.ndarray, block: np.ndarray, first: int, count: int, r: int) -> None:
    """The transpose of `total_window`."""
    add_windows(band, block[None], np.zeros(count, dtype=np.int64), first, r)


def add_vectors(shift: np.ndarray, vectors: np.ndarray, first: int, r: int) -> None:
    """Add vectors[t] to the window that ends in period first + t."""
    path, count = shift.reshape(-1, r), len(vectors)
    for lag in range(vectors.shape[1] // r):
        path[first - lag : first - lag + count] += vectors[:, lag * r : (lag + 1) * r]


def read_vectors(mean: np.ndarray, first: int, count: int, r: int, width: int) -> np.ndarray:
    """The windows (count, width) of a path."""
    path = mean.reshape(-1, r)
    return np.concatenate([path[first - k : first - k + count] for k in range(width // r)], axis=1)
