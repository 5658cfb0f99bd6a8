"""From a run's state to the arrays of a fitted q."""

from dataclasses import replace

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.labels import relabelled_loadings
from vi_engine.model.problem import Problem
from vi_engine.posterior.errors import ErrorMeans
from vi_engine.posterior.symmetry import state_relabelling
from vi_engine.robust.ascent import RobustRun
from vi_engine.robust.expansion import turned
from vi_engine.robust.kernels.walks import Scales
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.noise import Noise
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


def local_parts(space: RobustSpace, noise: Noise) -> dict[str, np.ndarray]:
    """The fields of `Approximation` that hold the scales."""
    (*scales, shocks), walks = noise.scales, space.walks[-1]

    def cells(name: str, *, counted: bool = False) -> np.ndarray:
        panel = np.zeros((space.periods, space.series))
        for strand, own in zip(space.strands, scales, strict=True):
            mask = strand.walks.counted if counted else strand.active
            strand.put(getattr(own, name) * mask, panel)
        return panel

    parts = {"cell_weight": cells("weight", counted=True), "shock_weight": shocks.weight.T.copy()}
    if walks.variance:
        parts["noise_log_volatility"] = space.problem.steps.held(cells("mean"))
        parts["noise_volatility_precision"] = cells("precision")
        parts["shock_log_volatility"] = shocks.mean.T[walks.early :].copy()
        parts["shock_volatility_precision"] = shocks.precision.T[walks.early :].copy()
    if walks.df:
        parts["noise_tail_weight"] = (1 + 1 / walks.df) * (1 - cells("share"))
        parts["noise_tail_weight"] *= parts["cell_weight"] > 0
        parts["shock_tail_weight"] = (1 + 1 / walks.df) * (1 - shocks.share.T.copy())
    return parts


def error_means(problem: Problem, q: Approximation) -> ErrorMeans:
    """The means of the errors' parts under q."""
    noise, shocks = q.noise_tail_weight, q.shock_tail_weight
    if noise is not None and shocks is not None:
        noise, shocks = np.where(problem.panel.observed, noise, np.nan), shocks[-len(noise) :]
    volatility = q.noise_log_volatility, q.shock_log_volatility
    return ErrorMeans(q.intercept_mean, q.persistence_mean, *volatility, noise, shocks)
