"""The arrays that the kernels work on, for n series, T periods, r factors and s states.

Each factor's equation has v predictors. Time is the last axis everywhere, so that the long loops
run over adjacent values.
"""

from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.compiled import inlined_kernel, kernel

# With more uncertain indicators than this, a series always updates them singly.
MOST_JOINT_INDICATORS = 4


class Regressions(NamedTuple):
    """The priors of m conjugate regressions: the series' equations, or the factors'."""

    slab: np.ndarray  # (m, s, s) or (m, v, v): V
    diagonal: np.ndarray  # (m,) bool: V is diagonal
    df: np.ndarray  # (m,): ν
    spread: np.ndarray  # (m,): ν τ²


class Target(NamedTuple):
    """Data and prior. Series with the same gaps and aggregation form one of G groups."""

    values: np.ndarray  # (n, T), zero where missing
    counts: np.ndarray  # (T + 2, n): observations in the first t periods; last, the anchor's
    squares: np.ndarray  # (T + 2, n): their sum of squares
    group: np.ndarray  # (n,)
    mask: np.ndarray  # (G, T)
    kind: np.ndarray  # (G,): the group's row in `weights`
    weights: np.ndarray  # (kinds, longest span, T): each kind's moving sum of the factors
    spans: np.ndarray  # (kinds,): how many weights each has
    due: np.ndarray  # (kinds, T + 1) int: the periods in which a kind has values, and then T
    inclusion: np.ndarray  # (n, s)
    log_inclusion: np.ndarray  # (2, n, s): ln(1 − β) and ln β
    summed: np.ndarray  # (n,) bool: the series' patterns are enumerated
    free_shears: bool  # sweeps include the shears of `shears.py`
    rate_shape: np.ndarray  # (2,) if the rates are learned, else (0,)
    series: Regressions
    dynamics: Regressions
    initial_slopes: np.ndarray  # (v, v): [k, d] of path value k on value k − d, under V_F0
    initial_variance: np.ndarray  # (v,): what is left of value k's variance
    presample: int
    symmetric: bool  # every sign flip and permutation leaves the prior alone
    largest: float  # beyond this a path's cross-products have lost too many digits


class Rung(NamedTuple):
    """A tempered posterior; (T, 1, 0, 0) is the posterior itself. Its density is

    p(θ, z, F) × p(y_1…y_periods | F, θ)^power × N(ỹ | 0, Σ_ε)^anchor × exp(tilt Σ z),

    where ỹ are the pseudo-observations in the last row of `Target.counts` and `Target.squares`.
    """

    periods: int
    power: float
    anchor: float
    tilt: float


class State(NamedTuple):
    """Views of one flat vector, which makes a state cheap to record and to exchange."""

    loadings: np.ndarray  # (n, s)
    included: np.ndarray  # (n, s), 0.0 or 1.0
    probability: np.ndarray  # (n, s)
    transition: np.ndarray  # (r, v)
    path: np.ndarray  # (r, presample + T)
    noise: np.ndarray  # (n,)
    shock: np.ndarray  # (r,)
    rate: np.ndarray  # (s,)


class Statistics(NamedTuple):
    """All that the parameters' conditionals need of a path and the (tempered) data."""

    gram: np.ndarray  # (G, s, s): Σ x_t x_t′ over a group's observed periods
    cross: np.ndarray  # (n, s): Σ x_t y_t
    # (1, v + r, v + r): Σ w_t w_t′ for w_t = (F_{t−1}, f_t). With weighted shocks there are r.
    moments: np.ndarray
    initial: np.ndarray  # (1, v): F_0, oldest first
    squares: np.ndarray  # (n,): Σ y_t². It is free of the path, so a proposal shares it.


class Scratch(NamedTuple):
    """Working space of one chain."""

    regressors: np.ndarray  # (kinds, s, T)
    line: np.ndarray  # (T,)
    blocks: np.ndarray  # (G, s, s)
    slopes: np.ndarray  # (v + r, width)
    stretch: np.ndarray  # (r, presample + T): each shock's variance over its factor's σ²_u
    log_prior: np.ndarray  # (2, n, s): ln P(z = 0) and ln P(z = 1)
    chosen: np.ndarray  # (w,) int, for w = max(s, v)
    free: np.ndarray  # (s,) int
    inclusion: np.ndarray  # (s,): a series' prior, with some indicators held where they are
    factor: np.ndarray  # (2, w + 3, w + 1)
    shock_squares: np.ndarray  # (r,): each factor's ντ² plus its residual sum of squares
    patterns: np.ndarray  # (2 ** MOST_JOINT_INDICATORS,)


class Workspace(NamedTuple):
    statistics: Statistics
    proposal: Statistics
    scratch: Scratch
    bands: np.ndarray  # (count, path values, width + 1): filtered paths


@inlined_kernel
def tempered_totals(target: Target, rung: Rung, i: int) -> tuple[float, float]:
    """Series i's number of observations and sum of squares, as `rung` weighs them."""
    return (
        rung.power * target.counts[rung.periods, i] + rung.anchor * target.counts[-1, i],
        rung.power * target.squares[rung.periods, i] + rung.anchor * target.squares[-1, i],
    )


@inlined_kernel
def transitions(target: Target, rung: Rung) -> int:
    """How many rows of the path that `rung` sees follow the initial state."""
    return target.presample + rung.periods - len(target.initial_variance) // len(target.dynamics.df)


@kernel
def state_views(vector: np.ndarray, n: int, s: int, r: int, v: int) -> State:
    """`split_state` of one vector, for the kernels."""
    m, end = n * s, len(vector) - n - r - s
    return State(
        vector[:m].reshape(n, s),
        vector[m : 2 * m].reshape(n, s),
        vector[2 * m : 3 * m].reshape(n, s),
        vector[3 * m : 3 * m + r * v].reshape(r, v),
        vector[3 * m + r * v : end].reshape(r, (end - 3 * m) // r - v),
        vector[end : end + n],
        vector[end + n : end + n + r],
        vector[end + n + r :],
    )
