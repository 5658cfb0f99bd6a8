"""The samplers target the right posterior."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy import stats

import vi_engine
from benchmarks import agreement, geweke
from reference_mcmc import numpyro_inputs, numpyro_model, sample
from vi_engine.model import DataWarning, Model, Prior
from vi_engine.model.problem import prepare

ONE_BATCH = {"draws": 400, "max_draws": 400, "warmup": 150, "chains": 2, "threads": 1}


@pytest.mark.parametrize("name", geweke.problems())
def test_gibbs_passes_the_joint_distribution_test(name):
    assert geweke.worst_score(geweke.problems()[name], 5000, seed=0) < geweke.LIMIT


def test_the_sweep_of_wide_panels_passes_the_joint_distribution_test():
    problem = geweke.problems()["single indicators"]
    assert geweke.worst_score(problem, 5000, 0, geweke.free_shears) < geweke.LIMIT


def test_a_wrong_sampler_fails_the_joint_distribution_test():
    problem = geweke.problems()["learned rates"]
    assert geweke.worst_score(problem, 5000, 0, geweke.overcounted_data) > geweke.LIMIT


@pytest.mark.examples
def test_samplers_agree_within_five_errors():
    model, data = agreement.problems()["unequal priors"]
    samplers = ("nuts", "enumerated", "gibbs", "tempered")
    references = [sample(model, data, sampler=sampler, **ONE_BATCH) for sampler in samplers]
    assert max(agreement.gaps(references).values()) < agreement.LIMIT
    assert not jax.config.jax_enable_x64
    assert {"lp", "energy", "diverging"} <= set(references[0].to_inference_data().sample_stats)
    for reference in references:
        assert reference.inclusion[0, 0, 0] == 1
        assert reference.inclusion[1, 1, 0] == 0

    other = replace(model, prior=replace(model.prior, noise_scale=2.0))
    references[1:] = [sample(other, data, sampler="gibbs", **ONE_BATCH)]
    assert agreement.gaps(references)["nuts", "gibbs"] > agreement.LIMIT


@pytest.mark.parametrize(
    "sampler",
    [
        *(pytest.param(x, marks=pytest.mark.examples) for x in ("nuts", "enumerated")),
        "gibbs",
        "tempered",
    ],
)
def test_awkward_panel_gives_finite_results_and_an_empty_series_its_prior(sampler):
    # Shapes and warm-up are those of the test above, so NUTS is not compiled again.
    model, data = agreement.problems()["unequal priors"]
    data = data.assign(y0=1e12 * data.y0, y1=1e-12 * data.y0, y2=np.nan, y3=7.0, y4=np.nan)
    data.loc[3, "y4"], data.loc[10] = 1.0, np.nan
    with pytest.warns(DataWarning):
        found = sample(model, data, sampler=sampler, **ONE_BATCH | {"draws": 50, "max_draws": 50})
    for values in (found.factors, found.common_component, found.forecast().estimate[:, :5]):
        assert np.isfinite(values).all()
    assert np.array_equal(found.inclusion[2].T.values.ravel(), model.prior.inclusion[2])
    assert not found.loadings[2].any()
    assert not found.common_component[:, 2].any()
    assert np.corrcoef(found.common_component[:, 0], data.y0.fillna(0))[0, 1] > 0.7


def test_learned_rates_agree_within_five_errors():
    _, data = agreement.problems()["learned rates"]
    prior = Prior(inclusion="learn", rate_shape=(2, 5), transition_variance=0.05, shock_df=10)
    model = Model(1, prior=prior)
    references = [sample(model, data, sampler=name, **ONE_BATCH) for name in ("nuts", "gibbs")]
    assert agreement.gaps(references)["nuts", "gibbs"] < agreement.LIMIT


@pytest.mark.examples
def test_evidence_is_the_mean_likelihood_under_the_numpyro_prior():
    prior = Prior(inclusion="learn", rate_shape=(2, 3), noise_df=3, transition_variance=0.1)
    model = Model(1, lags=1, prior=prior, quarterly=["1"])
    data = np.array([[0.3, 1.0], [-1.2, np.nan], [np.nan, np.nan], [2.0, 2.5]])
    problem, inputs = prepare(model, data), numpyro_inputs(model, data)
    with jax.enable_x64(True):
        predictive = Predictive(numpyro_model, num_samples=30_000, parallel=True)
        drawn = jax.jit(lambda key: predictive(key, **inputs | {"y": None}))(jax.random.key(0))
    drawn = {name: np.asarray(x) for name, x in drawn.items()}
    sd = np.sqrt(drawn["noise_variance"])
    loadings = inputs["patterns"][[0, 1], drawn["pattern"]] * sd[..., None] * drawn["unit_slab"]
    common, observed = problem.common(drawn["path"], loadings), problem.panel.observed
    residuals = ((drawn["y"].swapaxes(1, 2) - common) / sd[:, None])[:, observed]
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 1e-3

    cells = stats.norm.pdf(problem.panel.values, common, sd[:, None])
    likelihood = cells[:, observed].prod(axis=1)
    found = sample(model, data, sampler="tempered", draws=2000, thin=8, threads=1)
    error = np.hypot(stats.sem(likelihood) / likelihood.mean(), found.log_evidence_error)
    assert error < 0.03
    assert abs(found.log_evidence - np.log(likelihood.mean())) < 4 * error
    assert found.round_trips > 100


def test_evidence_bounds_the_elbo():
    data = vi_engine.model.simulate(series=5, periods=30, factors=1, true_share=0.8).data
    found = sample(Model(1), data, sampler="tempered", max_draws=1000, threads=1)
    for family in ("factorized", "joint"):
        gap = found.log_evidence - vi_engine.fit(Model(1), data, family=family).elbo
        assert -found.log_evidence_error < gap < 15
