"""A reference's energy, and ArviZ's trace and rank plots under ArviZ 0.23 and 1.x."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from vi_engine.posterior.inference_data import import_arviz, is_legacy_arviz, to_inference_data
from vi_engine.support.errors import InputError

from ..comparison.posteriors import is_reference
from ..comparison.quantities import factor_scale
from . import style
from .notebook import displayed

MAX_TRACED = 500


def plot_trace(reference: Any) -> Figure:
    """Traces of six summaries of the draws, among them the loading whose chains agree least.

    Args:
        reference: A reference, or a result of `compare` or `validate`, whose reference is drawn.

    Returns:
        A Matplotlib figure.
    """
    names, data = _monitored(reference)
    if not is_legacy_arviz():
        thin_lines = {"trace": {"linewidth": 0.6, "alpha": 0.6}}
        return _modern("plot_trace", data, 4.4, col_wrap=3, visuals=thin_lines)
    figure, axes = style.panels(2 * len(names), 2, 1.15, width_ratios=[1, 3])
    return _legacy("plot_trace", data, figure, axes=np.array(axes).reshape(-1, 2), compact=False)


def plot_rank(reference: Any) -> Figure:
    """Rank plots of the summaries that `plot_trace` shows. Chains that have mixed look alike.

    Args:
        reference: A reference, or a result of `compare` or `validate`, whose reference is drawn.

    Returns:
        A Matplotlib figure.
    """
    names, data = _monitored(reference)
    if not is_legacy_arviz():
        return _modern("plot_rank", data, 4.4, col_wrap=3)
    figure, axes = style.panels(len(names), 3, 2.0)
    return _legacy("plot_rank", data, figure, ax=np.array(axes), bins=10)


def plot_energy(reference: Any, *, ax: Any = None) -> Figure:
    """The energy of NUTS, and its changes over single steps. The two should be alike.

    ArviZ's plot takes the changes between stored draws, which flatter a thinned run.

    Args:
        reference: A reference, or a result of `compare` or `validate`, whose reference is drawn.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        A Matplotlib figure.
    """
    stats = sample_stats(reference)
    if "energy" not in stats:
        raise InputError("Only the nuts and enumerated samplers have an energy to plot.")
    energy, change = stats["energy"].values, stats["energy_change"].values
    shown = {"energy, less its mean": energy - energy.mean(), "change over one step": change}
    edges = np.histogram_bin_edges(np.quantile(list(shown.values()), [0.001, 0.999]), 50)
    figure, (panel,) = style.panels(1, 1, 2.5, ax=ax)
    handles = {}
    for (name, values), colour in zip(shown.items(), style.PALETTE, strict=False):
        density = np.histogram(values, edges)[0] / (values.size * np.diff(edges))
        handles[name] = panel.stairs(density, edges, fill=True, color=colour, alpha=0.5)
    fractions = (change**2).mean(axis=1) / energy.var(axis=1, ddof=1).clip(1e-300)
    style.title(panel, f"E-BFMI of the worst chain: {fractions.min():.2f}")
    panel.set_yticks([])
    style.legend(figure, handles, ax=ax)
    return style.finish(figure, ax=ax)


def sample_stats(reference: Any) -> xr.Dataset:
    return _reference(reference)._stored().groups["sample_stats"]


def _reference(source: Any) -> Any:
    reference = getattr(source, "reference", source)
    if not is_reference(reference):
        raise InputError(f"This plot needs a reference, not a {type(source).__name__}.")
    return reference


def _monitored(source: Any) -> tuple[list[str], Any]:
    """A few summaries that stay readable however many series there are."""
    reference = _reference(source)
    problem, draws = reference._problem, reference._draws()
    step = -(-draws.path.shape[1] // MAX_TRACED)
    draws = draws.map(lambda x: x[:, ::step])
    scale = factor_scale(problem, draws)
    loadings = draws.loadings * np.tile(scale, problem.model.lags + 1)[..., None, :]
    loadings = loadings.reshape(*scale.shape[:2], -1)
    apart = loadings.mean(axis=1).var(axis=0) / np.maximum(loadings.var(axis=(0, 1)), 1e-300)
    smoothed = draws.inclusion_probability
    values = {
        "loadings included": (draws.included if smoothed is None else smoothed).sum(axis=(2, 3)),
        "least mixed loading": loadings[..., apart.argmax()],
        "mean log noise variance": np.log(draws.noise_variance).mean(axis=-1),
        "mean log factor scale": np.log(scale).mean(axis=-1),
        "mean persistence": np.diagonal(draws.transition, axis1=-2, axis2=-1).mean(axis=-1),
        "first factor, last period": draws.path[..., -1, 0] / scale[..., 0],
    }
    # A density cannot be estimated for what a chain holds constant.
    varying = {name: x for name, x in values.items() if (np.ptp(x, axis=1) > 1e-9).all()}
    # ArviZ 1.x ranks ties by chain, which makes a loading that is often zero look unmixed.
    jitter = 1e-12 * np.random.default_rng(0).random(scale.shape[:2])
    varying = {name: x + jitter for name, x in varying.items()}
    coords = {"chain": np.arange(len(scale)), "draw": step * np.arange(scale.shape[1])}
    posterior = xr.Dataset({name: (("chain", "draw"), x) for name, x in varying.items()}, coords)
    return list(varying), to_inference_data({"posterior": posterior}, {})


def _legacy(name: str, data: Any, figure: Figure, **options: Any) -> Figure:
    """ArviZ 0.23 draws on our axes. It would spend seconds compiling a histogram with Numba."""
    arviz = import_arviz()
    compiling, arviz.Numba.numba_flag = arviz.Numba.numba_flag, False
    try:
        getattr(arviz, name)(data, backend="matplotlib", show=False, **options)
    finally:
        arviz.Numba.numba_flag = compiling
    return _tidy(figure)


def _modern(name: str, data: Any, height: float, **options: Any) -> Figure:
    """ArviZ 1.x makes its figure through pyplot, so take it back out."""
    from matplotlib import pyplot

    layout = {"figsize": (style.WIDTH, height), "layout": "constrained"}
    pyplot.switch_backend(pyplot.get_backend())  # or else `ioff` would undo a notebook's set-up
    with pyplot.ioff():
        plots = getattr(import_arviz(), name)(
            data, backend="matplotlib", figure_kwargs=layout, **options
        )
    figure = plots.viz["figure"].item()
    pyplot.close(figure)
    return _tidy(figure)


def _tidy(figure: Figure) -> Figure:
    for ax in figure.axes:
        style.restyle(ax)
        ax.title.set_fontsize(10)
        ax.locator_params(axis="x", nbins=4)
        for text in (ax.xaxis.label, ax.yaxis.label, *ax.texts):
            text.set_fontsize(9)
    return displayed(figure)
