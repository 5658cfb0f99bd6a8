"""q(F) with the factors' scale taken out, in coordinates where it is standard normal."""

import math

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.correction.kernels.solves import whiten
from vi_engine.kernels import banded

LEAST_SIGNAL = 3.0  # sds of m′f by which m′m must clear zero, for a factor to have a scale


class PinnedPath:
    """q(F) given that m_j′f_j = m_j′m_j over the sample, where m_j is the mean of factor j.

    A path is m + L′⁻¹D^−½ ξ, with P = L D L′. Then ξ is standard normal, but for its part in the
    span of `normals`, which is zero.

    Attributes:
        signal: (r,), m′m in sds of m′f. A factor that mean field has switched off has none.
        pinned: (r,) bool, the factors that have enough of it to be held so.
        normals: (L·r, pinned), orthonormal.
        log_height: The log density at the mean, over the free coordinates and the logs of the
            pinned factors' scales.
    """

    def __init__(self, q: Approximation, presample: int, pinned: np.ndarray | None = None) -> None:
        self.shape = length, r = q.path_mean.shape
        self.factor = q.path_precision.copy()
        log_determinant = banded.factorize(self.factor, r)
        means = q.path_mean[:, :, None] * np.eye(r)
        means[:presample] = 0.0
        squares = np.einsum("tjk,tjk->k", means, means)
        normals = self.whitened(means)
        products = normals.T @ normals
        self.signal = squares / np.sqrt(np.maximum(products.diagonal(), 1e-300))
        self.pinned = kept = self.signal > LEAST_SIGNAL if pinned is None else pinned
        root = np.linalg.cholesky(products[kept][:, kept])
        self.normals = normals[:, kept] @ np.linalg.inv(root).T
        free = length * r - len(root)
        self.log_height = (log_determinant - free * math.log(2 * math.pi)) / 2
        self.log_height += np.log(root.diagonal() / squares[kept]).sum()

    def whitened(self, forces: np.ndarray) -> np.ndarray:
        """D^−½L⁻¹ times `forces` (L, r, K), which it overwrites: the ξ to which they move q(F)."""
        columns = forces.reshape(-1, forces.shape[-1])
        whiten(self.factor, columns)
        return columns

    def held(self, columns: np.ndarray) -> np.ndarray:
        """`columns` (L·r, K) of ξ, less the part that would change a scale."""
        along = self.normals @ (self.normals.T @ columns)
        return np.subtract(columns, along, out=along)

    def coloured(self, columns: np.ndarray) -> np.ndarray:
        """The departures (L, r, K) from the mean that `columns` of ξ stand for."""
        paths = np.array(columns, order="C")
        banded.colour(self.factor, paths, self.shape[1])
        return paths.reshape(*self.shape, columns.shape[1])
