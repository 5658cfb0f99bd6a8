"""The patterns of included loadings that NUTS and stochastic VI sum over."""

import numpy as np
from scipy.special import softmax

from vi_engine.model.problem import Problem
from vi_engine.support.errors import InputError

MOST_FREE_INDICATORS = 8
MOST_ENUMERATED_VALUES = 5_000_000
HAMILTONIAN = ("nuts", "enumerated")  # the samplers that sum over the patterns


def free_indicators(inclusion: np.ndarray) -> np.ndarray:
    """(n, s): the loadings whose prior inclusion is neither 0 nor 1."""
    return (inclusion > 0) & (inclusion < 1)


def check_enumerable(problem: Problem, method: str, *, collapsed: bool = False) -> None:
    """Refuse a problem whose patterns are too many for a sampler or a function to sum over."""
    counts = free_indicators(problem.hyper.inclusion).sum(axis=1)
    (periods, n), s, most = problem.panel.values.shape, problem.model.states, int(counts.max())
    collapsed |= method == "nuts"
    who = f'sampler="{method}"' if method in HAMILTONIAN else method
    remedy = 'Use sampler="gibbs", which has no such limit, or fewer factors, lags or series.'
    if who == method:
        remedy = "Use fewer factors, lags or series, or a prior that fixes some of the indicators."
    if most > MOST_FREE_INDICATORS:
        raise InputError(
            f"{who} sums over every pattern of a series' loadings, and series "
            f"{problem.panel.series[counts.argmax()]!r} has {most} uncertain ones, beyond the "
            f"limit of {MOST_FREE_INDICATORS}. {remedy}"
        )
    needed = n * 2**most * (s * s if collapsed else periods + s)
    limit = MOST_ENUMERATED_VALUES // (5 if collapsed else 1)
    if needed > limit:
        raise InputError(
            f"{who} would sum {2**most} patterns for each of {n:,} series, which "
            f"takes {needed:,} values at every step, beyond the limit of {limit:,}. {remedy}"
        )


def enumerate_patterns(inclusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series' patterns (n, m, s), and which of the m (n, m) are not just padding."""
    free = free_indicators(inclusion)
    counts = free.sum(axis=1)
    numbers = np.arange(2 ** counts.max())
    bits = numbers[:, None] >> np.maximum(free.cumsum(axis=1) - 1, 0)[:, None] & 1
    patterns = np.where(free[:, None], bits, inclusion[:, None])
    return patterns.astype(float), numbers < 2 ** counts[:, None]


def draw_categories(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An index along the last axis, in proportion to the weights."""
    return np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=-1)


def draw_patterns(
    log_weights: np.ndarray, patterns: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """From weights (draw, n, m): the patterns drawn (draw, n), and E[z] (draw, n, s)."""
    weights = softmax(log_weights, axis=-1)
    within, without = (np.einsum("dnm,nms->dns", weights, z) for z in (patterns, 1 - patterns))
    return draw_categories(log_weights, rng), within / (within + without)  # exactly 1 if certain
