"""The arrays of the robust kernels.

Each series' steps form a line of cells, and so do each factor's shocks. The n + r lines lie end to
end, the series first. Cell k of a line has the innovation u_k ~ N(0, σ² / p_k), where the precision
p_k is exp(−h_k) times the Student-t's Gamma weight.
"""

from typing import NamedTuple

import numpy as np

from reference_mcmc.kernels.arrays import State, state_views
from reference_mcmc.kernels.compiled import inner_kernel, robust_kernel

OBSERVED, ABSENT = -1, -2  # a missing cell is absent if errors do not persist, and else a gap


class Lines(NamedTuple):
    """The cells, and the prior of the errors. A part that the model lacks has the setting 0."""

    start: np.ndarray  # (n + r + 1,) int: each line's first cell
    period: np.ndarray  # (cells,) int, negative for shocks before the sample
    value: np.ndarray  # (cells,): y, zero where missing
    slot: np.ndarray  # (cells,) int: OBSERVED, ABSENT, or a gap's place in `Latent.gaps`
    brief: np.ndarray  # (cells,) bool: in a gap of a few steps
    weight_sum: np.ndarray  # (n,): the mean sum of a series' aggregation weights
    excess: np.ndarray  # (cells,): how far an observed cell's own sum is above that
    walk_variance: np.ndarray  # (n + r,): of a step in h
    outlying: np.ndarray  # int: the periods in which the factors are offered jumps
    jumps: int  # offers in a sweep
    tail_df: float
    intercept_variance: float
    persistent: bool


class Latent(NamedTuple):
    """What a state holds after its plain part."""

    intercept: np.ndarray  # (n,)
    persistence: np.ndarray  # (n + r,): ρ, which is zero for shocks
    gaps: np.ndarray  # the errors in the gaps, in the order of `Draws.gap_errors`
    log_volatility: np.ndarray  # (cells,): h
    precision: np.ndarray  # (cells,): p


class Bench(NamedTuple):
    """Working space of one chain, for lines of up to m cells."""

    power: np.ndarray  # (cells,): to which the rung raises each cell's density
    link: np.ndarray  # (cells,): the share of ρ that ties each error to the one before
    error: np.ndarray  # (cells,): e, or a shock
    tied: np.ndarray  # (cells,) bool: `error` is still to lose the series' common component
    innovation: np.ndarray  # (cells,)
    rows: np.ndarray  # (2, m) int
    columns: np.ndarray  # (s + 2, m)
    spare: np.ndarray  # (8, m)
    window: np.ndarray  # (the band's width,)
    table: np.ndarray  # (r + 4, cells that one row of the path enters)
    system: np.ndarray  # (r + 3, r): the normal equations of a move of the level


@robust_kernel
def views(vector: np.ndarray, sizes: tuple[int, int, int, int, int, int]) -> tuple[State, Latent]:
    """Both parts of a state, given n, s, r, v and the numbers of gaps and of cells."""
    n, s, r, v, gaps, cells = sizes
    late = len(vector) - 2 * cells
    end = late - gaps - 2 * n - r
    latent = Latent(
        vector[end : end + n],
        vector[end + n : late - gaps],
        vector[late - gaps : late],
        vector[late : late + cells],
        vector[late + cells :],
    )
    return state_views(vector[:end], n, s, r, v), latent


@inner_kernel
def temper(lines: Lines, periods: int, power: float, bench: Bench) -> None:
    """Set the cells' powers and links for a rung.

    Only observed cells are tempered, so the gaps keep a proper density on every rung. A gap's link
    to the observation before it fades with that one's power, or it would pin the path there.
    """
    shocks = lines.start[len(lines.weight_sum)]
    for line in range(len(lines.start) - 1):
        for k in range(lines.start[line], lines.start[line + 1]):
            seen = lines.slot[k] == OBSERVED and lines.period[k] < periods
            bench.power[k] = power if seen and k < shocks else 1.0 * (seen or lines.slot[k] >= 0)
            bench.link[k] = bench.power[k - 1] if lines.slot[k] >= 0 else 1.0
            if k == lines.start[line]:
                bench.link[k] = 0.0


@inner_kernel
def innovate(values: np.ndarray, link: np.ndarray, rho: float, out: np.ndarray) -> None:
    """A line's quasi-differences, the first of which is scaled to the others' variance."""
    if len(values):
        out[0] = values[0] * np.sqrt(1 - rho * rho)
    for k in range(1, len(values)):
        out[k] = values[k] - rho * link[k] * values[k - 1]
