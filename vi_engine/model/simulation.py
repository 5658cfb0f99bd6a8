"""Panels simulated from the paper's design, with real errors on request."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import Model
from vi_engine.model.processes import draw_parts, stationary_path, true_prior
from vi_engine.model.shapes import BY_LOADING, split_states
from vi_engine.support.errors import InputError, whole_number
from vi_engine.support.limits import check_panel_size


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel and the truth behind it, all in the data's units.

    Attributes:
        data: The panel, time by series, with its gaps.
        complete: The same before any value was hidden.
        factors: Over (time, factor).
        loadings: Over (series, factor, lag).
        noise_variance: For each series, σ²: the squared scale of its errors' innovations.
        persistence: Each factor's first autocorrelation, which in an AR(1) is its coefficient.
        transition: The factors' autoregression, over (factor, source, transition_lag).
        intercept: For each series. This and the rest are None unless their part was asked for.
        error_persistence: Each series' ρ.
        noise_log_volatility: h, over (time, series), with a mean of zero over all the periods.
        shock_log_volatility: The same over (time, factor).
        noise_weight: Over (time, series). A Student-t innovation is a normal one over the square
            root of its weight, so outliers have small weights.
        shock_weight: The same over (time, factor).
    """

    data: pd.DataFrame
    complete: pd.DataFrame
    factors: xr.DataArray
    loadings: xr.DataArray
    noise_variance: xr.DataArray
    persistence: xr.DataArray
    transition: xr.DataArray | None = None
    intercept: xr.DataArray | None = None
    error_persistence: xr.DataArray | None = None
    noise_log_volatility: xr.DataArray | None = None
    shock_log_volatility: xr.DataArray | None = None
    noise_weight: xr.DataArray | None = None
    shock_weight: xr.DataArray | None = None


