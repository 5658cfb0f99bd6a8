import copy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reference_mcmc
import vi_engine
from tests.validation.conftest import posterior_only
from validation import compare
from validation.comparison import quantities
from vi_engine.model import InputError, Model, Prior, simulate
from vi_engine.model.problem import prepare
from vi_engine.posterior.draws import REQUIRED, draws_to_dataset
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.posterior.inference_data import import_arviz
from vi_engine.posterior.symmetry import relabel


def values(approximation, reference, **options):
    summary = compare(approximation, reference, **options).summary
    return summary.set_index(["quantity", "metric"])["value"]


@pytest.fixture
def posterior(reference):
    return reference._stored().groups["posterior"].copy(deep=True)


def test_summary_has_one_row_for_each_score(comparison, fits, reference):
    summary = comparison.summary.set_index(["approximation", "quantity", "metric"]).sort_index()
    assert summary.index.is_unique
    assert list(summary.columns) == ["value", "mc_error", "noise_floor"]
    assert summary.drop(["posterior", "run"], level="quantity").notna().all(axis=None)
    for name, fit in fits.items():
        error = np.abs(fit.inclusion - reference.inclusion).mean().item()
        assert summary.loc[(name, "inclusion", "mean_error"), "value"] == pytest.approx(error)
        assert summary.loc[(name, "run", "seconds"), "value"] == fit.timings["seconds"]
    rate = reference.diagnostics["ess_bulk"].min() / reference.timings["seconds"]
    assert summary.loc[("joint", "run", "reference_ess_per_second"), "value"] == rate


def test_a_second_exact_run_scores_the_noise_floor(panel, reference):
    again = reference_mcmc.sample(Model(1), panel, sampler="gibbs", draws=500, seed=1, threads=1)
    comparison = compare(again, reference.to_inference_data())
    scored = comparison.summary.query("mc_error > 0")
    # The floor is estimated from the same draws, so it has an error like the value's.
    errors = (scored["value"] - scored["noise_floor"]) / (np.sqrt(2) * scored["mc_error"])
    # Both are estimated from a few blocks, so single ratios have heavy tails. Judge them together.
    assert np.sqrt((errors**2).mean()) < 2
    assert comparison.verdict.startswith("gibbs: Good in the typical and the worst cell: inclusion")
    assert set(comparison.grades["grade"]) <= {"good", "undecided"}


def test_known_distortions_show_where_they_should(posterior, reference):
    logs = np.log(posterior["noise_variance"])
    mean, sd = logs.mean(("chain", "draw")), logs.std(("chain", "draw"), ddof=1)
    posterior["noise_variance"] = np.exp(mean + 0.5 * (logs - mean) + 0.4 * sd)
    for name, power in (("factors", 1), ("loadings", -1), ("shock_variance", 2)):
        posterior[name] = posterior[name] * 8.0**power
    comparison = compare(posterior_only(posterior[list(REQUIRED)]), reference, draws=10**6)
    found = comparison._values("approximation")
    assert found["noise_variance", "mean_error"] == pytest.approx(0.4, abs=1e-4)
    assert found["noise_variance", "sd_ratio"] == pytest.approx(0.5, abs=1e-4)
    assert found["factors", "sd_ratio"] == pytest.approx(8, abs=1e-4)
    for quantity in ("common_component", "scaled_factors", "scaled_loadings", "scaled_transition"):
        assert found[quantity, "wasserstein"] < 1e-5
    assert np.isnan(found["posterior", "pareto_k"])
    assert "Log noise variances: means poor on average (off by 0.40 sd)" in comparison.verdict
    assert "sds poor and understated (× 0.50 at the median; × 0.50 at worst" in comparison.verdict
    assert "scale enters the unscaled factors and unscaled loadings" in comparison.verdict


def test_forecasts_carry_the_noise_variance(posterior, reference):
    for name in ("noise_variance", "shock_variance"):
        posterior[name] = 4 * posterior[name]
    posterior["factors"] = 2 * posterior["factors"]
    ratio = values(posterior_only(posterior), reference)["forecast", "sd_ratio"]
    assert ratio == pytest.approx(2, rel=4 / np.sqrt(2000))


def test_signs_and_order_of_every_draw_are_undone():
    data = simulate(series=12, periods=60, factors=2, lags=1, true_share=0.4, seed=0).data
    exact = reference_mcmc.sample(
        Model(2, lags=1), data, sampler="gibbs", chains=1, draws=100, max_draws=100
    )
    rng = np.random.default_rng(0)
    order, signs = rng.random((1, 100, 2)).argsort(), rng.choice([-1.0, 1.0], (1, 100, 2))
    mixed = draws_to_dataset(exact._problem, relabel(exact._draws(), order, signs))
    distances = values(posterior_only(mixed), exact).xs("mean_error", level=1).drop("forecast")
    assert distances.max() < 1e-5


def test_common_component_at_cells_equals_the_whole():
    data = np.random.default_rng(0).standard_normal((12, 3))
    data[np.arange(12) % 3 != 2, 1] = np.nan
    problem = prepare(Model(2, lags=1, quarterly=["1"]), data)
    draws = draw_from_prior(problem, np.random.default_rng(1))[0].map(lambda x: x[None])
    found = quantities.common_at(problem, draws, *np.indices((12, 3)).reshape(2, -1))
    np.testing.assert_allclose(found.ravel(), problem.common(draws.path, draws.loadings).ravel())


def test_cells_are_bounded_and_forecasts_are_of_unseen_values():
    data = np.random.default_rng(0).standard_normal((30, 400))
    data[-2:, :200] = data[3:, 0] = np.nan
    cells = quantities.choose_cells(prepare(Model(2), data))
    assert {len(x[0]) for x in (cells.loadings, cells.common, cells.forecast)} == {200}
    periods, series = cells.forecast
    assert np.isnan(np.vstack([data, np.full((4, 400), np.nan)])[periods, series]).all()
    assert (periods.min(), periods.max()) == (28, 33)
    assert 0 not in cells.series[0]


