"""Other people's posteriors: under other priors, as other objects, and saved with the report."""

import html

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reference_mcmc
import vi_engine
from sparse_dfm import load
from tests.validation.conftest import posterior_only
from validation import compare
from validation.comparison.posteriors import read_posterior
from validation.comparison.result import with_failures
from validation.saving import _save_draws, file_names
from vi_engine import InputError, Model, Prior
from vi_engine.model.problem import prepare

DENSE = Model(1, prior=Prior(inclusion=0.99, loading_variance=0.01))


def posterior_of(result):
    return result._stored().groups["posterior"]


def test_another_prior_is_refused_unless_asked_for(panel, reference):
    with pytest.raises(InputError, match=r"differ in prior.*across_priors=True"):
        compare(vi_engine.fit(DENSE, panel), reference)
    with pytest.raises(InputError, match=r"lacks 'included'.*across_priors=True"):
        compare(posterior_only(posterior_of(reference).drop_vars("included")), reference)
    with pytest.raises(InputError, match=r"differ in lags\. Across priors"):
        compare(vi_engine.fit(Model(1, lags=1), panel), reference, across_priors=True)
    with pytest.raises(InputError, match="differ in factor_lags"):
        compare(vi_engine.fit(Model(1, factor_lags=2), panel), reference)


def test_another_prior_is_a_difference_and_never_a_witness(panel, reference, fits):
    other = reference_mcmc.sample(DENSE, panel, sampler="gibbs", draws=200, max_draws=200)
    found = compare({"dense": other, "ours": fits["joint"]}, reference, across_priors=True)
    assert found.trustworthy and "dense" not in " ".join(found.modes["approximations"])
    grades = found.grades.groupby("approximation")["grade"].agg(set)
    assert grades["dense"] == {"undecided"} and "good" in grades["ours"]
    opening, dense, _ = found.verdict.split("\n\n")
    assert "a difference between models, and not an error" in opening and "'ours'" not in opening
    assert not any(word in dense for word in ("poor", "rough", "good", "off by", "understated"))
    scores = found.summary.set_index(["approximation", "quantity", "metric"])["value"]
    expected = float(np.abs(other.inclusion - reference.inclusion).mean())
    assert scores["dense", "inclusion", "mean_error"] == pytest.approx(expected, abs=1e-6)
    assert np.isnan(scores["dense", "run", "equivalent_draws"])


def test_only_shared_quantities_are_compared_and_all_is_saved(reference, tmp_path):
    kept = posterior_of(reference)[["loadings", "factors", "noise_variance"]]
    flipped = kept.assign(loadings=-kept["loadings"], factors=-kept["factors"])
    name = "../<b>horseshoe</b>"
    other = posterior_only(flipped.assign_attrs(tuned=True, options={"a": None}))
    found = with_failures(
        compare({name: other}, reference, across_priors=True), {"<i>": "It raised <KeyError>."}
    )
    scores = found.summary.set_index(["quantity", "metric"])["value"]
    assert scores["common_component", "mean_error"] == pytest.approx(0, abs=1e-6)
    assert scores["scaled_factors", "mean_error"] == pytest.approx(0, abs=1e-6)
    assert not {"inclusion", "forecast", "transition"} & set(found.summary["quantity"])
    assert "do not give the inclusion probabilities, forecasts" in found.verdict
    assert found.verdict.endswith("<i>: It failed, and is not judged. It raised <KeyError>.")

    found.save(tmp_path / "new" / "out")
    (folder,) = (tmp_path / "new").iterdir()
    file = file_names([name])[name]
    assert {x.name for x in folder.iterdir()} == {
        "report.html",
        "summary.csv",
        "reference.nc",
        file,
    }
    page = (folder / "report.html").read_text("utf-8")
    assert "<h1>A difference between models, not an error" in page
    assert html.escape(name) in page and "<b>" not in page and "<i>" not in page
    assert 'class="poor"' not in page and 'class="good"' not in page
    assert len(pd.read_csv(folder / "summary.csv")) == len(found.summary)
    xr.testing.assert_allclose(load(folder / "reference.nc").inclusion, reference.inclusion)
    with xr.open_datatree(folder / file, engine="h5netcdf") as tree:
        xr.testing.assert_allclose(tree["posterior"]["factors"], flipped["factors"])


def test_an_object_that_gives_inference_data_is_taken(reference):
    class Method:
        converged, timings = False, {"seconds": 2.0}

        def to_inference_data(self):
            return posterior_only(posterior_of(reference))

    found = compare(Method(), reference)
    assert "stopped before it converged" in found.verdict
    assert found.summary.query("metric == 'seconds'")["value"].item() == 2.0


def test_files_differ_in_more_than_case():
    names = ["joint", "Joint", "a/b", "a b", "国", "内", "x" * 500]
    files = file_names(names)
    assert files["joint"] == "vi-joint.nc" and len({x.lower() for x in files.values()}) == 7
    assert all("/" not in x and len(x) < 80 for x in files.values())


@pytest.mark.parametrize("kept", [[], ["intercept"]])
def test_another_prior_may_lack_the_parts_of_the_errors(panel, reference, kept):
    problem = prepare(Model.robust(1, factor_lags=1), panel)
    given = posterior_of(reference)
    given = given.assign(intercept=given["noise_variance"])[["loadings", "factors", *kept]]
    found = read_posterior(posterior_only(given), problem, 100, 0, across_priors=True)
    assert {"forecast", "error_persistence", "noise_log_volatility"} <= found.lacking
    assert ("common_component" in found.lacking) == ("intercept" in found.lacking) == (not kept)


def test_axes_that_arviz_named_are_taken_in_the_stored_order(reference):
    def read(change=lambda x: x):
        arrays = {name: change(x.values) for name, x in posterior_of(reference).items()}
        unnamed = {
            name: (["chain", "draw", *(f"{name}_dim_{k}" for k in range(x.ndim - 2))], x)
            for name, x in arrays.items()
        }
        return read_posterior(posterior_only(xr.Dataset(unnamed)), reference._problem, 100, 0)

    for name, values in reference._draws().pooled().arrays().items():
        assert np.array_equal(getattr(read().draws, name), values)
    with pytest.raises(InputError, match=r"'loadings' has shape .*'series': 8, .* in that order"):
        read(lambda x: np.moveaxis(x, 2, -1))


def test_bare_draws_of_a_model_with_other_errors_are_refused(reference):
    given = posterior_of(reference)
    with pytest.raises(InputError, match="different models: it has 'intercept'"):
        compare(posterior_only(given.assign(intercept=given["noise_variance"])), reference)


def test_what_netcdf_cannot_hold_does_not_stop_the_saving(tmp_path):
    draws = xr.Dataset({"x": (("chain", "draw"), np.eye(2), {"tuned": None})})
    stats = xr.Dataset({"warning": (("chain", "draw"), np.array([[None, {"a": 1}]] * 2))})
    given = posterior_only(draws, sample_stats=stats, pooled=draws.stack(sample=["chain", "draw"]))
    _save_draws("mine", given, tmp_path / "mine.nc")
    assert given["posterior"]["x"].attrs["tuned"] is None
    with xr.open_datatree(tmp_path / "mine.nc", engine="h5netcdf") as tree:
        assert tree["sample_stats"]["warning"].values[0].tolist() == ["None", "{'a': 1}"]
        assert tree["pooled"]["x"].values.tolist() == [1, 0, 0, 1]
