"""Q for each group of series and each drawn path."""

import numpy as np

LONG_RUN = 8  # periods, from which a matrix product is quicker than their outer products


class Grams:
    """Σ_t w_t x_t x_t′ for weights (groups, T).

    Periods that all groups weigh alike are summed once, and so is a run with the same weights.
    """

    def __init__(self, observed: np.ndarray) -> None:
        changes = np.flatnonzero((observed[:, 1:] != observed[:, :-1]).any(axis=0)) + 1
        begins, ends = np.append(0, changes), np.append(changes, observed.shape[1])
        long = ends - begins >= LONG_RUN
        self.runs = list(map(slice, begins[long], ends[long]))
        scattered = np.repeat(~long, ends - begins)
        alike = (observed == observed[0]).all(axis=0)
        self.alike, self.lone = (np.flatnonzero(scattered & x) for x in (alike, ~alike))
        self.shared = observed[0, self.alike]
        self.own = np.ascontiguousarray(observed[:, np.append(self.lone, begins[long])].T)

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        """Fill the lower triangles of `out` (draws, groups, s, s), from x (T, s, draws)."""
        by_draw = np.ascontiguousarray(x.transpose(2, 1, 0))
        part = by_draw.take(self.alike, axis=2)
        out[:] = ((part * self.shared) @ part.transpose(0, 2, 1))[:, None]
        if len(self.own):
            (rows, columns), lone = np.tril_indices(x.shape[1]), by_draw.take(self.lone, axis=2)
            products = np.empty((len(out), len(rows), len(self.own)))
            np.multiply(lone[:, rows], lone[:, columns], out=products[:, :, : len(self.lone)])
            for k, run in enumerate(self.runs, len(self.lone)):
                part = by_draw[:, :, run]
                products[:, :, k] = (part @ part.transpose(0, 2, 1))[:, rows, columns]
            sums = (products.reshape(-1, len(self.own)) @ self.own).reshape(len(out), len(rows), -1)
            for k in range(x.shape[1]):
                out[:, :, k, : k + 1] += sums[:, rows == k].transpose(0, 2, 1)
