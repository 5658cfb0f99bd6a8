import copy
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import sparse_dfm as sdfm
from tests.display import gallery
from tests.display.conftest import SHORT
from tests.display.gallery import ALL, az
from vi_engine.posterior.inference_data import groups_of, is_legacy_arviz
from vi_engine.posterior.prior_draws import LARGEST_FACTOR

pytestmark = pytest.mark.filterwarnings("ignore")
FIRST_TRIED = [
    name
    for name in gallery.CALLS
    if name in ("loo", "plot_loo_pit", "plot_ppc_pit", "plot_bpv", "psens", "psense")
]


@pytest.fixture(scope="module", autouse=True)
def without_arvizs_compiler():
    with pytest.MonkeyPatch.context() as patch:
        if is_legacy_arviz():
            patch.setattr(az.Numba, "numba_flag", False)
        yield


@pytest.fixture(scope="module")
def outputs(robust, reference):
    return {
        "fit": robust.to_inference_data(draws=50, **ALL),
        "reference": reference.to_inference_data(**ALL),
    }


@pytest.mark.parametrize("kind", ["fit", "reference"])
@pytest.mark.parametrize(
    "name",
    [x if x in FIRST_TRIED else pytest.param(x, marks=pytest.mark.examples) for x in gallery.CALLS],
)
def test_the_gallery(outputs, kind, name):
    gallery.check(name, outputs[kind])


@pytest.mark.examples
def test_the_gallery_of_the_other_arviz(plain, robust, tmp_path):
    if not (other := os.environ.get("SPARSE_DFM_OTHER_PYTHON")):
        pytest.skip("SPARSE_DFM_OTHER_PYTHON names no interpreter with the other ArviZ")
    plain.save(tmp_path / "fit.nc", draws=50)
    reference = sdfm.sample(robust.model, robust.data, sampler="gibbs", start=robust, **SHORT)
    reference.save(tmp_path / "reference.nc")
    command = [other, "-m", "tests.display.gallery", *tmp_path.iterdir()]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    only_there = "plot_ppc_pit" if is_legacy_arviz() else "plot_bpv"
    assert done.stdout.splitlines().count(only_there) == 2


def test_the_energy_of_nuts(reference):
    hamiltonian = copy.copy(reference)
    energy = np.random.default_rng(0).standard_normal(reference._stats["lp"].shape)
    hamiltonian._stats = reference._stats | {"energy": energy}
    for name in gallery.OF_NUTS:
        gallery.check(name, hamiltonian.to_inference_data(), gallery.OF_NUTS)


def test_every_group_has_the_schemas_attributes(outputs):
    for idata in outputs.values():
        groups, _ = groups_of(idata)
        assert {"prior", "prior_predictive", "log_prior"} <= groups.keys()
        for group in groups.values():
            assert group.attrs["inference_library"] == "sparse-dfm"
            assert group.attrs["inference_library_version"] == sdfm.__version__
            assert pd.Timestamp(group.attrs["created_at"]).tz is not None
            assert ("sample_dims" in group.attrs) == ("draw" in group.dims)


def test_the_panel_keeps_its_name_and_shape_beside_its_observed_cells(outputs, ragged, robust):
    idata = outputs["fit"]
    observed, replicated = (idata[x] for x in ("observed_data", "posterior_predictive"))
    assert_allclose(observed["y"].transpose("time", "series"), ragged)
    assert replicated["y"].dims == ("chain", "draw", "time", "series")
    assert idata["log_likelihood"]["y"].dims == ("chain", "draw", "observation")
    labels = {x: observed[f"observation_{x}"].variable for x in ("time", "series")}
    assert_allclose(observed["y_observed"], observed["y"].sel(labels))
    assert replicated["y"].sel(series="gdp").count("time").max() == 8
    alone = robust.to_inference_data(draws=2, log_likelihood=True)
    assert [list(alone[x].data_vars) for x in ("observed_data", "log_likelihood")] == [["y"]] * 2


def test_what_arviz_was_given_still_loads_and_compares(plain, reference, outputs, tmp_path):
    idata = plain.to_inference_data(draws=50, **ALL)
    idata.to_netcdf(str(tmp_path / "arviz.nc"))
    plain.save(tmp_path / "ours.nc", draws=50, **ALL)
    groups, _ = groups_of(idata)
    for name in ("arviz.nc", "ours.nc"):
        loaded = sdfm.load(tmp_path / name)
        pd.testing.assert_frame_equal(loaded.data, plain.data)
        for group, found in groups_of(loaded.to_inference_data())[0].items():
            xr.testing.assert_equal(found, groups[group])
    assert len(sdfm.compare(idata, outputs["reference"]).summary)


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"error_lags": 1, "tails": "student"}, marks=pytest.mark.examples)],
    ids=str,
)
def test_loo_pit_is_uniform_if_the_model_holds_and_not_otherwise(options):
    sizes = {"series": 12, "periods": 90, "factors": 1, "true_share": 1, "missing": 0.1}
    data = sdfm.simulate(**sizes, noise_share=(0.4, 0.7), **options).data

    def p_value(panel):
        fit = sdfm.fit(sdfm.Model(1, **options), panel)
        idata = fit.to_inference_data(draws=100, log_likelihood=True, posterior_predictive=True)
        pit = gallery.pit(idata)
        assert pit.shape == (panel.count().sum(),)
        return min(stats.kstest(x, "uniform").pvalue for x in (pit, np.abs(2 * pit - 1)))

    assert p_value(data) > 1e-3
    skewed = np.random.default_rng(0).exponential(3 * data.std(), data.shape)
    assert p_value(data + skewed) < 1e-3


