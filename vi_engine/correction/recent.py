"""Draws of the last periods alone, for forecasts.

A corrected draw needs the whole path, and every series' regression on it. Most of what that adds
lies along turns of the factors, which the loadings undo and a series' forecast cannot see. The rest
falls as one over the number of periods. So on a large panel these draws take each block apart from
the others, as mean field does, but from the cavity's regressions and the softened path and
dynamics. Then they get their levels and scales.
"""

from dataclasses import replace

import numpy as np

from vi_engine import sampling
from vi_engine.approximation import Approximation
from vi_engine.correction.corrected import Corrected
from vi_engine.correction.drawing import GivenPatterns, draw_corrected, rescale
from vi_engine.correction.linearised import Linearised, linearise
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.robust.layout import workspace_for

LEAST_PERIODS, LEAST_SERIES = 150, 50  # observed of a typical series, and in a typical period


def draw_recent(
    problem: Problem,
    q: Approximation,
    corrected: Corrected,
    count: int,
    rng: np.random.Generator,
    first: int,
) -> Draws:
    """`count` draws that have lost their `first` rows."""
    periods, series = (np.median(problem.panel.observed.sum(axis=k)) for k in (0, 1))
    if periods < LEAST_PERIODS or series < LEAST_SERIES:
        whole, _ = draw_corrected(GivenPatterns(problem, q, corrected), count, rng)
        return _cut(problem, whole, first)
    linear = linearise(workspace_for(problem), q)
    names = ("inclusion", "gram", "cross", "squares", "pattern_count", "patterns")
    cavity = {name: getattr(corrected, name) for name in (*names, "pattern_probability")}
    draws, _ = sampling.draw(
        problem, replace(linear.q, **cavity), count, rng, density=False, first=first
    )
    if draws.intercept is not None:
        _move_levels(linear, draws, rng)
    rescale(linear.space, corrected, draws, rng)
    return draws


def _cut(problem: Problem, draws: Draws, first: int) -> Draws:
    """Whole `draws` without their `first` rows."""
    over_time = ("path", "noise_log_volatility", "shock_log_volatility")
    arrays = {name: x[:, first:] for name, x in draws.arrays().items() if name in over_time}
    if draws.gap_errors is not None:
        later = draws.gap_errors[:, np.count_nonzero(problem.steps.gaps[:first]) :]
        return replace(draws, **arrays, gap_errors=later if later.size else None)
    return replace(draws, **arrays)


def _move_levels(linear: Linearised, draws: Draws, rng: np.random.Generator) -> None:
    """Raise each path by what its dynamics and the priors allow, and lower the intercepts to match.

    The data cannot see that either, but it is the level to which forecasts return.
    """
    space, problem, count = linear.space, linear.space.problem, len(draws.path)
    assert draws.intercept is not None
    r, table = space.factors, problem.panel.aggregation.table(space.periods).sum(axis=2)
    gain = table.sum(axis=1) / np.maximum(np.count_nonzero(table, axis=1), 1)
    lifts = draws.loadings.reshape(count, space.series, -1, r).sum(axis=2)
    lifts *= gain[problem.panel.aggregation.row, None]
    drift = np.eye(r) - draws.transition.reshape(count, r, -1, r).sum(axis=2)
    weights = linear.factors.design.observed.sum(axis=1) / draws.shock_variance
    precision = (drift.transpose(0, 2, 1) * weights[:, None]) @ drift
    held = 1 / (problem.model.prior.intercept_variance * draws.noise_variance)
    precision += (lifts.transpose(0, 2, 1) * held[:, None]) @ lifts
    precision += space.initial_precision.reshape(-1, r, space.order, r).sum(axis=(0, 2))
    root = np.linalg.cholesky(precision).transpose(0, 2, 1)
    level = np.linalg.solve(root, rng.standard_normal((count, r, 1)))
    draws.path[:] += level.transpose(0, 2, 1)
    draws.intercept[:] -= (lifts @ level)[:, :, 0]
