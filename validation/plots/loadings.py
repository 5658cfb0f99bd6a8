"""The loadings, with their intervals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from . import style
from .subjects import MAX_FACTORS, as_result, chosen_series

SHOWN_SERIES = 20


def plot_loadings(
    result: Any, series: Any = None, *, level: float = 0.9, seed: int = 0, ax: Any = None
) -> Figure:
    """Mean loadings with their `loading_intervals`, in a panel for each of the first 12 factors.

    Args:
        result: A fit or a reference.
        series: A name or a list of up to 24. By default all, or on a panel of more than 20 series
            the 20 that load most on each factor.
        level: The least probability that each interval holds.
        seed: Seeds a fit's draws.
        ax: Matplotlib axes to draw on, one for each factor; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    problem = as_result(result)._problem
    names, count = problem.panel.series, min(problem.model.factors, MAX_FACTORS)
    rows = [np.arange(len(names))] * count
    if series is not None:
        rows = [np.array([names.index(x) for x in chosen_series(result, series, 0)])] * count
    elif len(names) > SHOWN_SERIES:
        sds = np.nan_to_num(result.data.std().to_numpy()) / problem.panel.scale
        sizes = np.abs(result.loadings.values).sum(axis=2).T / np.where(sds > 0, sds, np.inf)
        rows = list(np.argsort(-sizes, kind="stable")[:, :SHOWN_SERIES])
    found, depth = result.loading_intervals(level=level, seed=seed), problem.shapes.depth
    height = 0.8 + len(rows[0]) * (0.12 + 0.07 * min(depth, 4))
    figure, axes = style.panels(count, 3, height, width=max(6, 3.4 * min(count, 3)), ax=ax)
    colours = [style.PALETTE[lag % len(style.PALETTE)] for lag in range(depth)]
    kind = "mean-field " * (getattr(result, "correction", None) == "none")
    for j, panel in enumerate(axes):
        panel.axvline(0, color=style.PALE, linewidth=1, zorder=0)
        for lag, colour in enumerate(colours):
            own = found.isel(series=rows[j], factor=j, lag=lag)
            y = np.arange(len(rows[j])) + 0.7 * (lag - (depth - 1) / 2) / depth
            panel.hlines(y, own["lower"], own["upper"], color=colour, linewidth=1.3)
            faces = np.where(own["inclusion"] > 0.5, colour, "white").tolist()
            panel.scatter(own["estimate"], y, s=18, c=faces, edgecolors=colour, zorder=3)
        style.name_ticks(panel.yaxis, [names[i] for i in rows[j]])
        panel.set_ylim(len(rows[j]) - 0.5, -0.5)
        panel.set_xlabel(f"mean and {100 * level:g}% {kind}interval", fontsize=9)
        style.title(panel, f"Factor {style.label(problem.factor_labels[j])}")
    dot: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": ""}
    ink = style.GREY if depth > 1 else colours[0]
    handles = {
        **{f"lag {k}": Line2D([], [], color=x) for k, x in enumerate(colours) if depth > 1},
        "probably not zero": Line2D([], [], color=ink, **dot),
        "probably zero": Line2D([], [], color=ink, markerfacecolor="white", **dot),
    }
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)
