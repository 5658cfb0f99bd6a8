"""Short runs of the exact Gibbs sampler, on which the search for modes is built."""

from dataclasses import dataclass

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.kernels.sweep import Ladder, Replicas
from reference_mcmc.spaces import Space

STAGE_DRAWS, STAGE_THIN = 6, 2
MOST_STAGES = 10
LEAST_GAIN = 4.0  # nats in a stage, below which a run has settled


def plain_ladder(space: Space, *, moving: bool = True) -> Ladder:
    """The posterior as the only rung."""
    periods, moves = np.array([space.target.values.shape[1]]), space.moves * moving
    return Ladder(periods, np.ones(1), np.zeros(1), np.zeros(1), np.full(1, moves), 0)


def replicas_of(vectors: np.ndarray) -> Replicas:
    return Replicas(vectors, np.arange(len(vectors)), np.zeros(len(vectors), int), np.zeros(2, int))


@dataclass(frozen=True, eq=False)
class Stage:
    """A few states (count, size), and the mean of `log_mass` over them: a rough rank."""

    vectors: np.ndarray
    height: float


class Walker:
    """A random stream and working space. Every method advances `vector` in place."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.space, self.target, self.rng, self.work = space, space.target, rng, space.workspace()

    def run(self, vector: np.ndarray, draws: int, thin: int, moving: bool = True) -> np.ndarray:
        """States (draws, size), `thin` sweeps apart. With `thin` = 0 the path stays as it is."""
        ladder, replicas = plain_ladder(self.space, moving=moving), replicas_of(vector[None])
        return self.space.run(self.rng, ladder, replicas, self.work, (draws, thin)).vectors

    def follow_path(self, vector: np.ndarray) -> None:
        """Draw parameters that suit the state's path. Indicators drawn singly take a few turns."""
        self.run(vector, self.space.turns, 0)

    def tame(self, vectors: np.ndarray) -> np.ndarray:
        """(count,): False where the path has exploded, or no observed series loads on it."""
        state = layout.split_state(self.target, vectors)
        loaded = state.included[:, self.target.values.any(axis=1)].any(axis=(1, 2))
        return loaded & (np.abs(state.path).max(axis=(1, 2)) < self.target.largest)

    def heights(self, vectors: np.ndarray) -> np.ndarray:
        return self.space.heights(vectors, self.work)

    def densities(self, vectors: np.ndarray, reach: int) -> np.ndarray:
        return self.space.densities(vectors, self.work, reach)

    def stage(self, vector: np.ndarray) -> Stage:
        vectors = self.run(vector, STAGE_DRAWS, STAGE_THIN)[STAGE_DRAWS // 3 :]
        tame = vectors[self.tame(vectors)]
        return Stage(vectors, float(self.heights(tame).mean()) if len(tame) else -np.inf)

    def settle(self, vector: np.ndarray, goal: float) -> Stage:
        """Run on while the height rises fast enough to reach `goal`."""
        stage = self.stage(vector)
        for left in range(MOST_STAGES, 0, -1):
            before, stage = stage, self.stage(vector)
            gain = stage.height - before.height
            if not (gain > LEAST_GAIN and stage.height + gain * left / 2 > goal):
                break
        return stage

    def compile(self, vector: np.ndarray) -> None:
        """Compile or load every kernel, so that the time can be kept apart."""
        self.run(vector.copy(), 1, 0)
        self.heights(vector[None])
        self.densities(vector[None], 1)
