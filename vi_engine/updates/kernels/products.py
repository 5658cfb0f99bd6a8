"""Products of two weighted sums of a path, read from its band or added to it.

The layout of the path and its band is that of `banded`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.compile import FOLDER, OPTIONS, internal, uint64
from vi_engine.kernels.vectors import add_scaled
from vi_engine.support.kernel_cache import caching_compiler

kernel = caching_compiler(Path(__file__).parent, FOLDER, **OPTIONS)


class Terms(NamedTuple):
    """K sums x_k = Σ_u weights[k, u] F_{rows[k] − u}, each over some lags of the factors."""

    rows: np.ndarray  # (K,), of the path
    weights: np.ndarray  # (K, span)


@kernel
def exchange(
    band: np.ndarray, one: Terms, other: Terms, blocks: np.ndarray, r: int, adding: bool
) -> None:
    """With x_k = X_k path for `one` and Y_k for `other`, add X_k band Y_k′ to `blocks` (K, s, s).

    If `adding`, do the transpose: add X_k′ blocks_k Y_k and its mirror image to the band.
    """
    depth, span = blocks.shape[1] // r, one.weights.shape[1]
    for k in range(len(blocks)):
        for lag in range(depth):
            for u in range(span):
                for other_lag in range(depth):
                    for v in range(span):
                        weight = one.weights[k, u] * other.weights[k, v]
                        if weight != 0:
                            rows = (one.rows[k] - lag - u) * r, (other.rows[k] - other_lag - v) * r
                            corner = k, lag * r, other_lag * r
                            _exchange_block(band, rows, blocks, corner, weight, r, adding)


@internal
def _exchange_block(
    band: np.ndarray,
    rows: tuple[int, int],
    blocks: np.ndarray,
    corner: tuple[int, int, int],
    weight: float,
    r: int,
    adding: bool,
) -> None:
    """The r × r entries that begin at these `rows` of the path, and at a `corner` of `blocks`."""
    (top, left), (k, first, second) = rows, corner
    for i in range(r):
        # The entries from the diagonal on lie in a row of the band, and the others in a column.
        split = min(max(top + i - left, 0), r)
        in_band, in_block = (
            (band, top + i, left + split - top - i),
            (blocks, k, first + i, second + split),
        )
        if adding:
            add_scaled(in_band, weight, in_block, r - split)
            if top == left:
                band[top + i, 0] += weight * blocks[k, first + i, second + i]
        else:
            add_scaled(in_block, weight, in_band, r - split)
        for j in range(split):
            at = uint64(left + j), uint64(top + i - left - j)
            own = uint64(k), uint64(first + i), uint64(second + j)
            if adding:
                band[at] += weight * blocks[own]
            else:
                blocks[own] += weight * band[at]
