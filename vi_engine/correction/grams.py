"""Q for each group of series and each drawn path."""

import numpy as np


class Grams:
    """Σ_t w_t x_t x_t′ for weights (groups, T). Periods that all weigh alike are summed once."""

    def __init__(self, observed: np.ndarray) -> None:
        alike = (observed == observed[0]).all(axis=0)
        self.shared, self.differing = observed[0] * alike, ~alike
        self.own = np.ascontiguousarray(observed[:, ~alike].T)

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        """Fill the lower triangles of `out` (draws, groups, s, s), from x (T, s, draws)."""
        by_draw = np.ascontiguousarray(x.transpose(2, 1, 0))
        out[:] = ((by_draw * self.shared) @ by_draw.transpose(0, 2, 1))[:, None]
        if len(self.own):
            (rows, columns), rest = np.tril_indices(x.shape[1]), by_draw[:, :, self.differing]
            products = (rest[:, rows] * rest[:, columns]).reshape(-1, len(self.own))
            sums = (products @ self.own).reshape(len(out), len(rows), -1)
            for k in range(x.shape[1]):
                out[:, :, k, : k + 1] += sums[:, rows == k].transpose(0, 2, 1)
