"""Short untempered runs from many random starts, which tell the tempered sampler where to begin."""

from functools import partial

import numpy as np

from reference_mcmc.kernels.layout import split_state
from reference_mcmc.kernels.sweep import Ladder
from reference_mcmc.modes.climbing import MARGIN
from reference_mcmc.samplers.gibbs import MOVES, GibbsChains, is_wide, searched_for

SCOUTS = 16  # for each chain


def scout(chains: GibbsChains, steps: int) -> list[np.ndarray]:
    """For each chain, the last states (count, size) of its scouts that came close to the best.

    A chain without one takes the best of all. The runs befit a warm-up of `steps`. On a wide panel,
    each chain's first scout starts where a search has ended.
    """
    searched = searched_for(chains, steps) if is_wide(chains.problem) else None
    found = chains.each(partial(_explore, chains, searched, max(steps // 8, 4)))
    vectors, scores = (np.array(x) for x in zip(*found, strict=True))
    best = np.unravel_index(scores.argmax(), scores.shape)
    close = scores >= scores[best] - MARGIN
    return [
        x[at] if at.any() else vectors[best][None] for x, at in zip(vectors, close, strict=True)
    ]


def _explore(
    chains: GibbsChains, searched: GibbsChains | None, sweeps: int, chain: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each scout's last state, and a rough log mass of its mode.

    That is Schwarz's: ln p(y | θ) + ln p(z) − ½ ln T for each included loading, averaged over the
    second half of the run. Beside a rung without data, the log ratio of the rungs is ln p(y | θ).
    """
    target, periods = chains.target, chains.target.values.shape[1]
    none, moves = np.zeros(2), np.full(2, MOVES)
    ladder = Ladder(np.array([0, periods]), np.array([0.0, 1.0]), none, none, moves, 0)
    vectors, scores = np.empty((SCOUTS, chains.size)), np.empty(SCOUTS)
    for k in range(SCOUTS):
        replicas = chains.fresh_replicas(chains.rngs[chain], 2)
        if searched and k == 0:
            replicas.vectors[:] = searched.replicas[chain].vectors
        for draws, thin in ((1, 0), (1, sweeps // 2), (4, max(sweeps // 8, 2))):
            record = chains.run_on(ladder, replicas, chain, draws, thin)
        z = split_state(target, record.vectors).included.mean(axis=0)
        without, within = target.log_inclusion
        prior = ((1 - z) * without + z * (within - np.log(periods) / 2)).sum()
        vectors[k], scores[k] = record.vectors[-1], np.nanmean(record.log_ratios[1]) + prior
    return vectors, scores
