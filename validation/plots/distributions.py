"""Posterior distributions laid over one another: paths, marginals and predictions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vi_engine.model.timeline import extend, period_label
from vi_engine.support.errors import InputError, fraction

from ..comparison import quantities
from . import style
from .subjects import MAX_FACTORS, Subject, as_comparison, departure, state_names, subjects

MARGINALS = {
    "scaled_loadings": "scaled loading",
    "common_component": "common component",
    "noise_variance": "log noise variance",
    "scaled_transition": "scaled transition",
    "shock_variance": "log shock variance",
    "error_persistence": "error persistence",
}


def plot_factors(result: Any, *, level: float = 0.9, ax: Any = None) -> Figure:
    """Mean paths and bands of the first 12 factors.

    In a comparison each draw is scaled to a mean square of one, and a strip below each factor
    shows the approximations' bands as departures from the reference's mean.

    Args:
        result: A fit, a reference, or a result of `compare` or `validate`.
        level: The probability that each band holds.
        ax: Matplotlib axes to draw on, one for each factor and each strip; by default a new
            figure's.

    Returns:
        A Matplotlib figure.
    """
    level = fraction("level", level)
    problem, shown = subjects(result)
    count, compared = min(problem.model.factors, MAX_FACTORS), len(shown) > 1
    figure, axes = style.panels(
        count * (1 + compared),
        1,
        1.6 if compared else 1.9,
        sharex=True,
        height_ratios=[3, 2] * count if compared else None,
        ax=ax,
    )
    for panel in axes:
        time = style.time_axis(panel, problem.panel.data.index)
        panel.margins(x=0.005)
    handles: dict[str, Any] = {}
    centre = None
    for k, subject in enumerate(shown):
        paths = subject.draws.path[:, problem.presample :, :count]
        if compared:
            paths = paths / quantities.factor_scale(problem, subject.draws)[:, None, :count]
        mean = paths.mean(axis=0)
        centre = mean if centre is None else centre
        bounds = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        for j in range(count):
            panel, colour = axes[j * (1 + compared)], subject.colour
            (handles[subject.name],) = panel.plot(time, mean[:, j], color=colour, linewidth=0.9)
            band: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
            if k == 0:
                handles[f"{100 * level:g}% band"] = panel.fill_between(
                    time, *bounds[..., j], **band
                )
                style.title(panel, f"Factor {style.label(problem.factor_labels[j])}")
            if compared:
                strip, departures = axes[2 * j + 1], bounds[..., j] - centre[:, j]
                if k == 0:
                    strip.fill_between(time, *departures, **band)
                    strip.set_ylabel("band about the\nreference mean", fontsize=8)
                else:
                    strip.plot(time, departures.T, color=colour, linewidth=0.7)
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def plot_marginals(comparison: Any) -> Figure:
    """A typical marginal of each kind (top), and the one that is matched worst (bottom).

    Args:
        comparison: A result of `compare` or `validate`.

    Returns:
        A Matplotlib figure.
    """
    problem, shown = subjects(as_comparison(comparison))
    cells, rng = quantities.choose_cells(problem), np.random.default_rng(0)
    drawn = [quantities.quantities(problem, x.draws, cells, rng) for x in shown]
    series, states = [style.label(x, 18) for x in problem.panel.series], state_names(problem)
    time, factors = problem.panel.data.index, [style.label(x, 9) for x in problem.factor_labels]
    names = {
        "scaled_loadings": [
            f"{series[i]}\nfactor {states[k]}" for i, k in np.transpose(cells.loadings)
        ],
        "common_component": [
            f"{series[i]}\nat {style.label(period_label(time[t]), 15)}"
            for t, i in np.transpose(cells.common)
        ],
        "noise_variance": [series[i] for i in cells.series[0]],
        "scaled_transition": [
            f"factor {factors[j]} on {factors[k % len(factors)]}\nlag {k // len(factors) + 1}"
            for j, k in np.transpose(cells.transition)
        ],
        "shock_variance": [f"factor {x}" for x in factors],
    }
    names["error_persistence"] = names["noise_variance"]
    having = {
        kind: [k for k, x in enumerate(shown) if kind not in x.lacking]
        for kind in MARGINALS
        if kind in drawn[0] and names[kind]
    }
    kinds = [kind for kind in having if len(having[kind]) > 1]
    if not kinds:
        raise InputError("The reference shares none of this plot's marginals with the others.")
    figure, axes = style.panels(2 * len(kinds), len(kinds), 2.3)
    handles: dict[str, Any] = {}
    for column, kind in enumerate(kinds):
        those, values = [shown[k] for k in having[kind]], [drawn[k][kind] for k in having[kind]]
        order = _by_distance(values)
        # A cell that is nearly always zero has too few other draws to show a shape.
        usual = order[(drawn[0][kind][order] != 0).mean(axis=1) > 0.5]
        usual = usual if len(usual) else order
        for row, cell in enumerate((usual[(len(usual) - 1) // 2], order[-1])):
            ax = axes[row * len(kinds) + column]
            handles |= _overlay(ax, those, [x[cell] for x in values])
            ax.set_title(names[kind][cell], loc="left", fontsize=9)
            ax.set_xlabel(MARGINALS[kind], fontsize=9)
            if column == 0:
                ax.set_ylabel(
                    ("typical", "furthest" if departure(shown) != "error" else "worst")[row]
                )
    style.legend(figure, handles)
    return style.finish(figure)


def _by_distance(draws: list[np.ndarray]) -> np.ndarray:
    """Cells from best to worst, by the largest Wasserstein distance from the first, in its sds."""
    exact, *others = (np.quantile(x, np.linspace(0.01, 0.99, 50), axis=1) for x in draws)
    distance = np.max([np.abs(x - exact).mean(axis=0) for x in others], axis=0)
    sd = draws[0].std(axis=1)
    return np.argsort(distance / np.where(sd > 0, sd, np.inf), kind="stable")


def _overlay(ax: Axes, shown: list[Subject], draws: list[np.ndarray]) -> dict[str, Any]:
    """Histograms of what is not zero, each with that share as its area. Zeros are in words."""
    slabs = [x[x != 0] for x in draws]
    ends = [np.quantile(x, [0.003, 0.997]) for x in slabs if len(x)] or [np.array([-1.0, 1.0])]
    edges = np.histogram_bin_edges(np.concatenate(ends), 28)
    handles, atoms = {}, any(len(a) < len(b) for a, b in zip(slabs, draws, strict=True))
    for k, (subject, values, slab) in enumerate(zip(shown, draws, slabs, strict=True)):
        density = np.histogram(slab, edges)[0] / (len(values) * np.diff(edges))
        colour = subject.colour if k else style.PALE
        handles[subject.name] = ax.stairs(density, edges, fill=k == 0, color=colour, linewidth=1.2)
        if atoms:
            share = f"{1 - len(slab) / len(values):.0%} zero"
            place = (1, 0.93 - 0.1 * k)
            ax.annotate(
                share, place, xycoords="axes fraction", ha="right", size=8, color=subject.colour
            )
    ax.set_ylim(0, ax.get_ylim()[1] * (1 + 0.15 * len(shown) * atoms))
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=3)
    ax.spines["left"].set_visible(False)
    return handles


def plot_predictive(comparison: Any) -> Figure:
    """Predictive distributions at the ragged edge and four periods on, in the data's units.

    The top row has medians and 90% intervals for the three scored series that the factors explain
    best. Below are the errors of all the scored forecasts' means and sds.

    Args:
        comparison: A result of `compare` or `validate`.

    Returns:
        A Matplotlib figure.
    """
    comparison = as_comparison(comparison)
    problem, shown = subjects(comparison, "forecast")
    panel, rng = problem.panel, np.random.default_rng(0)
    periods, series = quantities.choose_cells(problem).forecast
    figure, axes = style.panels(6, 3, 2.4)
    shares = comparison.reference.variance_shares.values.sum(axis=1)
    best = sorted(set(series), key=lambda i: -shares[i])[:3]
    ahead = len(panel.values) + np.arange(quantities.FORECAST_STEPS)
    time, handles = extend(panel.data.index, len(ahead)), {}
    for ax, i in zip(axes, best, strict=False):
        rows = ahead[quantities.reporting_rows(problem, len(time))[ahead, i]]
        for k, subject in enumerate(shown):
            y = quantities.predictive_at(problem, subject.draws, (rows, np.full_like(rows, i)), rng)
            low, mid, high = np.quantile(y * panel.scale[i] + panel.center[i], [0.05, 0.5, 0.95], 1)
            at = rows - ahead[0] + 1 + 0.5 * (k - (len(shown) - 1) / 2) / len(shown)
            ax.vlines(at, low, high, color=subject.colour)
            (handles[subject.name],) = ax.plot(at, mid, "o", color=subject.colour, markersize=4)
        style.title(ax, style.label(panel.series[i]))
        ax.set(xticks=range(1, len(ahead) + 1), xlabel="periods ahead")
    for ax in axes[len(best) : 3]:
        ax.remove()
    p, *others = (quantities.predictive_at(problem, x.draws, (periods, series), rng) for x in shown)
    levels = np.linspace(0, 1, 41)
    for subject, q in zip(shown[1:], others, strict=True) if len(p) else ():
        axes[3].ecdf((q.mean(axis=1) - p.mean(axis=1)) / p.std(axis=1), color=subject.colour)
        axes[4].ecdf(q.std(axis=1) / p.std(axis=1), color=subject.colour)
        below = [(p <= x[:, None]).mean() for x in np.quantile(q, levels, axis=1)]
        axes[5].plot(levels, below - levels, color=subject.colour)
    axes[3].axvline(0, color=style.PALE, zorder=0)
    axes[4].axvline(1, color=style.PALE, zorder=0)
    axes[5].axhline(0, color=style.PALE, zorder=0)
    reach = max(0.05, *np.abs(axes[5].get_ylim()))
    axes[3].set(xlabel=f"{departure(shown)} of the mean, in sds", ylabel="share of forecasts")
    axes[4].set(xlabel="ratio of sds", ylabel="share of forecasts")
    axes[5].set(xlabel="quantile", ylabel="excess mass below it", ylim=(-reach, reach))
    if handles:
        style.legend(figure, handles)
    return style.finish(figure)
