"""The cells of the robust kernels, from a problem's steps."""

import numpy as np
import scipy

from reference_mcmc.kernels.robust.arrays import ABSENT, OBSERVED, Lines
from vi_engine.model.problem import Problem

BRIEF_GAP = 3  # steps
MEDIAN_SQUARE = 0.455  # of a standard normal
OUTLYING = 5.0  # typical deviations
MOST_JUMPS = 16  # in a sweep


def make_lines(problem: Problem) -> Lines:
    model, panel, steps, prior = problem.model, problem.panel, problem.steps, problem.model.prior
    periods, r, active = len(panel.values), model.factors, steps.active.T
    shocks = np.arange(problem.shapes.order - problem.presample, periods)

    def cells(values: np.ndarray, for_shocks: float | np.ndarray) -> np.ndarray:
        """`values` (T, n) at the series' steps, and then the factors' cells."""
        later = np.tile(np.broadcast_to(for_shocks, shocks.shape), r)
        return np.concatenate([np.broadcast_to(values.T, active.shape)[active], later])

    slots = np.where(panel.observed, OBSERVED, ABSENT)
    slots[steps.gaps] = np.arange(steps.gaps.sum())
    slot = cells(slots, OBSERVED).astype(np.int64)
    gap = scipy.ndimage.label(slot >= 0)[0]
    sums = panel.aggregation.table(periods).sum(axis=-1)[panel.aggregation.row].T
    usual = sums.sum(axis=0, where=panel.observed) / panel.observed.sum(axis=0).clip(1)
    walk_variance = prior.volatility_variance * (model.volatility == "stochastic")
    outlying = _outlying(problem)
    return Lines(
        start=np.cumsum([0, *active.sum(axis=1), *[len(shocks)] * r], dtype=np.int64),
        period=cells(np.arange(periods)[:, None], shocks).astype(np.int64),
        value=cells(np.nan_to_num(panel.values), 0.0),
        slot=slot,
        brief=(gap > 0) & (np.bincount(gap)[gap] <= BRIEF_GAP),
        weight_sum=usual,
        excess=cells((sums - usual) * panel.observed, 0.0),
        walk_variance=walk_variance * np.r_[steps.every, np.ones(r)],
        outlying=outlying,
        jumps=min(-(-len(outlying) // 4), MOST_JUMPS),
        tail_df=prior.tail_df * (model.tails == "student"),
        intercept_variance=prior.intercept_variance * model.intercept,
        persistent=bool(model.error_lags),
    )


def typical(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each series' level and variance, from medians."""
    values = np.ma.masked_invalid(problem.panel.values)
    centre = np.ma.median(values, axis=0).filled(0) * problem.model.intercept
    variance = np.ma.median((values - centre) ** 2, axis=0).filled(0) / MEDIAN_SQUARE
    return centre, np.where(variance > 1e-100, variance, problem.hyper.noise_scale)


def _outlying(problem: Problem) -> np.ndarray:
    """The periods with an outlier, each the more often the larger that is, if tails are heavy."""
    centre, variance = typical(problem)
    sizes = np.nan_to_num(np.abs(problem.panel.values - centre) / np.sqrt(variance)).max(axis=1)
    times = np.minimum(sizes // OUTLYING, 10).astype(int) * (problem.model.tails == "student")
    return np.repeat(np.arange(len(times), dtype=np.int64), times)


def rows_spanned(problem: Problem) -> int:
    """The most rows of the path that one series' innovation depends on."""
    previous, aggregation = problem.steps.previous, problem.panel.aggregation
    back = np.where(previous >= 0, np.arange(len(previous))[:, None] - previous, 0).max(axis=0)
    spans = aggregation.spans[aggregation.row] + problem.model.error_lags * back
    return int(spans.max()) + problem.model.lags
