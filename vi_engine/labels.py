"""Putting a run's factors in a chosen order, with chosen signs."""

import numpy as np

from vi_engine.ascent import Run
from vi_engine.kernels.arguments import Trees
from vi_engine.posterior.symmetry import state_relabelling
from vi_engine.sweep import sweep
from vi_engine.updates.families import Loadings
from vi_engine.updates.path import Potentials


def relabel_run(run: Run, order: np.ndarray, signs: np.ndarray) -> None:
    """Repeat the last sweep under a relabelling that leaves the prior, and so the ELBO, alone.

    The factorized family updates its indicators once more, which can only raise the ELBO.
    """
    space, r, old = run.space, run.space.factors, run.state.source
    if old is None or ((order == np.arange(r)).all() and (signs > 0).all()):
        return
    window, flips = state_relabelling(order, signs, space.states + r)
    states, both = window[:-r], np.outer(flips, flips)
    new = Potentials(space)
    new.linear[:] = old.linear[:, states] * flips[r:]
    new.quadratic[:] = old.quadratic[:, states[:, None], states] * both[r:, r:]
    new.transition[:] = old.transition[window[:, None], window] * both
    new.included[:] = old.included[states]

    moments, memory = run.state.loadings.moments, run.state.loadings.memory
    if isinstance(memory, Trees):
        places = np.argsort(states).astype(np.uint8)
        used = np.s_[:, : memory.size.max()]
        memory = Trees(
            memory.base.take(states, axis=1),
            memory.size,
            memory.depth[used].copy(),
            places.take(memory.variable[used], mode="clip"),  # slots beyond a tree's size are unset
        )
    previous = Loadings(moments._replace(inclusion=moments.inclusion.take(states, axis=1)), memory)
    if state := sweep(space, run.family, new, previous):
        run.state, run.trace[-1] = state, state.elbo
