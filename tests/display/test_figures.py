import pickle

import nbformat
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sparse_dfm as sdfm
from notebooks.execute import execute
from tests.display.conftest import NAMES
from tests.validation.test_plots import drawn

pytestmark = pytest.mark.filterwarnings("ignore:Extreme outliers")
# Each cell, and the pictures that it must show.
CELLS = [
    ("import sparse_dfm as sdfm; result = sdfm.load('reference.nc')", 0),
    ("sdfm.plot_inclusion(result)", 1),
    ("kept = sdfm.plot_loadings(result)", 0),
    ("from matplotlib.figure import Figure; sdfm.plot_factors(result, ax=Figure().subplots())", 1),
    ("sdfm.plot_rank(result)", 1),
    ("import matplotlib.pyplot as plt; plt.plot([1, 2]);", 1),
    ("kept", 1),
    ("%matplotlib inline\nsdfm.plot_inclusion(result)", 1),
    ("sdfm.plot_factors(result, ax=plt.subplots()[1])", 1),
    ("figure = sdfm.plot_factors(result, ax=plt.subplots()[1])", 1),
    ("assert not plt.get_fignums()", 0),
]


@pytest.mark.examples
def test_a_kernel_shows_each_plot_once(reference, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    reference.save(tmp_path / "reference.nc")
    sources = [*(source for source, _ in CELLS), "result"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(x) for x in sources])
    nbformat.write(notebook, tmp_path / "fresh.ipynb")
    *cells, last = execute(tmp_path / "fresh.ipynb", tmp_path, setup="").cells
    pictures = [sum("image/png" in x.get("data", {}) for x in cell.outputs) for cell in cells]
    assert pictures == [count for _, count in CELLS]
    assert "Leading loadings" in last.outputs[0].data["text/html"]


def test_a_plot_is_still_a_plain_figure(plain):
    figure = sdfm.plot_elbo(plain)
    assert type(figure) is Figure and not pyplot.get_fignums()
    assert pickle.loads(pickle.dumps(figure))._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        *((x, 1) for x in ("inclusion", "factors", "loadings", "discounted")),
        *((x, 2) for x in ("volatility", "elbo")),
    ],
)
def test_a_plot_draws_on_the_users_axes_and_leaves_the_rest_alone(robust, name, count):
    plot, figure = getattr(sdfm, f"plot_{name}"), Figure()
    other, *axes = figure.subfigures(1, 2)[0].subplots(count + 1)
    formula = other.set_title("$x^2$")
    assert plot(robust, ax=axes[0] if count == 1 else axes) is figure
    drawn(figure)
    assert all(ax.has_data() for ax in axes) and not other.has_data()
    assert formula.get_parse_math()
    for wrong in ([other, *axes], figure):
        with pytest.raises(sdfm.InputError, match="axes"):
            plot(robust, ax=wrong)


def test_the_loadings_are_plotted_with_their_intervals(reference):
    (ax,) = drawn(sdfm.plot_loadings(reference, NAMES[::-2], level=0.5))
    expected = reference.loading_intervals(level=0.5).sel(series=NAMES[::-2]).squeeze()
    bars, dots = ax.collections
    assert_allclose(np.array(bars.get_segments())[..., 0].T, [expected["lower"], expected["upper"]])
    assert_allclose(dots.get_offsets()[:, 0], expected["estimate"])
    assert [x.get_text() for x in ax.get_yticklabels()] == NAMES[::-2]


def test_volatility_and_discounts_are_the_results_own(robust, plain):
    errors = robust.errors
    shocks, noise = drawn(sdfm.plot_volatility(robust, ["late", NAMES[1]]))
    assert_allclose(shocks.lines[0].get_ydata(), errors["shock_volatility"][:, 0])
    expected = errors["noise_volatility"].sel(series="late").values
    assert_allclose(noise.lines[0].get_ydata()[10:20], expected[10:20])
    assert np.isnan(noise.lines[0].get_ydata()[:6]).all()
    (ax,) = drawn(sdfm.plot_discounted(robust))
    weights = errors["noise_weight"].values
    assert_allclose(ax.collections[0].get_offsets()[:, 1], weights[weights < 0.5])
    assert ax.texts[0].get_text().startswith("<script>")
    for plot, option in ((sdfm.plot_volatility, "stochastic"), (sdfm.plot_discounted, "student")):
        with pytest.raises(sdfm.InputError, match=option):
            plot(plain)


def test_a_prior_without_indicators_is_left_out_of_their_plots(plain, reference):
    posterior = plain.to_inference_data(draws=50)["posterior"]
    lean = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({x: posterior[x] for x in ("loadings", "factors")})}
    )
    both = sdfm.compare({"lean": lean, "whole": plain}, reference, across_priors=True)
    assert [ax.get_title("left")[:5] for ax in sdfm.plot_inclusion_scatter(both).axes] == ["whole"]
    alone = sdfm.compare({"lean": lean}, reference, across_priors=True)
    kinds = {ax.get_xlabel() for ax in sdfm.plot_marginals(alone).axes}
    assert kinds == {"scaled loading", "common component"}
    for plot in (sdfm.plot_inclusion, sdfm.plot_predictive):
        with pytest.raises(sdfm.InputError, match="only the reference has"):
            plot(alone)
