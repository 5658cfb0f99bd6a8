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

    from reference_mcmc.result import Reference

    from .comparison.result import Comparison

Pictures = Callable[[], dict[str, str]]

# A second process may draw these, after the chains'. That is over half of the work.
DELEGATED = ("marginals", "predictive")
COPIED_VALUES = 20_000_000  # the most in a reference of which it is given a copy
# A title at a fixed height spares measuring every tick for it, at each pass of the layout.
SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "axes.titley": 1.0}


class ChainPictures:
    """The pictures of the latest reference's chains, which are begun before it is compared."""

    def __init__(self) -> None:
        self._begun: tuple[Reference, Pictures] | None = None

    def begin(self, reference: Reference) -> Pictures:
        """Hand them over, unless that has been done."""
        if not self._begun or self._begun[0] is not reference:
            self._begun = reference, _handed(reference, partial(_of_chains, reference))
        return self._begun[1]


def begin_pictures(comparison: Comparison, early: ChainPictures | None = None) -> Pictures:
    """Hand over what can be. Call the result to draw the rest, and to have them all."""
    first = (early or ChainPictures()).begin(comparison.reference)
    second = _handed(comparison.reference, partial(_drawn, comparison, delegated=True))
    return lambda: _drawn(comparison, delegated=False) | first() | second()


def _handed(reference: Reference, job: Pictures) -> Pictures:
    size = sum(x.size for x in reference._draws().arrays().values())
    return delegate(job) if size <= COPIED_VALUES else job


def _of_chains(reference: Reference) -> dict[str, str]:
    from .plots.chains import plot_rank, plot_trace

    plots = {"trace": plot_trace, "rank": plot_rank}
    return {name: embedded_picture(plot, reference) for name, plot in plots.items()}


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
        "timings": runs.plot_timings,
    }
    if "energy" in chains.sample_stats(comparison):
        plots["energy"] = chains.plot_energy
    if any(is_fit(x.source) for x in comparison._posteriors.values()):
        plots["elbo"] = runs.plot_elbo
    return plots


def embedded_picture(plot: Callable[[Any], Figure], subject: Any) -> str:
    """A data address. An SVG's text is left for the browser, which has every script's font."""
    import matplotlib

    from .plots import chains

    buffer = io.BytesIO()
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context(SETTINGS),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = plot(subject)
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
