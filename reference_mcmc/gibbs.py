"""The blocked Gibbs sampler."""

import numpy as np

from reference_mcmc.chains import Batch, Chains, Tick, block_sizes, starting_path
from reference_mcmc.kernels import layout
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas, advance
from vi_engine.model.problem import Problem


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
        self.replicas = [self._first_replicas(rng) for rng in self.rngs]
        with self.compiling():
            self.each(lambda chain: self.run(chain, 1, 0))

    def _build_ladder(self) -> Ladder:
        return Ladder(np.array([len(self.problem.panel.values)]), np.ones(1), 0.5)

    def _first_replicas(self, rng: np.random.Generator) -> Replicas:
        rungs = len(self.ladder.power)
        vectors = np.zeros((rungs, self.size))
        for vector in vectors:
            state = layout.split_state(self.target, vector)
            state.path[:] = starting_path(self.problem, rng).T
            state.rate[:] = self.target.inclusion[0]
        return Replicas(vectors, np.arange(rungs), np.zeros(rungs, int), np.zeros(2, int))

    def run(self, chain: int, draws: int, thin: int) -> Record:
        ratios = np.full((2, (draws * thin + 1) // 2, len(self.ladder.power) - 1), np.nan)
        record = Record(np.empty((draws, self.size)), np.empty(draws), ratios)
        rng, replicas, work = self.rngs[chain], self.replicas[chain], self.work[chain]
        advance(rng, self.target, self.ladder, replicas, thin, work, record)
        return record

    def discard(self, steps: int, tick: Tick) -> list[Record]:
        """Take `steps` sweeps in every chain without keeping a draw."""
        records = []
        for size in block_sizes(steps, 200):
            records += self.each(lambda chain, size=size: self.run(chain, 1, size))  # type: ignore[misc]
            tick(size)
        return records

    def warm_up(self, steps: int, tick: Tick) -> None:
        self.discard(steps, tick)

    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        return self._batch(self.run(chain, draws, thin))

    def _batch(self, record: Record) -> Batch:
        return Batch(layout.as_draws(self.target, record.vectors), {"lp": record.log_density})
