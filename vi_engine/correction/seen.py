"""Sums over the periods in which each group of equations is observed, and their transpose."""

from itertools import pairwise

import numpy as np

FEW_GROUPS = 4  # patterns of gaps, up to which a sum over all of them costs little
LONG_SPELL = 16  # periods with the same gaps, on average, from which each spell is summed once


class Seen:
    """The map from x (T, K) to Σ_t observed_gt m_t x_t′ (groups, w, K), for the `means` (T, w)."""

    def __init__(self, observed: np.ndarray, means: np.ndarray) -> None:
        self.observed, self.means, self.spells = observed, means, list[slice]()
        if len(observed) > FEW_GROUPS:
            changes = np.flatnonzero((observed[:, 1:] != observed[:, :-1]).any(axis=0)) + 1
            if LONG_SPELL * (len(changes) + 1) <= len(means):
                self.spells = [slice(*x) for x in pairwise([0, *changes.tolist(), len(means)])]
                self.masks = observed[:, [x.start for x in self.spells]]

    def sums(self, x: np.ndarray) -> np.ndarray:
        observed, means = self.observed, self.means
        if self.spells:
            found = self.masks @ np.array([(means[own].T @ x[own]).ravel() for own in self.spells])
        elif len(observed) < x.shape[1]:
            found = (observed[:, None] * means.T) @ x
        else:
            found = observed @ (means[:, :, None] * x[:, None]).reshape(len(x), -1)
        return found.reshape(len(observed), -1, x.shape[1])

    def subtract_transpose(self, sums: np.ndarray, x: np.ndarray) -> None:
        """Take from `x` what the transpose makes of `sums` (groups, w·K)."""
        observed, means, (periods, count) = self.observed, self.means, x.shape
        if self.spells:
            for own, each in zip(self.spells, self.masks.T @ sums, strict=True):
                x[own] -= means[own] @ each.reshape(-1, count)
        elif len(observed) < count:
            weighted = (observed.T[:, :, None] * means[:, None]).reshape(periods, -1)
            x -= weighted @ sums.reshape(-1, count)
        else:
            x -= (means[:, None] @ (observed.T @ sums).reshape(periods, -1, count))[:, 0]
