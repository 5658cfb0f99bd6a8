"""q of the errors in a strand's gaps, given the residuals at both ends of each run.

With Ω split into observed cells and gaps, e_g | b, μ, σ² ~ N(A ē, σ² S), where S = Ω_gg⁻¹,
A = −S Ω_go and ē = y − μ − b′E x. That leaves the regression conjugate, with the weights
Ω_oo − R of the exact marginal, R = −Ω_og A. Only the path's departures from E x still meet Ω_oo,
which is what keeps its band narrow across a gap of any length.
"""

import numpy as np
import scipy

from vi_engine.robust.layout import Runs


class Gaps:
    """That conditional, for Ω's `diagonal` (m, K) and the entries `beside` it, to its left.

    Attributes:
        bridge: (G, 2), each cell's row of A.
        release: (runs, 2, 2), R at each run's `ends`.
        pivots: (G,), D of Ω_gg = L D L′, and `below` the subdiagonal of L, ending in a zero.
        variance: (G,), the diagonal of S, and `covariance` each cell's entry with the one before.
    """

    def __init__(self, runs: Runs, diagonal: np.ndarray, beside: np.ndarray) -> None:
        self.runs, self.series, self.ends = runs, runs.series, runs.ends
        own, before = diagonal.take(runs.cells), beside.take(runs.cells)
        left, right = before[runs.first], beside.take(runs.cells[runs.last] + 1)
        before[runs.first] = 0.0
        # A cell of its own at the end spares LAPACK a system without a subdiagonal.
        padded, ties = np.append(own, 1.0), np.append(before[1:], 0.0)
        pushes = np.zeros((len(padded), 2), order="F")
        pushes[runs.first, 0], pushes[runs.last, 1] = -left, -right
        pivots, self.below, bridge, _ = scipy.linalg.lapack.dptsv(padded, ties, pushes)
        backward = scipy.linalg.lapack.dpttrf(padded[::-1], ties[::-1])[0][:0:-1]
        self.pivots, self.bridge = pivots[:-1], bridge[:-1]
        self.variance = 1 / (self.pivots + backward - own)
        self.covariance = -np.roll(self.below, 1) * self.variance
        self.log_determinant = -np.log(self.pivots).sum()
        rows = (left[:, None] * bridge[runs.first], right[:, None] * bridge[runs.last])
        self.release = -np.stack(rows, axis=1)

    def at_ends(self, regressors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """z = (x, 1, y) at each run's ends (runs, 2, s + 2), from (x, 1) (K, s + 1) and y."""
        ends = values[self.series[:, None], self.ends][:, :, None]
        return np.concatenate([regressors[self.ends], ends], axis=2)

    def times(self, vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """`vectors` (runs, 2, w), each times its series' one of `matrices` (m, w, ...)."""
        products = np.empty((len(vectors), 2, matrices.shape[2]))
        for i, own in self.runs.owners:
            flat = vectors[own].reshape(-1, vectors.shape[2])
            np.matmul(flat, matrices[i], out=products[own].reshape(len(flat), -1))
        return products

    def release_from(self, grams: np.ndarray, z: np.ndarray) -> None:
        """Take z′R z from each series' z′Ω_oo z (m, w, w), in place."""
        released, width = self.release @ z, z.shape[2]
        for i, own in self.runs.owners:
            grams[i] -= z[own].reshape(-1, width).T @ released[own].reshape(-1, width)

    def fill(self, squares: np.ndarray, products: np.ndarray, ends: np.ndarray) -> None:
        """Put in E e_k²/σ² and E e_k e_{k−1}/σ² (m, K) wherever a gap's error is part of them.

        `ends` (runs, 2, 2) is E ē ē′/σ² at each run's ends.
        """
        runs, earlier = self.runs, np.roll(self.bridge, 1, axis=0)
        earlier[runs.first] = 1.0, 0.0
        with_ends = np.einsum("ga,gab->gb", self.bridge, ends[runs.run])
        squares.put(runs.cells, np.einsum("gb,gb->g", with_ends, self.bridge) + self.variance)
        products.put(runs.cells, np.einsum("gb,gb->g", with_ends, earlier) + self.covariance)
        products.put(runs.cells[runs.last] + 1, with_ends[runs.last, 1])
