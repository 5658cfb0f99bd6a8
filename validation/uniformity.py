"""An exact test that ranks are uniform, and the simultaneous ECDF band that goes with it.

The statistic is that of Säilynoja, Bürkner and Vehtari: the smallest binomial tail probability
of the ECDF over all its steps.
"""

from bisect import bisect_right

import numpy as np
import scipy


class Uniformity:
    """The null distribution for `count` independent ranks from 0 to `draws`."""

    def __init__(self, count: int, draws: int) -> None:
        self.count, self.steps = count, np.arange(1, draws + 2) / (draws + 1)
        below, share = np.arange(count + 1), self.steps[:, None]
        tails = np.minimum(
            scipy.stats.binom.cdf(below, count, share),
            scipy.stats.binom.sf(below - 1, count, share),
        )
        # Mirrored steps have equal tails, which rounding must not tell apart.
        self.tails = tails.astype(np.float32)
        self.arrivals = np.trim_zeros(scipy.stats.poisson.pmf(below, count / (draws + 1)), "b")

    def counts(self, ranks: np.ndarray) -> np.ndarray:
        """How many ranks are at or below each possible rank."""
        return np.bincount(ranks, minlength=len(self.steps)).cumsum()

    def p_value(self, ranks: np.ndarray) -> float:
        return self._reached(self.tails[np.arange(len(self.steps)), self.counts(ranks)].min())

    def band(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest `counts` of ranks whose p-value is above `alpha`."""
        candidates = np.unique(self.tails)
        cut = candidates[max(bisect_right(candidates, alpha, key=self._reached) - 1, 0)]
        allowed = self.tails > cut
        return allowed.argmax(axis=1), self.count - allowed[:, ::-1].argmax(axis=1)

    def _reached(self, tail: float) -> float:
        """P(some step has a tail this small). A multinomial is Poisson counts given their sum."""
        paths = np.ones(1)
        for tails in self.tails:
            paths = np.convolve(paths, self.arrivals)[: self.count + 1]
            paths *= tails[: len(paths)] > tail
        return max(0.0, 1 - paths[-1] / scipy.stats.poisson.pmf(self.count, self.count))
