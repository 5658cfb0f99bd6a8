import copy
import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import validation
import vi_engine
from validation.plots.chains import _monitored
from vi_engine.model import InputError, Model, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def drawn(figure):
    """Render the figure, which fails if a name is read as a formula."""
    figure.savefig(io.BytesIO(), format="svg")
    assert not pyplot.get_fignums()
    return figure.axes


def test_a_single_fit_is_plotted_as_it_is(fits):
    fit = fits["joint"]
    heat = drawn(validation.plot_inclusion(fit))[0]
    np.testing.assert_allclose(heat.images[0].get_array(), fit.inclusion[..., 0])
    assert [x.get_text() for x in heat.get_yticklabels()][:3] == fit.data.columns[:3].tolist()
    path = drawn(validation.plot_factors(fit))[0].lines[0].get_ydata()
    errors = fit._draws(1000).pooled().path[:, 1:, 0].std(axis=0) / np.sqrt(1000)
    assert (np.abs(path - fit.factors.values[:, 0]) < 5 * errors).all()
    trace = drawn(validation.plot_elbo(fit))[0].lines[0].get_ydata()
    np.testing.assert_array_equal(trace, fit.elbo_trace)


def test_the_scatter_has_the_approximation_across(comparison, fits, reference):
    points = validation.plot_inclusion_scatter(comparison).axes[0].collections[0].get_offsets()
    expected = [x.inclusion.values.ravel() for x in (fits["factorized"], reference)]
    np.testing.assert_allclose(points.T, expected, atol=1e-12)


def test_a_forecast_plot_follows_its_start_and_seed():
    data = simulate(series=6, periods=60, factors=1, true_share=1).data
    data.iloc[[5, 20], 0] = np.nan
    result, options = vi_engine.fit(Model(1), data), {"steps": 1, "start": 10, "seed": 3}
    (ax,) = drawn(validation.plot_forecast(result, "y0", **options))
    expected = result.forecast(**options).sel(series="y0", time=[20, 60])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars.T, [expected["lower"], expected["upper"]])


def test_forecasts_and_responses_are_the_results_own(fits):
    fit, name = fits["joint"], fits["joint"].data.columns[1]
    ahead = drawn(validation.plot_forecast(fit, name, steps=3))[0].lines[1].get_ydata()
    np.testing.assert_allclose(ahead[-3:], fit.forecast(3)["estimate"].sel(series=name)[-3:])
    response = drawn(validation.plot_impulse_responses(fit, [name], steps=4))[0].lines[1]
    expected = fit.impulse_responses(4)["estimate"].sel(series=name)[:, 0]
    np.testing.assert_allclose(response.get_ydata(), expected)


def test_labels_do_not_overlap_at_400_series():
    data = simulate(series=400, periods=30, factors=2, seed=0).data
    fit = vi_engine.fit(Model(2), data, search="none")
    for plot in (validation.plot_inclusion, validation.plot_variance_shares):
        figure = plot(fit)
        figure.draw_without_rendering()
        boxes = [x.get_window_extent() for x in figure.axes[0].get_yticklabels()]
        assert len(boxes) == 40
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_news_waterfall_ends_at_the_new_nowcast():
    impacts = pd.DataFrame(
        {
            "series": [f"${k % 20}^$" for k in range(30)],
            "kind": ["release"] * 20 + ["revision"] * 10,
            "impact": np.random.default_rng(0).normal(0, 0.1, 30),
        }
    )
    after = 2 + impacts["impact"].sum()
    news = SimpleNamespace(target="$^$", period="2016Q4", before=2, after=after, impacts=impacts)
    bars = drawn(validation.plot_news(news))[0].patches
    assert len(bars) == 16
    assert abs(bars[0].get_width()) == pytest.approx(impacts["impact"].abs().max())
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(after)


def test_energy_is_plotted_only_where_there_is_one(reference):
    with pytest.raises(InputError, match="Only the nuts"):
        validation.plot_energy(reference)
    hamiltonian = copy.copy(reference)
    # Thinned so far that the stored energies are independent, though one step hardly moves them.
    energy, change = np.random.default_rng(0).standard_normal((2, *reference._stats["lp"].shape))
    hamiltonian._stats = reference._stats | {"energy": energy, "energy_change": 0.3 * change}
    (ax,) = drawn(validation.plot_energy(hamiltonian))
    assert float(ax.get_title("left").split()[-1]) == pytest.approx(0.09, abs=0.025)
    wide, narrow = (patch.get_data().values.max() for patch in ax.patches)
    assert narrow > 2 * wide


def test_ranked_summaries_have_no_ties(reference):
    mostly_zero = copy.copy(reference)
    rare = np.random.default_rng(0).random(reference._kept.loadings.shape) < 0.05
    mostly_zero._kept = replace(reference._kept, loadings=reference._kept.loadings * rare)
    values = _monitored(mostly_zero)[1]["posterior"]["least mixed loading"].values
    assert len(np.unique(values)) == values.size


@pytest.mark.parametrize("name", [x for x in validation.__all__ if x.startswith("plot_")])
def test_every_plot_refuses_the_wrong_thing(name):
    with pytest.raises(InputError, match="This plot needs"):
        getattr(validation, name)("fit.nc")


def test_unknown_series_are_named(fits):
    with pytest.raises(InputError, match="no series 'gdp'"):
        validation.plot_forecast(fits["joint"], "gdp")
