"""From a run's state to the arrays of a fitted q."""

from dataclasses import replace

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.labels import relabelled_loadings
from vi_engine.posterior.symmetry import state_relabelling
from vi_engine.robust.ascent import RobustRun
from vi_engine.robust.expansion import turned
from vi_engine.robust.kernels.walks import Scales
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.parts import local_parts
from vi_engine.robust.path import Smoother
from vi_engine.robust.regression import Equations
from vi_engine.robust.sweep import RobustState, sweep


def finish(run: RobustRun, order: np.ndarray, signs: np.ndarray) -> None:
    """End the last sweep under a relabelling, with q(F) and the parameters at its final weights."""
    space, state = run.space, run.state
    (*scales, shocks), (*cells, _) = state.noise.scales, state.noise.weights.cells
    shocks = Scales(*(x[order] for x in shocks))
    weights = state.noise.weights._replace(cells=(*cells, shocks.weight))
    noise = replace(state.noise, scales=(*scales, shocks), weights=weights)
    states, _ = state_relabelling(order, signs, space.states)
    point = turned(space, state.image, np.eye(space.factors)[order] * signs[:, None])
    factors = Equations(*(x[order] for x in point.factors))
    point = point._replace(factors=factors, weights=weights, included=point.included[states])
    previous = relabelled_loadings(state.loadings, states)
    if last := sweep(space, run.family, point, noise, previous, hold=True):
        run.state, run.trace[-1] = last, last.elbo


def approximation_of(space: RobustSpace, state: RobustState) -> Approximation:
    """All of the state's q."""
    parts = local_parts(space, state.noise)
    parts |= {"inverse_noise": state.image.series.precision, "squares": state.data.squares}
    if space.problem.model.intercept:
        parts |= {f"intercept_{name}": x for name, x in state.intercepts._asdict().items()}
    if rho := state.noise.persistence:
        parts |= {"persistence_shift": rho.shift, "persistence_precision": rho.precision}
        parts["persistence_mean"], parts["persistence_square"] = rho.moments
    precision = Smoother(space, state.point).band
    return replace(Approximation.assembled(space, state, state.data, precision), **parts)
