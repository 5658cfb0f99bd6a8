"""The arrays of a fitted q that describe real errors."""

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.model.problem import Problem
from vi_engine.posterior.errors import ErrorMeans
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.noise import Noise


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