def test_pareto_k_reads_p_over_q(posterior, reference):
    tail = np.random.default_rng(0).exponential(size=(4, 5000))  # weights with k = 1
    stats = xr.Dataset({"lp": (("a", "b"), 0 * tail), "log_q": (("a", "b"), -tail)})
    found = values(posterior_only(posterior, sample_stats=stats), reference, draws=64)
    assert found["posterior", "pareto_k"] == pytest.approx(1, abs=3 * 2 / np.sqrt(425))


def test_a_fit_has_the_pareto_k_of_its_stored_draws(fits, reference, comparison):
    stored = values(fits["joint"].to_inference_data(), reference, draws=64)["posterior", "pareto_k"]
    assert comparison._values("joint")["posterior", "pareto_k"] == pytest.approx(stored)


def test_a_fits_worth_in_draws_does_not_depend_on_those_scored(fits, reference, comparison):
    few, many = values(fits["joint"], reference, draws=64)["run"], comparison._values("joint")
    assert few["ess_per_second"] == many["run", "ess_per_second"]
    assert few["ess_per_second"] == pytest.approx(few["equivalent_draws"] / few["seconds"])
    reached = few["equivalent_draws"] >= 100
    assert few["seconds_to_accuracy"] == (few["seconds"] if reached else np.inf)
    assert 0 < few["reference_seconds_to_accuracy"] < few["reference_seconds"]


def test_a_known_bias_is_worth_the_draws_that_err_as_much(posterior, reference):
    problem, draws = reference._problem, reference._draws().pooled()
    common = problem.common(draws.path, draws.loadings)
    squared = ((0.2 * common.mean(axis=0)) ** 2).sum() / common.var(axis=0).sum()
    posterior["loadings"] = 1.2 * posterior["loadings"]
    found = values(posterior_only(posterior), reference, draws=64)["run", "equivalent_draws"]
    assert 1 / found == pytest.approx(squared, abs=3 / 400)  # noise, at the gate's least ESS


def test_the_evidence_gap_sets_symmetry_apart(fits, reference):
    known = copy.copy(reference)
    known.log_evidence, known.log_evidence_error = fits["joint"].elbo + 3, 0.1
    found = values(fits["joint"].to_inference_data(), known, draws=64)["posterior"]
    expected = [3, np.log(2), 3 - np.log(2)]
    assert found[["evidence_gap", "symmetry_gap", "remaining_gap"]].tolist() == pytest.approx(
        expected
    )


def test_an_untrustworthy_reference_gives_only_its_reasons(panel, fits):
    short = reference_mcmc.sample(Model(1), panel, sampler="gibbs", draws=20, max_draws=20)
    comparison = compare(fits, short, draws=64)
    assert set(comparison.grades["grade"]) == {"undecided"}
    text = comparison.verdict
    assert text == " ".join(["No verdict: the reference is not trustworthy.", *short.reasons])


def test_other_models_and_data_are_refused(panel, reference):
    dated = panel.set_axis(pd.date_range("2000", periods=50, freq="MS"))
    for model, data, message in [
        (Model(1, prior=Prior(inclusion=0.5)), panel, "differ in prior"),
        (Model(1), 2 * panel, "their values"),
        (Model(1), dated.iloc[1:], "their values"),
        (Model(1), panel.iloc[:, 1:], "their series"),
    ]:
        fit = vi_engine.fit(model, data, search="none")
        for approximation in (fit, fit.to_inference_data(draws=20)):
            with pytest.raises(InputError, match=message):
                compare(approximation, reference)


def test_unusable_arguments_are_refused(posterior, fits, reference):
    for approximation, message in [
        ("fit.nc", "not str"),
        ({}, "at least one"),
        (xr.DataTree(), "no posterior"),
        (posterior_only(posterior.drop_vars("included")), "lacks 'included'"),
        (posterior_only(posterior.isel(draw=[0])), "at least 64 draws"),
        (posterior_only(posterior.assign(factors=posterior["factors"] * np.nan)), "finite"),
        (posterior_only(posterior.assign(shock_variance=-posterior["shock_variance"])), "positive"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(approximation, reference)
    for swapped in (fits["joint"], fits["joint"].to_inference_data(draws=20)):
        with pytest.raises(InputError, match="first argument"):
            compare(reference, swapped)


def test_compare_needs_neither_matplotlib_nor_jax(reference, tmp_path):
    reference.save(tmp_path / "reference.nc")
    code = (
        "import sys, validation, xarray; tree = xarray.load_datatree(sys.argv[1]);"
        "validation.compare(tree, tree, draws=64).verdict;"
        "print([name for name in ('jax', 'matplotlib') if name in sys.modules])"
    )
    run = [sys.executable, "-c", code, tmp_path / "reference.nc"]
    assert subprocess.run(run, capture_output=True, text=True, check=True).stdout.strip() == "[]"


def test_arviz_accepts_fits_and_references(fits, reference):
    from matplotlib import pyplot

    arviz = import_arviz()
    for result in (fits["joint"], reference):
        data = result.to_inference_data()
        table = arviz.summary(data, var_names=["noise_variance", "transition", "included"])
        assert len(table) == 17
        assert float(table["r_hat"].iloc[0]) < 1.02
        for plot in (arviz.plot_trace, arviz.plot_rank, arviz.plot_forest):
            plot(data, var_names=["shock_variance"], backend="matplotlib")
            filled = [ax.has_data() for ax in pyplot.gcf().axes]
            pyplot.close("all")
            assert any(filled)