def test_the_replicates_pit_is_the_models_own(outputs):
    groups, _ = groups_of(outputs["reference"])
    y, replicates = (groups[x]["y_observed"] for x in ("observed_data", "posterior_predictive"))
    draws = groups["posterior"].merge(groups["constant_data"])
    direct = y["observation_series"] != "gdp"
    y, replicates = y[direct], replicates[..., direct]
    cells = draws.sel({x: y[f"observation_{x}"] for x in ("time", "series")})
    mean = cells["center"] + cells["scale"] * (cells["factors"] * cells["loadings"]).sum("factor")
    z = (y - mean.squeeze("lag")) / (cells["scale"] * cells["noise_variance"] ** 0.5)
    expected = stats.norm.cdf(z.transpose("chain", "draw", ...)).mean(axis=(0, 1))
    assert_allclose((replicates < y).mean(["chain", "draw"]), expected, atol=4 * 0.5 / 200**0.5)


def test_the_prior_is_exact_and_stays_finite_where_it_explodes():
    data = sdfm.simulate(series=3, periods=150, factors=1, true_share=1).data
    groups, _ = groups_of(sdfm.fit(sdfm.Model(1), data).to_inference_data(draws=100, prior=True))
    prior, radius = groups["prior"], groups["sample_stats_prior"]["spectral_radius"]
    for name, law in (("transition", stats.cauchy(0, 2**0.5)), ("noise_variance", stats.levy)):
        assert stats.kstest(prior[name].values.ravel(), law.cdf).pvalue > 1e-3
    assert float(prior["included"].mean()) == pytest.approx(0.2, abs=4 * 0.4 / np.sqrt(1200))
    assert_allclose(radius, np.abs(prior["transition"].squeeze(["factor", "source"]))[..., 0])
    assert LARGEST_FACTOR / 10 < np.abs(prior["factors"]).max() <= LARGEST_FACTOR
    y, scaling = groups["prior_predictive"]["y"], groups["constant_data"]
    assert np.isfinite(y).all()
    common = (prior["factors"] * prior["loadings"]).sum(["factor", "lag"])
    noise = ((y - scaling["center"]) / scaling["scale"] - common) / prior["noise_variance"] ** 0.5
    stationary = noise.isel(chain=0, draw=radius.values[0] < 1)
    assert stats.kstest(stationary.values.ravel(), "norm").pvalue > 1e-3


def test_log_prior_holds_the_top_level_densities_only(outputs, ragged):
    groups, _ = groups_of(outputs["fit"])
    draws, found = groups["posterior"], groups["log_prior"]
    noise, shock = draws["noise_variance"], draws["shock_variance"]

    def normal(x, variance):
        return xr.apply_ufunc(lambda a, b: stats.norm.logpdf(a, scale=np.sqrt(b)), x, variance)

    start = draws["initial_factors"].isel(presample=slice(draws.sizes["transition_lag"]))
    expected = {
        "loadings": (draws["included"] * normal(draws["loadings"], 2 * noise)).sum(
            ["factor", "lag"]
        ),
        "included": np.log(0.8 - 0.6 * draws["included"]).sum(["factor", "lag"]),
        "noise_variance": stats.levy.logpdf(noise),
        "intercept": normal(draws["intercept"], sdfm.Prior().intercept_variance * noise),
        "transition": normal(draws["transition"], 2 * shock).sum(["source", "transition_lag"]),
        "shock_variance": stats.levy.logpdf(shock),
        "initial_factors": normal(start, 2).sum(["presample", "factor"]),
    }
    assert set(found) == set(expected)
    for name, values in expected.items():
        assert_allclose(found[name], values, err_msg=name)
    learning = sdfm.Model(1, lags=1, prior=sdfm.Prior(inclusion="learn", rate_shape=(2, 3)))
    idata = sdfm.fit(learning, ragged.iloc[:, :4]).to_inference_data(draws=5, prior=True)
    rates = stats.beta.logpdf(idata["posterior"]["inclusion_rate"], 2, 3)
    assert_allclose(idata["log_prior"]["inclusion_rate"], rates)
    assert "included" not in idata["log_prior"]


def test_power_scaling_finds_a_prior_that_is_in_conflict():
    data = sdfm.simulate(series=6, periods=80, factors=1, true_share=1).data

    def sensitivity(prior):
        idata = sdfm.fit(sdfm.Model(1, prior=prior), data).to_inference_data(prior=True)
        own = {"var_names": ["noise_variance"]}
        if is_legacy_arviz():
            found = az.psens(idata, component_var_names=["noise_variance"], **own)
        else:
            found = az.psense(idata, group_var_names=["noise_variance"], **own)["noise_variance"]
        return float(found.median())

    assert sensitivity(sdfm.Prior()) < 0.05 < sensitivity(sdfm.Prior(noise_df=60, noise_scale=5))
