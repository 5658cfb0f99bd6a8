"""What `simulate` adds to the paper's design: autoregressions, heavy tails and volatility."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vi_engine.model.model import Model, error_options
from vi_engine.model.prior import Prior
from vi_engine.support.errors import InputError

ERROR_PERSISTENCE = (-0.5, 0.9)
PARTIAL_AUTOCORRELATION = (-0.5, 0.5)


@dataclass(frozen=True, eq=False)
class Scales:
    """What turns standard normal values (rows, columns) into innovations. None changes nothing."""

    weight: np.ndarray | None = None
    log_volatility: np.ndarray | None = None

    def scaled(self, normal: np.ndarray) -> np.ndarray:
        values = normal if self.weight is None else normal / np.sqrt(self.weight)
        return values if self.log_volatility is None else values * np.exp(self.log_volatility / 2)


@dataclass(frozen=True, eq=False)
class Parts:
    """The random ingredients beyond the paper's. The shocks' rows include the p presample ones."""

    partial_autocorrelations: np.ndarray  # (order − 1, r), from lag 2 on
    intercept: np.ndarray | None = None  # (n,), standard normal
    persistence: np.ndarray | None = None  # (n,)
    noise: Scales = Scales()
    shocks: Scales = Scales()


def true_prior(tails: Any, volatility: Any, tail_df: Any, volatility_variance: Any) -> Prior:
    """The prior that holds a design's own constants."""
    if tail_df is not None and tails != "student":
        raise InputError('tail_df needs tails="student".')
    if volatility_variance is not None and volatility != "stochastic":
        raise InputError('volatility_variance needs volatility="stochastic".')
    given = {"tail_df": tail_df, "volatility_variance": volatility_variance}
    return Prior(**{name: value for name, value in given.items() if value is not None})


def draw_parts(model: Model, periods: int, series: int, rng: np.random.Generator) -> Parts:
    """Each part has a stream of its own, so it is the same whichever others are present."""
    r, order, prior = model.factors, model.factor_lags or 1, model.prior
    if order == 1 and not error_options(model):
        return Parts(np.empty((0, r)))
    dynamics, means, memory, tails, walks = np.random.default_rng(rng.integers(2**63)).spawn(5)

    def scales(columns: int, presample: int) -> Scales:
        weight = walk = None
        if model.tails == "student":
            weight = tails.chisquare(prior.tail_df, (presample + periods, columns)) / prior.tail_df
        if model.volatility == "stochastic":
            walk = walks.normal(0, prior.volatility_variance**0.5, (periods, columns)).cumsum(0)
            walk = np.pad(walk - walk.mean(axis=0), ((presample, 0), (0, 0)), "edge")
        return Scales(weight, walk)

    return Parts(
        dynamics.uniform(*PARTIAL_AUTOCORRELATION, (order - 1, r)),
        means.standard_normal(series) if model.intercept else None,
        memory.uniform(*ERROR_PERSISTENCE, series) if model.error_lags else None,
        scales(series, 0),
        scales(r, model.lags),
    )


def stationary_path(partial: np.ndarray, shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Independent autoregressions (rows, k) with these partial autocorrelations (order, k).

    Also their coefficients (order, k). By Durbin and Levinson's recursion, a row with fewer than
    `order` before it follows the shorter autoregression, which makes the start stationary.
    """
    by_order = [partial[:0]]
    for last in partial:
        by_order.append(np.vstack([by_order[-1] - last * by_order[-1][::-1], last]))
    path = shocks.copy()
    for t in range(len(path)):
        known = min(t, len(partial))
        if known < len(partial):
            path[t] /= np.sqrt(np.prod(1 - partial[known:] ** 2, axis=0))
        path[t] += (by_order[known] * path[t - known : t][::-1]).sum(axis=0)
    return path, by_order[-1]
