"""Reading a fitted model: forecasts, impulse responses, variance shares and news."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from vi_engine.model.timeline import period_label
from vi_engine.posterior.result import Result
from vi_engine.support.errors import InputError, listing

from . import style
from .subjects import as_result

MAX_PANELS = 24
HISTORY = 36
MAX_IMPACTS = 15


def _chosen(result: Result, series: Any, default: int) -> list[str]:
    """The named series, or else those that the factors explain best."""
    known = result._problem.panel.series
    if series is None:
        shares = result.variance_shares.values.sum(axis=1)
        return [known[i] for i in np.argsort(-shares, kind="stable")[:default]]
    many = isinstance(series, Iterable) and not isinstance(series, str)
    names = [str(name) for name in (series if many else [series])]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"The data have no series {listing(unknown)}. They have {listing(known)}.")
    if not 1 <= len(names) <= MAX_PANELS:
        raise InputError(f"Choose from 1 to {MAX_PANELS} series to plot, not {len(names)}.")
    return names


def plot_forecast(
    result: Any,
    series: Any = None,
    *,
    steps: int = 6,
    level: float = 0.9,
    start: Any = None,
    seed: int = 0,
) -> Figure:
    """Recent values and forecasts of one or more series.

    Args:
        result: A fit or a reference.
        series: A name or a list of up to 24; by default the four series that the factors explain
            best.
        steps: How many periods to go beyond the last row.
        level: The probability that each interval holds.
        start: A period from which gaps are filled too; by default the start of the ragged edge.
        seed: Seeds the simulations behind the intervals.

    Returns:
        A Matplotlib figure.
    """
    names = _chosen(as_result(result), series, 4)
    forecast, data = result.forecast(steps, level=level, start=start, seed=seed), result.data
    figure, axes = style.panels(len(names), 2, 2.5 if len(names) > 1 else 3.2)
    handles: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=True):
        ahead = forecast.sel(series=name).to_dataframe().dropna(subset="estimate")
        ahead = ahead[~ahead["observed"]]
        past = data[name].dropna()
        asked = int(past.index.isin(forecast.indexes["time"]).sum())
        past = past.iloc[-max(HISTORY, asked) :]
        periods = data.index.append(forecast.indexes["time"]).unique()
        periods = periods[periods.isin(past.index) | periods.isin(ahead.index)]
        at = pd.Series(style.time_axis(ax, periods, 6), index=periods)
        (handles["observed"],) = ax.plot(at.loc[past.index], past, ".-", color=style.INK, lw=1)
        x = at.loc[ahead.index]
        handles[f"{level:.0%} interval"] = ax.vlines(
            x, ahead["lower"], ahead["upper"], color=style.BLUE, alpha=0.3, linewidth=5
        )
        line = ahead["estimate"].reindex(periods)  # broken at observed periods
        (handles["forecast"],) = ax.plot(at, line, ".-", color=style.BLUE, lw=1)
        style.title(ax, style.label(name, 50))
    style.legend(figure, handles)
    return style.finish(figure)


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
    names = _chosen(as_result(result), series, 4)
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


def plot_variance_shares(result: Any) -> Figure:
    """Each series' variance by factor. Series are grouped by their main factor, largest first.

    Args:
        result: A fit or a reference.

    Returns:
        A Matplotlib figure.
    """
    shares = as_result(result).variance_shares
    values, names = shares.values, shares["series"].values
    main = np.where(values.max(axis=1) > 0.01, values.argmax(axis=1), values.shape[1])
    rows = np.lexsort((-values.sum(axis=1), main))
    figure, (ax,) = style.panels(1, 1, 1 + 0.19 * min(len(rows), style.MAX_LABELS), width=8)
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
            ax.fill_betweenx(y, left, right, **look)
            end += share
        handles[f"factor {factor}"] = Patch(**look)
    style.name_ticks(ax.yaxis, names[rows].tolist())
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlim=(ends.min(), max(1, ends.max())))
    ax.set_xlabel("share of variance explained")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, handles)
    return style.finish(figure)


def plot_news(news: Any) -> Figure:
    """A waterfall from the old nowcast to the new, by series, with the largest impacts first.

    Args:
        news: A result of `Fit.news`.

    Returns:
        A Matplotlib figure.
    """
    if not isinstance(getattr(news, "impacts", None), pd.DataFrame):
        raise InputError(f"This plot needs the result of news, not a {type(news).__name__}.")
    totals = news.impacts.groupby(["series", "kind"], sort=False, dropna=False)["impact"].sum()
    totals = totals.sort_values(key=np.abs, ascending=False, kind="stable")
    colours = {"release": style.BLUE, "revision": style.ORANGE}
    bars = [
        (name, impact, colours.get(kind, style.GREY))
        for (name, kind), impact in totals.iloc[:MAX_IMPACTS].items()
    ]
    if len(rest := totals.iloc[MAX_IMPACTS:]):
        bars.append((f"{len(rest)} others", rest.sum(), style.GREY))
    figure, (ax,) = style.panels(1, 1, 1.6 + 0.27 * len(bars), width=8)
    before, after = float(news.before), float(news.after)
    start, largest = before, max((abs(bar[1]) for bar in bars), default=0.0)
    digits = max(0, 2 - int(np.floor(np.log10(largest or 1))))
    for row, (_, impact, colour) in enumerate(bars, 1):
        ax.barh(row, impact, left=start, color=colour, height=0.7)
        tip = (max(start, start + impact), row)
        ax.annotate(f"{impact:+.{digits}f}", tip, (4, -3), textcoords="offset points", size=8)
        start += impact
    for row, value in ((0, before), (len(bars) + 1, after)):
        ax.axvline(value, color=style.PALE, zorder=0)
        ax.plot(value, row, "D", color=style.INK)
    style.name_ticks(ax.yaxis, ["before", *(bar[0] for bar in bars), "after"])
    ax.use_sticky_edges = False
    ax.margins(x=0.12)
    ax.set(ylim=(len(bars) + 1.7, -0.7), xlabel="nowcast")
    ax.ticklabel_format(axis="x", useOffset=False)
    heading = f"{style.label(news.target)}, {style.label(period_label(news.period))}"
    style.title(ax, f"{heading}: from {before:.4g} to {after:.4g}")
    style.legend(figure, {kind: Patch(color=colour) for kind, colour in colours.items()})
    return style.finish(figure)
