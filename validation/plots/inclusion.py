"""Which series load on which factors."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..comparison.metrics import calibration_bins
from ..comparison.quantities import undecided
from . import style
from .subjects import as_comparison, departure, state_names, subjects

MIN_BIN = 5


def plot_inclusion(result: Any, *, ax: Any = None) -> Figure:
    """Heat maps of inclusion probabilities; for a comparison, of the errors too.

    Beyond 40 series the rows are grouped by their likeliest loading, and only some are named.

    Args:
        result: A fit, a reference, or a result of `compare` or `validate`.
        ax: Matplotlib axes to draw on, one for each map; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    problem, shown = subjects(result, "inclusion")
    first, (n, s) = shown[0].inclusion, shown[0].inclusion.shape
    rows = np.arange(n)
    if n > style.MAX_LABELS:
        group = np.where(first.max(axis=1) > 0.5, first.argmax(axis=1), s)
        rows = np.lexsort((-first.sum(axis=1), group))
    maps = [(style.label(x.name, 16), x.inclusion) for x in shown]
    maps += [(f"{style.label(x.name, 16)}\n− reference", x.inclusion - first) for x in shown[1:]]
    width = style.WIDTH if len(maps) > 1 else min(style.WIDTH, 4 + 0.4 * s)
    height = 1.4 + 0.18 * min(n, style.MAX_LABELS) + 0.5 * bool(problem.model.lags)
    figure, axes = style.panels(len(maps), len(maps), height, width=width, sharey=True, ax=ax)
    images, names = [], state_names(problem)
    reach = max(0.1, *(np.abs(x.inclusion - first).max() for x in shown))
    upright = max(map(len, names)) > 2
    for k, (panel, (name, values)) in enumerate(zip(axes, maps, strict=True)):
        cmap, limits = ("Blues", (0, 1)) if k < len(shown) else ("PuOr_r", (-reach, reach))
        images.append(panel.imshow(values[rows], cmap, aspect="auto", interpolation="nearest"))
        images[-1].set_clim(limits)
        style.title(panel, name)
        style.name_ticks(panel.xaxis, names, max(2, 45 // len(maps)), rotation=90 * upright)
        panel.set_xlabel("factor", fontsize=9)
        panel.spines[:].set(visible=True, color=style.PALE)
        panel.tick_params(axis="y", length=3 * (k == 0), labelleft=k == 0)
    style.name_ticks(axes[0].yaxis, [problem.panel.series[i] for i in rows])
    for begin, end, name in (
        (0, len(shown), "probability"),
        (len(shown), len(maps), departure(shown)),
    ):
        if begin < end:
            bar = figure.colorbar(
                images[begin], ax=axes[begin:end], location="bottom", aspect=15 * (end - begin) + 5
            )
            bar.set_label(name, fontsize=9)
            bar.ax.tick_params(labelsize=9)
            bar.ax.locator_params(nbins=4)
    return style.finish(figure, ax=ax)


def plot_inclusion_scatter(comparison: Any, *, ax: Any = None) -> Figure:
    """Each approximation's inclusion probabilities against the reference's, with binned means.

    Args:
        comparison: A result of `compare` or `validate`.
        ax: Matplotlib axes to draw on, one for each approximation; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    problem, (exact, *others) = subjects(as_comparison(comparison), "inclusion")
    free = undecided(problem)
    width = min(style.WIDTH, 5.0 * len(others))
    figure, axes = style.panels(len(others), 3, 3.5, width=width, ax=ax)
    for panel, subject in zip(axes, others, strict=True):
        q, p = subject.inclusion[free], exact.inclusion[free]
        crowded = len(q) > 200
        panel.plot([0, 1], [0, 1], color=style.PALE, zorder=0)
        panel.scatter(
            q,
            p,
            s=10 if crowded else 36,
            color=subject.colour,
            alpha=0.35 if crowded else 0.75,
            linewidths=0,
            rasterized=crowded,
        )
        bins = calibration_bins(q)
        full = np.flatnonzero(np.bincount(bins) >= MIN_BIN)
        if len(full) > 1:
            means = [[x[bins == k].mean() for k in full] for x in (q, p)]
            (line,) = panel.plot(*means, "+", color=style.INK, markersize=9)
            panel.legend(
                [line], ["mean in each tenth"], frameon=False, fontsize=9, loc="lower right"
            )
        error = f": mean {departure([subject])} {np.abs(q - p).mean():.3f}" if len(q) else ""
        style.title(panel, style.label(subject.name) + error)
        across = "its" if subject.other_prior else "approximate"
        panel.set(xlabel=f"{across} probability", ylabel="reference probability")
    return style.finish(figure, ax=ax)
