"""Reading a fitted model: forecasts, impulse responses and variance shares."""

from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from vi_engine.applied import Applied
from vi_engine.model.levels import in_levels
from vi_engine.posterior.result import Result

from . import style
from .subjects import as_result, chosen_series

HISTORY = 36


def _chosen(result: Any, series: Any) -> list[str]:
    """`chosen_series`, also for an applied fit, whose series may have new names."""
    if not isinstance(result, Applied):
        return chosen_series(as_result(result), series, 4)
    if series is not None:
        return chosen_series(cast(Result, result), series, 4)
    names = dict(zip(result.fit._problem.panel.series, result._problem.panel.series, strict=True))
    return [names[name] for name in chosen_series(result.fit, None, 4)]


def plot_forecast(
    result: Any,
    series: Any = None,
    *,
    steps: int = 6,
    level: float = 0.9,
    start: Any = None,
    seed: int = 0,
    given: Any = None,
    given_levels: Any = None,
    levels: bool = False,
    draws: int | None = None,
    ax: Any = None,
) -> Figure:
    """Recent values and forecasts of one or more series.

    Args:
        result: A fit, a reference, or a result of `apply`.
        series: A name or a list of up to 24; by default the four series that the factors explain
            best.
        steps: How many periods to go beyond the last row.
        level: The probability that each interval holds.
        start: A period from which gaps are filled too; by default the start of the ragged edge.
        seed: Seeds the simulations behind the intervals.
        given, given_levels, levels, draws: As in `forecast`.
        ax: Matplotlib axes to draw on, one for each series; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    names = _chosen(result, series)
    options = {"given": given, "given_levels": given_levels, "levels": levels, "draws": draws}
    options["series"] = names if levels else None  # the levels of others may not be known
    forecast = result.forecast(steps, level=level, start=start, seed=seed, **options)
    figure, axes = style.panels(len(names), 2, 2.5 if len(names) > 1 else 3.2, ax=ax)
    handles: dict[str, Any] = {}
    panel = result._problem.panel
    for own, name in zip(axes, names, strict=True):
        ahead = forecast.sel(series=name).to_dataframe().dropna(subset="estimate")
        ahead, past = ahead[~ahead["observed"]], panel.data[name]
        if levels:
            past = past.where(past.isna(), in_levels(panel, name, past.to_numpy()))
        past = past.dropna()
        asked = int(past.index.isin(forecast.indexes["time"]).sum())
        past = past.iloc[-max(HISTORY, asked) :]
        periods = panel.data.index.append(forecast.indexes["time"]).unique()
        periods = periods[periods.isin(past.index) | periods.isin(ahead.index)]
        at = pd.Series(style.time_axis(own, periods, 6), index=periods)
        (handles["observed"],) = own.plot(at.loc[past.index], past, ".-", color=style.INK, lw=1)
        x = at.loc[ahead.index]
        handles[f"{level:.0%} interval"] = own.vlines(
            x, ahead["lower"], ahead["upper"], color=style.BLUE, alpha=0.3, linewidth=5
        )
        line = ahead["estimate"].reindex(periods)  # broken at observed periods
        (handles["forecast"],) = own.plot(at, line, ".-", color=style.BLUE, lw=1)
        if "given" in ahead and len(stated := ahead["estimate"][ahead["given"]]):
            (handles["assumed"],) = own.plot(at.loc[stated.index], stated, "s", color=style.ORANGE)
        style.title(own, style.label(name, 50))
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def plot_impulse_responses(
    result: Any, series: Any = None, *, steps: int = 12, level: float = 0.9, seed: int = 0
) -> Figure:
    """Responses of some series (rows) to a one-sd shock to each factor (columns), with bands.

    Args:
        result: A fit or a reference.
        series: A name or a list of up to 24; by default the four series that the factors explain
            best.
        steps: How many periods to follow the shock for.
        level: The probability that each band holds.
        seed: Seeds a fit's draws.

    Returns:
        A Matplotlib figure.
    """
    names = chosen_series(as_result(result), series, 4)
    responses = result.impulse_responses(steps, level=level, seed=seed)
    factors = result._problem.factor_labels
    r = len(factors)
    width = max(5.0, min(style.WIDTH, 3.5 * r), 1.2 * r)
    figure, axes = style.panels(len(names) * r, r, 1.6, width=width, sharex=True, sharey="row")
    for k, ax in enumerate(axes):
        one = responses.sel(series=names[k // r]).isel(factor=k % r)
        ax.axhline(0, color=style.PALE, linewidth=1)
        ax.fill_between(
            one["horizon"], one["lower"], one["upper"], color=style.BLUE, alpha=0.2, linewidth=0
        )
        ax.plot(one["horizon"], one["estimate"], color=style.BLUE)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        if k < r:
            style.title(ax, f"Factor {style.label(factors[k], 12)}")
        if k % r == 0:
            ax.set_ylabel(style.label(names[k // r], 18), fontsize=9)
    figure.supxlabel(f"periods after the shock: median and {level:.0%} band", fontsize=10)
    return style.finish(figure)


def plot_variance_shares(result: Any, *, ax: Any = None) -> Figure:
    """Each series' variance by factor. Series are grouped by their main factor, largest first.

    Args:
        result: A fit or a reference.
        ax: The Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    shares = as_result(result).variance_shares
    values, names = shares.values, shares["series"].values
    main = np.where(values.max(axis=1) > 0.01, values.argmax(axis=1), values.shape[1])
    rows = np.lexsort((-values.sum(axis=1), main))
    figure, (own,) = style.panels(1, 1, 1 + 0.19 * min(len(rows), style.MAX_LABELS), width=8, ax=ax)
    thickness = 0.8 if len(rows) <= style.MAX_LABELS else 1.0
    edges = (np.arange(len(rows))[:, None] + [-thickness / 2, thickness / 2]).ravel()
    # Correlated factors can have negative shares, which stack leftwards from zero.
    ends, handles = np.zeros((2, len(rows))), {}
    for j, factor in enumerate(shares["factor"].values):
        look: dict[str, Any] = {
            "facecolor": style.PALETTE[j % len(style.PALETTE)],
            "alpha": 0.55 ** (j // len(style.PALETTE)),
            "linewidth": 0,
        }
        for end, clip in zip(ends, (np.maximum, np.minimum), strict=True):
            share = clip(values[rows, j], 0)
            left, right = (np.repeat(x, 2) for x in (end, end + share))
            # A point on the axis between neighbours leaves a gap between their bars.
            y, left, right = np.repeat(edges, 2), np.repeat(left, 2), np.repeat(right, 2)
            right[0::4], right[3::4] = left[0::4], left[3::4]
            own.fill_betweenx(y, left, right, **look)
            end += share
        handles[f"factor {factor}"] = Patch(**look)
    style.name_ticks(own.yaxis, names[rows].tolist())
    own.set(ylim=(len(rows) - 0.5, -0.5), xlim=(ends.min(), max(1, ends.max())))
    own.set_xlabel("share of variance explained")
    own.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)
