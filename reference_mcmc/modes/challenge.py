"""Calling approximations as witnesses against a reference.

A fit is a lower bound on the mass around it. Exact sweeps from its draws settle in some mode, and
if that one carries weight that the reference lacks, it is the reference that is wrong.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from reference_mcmc.modes.atlas import Atlas, Mode
from reference_mcmc.modes.audit import Audit, audit
from reference_mcmc.modes.record import shortened
from reference_mcmc.modes.search import modes_of, pick
from reference_mcmc.result import Reference
from vi_engine.posterior.draws import Draws

LONG_WAY = 600  # sweeps in which a witness may still reach the reference's mode


@dataclass(frozen=True, eq=False)
class Challenge:
    """The modes that the reference and the witnesses met together, and each witness's own."""

    audit: Audit
    places: dict[str, Mode]


def challenge(reference: Reference, witnesses: Mapping[str, Draws], seed: int) -> Challenge:
    """Weigh the mode of each of the pooled `witnesses` against those that `reference` holds.

    A reference from a file that records no search is searched here.
    """
    known, draws = reference._audit, reference._draws().pooled()
    atlas = Atlas(reference._problem, np.random.default_rng([seed, 3]))
    copies = {
        mode: replace(mode, vectors=None, leads_to=None) for mode in (known.modes if known else ())
    }
    atlas.modes = list(copies.values())
    with threadpool_limits(1):
        if known is None:
            atlas.climb(atlas.visit(atlas.state_of(pick(draws, -1))))
            known = audit(atlas, draws)
        else:
            wanting = tuple(copies[mode] for mode in known.wanting)
            known = Audit(tuple(atlas.modes), known.shares, wanting)
        places = {name: _place(atlas, known, x) for name, x in witnesses.items()}
        if len(atlas.modes) > len(known.modes):
            known = audit(atlas, draws)
    places = {name: mode if mode in known.modes else known.home for name, mode in places.items()}
    return Challenge(shortened(known, tuple(places.values())), places)


def _place(atlas: Atlas, known: Audit, witness: Draws) -> Mode:
    mode = max(modes_of(atlas, witness), key=lambda x: x.log_mass)
    if mode in known.modes and known.held(mode):
        return mode
    vector = atlas.state_of(pick(witness, -1)) if mode.vectors is None else mode.vectors[-1]
    return atlas.visit(vector, LONG_WAY)
