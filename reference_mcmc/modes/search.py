"""The search that comes before sampling, and decides in which modes the chains start."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reference_mcmc.modes.atlas import Atlas, Mode
from reference_mcmc.modes.leads import Leads
from vi_engine.posterior.draws import Draws

WITNESS_DRAWS = 2
WITNESS_SWEEPS = 30


def pick(draws: Draws, index: int) -> Draws:
    return draws.map(lambda x: x[index])


def modes_of(atlas: Atlas, witness: Draws) -> list[Mode]:
    """Where exact sweeps settle, from a few of the pooled draws of an approximation."""
    rows = np.linspace(0, len(witness.path) - 1, WITNESS_DRAWS).astype(int)
    return [atlas.visit(atlas.state_of(pick(witness, k)), WITNESS_SWEEPS) for k in rows]


def follow_leads(atlas: Atlas, leads: Leads) -> None:
    """Weigh the modes that `leads` point to, and climb on from the heaviest, if that is new."""
    for mode in leads.modes:
        atlas.include(replace(mode, leads_to=None))
    for witness in leads.witnesses:
        modes_of(atlas, witness)
    atlas.climb(atlas.best)


def place_chains(atlas: Atlas, vectors: Sequence[np.ndarray], leads: Leads) -> bool:
    """Move each chain's state, in place, out of any weightless mode. False if that failed.

    A chain climbs from where it is, and has no preference between modes of like mass, so R-hat can
    still show those. One that is left far behind joins the heaviest mode. But if no two climbs
    agree, the heaviest mode that was met is unlikely to be the heaviest there is: the chains then
    stay apart, and the gate fails.
    """
    origins = [atlas.visit(vector) for vector in vectors]
    summits = [atlas.climb(mode) for mode in origins]
    follow_leads(atlas, leads)
    if len(summits) < 3 or max(Counter(summits).values()) > 1:
        best = atlas.best
        summits = [best if atlas.beats(best, mode) else mode for mode in summits]
    for chain, (vector, origin, mode) in enumerate(zip(vectors, origins, summits, strict=True)):
        if mode is not origin and mode.vectors is not None:
            vector[:] = mode.vectors[chain % len(mode.vectors)]
    return not any(atlas.best.outweighs(mode) for mode in summits)


def dispersed(start: Draws, chain: int, rng: np.random.Generator) -> Draws:
    """One of the pooled draws, with its path further from their mean and on another scale."""
    draw, mean = pick(start, chain % len(start.path)).map(np.array), start.path.mean(axis=0)
    draw.path[:] = (mean + 1.5 * (draw.path - mean)) * 2 ** rng.uniform(-1, 1, mean.shape[1])
    return draw
