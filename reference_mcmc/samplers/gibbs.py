"""The blocked Gibbs sampler."""

from functools import partial

import numpy as np

from reference_mcmc.kernels.sweep import Ladder, Record, Replicas
from reference_mcmc.modes.search import dispersed, follow_leads, place_chains
from reference_mcmc.modes.walker import plain_ladder, replicas_of
from reference_mcmc.samplers.chains import Batch, Chains, Tick, block_sizes, starting_path
from reference_mcmc.spaces import space_of
from vi_engine.model.problem import Problem

SETTLING_SWEEPS = 100  # before the search, out of the warm-up


class GibbsChains(Chains):
    """Draws the path given the parameters, moves it, and draws the parameters given the path."""

    default_warmup = 1000
    default_thin = 2
    budget = 64_000
    patience = 3
    libraries = ("numba", "numpy")

    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        super().__init__(problem, chains, seed, threads)
        self.space = space_of(problem)
        self.target = self.space.target
        self.ladder = self._build_ladder()
        bands = 1 if len(self.ladder.power) == 1 else 4
        self.work = [self.space.workspace(bands) for _ in self.rngs]
        self.replicas = [self.fresh_replicas(rng, len(self.ladder.power)) for rng in self.rngs]
        with self.compiling():
            self.each(partial(self.run, draws=1, thin=0))
            self.atlas.walker.compile(self.replicas[0].vectors[0])

    def _build_ladder(self) -> Ladder:
        return plain_ladder(self.space)

    def fresh_replicas(self, rng: np.random.Generator, rungs: int) -> Replicas:
        paths = [starting_path(self.problem, rng) for _ in range(rungs)]
        return replicas_of(np.stack([self.space.starting_at(path) for path in paths]))

    def run(self, chain: int, draws: int, thin: int) -> Record:
        """`advance`, with the chain's random stream and working space."""
        replicas, work = self.replicas[chain], self.work[chain]
        return self.space.run(self.rngs[chain], self.ladder, replicas, work, (draws, thin))

    def discard(self, steps: int, tick: Tick) -> list[Record]:
        """Take `steps` sweeps in every chain without keeping a draw."""
        records = []
        for size in block_sizes(steps, 200):
            records += self.each(partial(self.run, draws=1, thin=size))
            tick(size)
        return records

    def find_modes(self, warmup: int) -> None:
        """Search, and move the chains out of weightless modes, unless they are local."""
        vectors = [replicas.vectors[0] for replicas in self.replicas]
        self.atlas.allow(warmup)
        with self.searching():
            if self.leads.start is None:
                self.scattered = not place_chains(self.atlas, vectors, self.leads)
            else:
                self.atlas.visit(vectors[0])
                follow_leads(self.atlas, self.leads)

    def warm_up(self, steps: int, tick: Tick) -> None:
        self.settle(min(steps // 2, SETTLING_SWEEPS), tick)
        self.find_modes(steps)
        self.discard(steps - min(steps // 2, SETTLING_SWEEPS), tick)

    def settle(self, steps: int, tick: Tick) -> None:
        """The first sweeps, from the chains' random starts or from the given one."""
        if self.leads.start is not None:
            for chain, (replicas, rng) in enumerate(zip(self.replicas, self.rngs, strict=True)):
                replicas.vectors[0] = self.atlas.state_of(dispersed(self.leads.start, chain, rng))
        self.discard(steps, tick)

    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        return self._batch(self.run(chain, draws, thin))

    def _batch(self, record: Record) -> Batch:
        return Batch(self.space.as_draws(record.vectors), {"lp": record.log_density})


def searched_for(chains: Chains, warmup: int) -> GibbsChains:
    """A Gibbs chain for each of `chains` to start from, after the search for modes."""
    seed = int(chains.rngs[0].integers(2**63))
    gibbs = GibbsChains(chains.problem, len(chains.rngs), seed, chains.threads)
    gibbs.atlas, gibbs.leads = chains.atlas, chains.leads
    gibbs.settle(SETTLING_SWEEPS, lambda steps: None)
    gibbs.find_modes(warmup)
    chains.compile_seconds += gibbs.compile_seconds
    chains.search_seconds += gibbs.search_seconds
    return gibbs