def simulate(
    *,
    series: int,
    periods: int,
    factors: int,
    lags: int = 0,
    true_share: float = 0.2,
    noise_share: tuple[float, float] = (0.1, 0.9),
    missing: float | str = 0.0,
    intercept: bool = False,
    error_lags: int = 0,
    tails: str = "normal",
    volatility: str = "constant",
    factor_lags: int | None = None,
    tail_df: float | None = None,
    volatility_variance: float | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator = 0,
) -> Simulation:
    """Draw a panel from the paper's design.

    Factors are independent stationary AR(1) processes with coefficients from U(−0.95, 0.95). The
    options from `intercept` on add the parts of `Model` that have those names. They leave a seed's
    loadings, gaps and normal innovations as they are, so panels with and without them are paired.

    Args:
        series: The number of series.
        periods: The number of periods.
        factors: The number of factors.
        lags: How many lags of the factors a series may load on.
        true_share: The share ω of the loadings that are drawn from N(0, 1). The rest are zero.
        noise_share: The range from which the share of noise in each loaded series' variance is
            drawn, uniformly.
        missing: The share of values hidden at random, or "blocks" for the four patterns of the
            paper's experiment 2.
        intercept: Add to each series a normal intercept with the series' own variance.
        error_lags: 1 makes each error a stationary AR(1), with ρ from U(−0.5, 0.9). The share of
            noise is then that of the whole error, and not of its innovation.
        tails: "normal", or "student" for Student-t errors and shocks.
        volatility: "constant", or "stochastic" for log variances that follow random walks.
        factor_lags: The order of each factor's autoregression; by default 1. Its further partial
            autocorrelations are from U(−0.5, 0.5).
        tail_df: The Student-t's degrees of freedom; by default those of `Prior`.
        volatility_variance: The variance of the walks' steps; by default that of `Prior`.
        seed: Fixes the result. It may also be a NumPy generator or seed sequence.

    Returns:
        A `Simulation`: the panel and the truth behind it.
    """
    n, periods = whole_number("series", series, 1), whole_number("periods", periods, 2)
    model = Model(
        factors,
        lags=lags,
        prior=true_prior(tails, volatility, tail_df, volatility_variance),
        intercept=intercept,
        error_lags=error_lags,
        tails=tails,
        volatility=volatility,
        factor_lags=factor_lags,
    )
    check_panel_size(periods, n)
    if not 0 <= true_share <= 1:
        raise InputError(f"true_share must be between 0 and 1, not {true_share!r}.")
    if np.shape(noise_share) != (2,) or not 0 < noise_share[0] <= noise_share[1] < 1:
        raise InputError(f"noise_share must be a range within (0, 1), not {noise_share!r}.")
    if missing != "blocks" and (isinstance(missing, str) or not 0 <= missing < 1):
        raise InputError(f"missing must be a share below 1 or 'blocks', not {missing!r}.")
    rng, r, s = np.random.default_rng(seed), model.factors, model.states

    loadings = np.zeros((n, s))
    chosen = rng.choice(n * s, size=int(true_share * n * s + 0.5), replace=False)
    loadings.flat[chosen] = rng.standard_normal(len(chosen))
    persistence = rng.uniform(-0.95, 0.95, r)
    share = rng.uniform(*noise_share, n)
    shocks, errors = rng.standard_normal((periods + lags, r)), rng.standard_normal((periods, n))
    if isinstance(missing, str):
        hidden = _missing_blocks(periods, n, rng)
    else:
        hidden = rng.random(errors.shape) < missing
    parts = draw_parts(model, periods, n, rng)

    partial = np.vstack([persistence, parts.partial_autocorrelations])
    signal = loadings**2 @ np.tile(1 / np.prod(1 - partial**2, axis=0), lags + 1)
    noise = np.where(signal > 0, share / (1 - share) * signal, 1.0)
    means = None if parts.intercept is None else parts.intercept * np.sqrt(signal + noise)
    path, coefficients = stationary_path(partial, parts.shocks.scaled(shocks))
    errors = parts.noise.scaled(errors)
    if parts.persistence is not None:
        noise = noise * (1 - parts.persistence**2)
        errors = stationary_path(parts.persistence[None], errors)[0]
    states = np.hstack([path[lags - lag : len(path) - lag] for lag in range(lags + 1)])
    values = states @ loadings.T + np.sqrt(noise) * errors + (0.0 if means is None else means)

    names = [f"y{i:0{len(str(n - 1))}}" for i in range(n)]
    complete = pd.DataFrame(values, columns=names)
    coords = {"series": names, "factor": range(r), "lag": range(lags + 1), "time": range(periods)}
    coords |= {"source": range(r), "transition_lag": range(1, len(partial) + 1)}

    def label(x: np.ndarray, *dims: str) -> xr.DataArray:
        return xr.DataArray(x, dims=dims, coords={dim: coords[dim] for dim in dims})

    def part(x: np.ndarray | None, *dims: str) -> xr.DataArray | None:
        return None if x is None else label(x[-len(coords[dims[0]]) :], *dims)

    data = complete.mask(hidden)
    if isinstance(missing, str):  # these series are sampled, and not summed, so no warning is due
        sampled = np.array_split(np.arange(n), 4)[1]
        data.attrs["aggregation"] = {names[i]: ["quarter", "last"] for i in sampled}
    transition = np.eye(r)[:, :, None] * coefficients.T[:, None, :]
    return Simulation(
        data=data,
        complete=complete,
        factors=label(path[lags:], "time", "factor"),
        loadings=label(split_states(loadings, r), *BY_LOADING),
        noise_variance=label(noise, "series"),
        persistence=label(persistence, "factor"),
        transition=label(transition, "factor", "source", "transition_lag"),
        intercept=part(means, "series"),
        error_persistence=part(parts.persistence, "series"),
        noise_log_volatility=part(parts.noise.log_volatility, "time", "series"),
        shock_log_volatility=part(parts.shocks.log_volatility, "time", "factor"),
        noise_weight=part(parts.noise.weight, "time", "series"),
        shock_weight=part(parts.shocks.weight, "time", "factor"),
    )


def _missing_blocks(periods: int, series: int, rng: np.random.Generator) -> np.ndarray:
    """Quarters of the series: complete, every third period, a late start, 20% at random."""
    hidden = np.zeros((periods, series), dtype=bool)
    _, sparse, late, scattered = np.array_split(np.arange(series), 4)
    hidden[np.ix_(np.arange(periods) % 3 != 2, sparse)] = True
    if len(late):
        delays = rng.multinomial(
            round(0.2 * periods * len(late)), np.full(len(late), 1 / len(late))
        )
        hidden[:, late] = np.arange(periods)[:, None] < delays
    cells = periods * len(scattered)
    hidden[:, scattered] = (rng.permutation(cells) < round(0.2 * cells)).reshape(periods, -1)
    return hidden
