"""Short runs of the exact Gibbs sampler, on which the search for modes is built."""

from dataclasses import dataclass, field

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.kernels.mass import log_mass, path_densities
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas, advance

MOVES = 0.5
STAGE_DRAWS, STAGE_THIN = 6, 2
MOST_STAGES = 10
LEAST_GAIN = 4.0  # nats in a stage, below which a run has settled


def plain_ladder(target: layout.Target, moves: float = MOVES) -> Ladder:
    """The posterior as the only rung."""
    periods = np.array([target.values.shape[1]])
    return Ladder(periods, np.ones(1), np.zeros(1), np.zeros(1), np.full(1, moves), 0)


def replicas_of(vectors: np.ndarray) -> Replicas:
    return Replicas(vectors, np.arange(len(vectors)), np.zeros(len(vectors), int), np.zeros(2, int))


def empty_record(ladder: Ladder, size: int, draws: int, thin: int) -> Record:
    ratios = np.full((2, (draws * thin + 1) // 2, len(ladder.power) - 1), np.nan)
    return Record(np.empty((draws, size)), np.empty(draws), ratios)


@dataclass(frozen=True, eq=False)
class Stage:
    """A few states (count, size), and the mean of `log_mass` over them: a rough rank."""

    vectors: np.ndarray
    height: float


@dataclass(eq=False)
class Walker:
    """A random stream and working space. Every method advances `vector` in place."""

    target: layout.Target
    rng: np.random.Generator
    work: layout.Workspace = field(init=False)

    def __post_init__(self) -> None:
        self.work = layout.make_workspace(self.target)

    def run(self, vector: np.ndarray, draws: int, thin: int, moves: float = MOVES) -> np.ndarray:
        """States (draws, size), `thin` sweeps apart. With `thin` = 0 the path stays as it is."""
        ladder = plain_ladder(self.target, moves)
        record = empty_record(ladder, len(vector), draws, thin)
        advance(self.rng, self.target, ladder, replicas_of(vector[None]), thin, self.work, record)
        return record.vectors

    def follow_path(self, vector: np.ndarray) -> None:
        """Draw parameters that suit the state's path. Indicators drawn singly take a few turns."""
        self.run(vector, 3, 0)

    def tame(self, vectors: np.ndarray) -> np.ndarray:
        """(count,): False where the path has exploded, or no observed series loads on it."""
        state = layout.split_state(self.target, vectors)
        loaded = state.included[:, self.target.values.any(axis=1)].any(axis=(1, 2))
        return loaded & (np.abs(state.path).max(axis=(1, 2)) < self.target.largest)

    def heights(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([log_mass(self.target, x, self.work) for x in vectors])

    def densities(self, vectors: np.ndarray, reach: int) -> np.ndarray:
        out = np.full((len(vectors), 2 * reach), np.nan)
        path_densities(self.target, vectors, self.work, out)
        return out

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
