"""Moves that gained nothing, so that the next round need not repeat them.

A move is known by the factors that it takes out and those that it puts in. It is worth another try
once one of these is different, or once the other factors have gained enough to change its outcome.
"""

from typing import NamedTuple

import numpy as np

KEPT, SAME = 1 - 1e-9, 0.995  # correlations: of a factor that a move leaves, and of like factors
STALE = 10.0  # nats that the record must rise, beyond half of what the move fell short


class Failure(NamedTuple):
    change: np.ndarray  # (2, factors, L): those that the move changed, before and after
    until: float  # the record at which to try again


class Failures:
    """Moves from a best path (L, r) to a guess."""

    def __init__(self) -> None:
        self.known: dict[bytes, list[Failure]] = {}  # by the factors that they changed

    def add(self, best: np.ndarray, guess: np.ndarray, record: float, elbo: float) -> None:
        """Remember that this move ended at `elbo`."""
        factors, change = _change(best, guess)
        if factors.any() and np.isfinite(elbo):
            failure = Failure(change, record + STALE + (record - elbo) / 2)
            self.known.setdefault(factors.tobytes(), []).append(failure)

    def hold(self, best: np.ndarray, guess: np.ndarray, record: float) -> bool:
        """Whether this move has failed, in much the same circumstances."""
        factors, change = _change(best, guess)
        known = self.known.get(factors.tobytes(), [])
        known[:] = [x for x in known if x.until > record]
        return any(np.vecdot(x.change, change).min() > SAME for x in known)


def _change(best: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Innovations tell a persistent factor from its own lag, as its values would not."""
    factors = np.ones(len(best)).dot(best != guess) > 0
    both = np.array([best.T[factors], guess.T[factors]])
    both = both[..., 1:] - 0.9 * both[..., :-1]
    both /= np.sqrt(np.vecdot(both, both))[..., None] + 1e-300
    factors[factors.copy()] = changed = np.vecdot(*both) < KEPT
    return factors, both[:, changed]
