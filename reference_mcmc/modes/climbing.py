"""The start of the warm-up on a wide panel, in which each chain leaves modes of no weight.

With many series, modes lie hundreds of nats apart and no sweep leads from one to another. A chain
therefore tries leaps, follows each with a short run, and moves only to a mode that is far heavier
than its own. It learns nothing from the other chains, and has no preference between modes of like
mass, so R-hat can still show them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.layout import Target, Workspace, split_state
from reference_mcmc.kernels.mass import log_mass
from reference_mcmc.modes import leaps

MARGIN = 8.0  # nats behind the best, within which a mode may still hold some of the mass
STAGE_DRAWS, STAGE_THIN = 6, 2
MOST_STAGES = 10


class Visit(NamedTuple):
    vector: np.ndarray  # the last state of a short run
    mass: float  # the log mass of its mode


@dataclass(eq=False)
class Climber:
    """One chain's search. `run(state, draws, thin)` advances a state and returns its draws."""

    target: Target
    work: Workspace
    rng: np.random.Generator
    run: Callable[[np.ndarray, int, int], np.ndarray]
    vector: np.ndarray  # the chain's state, changed in place
    patience: int  # rounds in a row without a move, before it stops
    quiet: int = 0

    def climb(self) -> bool:
        """Try one round of leaps. False if there is no call for another."""
        if self.quiet >= self.patience:
            return False
        self.quiet += 1
        best = self._settle(self.vector, -np.inf)
        for leap in self._leaps():
            if best.mass == -np.inf:
                break
            vector = best.vector.copy()
            path = split_state(self.target, vector).path
            path[:] = leap(path)
            self.run(vector, 3, 0)
            other = self._settle(vector, best.mass)
            if other.mass > best.mass + MARGIN:
                # Both are weighed again, since the best of many noisy figures flatters.
                best, other = self._stage(best.vector), self._stage(other.vector)
                if other.mass > best.mass + MARGIN:
                    best, self.quiet = other, 0
        self.vector[:] = best.vector
        return True

    def _leaps(self) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        values, rng, prior = self.target.values, self.rng, self.target.dynamics
        r, scales = len(prior.df), np.sqrt(prior.spread / prior.df)
        lags = self.target.inclusion.shape[1] // r - 1

        def sparsest(path: np.ndarray) -> np.ndarray:
            return leaps.sparsest(values, path, lags)

        def replaced(path: np.ndarray, j: int) -> np.ndarray:
            path = leaps.replaced(values, path, lags, j, scales[j], rng)
            return sparsest(path) if r > 1 and rng.random() < 0.5 else path

        if r > 1:
            yield sparsest
        for j in range(r):
            yield partial(replaced, j=j)
            if r > 1:
                yield partial(leaps.turned, j=j, rng=rng)
            if lags:
                yield partial(leaps.shifted, j=j, periods=1)
                yield partial(leaps.shifted, j=j, periods=-1)

    def _stage(self, vector: np.ndarray) -> Visit:
        vectors = self.run(vector, STAGE_DRAWS, STAGE_THIN)[STAGE_DRAWS // 3 :]
        if not np.abs(split_state(self.target, vectors).path).max() < self.target.largest:
            return Visit(vectors[-1], -np.inf)  # an explosive path cannot be weighed
        masses = [log_mass(self.target, x, self.work) for x in vectors]
        return Visit(vectors[-1], float(np.mean(masses)))

    def _settle(self, vector: np.ndarray, goal: float) -> Visit:
        """Run on while the mass rises fast enough to reach `goal`."""
        visit = self._stage(vector)
        for left in range(MOST_STAGES, 0, -1):
            before, visit = visit, self._stage(visit.vector)
            gain = visit.mass - before.mass
            if not (gain > MARGIN / 2 and visit.mass + gain * left / 2 > goal):
                break
        return visit
