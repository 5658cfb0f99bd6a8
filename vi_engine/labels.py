"""Putting a run's factors in a chosen order, with chosen signs."""

import numpy as np

from vi_engine.ascent import Run
from vi_engine.kernels.arguments import Trees
from vi_engine.posterior.symmetry import state_relabelling
from vi_engine.sweep import sweep
from vi_engine.updates.loadings import Loadings
from vi_engine.updates.path import Potentials


def relabel_run(run: Run, order: np.ndarray, signs: np.ndarray) -> None:
    """Repeat the last sweep under a relabelling that leaves the prior, and so the ELBO, alone.

    The factorized family updates its indicators once more, which can only raise the ELBO.
    """
    space, r, old = run.space, run.space.factors, run.state.source
    if old is None or ((order == np.arange(r)).all() and (signs > 0).all()):
        return
    states, flips = state_relabelling(order, signs, space.states)
    window, turns = state_relabelling(order, signs, r + space.predictors)
    new = Potentials(space)
    new.linear[:] = old.linear[:, states] * flips
    new.quadratic[:] = old.quadratic[:, states[:, None], states] * np.outer(flips, flips)
    new.transition[:] = old.transition[window[:, None], window] * np.outer(turns, turns)
    new.included[:] = old.included[states]
    previous = relabelled_loadings(run.state.loadings, states)
    if state := sweep(space, run.family, new, previous):
        run.state, run.trace[-1] = state, state.elbo


def relabelled_loadings(loadings: Loadings, states: np.ndarray) -> Loadings:
    """What a family's next update needs of `loadings`, with the `states` in their new order."""
    moments, trees = loadings.moments, loadings.trees
    if trees is not None:
        places = np.argsort(states).astype(np.uint8)
        used = np.s_[:, : trees.size.max()]
        trees = Trees(
            trees.base.take(states, axis=1),
            trees.size,
            trees.depth[used].copy(),
            places.take(trees.variable[used], mode="clip"),  # slots beyond a tree's size are unset
        )
    moments = moments._replace(inclusion=moments.inclusion.take(states, axis=1))
    return Loadings(moments, trees=trees)
