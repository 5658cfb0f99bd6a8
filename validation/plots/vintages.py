"""The news in one vintage, and a nowcast's path through a run of them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from vi_engine.model.timeline import period_label
from vi_engine.nowcast.news import REWEIGHTING, News, NewsTable, checked_key
from vi_engine.support.errors import InputError

from . import style

BETWEEN = "between the vintages"
MAX_PARTS = 7
MAX_IMPACTS, MAX_PANELS = 15, 12
COLOURS = {"release": style.BLUE, "revision": style.ORANGE, REWEIGHTING: style.PALETTE[2]}


def plot_news(news: Any, *, by: str | None = None, ax: Any = None) -> Figure:
    """A waterfall from the old nowcast to the new, with the largest impacts first.

    Args:
        news: A result of `Fit.news`. Each target and period of a `NewsTable` gets a panel.
        by: Bars by "series", "group" or "kind"; by default by group, if the news has groups.
        ax: Matplotlib axes to draw on, one for each panel; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    if not isinstance(getattr(news, "impacts", None), pd.DataFrame):
        raise InputError(f"This plot needs the result of news, not a {type(news).__name__}.")
    parts = list(news) if isinstance(news, NewsTable) else [news]
    if len(parts) > MAX_PANELS:
        raise InputError(f"Choose at most {MAX_PANELS} nowcasts to plot, not {len(parts)}.")
    impacts = news.impacts
    by = checked_key(impacts, by or ("group" if "group" in impacts else "series"))
    bars = [_bars(part.impacts, by) for part in parts]
    height, width = 1.6 + 0.27 * max(map(len, bars)), 8 if len(parts) == 1 else 12
    figure, axes = style.panels(len(parts), 2, height, width=width, ax=ax)
    for own, part, steps in zip(axes, parts, bars, strict=True):
        _waterfall(own, part, steps)
    kinds = [x for x in COLOURS if x != REWEIGHTING or (impacts["kind"] == x).any()]
    style.legend(figure, {kind: Patch(color=COLOURS[kind]) for kind in kinds}, ax=ax)
    return style.finish(figure, ax=ax)


def _bars(impacts: pd.DataFrame, by: str) -> list[tuple[str, float, str]]:
    """Each bar's name, length and colour."""
    keys = [impacts[by].rename("name"), "kind"]
    totals = impacts.groupby(keys, sort=False, dropna=False)["impact"].sum()
    totals = totals.sort_values(key=np.abs, ascending=False, kind="stable")
    bars = [
        (name, impact, COLOURS.get(kind, style.GREY))
        for (name, kind), impact in totals.iloc[:MAX_IMPACTS].items()
    ]
    if len(rest := totals.iloc[MAX_IMPACTS:]):
        bars.append((f"{len(rest)} others", rest.sum(), style.GREY))
    return bars


def _waterfall(ax: Axes, news: Any, bars: list[tuple[str, float, str]]) -> None:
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


def plot_vintages(run: Any, *, by: str | None = None, ax: Any = None) -> Figure:
    """One nowcast after each vintage, and under it the impacts that moved it.

    Where a `before` is not the `after` that precedes it, as after an update of the parameters, the
    difference has a bar of its own. So each stack adds up to the step above it.

    Args:
        run: A result of `track`, or any dict or list of `News` for one nowcast, oldest first.
        by: Stack by "series", "group" or "kind"; by default by group, if the news has groups.
        ax: Two Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    labels, items = _checked(run)
    by = by or ("group" if all("group" in news.impacts for news in items) else "series")
    parts = pd.concat([news.totals(by) for news in items], axis=1, sort=False).fillna(0.0)
    parts = parts.iloc[np.argsort(-parts.abs().sum(axis=1).to_numpy(), kind="stable")]
    shown = MAX_PARTS if len(parts) > MAX_PARTS + 1 else len(parts)
    layers: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        (str(name), values.to_numpy(), {"facecolor": colour})
        for (name, values), colour in zip(parts[:shown].iterrows(), style.PALETTE, strict=False)
    ]
    if len(rest := parts[shown:]):
        layers.append((f"{len(rest)} others", rest.sum().to_numpy(), {"facecolor": style.PALE}))
    path = np.array([items[0].before, *(news.after for news in items)])
    jumps = np.array([news.before for news in items]) - path[:-1]
    if np.abs(jumps).max() > 1e-7 * np.abs(path).max():
        layers.append(
            (BETWEEN, jumps, {"facecolor": "white", "edgecolor": style.GREY, "hatch": "///"})
        )

    figure, (top, bottom) = style.panels(2, 1, 2.4, sharex=True, ax=ax)
    at = np.arange(len(path))
    handles: dict[str, Any] = {}
    top.plot(at, path, "o-", color=style.INK, linewidth=1.5, markersize=4)
    ends = np.zeros((2, len(items)))  # of the stacks above and below zero
    for name, values, look in layers:
        bottom.bar(at[1:], values, 0.6, np.where(values < 0, ends[1], ends[0]), **look)
        ends += values.clip(min=0), values.clip(max=0)
        handles[name] = Patch(**look)
    (handles["change"],) = bottom.plot(at[1:], np.diff(path), "D", color=style.INK, markersize=4)
    bottom.axhline(0, color=style.GREY, linewidth=0.8)
    bottom.use_sticky_edges = False
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(path) > 8 else {}
    for axes, text in ((top, "nowcast"), (bottom, f"impact by {by}")):
        style.name_ticks(axes.xaxis, ["before", *labels], 16, **slanted)
        axes.set(ylabel=text, xlim=(-0.5, len(path) - 0.5))
        axes.ticklabel_format(axis="y", useOffset=False)
    last = items[-1]
    heading = f"{style.label(last.target)}, {style.label(period_label(last.period))}"
    style.title(top, f"{heading}: from {path[0]:.4g} to {path[-1]:.4g}")
    style.legend(figure, handles, ax=None if ax is None else bottom)
    return style.finish(figure, ax=ax)


def _checked(run: Any) -> tuple[list[str], list[News]]:
    """The vintages' labels, and their news."""
    if isinstance(run, list | tuple):
        run = dict(enumerate(run, 1))
    if not (isinstance(run, Mapping) and run and all(isinstance(x, News) for x in run.values())):
        raise InputError("This plot needs the result of track, or a dict or a list of News.")
    items = list(run.values())
    for earlier, later in pairwise(items):
        target = later.changes.renamed.get(earlier.target, earlier.target)
        if (target, earlier.period) != (later.target, later.period):
            one, other = (f"{x.target!r} in {period_label(x.period)}" for x in (earlier, later))
            raise InputError(
                f"This plot follows one nowcast, but the news is of {one} and {other}."
            )
    return [period_label(label) for label in run], items
