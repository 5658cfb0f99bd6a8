"""Moves from a fit with real errors: another factor, or another persistence."""

from dataclasses import replace

import numpy as np

from vi_engine.ascent import Rules
from vi_engine.robust.ascent import RobustRun, begin
from vi_engine.robust.kernels.walks import Scales
from vi_engine.robust.noise import even_scales
from vi_engine.robust.regression import Equations
from vi_engine.search.blocks import broad_guess, standardized, tight_guesses
from vi_engine.search.robust_starts import residual_persistence

BLOCKS = 3
ADJACENT, MOVED = 0.6, 0.2  # a share of a series' observations, and a change of its ρ
CLEAR_TIE = 9.0  # a squared t statistic, below which a series starts without the new factor


class Trades:
    """What each factor of a `run` is worth, and what its errors' innovations could pay for."""

    def __init__(self, run: RobustRun) -> None:
        self.run, space, state = run, run.space, run.state
        series, (rho, _) = state.image.series, state.image.weights.persistence
        signal = -space.problem.common(state.path.mean, series.center[:, : space.states])
        signal -= series.center[:, space.states]
        self.innovations, self.units = (
            np.zeros((space.series, space.periods)),
            np.ones(space.series),
        )
        for strand, weight in zip(space.strands, state.image.weights.cells, strict=False):
            errors = (strand.values - strand.take(signal)) * strand.observed
            errors[:, 1:] -= rho[strand.series, None] * errors[:, :-1]
            errors[strand.first] = 0.0
            strand.put(errors * strand.observed * np.sqrt(weight), self.innovations.T)
        self.innovations = standardized(space, self.innovations)
        gram = state.path.gram + np.eye(space.states) / space.slab[:, None]
        alone = 1 / np.linalg.inv(gram).diagonal(0, 1, 2) / np.maximum(space.counts, 1)[:, None]
        shares = series.precision[:, None] * series.center[:, : space.states] ** 2 * alone
        self.shares = shares.reshape(space.series, -1, space.factors).sum(axis=1)
        self.worth = space.counts @ np.log1p(self.shares) / 2
        self.guesses = [broad_guess(space, self.innovations)]
        self.guesses += tight_guesses(space, self.innovations, BLOCKS)

    def traded(self, factor: int, scores: np.ndarray) -> RobustRun:
        """A run in which `factor` starts as one whose shocks are the `scores` (T,)."""
        space, state, r = self.run.space, self.run.state, self.run.space.factors
        point = state.image
        tie = (self.innovations @ scores / np.maximum(space.counts, 1)).clip(-0.99, 0.99)
        tie *= tie**2 * space.counts >= min(CLEAR_TIE, (tie**2 * space.counts).max())
        kept = np.ones(space.states + 2)
        kept[factor : space.states : r] = 0.0
        series = point.series.mapped(np.diag(kept))
        series.center[:, factor] = -tie / np.sqrt(series.precision)
        series = series._replace(precision=series.precision / (1 - tie**2 + self.shares[:, factor]))
        kept = np.tile(np.arange(r) != factor, space.order + 1)
        factors = Equations(*(x.copy() for x in point.factors.mapped(np.diag(kept * 1.0))))
        factors.center[factor], factors.spread[factor], factors.precision[factor] = 0.0, 0.0, 1.0
        memory = np.average(point.weights.persistence[0], weights=tie**2 + 1e-100)
        factors.center[factor, [factor, r + factor]] = 1.0, -memory
        *scales, shocks = state.noise.scales
        shocks = Scales(*(x.copy() for x in shocks))
        for own, fresh in zip(shocks, even_scales(space.walks[-1]), strict=True):
            own[factor] = fresh[factor]
        weights = point.weights._replace(cells=(*point.weights.cells[:-1], shocks.weight))
        noise = replace(state.noise, scales=(*scales, shocks), weights=weights)
        point = point._replace(series=series, factors=factors, weights=weights)
        return begin(space, self.run.family, point, noise, settling=1)


def unstuck(run: RobustRun, rules: Rules) -> RobustRun:
    """`run`, or a better one in which series that seldom have two values in a row have another ρ.

    Their ELBO is flat in ρ at zero, and can have an optimum of either sign.
    """
    space = run.space
    seldom = np.zeros(space.series, dtype=bool)
    for strand in (x for x in space.strands if x.runs):
        adjacent = (strand.observed[:, 1:] & strand.observed[:, :-1]).sum(axis=1)
        seldom[strand.series] = adjacent < ADJACENT * (space.counts[strand.series] - 1)
    if not seldom.any():
        return run
    state = run.state if run.status == "converged" else run.ascend(rules).state
    point, s = state.image, space.states
    common = -space.problem.common(point.anchor, point.series.center[:, :s])
    rho = residual_persistence(space, common - point.series.center[:, s])
    before = point.weights.persistence
    if not (moved := seldom & (np.abs(rho - before[0]) > MOVED)).any():
        return run
    after = np.where(moved, [rho, rho**2], before)
    series = point.series._replace(
        precision=point.series.precision * (1 - before[1]) / (1 - after[1])
    )
    point = point._replace(series=series, weights=point.weights._replace(persistence=after))
    noise = replace(state.noise, weights=point.weights)
    other = begin(space, run.family, point, noise, state.loadings, settling=0)
    return other if other.ascend(rules, run.elbo).elbo > run.elbo else run
