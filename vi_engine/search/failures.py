"""Moves that gained nothing, so that the next round need not repeat them.

A move is known by the factors that it takes out and those that it puts in. It is worth another try
once one of these is different, or once the other factors have gained enough to change its outcome.
"""

from typing import NamedTuple

import numpy as np

KEPT, SAME = 1 - 1e-9, 0.995  # correlations: of a factor that a move leaves, and of like factors
STALE = 10.0  # nats that the record must rise, beyond half of what the move fell short


class Failure(NamedTuple):
    factors: np.ndarray  # (r,) bool: those that the move changed
    change: np.ndarray  # (2, L, factors): them before and after, at unit length
    until: float  # the record at which to try again


class Failures:
    """Moves from a best path (L, r) to a guess."""

    def __init__(self) -> None:
        self.known: list[Failure] = []

    def add(self, best: np.ndarray, guess: np.ndarray, record: float, elbo: float) -> None:
        """Remember that this move ended at `elbo`."""
        factors, change = _change(best, guess)
        if factors.any() and np.isfinite(elbo):
            self.known.append(Failure(factors, change, record + STALE + (record - elbo) / 2))

    def hold(self, best: np.ndarray, guess: np.ndarray, record: float) -> bool:
        """Whether this move has failed, in much the same circumstances."""
        factors, change = _change(best, guess)
        self.known = [x for x in self.known if x.until > record]
        return any(
            np.array_equal(x.factors, factors)
            and (np.einsum("atj,atj->aj", x.change, change) > SAME).all()
            for x in self.known
        )


def _change(best: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Innovations tell a persistent factor from its own lag, as its values would not."""
    both = np.stack([best, guess])
    both = both[:, 1:] - 0.9 * both[:, :-1]
    both /= np.sqrt(np.einsum("atj,atj->aj", both, both))[:, None] + 1e-300
    factors = np.einsum("tj,tj->j", *both) < KEPT
    return factors, both[:, :, factors]
