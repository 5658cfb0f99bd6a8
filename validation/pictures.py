"""The report's plots, as data addresses. Matplotlib is imported only once some are handed over."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from vi_engine.support.assistant import delegate
from vi_engine.support.errors import InputError

from .comparison.posteriors import is_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .comparison.result import Comparison

Pictures = Callable[[], dict[str, str]]

# A second process may draw these: over half of the work, and all that needs ArviZ.
DELEGATED = ("trace", "rank", "marginals")
COPIED_VALUES = 20_000_000  # the most in a reference of which it is given a copy


def begin_pictures(comparison: Comparison) -> Pictures:
    """Hand over what can be. Call the result to draw the rest, and to have them all."""
    job: Pictures = partial(_drawn, comparison, delegated=True)
    size = sum(x.size for x in comparison.reference._draws().arrays().values())
    collect = delegate(job) if size <= COPIED_VALUES else job
    return lambda: _drawn(comparison, delegated=False) | collect()


def _drawn(comparison: Comparison, *, delegated: bool) -> dict[str, str]:
    pictures = {}
    for name, plot in _plots(comparison).items():
        try:
            if (name in DELEGATED) == delegated:
                pictures[name] = embedded_picture(plot, comparison)
        except InputError:
            if not comparison._other_priors:  # which may lack all that a plot shows
                raise
    return pictures


def _plots(comparison: Comparison) -> dict[str, Callable[[Any], Figure]]:
    from .plots import chains, distributions, inclusion, runs

    plots: dict[str, Callable[[Any], Figure]] = {
        "scatter": inclusion.plot_inclusion_scatter,
        "inclusion": inclusion.plot_inclusion,
        "factors": distributions.plot_factors,
        "marginals": distributions.plot_marginals,
        "predictive": distributions.plot_predictive,
        "trace": chains.plot_trace,
        "rank": chains.plot_rank,
        "timings": runs.plot_timings,
    }
    if "energy" in chains.sample_stats(comparison):
        plots["energy"] = chains.plot_energy
    if any(is_fit(x.source) for x in comparison._posteriors.values()):
        plots["elbo"] = runs.plot_elbo
    return plots


def embedded_picture(plot: Callable[[Any], Figure], comparison: Comparison) -> str:
    """A data address. An SVG's text is left for the browser, which has every script's font."""
    import matplotlib

    from .plots import chains

    buffer = io.BytesIO()
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = plot(comparison)
        if engine := figure.get_layout_engine():  # or else saving would draw it all twice
            engine.execute(figure)
            figure.set_layout_engine(None)
        if plot is chains.plot_trace:  # thousands of points, and no names
            kind = "png"
            figure.savefig(buffer, format="png", dpi=130)
        else:
            kind = "svg+xml"
            figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
