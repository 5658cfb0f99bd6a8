"""How the runs went: the ELBO's climb, the time taken, and calibration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from vi_engine.support.errors import InputError

from ..calibration import Calibration
from ..comparison.posteriors import is_fit
from . import style
from .subjects import as_comparison


def plot_elbo(result: Any, *, ax: Any = None) -> Figure:
    """The ELBO over the sweeps of the run that won, and its distance from its last value.

    Args:
        result: A fit, or a result of `compare` or `validate` that holds fits.
        ax: Two Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    evidence = None
    if is_fit(result):
        fits = {result.family: result}
    else:
        comparison = as_comparison(result)
        fits = {name: x.source for name, x in comparison._posteriors.items() if is_fit(x.source)}
        evidence = comparison.reference.log_evidence
    if not fits:
        raise InputError("None of the approximations is a fit, so there is no ELBO to plot.")
    figure, (climb, rest) = style.panels(2, 2, 2.6, ax=ax)
    handles = {}
    for name, colour in style.colours(list(fits)).items():
        trace = np.asarray(fits[name].elbo_trace)
        sweeps, left = np.arange(1, len(trace) + 1), trace[-1] - trace
        (handles[name],) = climb.plot(sweeps, trace, "o-", color=colour, ms=4, markevery=[-1])
        rest.plot(sweeps[left > 0], left[left > 0], color=colour)
    if evidence is not None and np.isfinite(evidence):
        handles["ln p(y)"] = climb.axhline(evidence, color=style.INK, linestyle="--", linewidth=1)
    if any(np.size(line.get_xdata()) for line in rest.lines):
        rest.set_yscale("log")
        rest.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        rest.yaxis.set_minor_formatter(NullFormatter())
    for panel, text in ((climb, "ELBO"), (rest, "Nats still to gain")):
        style.title(panel, text)
        panel.set_xlabel("sweep")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    climb.ticklabel_format(axis="y", useOffset=False, style="plain")
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def plot_timings(comparison: Any) -> Figure:
    """Seconds of each method on a logarithmic scale, with compilation apart.

    Args:
        comparison: A result of `compare` or `validate`.

    Returns:
        A Matplotlib figure.
    """
    comparison = as_comparison(comparison)
    reference, posteriors = comparison.reference, comparison._posteriors
    names = [*posteriors, f"reference ({reference.sampler})"]
    timings = [*(x.timings for x in posteriors.values()), reference.timings]
    colours = [*style.colours(list(posteriors)).values(), style.INK]
    figure, axes = style.panels(2, 2, 0.6 + 0.35 * len(names), sharex=True, sharey=True)
    for ax, key, text in zip(
        axes, ("seconds", "compile_seconds"), ("Running", "Compiling"), strict=True
    ):
        for row, (timing, colour) in enumerate(zip(timings, colours, strict=True)):
            if (seconds := timing.get(key, 0)) > 0:
                ax.plot(seconds, row, "o", color=colour)
                words = f"{float(f'{seconds:.2g}'):g} s"
                ax.annotate(words, (seconds, row), (7, -3), textcoords="offset points", size=9)
        ax.set(xscale="log", xlabel="seconds", ylim=(len(names) - 0.5, -0.5))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.margins(x=0.2)
        ax.grid(axis="y", color=style.PALE, linewidth=0.5)
        style.title(ax, text)
    style.name_ticks(axes[0].yaxis, names)
    return style.finish(figure)


def plot_calibration(calibration: Calibration) -> Figure:
    """Each quantity's ECDF of ranks minus the uniform one, inside its simultaneous band.

    Args:
        calibration: A result of `calibrate`.

    Returns:
        A Matplotlib figure.
    """
    if not isinstance(calibration, Calibration):
        kind = type(calibration).__name__
        raise InputError(f"This plot needs the result of calibrate, not a {kind}.")
    ranks, null = calibration.ranks, calibration._null
    figure, axes = style.panels(ranks.shape[1], 4, 1.9, sharey=True)
    steps = np.r_[0, null.steps]

    def excess(counts: np.ndarray) -> np.ndarray:
        return np.r_[0, counts] / len(ranks) - steps

    band = [excess(x) for x in null.band((1 - calibration.level) / ranks.shape[1])]
    for ax, (name, row) in zip(axes, calibration.summary.iterrows(), strict=True):
        ax.fill_between(steps, band[0], band[1], color=style.PALE, linewidth=0)
        colour = style.BLUE if row["passed"] else style.ORANGE
        ax.plot(steps, excess(null.counts(ranks[name].to_numpy())), color=colour)
        outcome = "passes" if row["passed"] else "FAILS"
        style.title(ax, f"{name.replace('_', ' ')}\n{outcome}, p = {row['p_value']:.3f}")
    figure.supxlabel("rank of the true value, as a share of the draws", fontsize=10)
    figure.supylabel("ECDF − uniform", fontsize=10)
    return style.finish(figure)
