"""A backtest's scores by horizon, and one series' forecasts beside what came true."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from vi_engine.support.errors import InputError

from ..plots import style
from .result import SCORES, Backtest

COLOURS = {"model": style.BLUE, "AR(1)": style.ORANGE, "mean": style.GREY}
TITLES = {"rmse": "RMSE", "crps": "CRPS", "interval_score": "Interval score"}


def plot_backtest(result: Backtest, *, series: str | None = None, ax: Any = None) -> Figure:
    """RMSE, CRPS, interval score and coverage by horizon, beside an AR(1) and the mean.

    Args:
        result: A result of `backtest`.
        series: Show this series alone, in its own units and with its forecasts from the nearest
            origins. That is the default if only one was scored. Otherwise the scores are geometric
            means over the series, relative to the AR(1).
        ax: Matplotlib axes to draw on: four, or five for a single series.

    Returns:
        A Matplotlib figure.
    """
    if not isinstance(result, Backtest):
        raise InputError(f"This plot needs the result of backtest, not a {type(result).__name__}.")
    scored = result.forecasts["series"].unique().tolist()
    if series is not None and str(series) not in scored:
        raise InputError(f"series {series!r} was not scored in this backtest.")
    alone = str(series) if series is not None else scored[0] if len(scored) == 1 else None
    figure, axes = style.panels(4 + (alone is not None), 4, 2.6, ax=ax)
    table = result.table if alone is None else result.scores[result.scores["series"] == alone]
    handles = {}
    for panel, name in zip(axes, [*SCORES, "coverage"], strict=False):
        relative = alone is None and name in SCORES
        for method, rows in table.groupby("method", sort=False):
            values = rows[f"relative_{name}" if relative else name]
            colour = COLOURS[str(method)]
            (handles[str(method)],) = panel.plot(rows["horizon"], values, "o-", color=colour, ms=4)
        title = TITLES.get(name, f"Coverage of {100 * result.level:g}% intervals")
        style.title(panel, f"{title} over the AR(1)'s" if relative else title)
        panel.set_xlabel("periods after the origin", fontsize=9)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes[3].axhline(result.level, color=style.PALE, zorder=0)
    axes[3].yaxis.set_major_formatter(PercentFormatter(1))
    if alone is not None:
        if ax is None:
            axes[4].set_subplotspec(axes[4].get_gridspec()[1, :])  # type: ignore[index]
        handles |= _path(axes[4], result, alone)
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def _path(ax: Axes, result: Backtest, series: str) -> dict[str, Any]:
    rows = result.forecasts
    rows = rows[(rows["series"] == series) & (rows["method"] == "model")]
    rows = rows.drop_duplicates("period", keep="last")
    time = np.asarray(style.time_axis(ax, rows["period"]))
    band = ax.fill_between(time, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.18, lw=0)
    ax.plot(time, rows["estimate"], color=style.BLUE)
    (actual,) = ax.plot(time, rows["actual"], "o", color=style.INK, markersize=3)
    style.title(ax, f"{style.label(series)}: each period's last forecast")
    return {f"{100 * result.level:g}% interval": band, "actual": actual}
