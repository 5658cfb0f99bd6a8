"""What a robust model found: volatility over time, and the values that it discounted."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from vi_engine.posterior.interpret import DISCOUNTED
from vi_engine.support.errors import InputError

from . import style
from .subjects import as_result, chosen_series

SHOWN_SERIES, NAMED_VALUES, CROWD = 3, 8, 2000


def plot_volatility(result: Any, series: Any = None, *, ax: Any = None) -> Figure:
    """The volatility of the factors' shocks and of the series' errors, in times their typical one.

    Args:
        result: A fit or a reference of a model with stochastic volatility.
        series: A name or a list of up to 24; by default the three whose volatility changes most.
            On a panel of ten or more, a band holds the middle 80% of all the series.
        ax: Two Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    errors = _errors(result, "noise_volatility", 'volatility="stochastic"')
    steps = result._problem.steps
    within = (steps.latest >= 0) & np.logical_or.accumulate(steps.active[::-1], axis=0)[::-1]
    noise = errors["noise_volatility"].to_pandas().where(within)
    changes = (noise.max() / noise.min()).nlargest(SHOWN_SERIES).dropna()
    names = changes.index if series is None else chosen_series(result, series, 0)
    figure, axes = style.panels(2, 1, 2.3, sharex=True, ax=ax)
    shocks = errors["shock_volatility"].to_pandas().add_prefix("factor ")
    for panel, lines in zip(axes, (shocks, noise[names]), strict=True):
        time, handles = style.time_axis(panel, noise.index), dict[Any, Artist]()
        if lines is not shocks and noise.shape[1] >= 10:
            band = pd.DataFrame(noise).quantile([0.1, 0.9], axis=1).to_numpy()
            handles["80% of the series"] = panel.fill_between(time, *band, color=style.PALE, lw=0)
        for k, (name, values) in enumerate(lines.items()):
            turn, colour = divmod(k, len(style.PALETTE))
            dashes = ("-", "--", ":")[turn % 3]
            (handles[name],) = panel.plot(time, values, dashes, lw=1.2, color=style.PALETTE[colour])
        panel.axhline(1, color=style.GREY, linewidth=0.6, zorder=1)
        _logarithmic(panel, "times the typical scale")
        panel.margins(x=0.005)
        panel.set_ylim(min(0.5, panel.get_ylim()[0]), max(2, panel.get_ylim()[1]))
        named = list(handles)[:25]
        panel.legend(
            [handles[x] for x in named],
            [style.label(x) for x in named],
            fontsize=8,
            frameon=False,
            ncols=-(-len(named) // 9),
            loc="upper left" if ax is None else "best",
            bbox_to_anchor=(1, 1) if ax is None else None,
        )
    style.title(axes[0], "Volatility of the factors' shocks")
    style.title(axes[1], "Volatility of the series' errors")
    return style.finish(figure, ax=ax)


def plot_discounted(result: Any, *, ax: Any = None) -> Figure:
    """The values and the factors' shocks that Student-t tails gave a weight below one half.

    Args:
        result: A fit or a reference of a model with Student-t tails.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    errors = _errors(result, "noise_weight", 'tails="student"')
    figure, (panel,) = style.panels(1, 1, 3.4, ax=ax)
    time = style.time_axis(panel, errors.indexes["time"])
    handles, points = {}, []
    for kind, weights, prefix, colour, marker in (
        ("value of a series", errors["noise_weight"], "", style.BLUE, "o"),
        ("factor's shock", errors["shock_weight"], "factor ", style.ORANGE, "D"),
    ):
        rows, columns = np.nonzero(weights.values < DISCOUNTED)
        low, names = weights.values[rows, columns], weights[weights.dims[1]].values[columns]
        handles[kind] = panel.scatter(
            time[rows], low, 14, colour, marker=marker, alpha=0.7, lw=0, rasterized=len(low) > CROWD
        )
        points += [(low[k], rows[k], f"{prefix}{names[k]}") for k in np.argsort(low)[:CROWD]]
    least = min([0.1, *(x[0] for x in points)])
    _logarithmic(panel, "weight, where a usual value has about 1")
    panel.update_datalim([(panel.convert_xunits(x), DISCOUNTED) for x in time[[0, -1]]])
    panel.set_ylim(DISCOUNTED, least * (least / DISCOUNTED) ** 0.08)
    panel.autoscale(axis="x")
    _name_lowest(panel, time, sorted(points), np.log(DISCOUNTED / least))
    weight = errors["noise_weight"]
    counts = f"{int((weight < DISCOUNTED).sum()):,} of {int(weight.count()):,} values"
    style.title(panel, f"{counts} were discounted to a weight below {DISCOUNTED}")
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def _name_lowest(ax: Axes, time: np.ndarray, points: list[Any], height: float) -> None:
    """Name the lowest weights, passing over any whose name would fall on an earlier one."""
    taken: list[tuple[float, float]] = []
    for weight, row, name in points:
        x, y = row / len(time), np.log(weight) / height
        if all(abs(x - a) > 0.25 or abs(y - b) > 0.055 for a, b in taken):
            side, shift = ("right", -5) if x > 0.7 else ("left", 5)
            place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "center"}
            ax.annotate(style.label(name, 20), (time[row], weight), (shift, 0), size=8, **place)
            taken.append((x, y))
        if len(taken) == NAMED_VALUES:
            return


def _errors(result: Any, part: str, option: str) -> xr.Dataset:
    if part not in as_result(result).errors:
        raise InputError(f"This plot needs a model with {option}, such as Model.robust.")
    return result.errors


def _logarithmic(ax: Axes, name: str) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set_ylabel(name, fontsize=9)
