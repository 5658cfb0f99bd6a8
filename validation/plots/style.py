"""What the plots share: colours, panels, and labels that stay text."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from vi_engine.support.errors import InputError
from vi_engine.support.outline import shortened

from .notebook import displayed

WIDTH = 10.0
INK, GREY, PALE = "#22272e", "#6b7480", "#d5d9df"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE = "#0072b2", "#d55e00"
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442", "#444444")
MAX_LABELS = 40


def colours(names: Sequence[str]) -> dict[str, str]:
    """A colour for each approximation. The three rungs always have the same ones."""
    fixed = {"joint": BLUE, "factorized": ORANGE, "corrected": PALETTE[2]}
    free = cycle(x for x in PALETTE if x not in [fixed.get(name) for name in names])
    return {name: fixed.get(name) or next(free) for name in names}


def panels(
    count: int, columns: int, height: float, *, width: float = WIDTH, ax: Any = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each row of them `height` inches high, or the user's `ax`."""
    if ax is not None:
        return _borrowed(ax, count)
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(width, 0.5 + rows * height))
    figure.set_layout_engine("constrained", h_pad=0.07, w_pad=0.07)
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel().tolist()
    for unused in axes[count:]:
        unused.remove()
    for used in axes[:count]:
        restyle(used)
    return figure, axes[:count]


def _borrowed(ax: Any, count: int) -> tuple[Figure, list[Axes]]:
    axes = np.ravel(ax).tolist()
    if odd := [x for x in axes if not isinstance(x, Axes)]:
        raise InputError(f"ax must be Matplotlib axes, not a {type(odd[0]).__name__}.")
    if len(axes) != count:
        raise InputError(f"This plot needs {count} axes in ax, not {len(axes)}.")
    figures = {x.figure.figure for x in axes}  # a subfigure's figure is the whole
    if len(figures) > 1:
        raise InputError("The axes in ax must belong to one figure.")
    return figures.pop(), axes


def restyle(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(GREY)
    ax.tick_params(labelsize=9, color=GREY, labelcolor=INK)


def label(text: Any, most: int = 28) -> str:
    """`text` on one line, shortened in the middle, since names often differ at the end."""
    return shortened(str(text), most)


def title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize=10, color=INK)


def name_ticks(axis: Axis, names: Sequence[Any], most: int = MAX_LABELS, **options: Any) -> None:
    """Label positions 0, 1, … by `names`; evenly spaced ones when there are too many."""
    shown = range(0, len(names), -(-len(names) // most))
    axis.set_ticks(shown, [label(names[k]) for k in shown], **options)


def time_axis(ax: Axes, time: Any, ticks: int = 8) -> np.ndarray:
    """Set up the x axis for these periods, and give their positions on it."""
    index = pd.Index(time)
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=2, maxticks=ticks)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    elif index.dtype.kind in "iuf":
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=index.dtype.kind != "f"))
    else:
        name_ticks(ax.xaxis, index.tolist(), ticks)
        return np.arange(len(index))
    return index.to_numpy()


def legend(figure: Figure, handles: dict[str, Any], *, ax: Any = None) -> None:
    """Above the figure, or inside the first of the user's `ax`."""
    entries = list(handles.values()), [label(name, 40) for name in handles]
    if ax is not None:
        np.ravel(ax)[0].legend(*entries, fontsize=8)
        return
    columns = min(len(handles), 6)
    figure.legend(*entries, loc="outside upper right", ncols=columns, frameon=False, fontsize=9)


def finish(figure: Figure, *, ax: Any = None) -> Figure:
    """Let a notebook show the figure, and keep every label literal: "$a$" is not a formula.

    Beyond a user's `ax`, the rest of their figure is left as it is.
    """
    for part in [figure] if ax is None else np.ravel(ax):
        for text in part.findobj(Text):
            text.set_parse_math(False)
            text.set_usetex(False)
    return displayed(figure)
