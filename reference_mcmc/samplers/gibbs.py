"""The blocked Gibbs sampler."""

from functools import partial

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.kernels.mass import log_mass
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas, advance
from reference_mcmc.modes.climbing import Climber
from reference_mcmc.samplers.chains import Batch, Chains, Tick, block_sizes, starting_path
from vi_engine.model.problem import Problem

MOVES = 0.5
STEPS_PER_QUIET_ROUND = 250  # of the warm-up: a longer one also searches for longer
MOST_ROUNDS = 5  # for each quiet one


def is_wide(problem: Problem) -> bool:
    """Whether chains need to search for their modes."""
    return problem.panel.values.shape[1] >= layout.MANY_SERIES


def _replicas_of(vectors: np.ndarray) -> Replicas:
    return Replicas(vectors, np.arange(len(vectors)), np.zeros(len(vectors), int), np.zeros(2, int))


class GibbsChains(Chains):
    """Draws the path given the parameters, moves it, and draws the parameters given the path."""

    default_warmup = 1000
    default_thin = 2
    budget = 64_000
    patience = 3
    libraries = ("numba", "numpy")

    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        super().__init__(problem, chains, seed, threads)
        self.target = layout.make_target(problem)
        self.size = layout.state_size(self.target)
        self.ladder = self._build_ladder()
        bands = 1 if len(self.ladder.power) == 1 else 4
        self.work = [layout.make_workspace(self.target, bands) for _ in self.rngs]
        self.replicas = [self.fresh_replicas(rng, len(self.ladder.power)) for rng in self.rngs]
        with self.compiling():
            self.each(partial(self.run, draws=1, thin=0))

    def _build_ladder(self) -> Ladder:
        periods = np.array([len(self.problem.panel.values)])
        return Ladder(periods, np.ones(1), np.zeros(1), np.zeros(1), np.full(1, MOVES), 0)

    def fresh_replicas(self, rng: np.random.Generator, rungs: int) -> Replicas:
        vectors = np.zeros((rungs, self.size))
        for vector in vectors:
            state = layout.split_state(self.target, vector)
            state.path[:] = starting_path(self.problem, rng).T
            state.rate[:] = self.target.inclusion[0]
        return _replicas_of(vectors)

    def run(self, chain: int, draws: int, thin: int) -> Record:
        return self.run_on(self.ladder, self.replicas[chain], chain, draws, thin)

    def run_on(
        self, ladder: Ladder, replicas: Replicas, chain: int, draws: int, thin: int
    ) -> Record:
        """`advance`, with the chain's random stream and working space."""
        ratios = np.full((2, (draws * thin + 1) // 2, len(ladder.power) - 1), np.nan)
        record = Record(np.empty((draws, self.size)), np.empty(draws), ratios)
        advance(self.rngs[chain], self.target, ladder, replicas, thin, self.work[chain], record)
        return record

    def discard(self, steps: int, tick: Tick) -> list[Record]:
        """Take `steps` sweeps in every chain without keeping a draw."""
        records = []
        for size in block_sizes(steps, 200):
            records += self.each(partial(self.run, draws=1, thin=size))
            tick(size)
        return records

    def climb(self, steps: int) -> None:
        """On a wide panel, let each chain search for as long as befits a warm-up of `steps`."""
        if not (is_wide(self.problem) and steps):
            return
        patience = -(-steps // STEPS_PER_QUIET_ROUND)
        climbers = [
            Climber(self.target, work, rng, partial(self._run_from, chain), x.vectors[0], patience)
            for chain, (work, rng, x) in enumerate(
                zip(self.work, self.rngs, self.replicas, strict=True)
            )
        ]
        with self.compiling():
            log_mass(self.target, climbers[0].vector, self.work[0])
        for _ in range(MOST_ROUNDS * patience):
            if not any(self.each(lambda chain: climbers[chain].climb())):
                break

    def _run_from(self, chain: int, vector: np.ndarray, draws: int, thin: int) -> np.ndarray:
        return self.run_on(self.ladder, _replicas_of(vector[None]), chain, draws, thin).vectors

    def warm_up(self, steps: int, tick: Tick) -> None:
        self.climb(steps)
        self.discard(steps, tick)

    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        return self._batch(self.run(chain, draws, thin))

    def _batch(self, record: Record) -> Batch:
        return Batch(layout.as_draws(self.target, record.vectors), {"lp": record.log_density})


def searched_for(chains: Chains, steps: int) -> GibbsChains:
    """A Gibbs chain for each of `chains` to start from, after the search of a wide panel."""
    seed = int(chains.rngs[0].integers(2**63))
    gibbs = GibbsChains(chains.problem, len(chains.rngs), seed, chains.threads)
    gibbs.climb(steps)
    chains.compile_seconds += gibbs.compile_seconds
    return gibbs
