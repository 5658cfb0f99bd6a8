"""Panels simulated from the paper's design."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import Model
from vi_engine.model.noise import draw_noise
from vi_engine.model.shapes import BY_LOADING, split_states
from vi_engine.model.transition import continue_path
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
        noise_variance: For each series.
        persistence: Each factor's AR(1) coefficient.
    """

    data: pd.DataFrame
    complete: pd.DataFrame
    factors: xr.DataArray
    loadings: xr.DataArray
    noise_variance: xr.DataArray
    persistence: xr.DataArray


def simulate(
    *,
    series: int,
    periods: int,
    factors: int,
    lags: int = 0,
    true_share: float = 0.2,
    noise_share: tuple[float, float] = (0.1, 0.9),
    missing: float | str = 0.0,
    seed: int | np.random.SeedSequence | np.random.Generator = 0,
) -> Simulation:
    """Draw a panel from the paper's design.

    Factors are independent stationary AR(1) processes with coefficients from U(−0.95, 0.95).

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
        seed: Fixes the result. It may also be a NumPy generator or seed sequence.

    Returns:
        A `Simulation`: the panel and the truth behind it.
    """
    n, periods = whole_number("series", series, 1), whole_number("periods", periods, 2)
    model = Model(factors, lags=lags)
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
    signal = loadings**2 @ np.tile(1 / (1 - persistence**2), lags + 1)
    share = rng.uniform(*noise_share, n)
    noise = np.where(signal > 0, share / (1 - share) * signal, 1.0)

    start = rng.standard_normal((1, r)) / np.sqrt(1 - persistence**2)
    path = continue_path(start, np.diag(persistence), rng.standard_normal((periods + lags - 1, r)))
    states = np.hstack([path[lags - lag : len(path) - lag] for lag in range(lags + 1)])
    values = states @ loadings.T + draw_noise(noise, (periods, n), rng)
    if isinstance(missing, str):
        hidden = _missing_blocks(periods, n, rng)
    else:
        hidden = rng.random(values.shape) < missing

    names = [f"y{i:0{len(str(n - 1))}}" for i in range(n)]
    complete = pd.DataFrame(values, columns=names)
    coords = {"series": names, "factor": range(r), "lag": range(lags + 1), "time": range(periods)}

    def label(x: np.ndarray, *dims: str) -> xr.DataArray:
        return xr.DataArray(x, dims=dims, coords={dim: coords[dim] for dim in dims})

    return Simulation(
        data=complete.mask(hidden),
        complete=complete,
        factors=label(path[lags:], "time", "factor"),
        loadings=label(split_states(loadings, r), *BY_LOADING),
        noise_variance=label(noise, "series"),
        persistence=label(persistence, "factor"),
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
