"""The Gibbs samplers target the right posterior under real errors and calendars."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import agreement, geweke
from benchmarks.geweke_problems import ALL, robust_problems
from reference_mcmc import sample
from vi_engine.model import Model, Prior
from vi_engine.model.problem import prepare
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.generative import draw_from_prior

PROBLEMS = robust_problems()


def quick(name):
    return pytest.param(name, marks=() if name.startswith("all") else pytest.mark.examples)


@pytest.mark.parametrize("name", [quick(name) for name in PROBLEMS])
def test_gibbs_passes_the_joint_distribution_test(name):
    assert geweke.worst_score(PROBLEMS[name], 3000, seed=0) < geweke.LIMIT


def test_the_ladder_passes_the_joint_distribution_test():
    assert geweke.worst_score(PROBLEMS["all"], 800, seed=0, tempered=True) < geweke.LIMIT


def test_a_wrong_sampler_fails_the_joint_distribution_test():
    assert geweke.worst_score(PROBLEMS["all"], 3000, 0, geweke.slow_steps_as_fast) > geweke.LIMIT


@pytest.mark.examples
def test_evidence_is_the_mean_likelihood_under_the_prior():
    prior = Prior(inclusion=0.5, noise_df=5, shock_df=8, transition_variance=0.1)
    prior = replace(prior, intercept_variance=0.5, tail_df=4, volatility_variance=0.4)
    model, rng = Model(1, prior=prior, **ALL), np.random.default_rng(0)
    data = np.array([[0.3, np.nan], [np.nan, 1.0], [np.nan, 0.2], [2.0, 2.5]])
    problem = prepare(model, data)
    drawn = [draw_from_prior(problem, rng)[0].arrays() for _ in range(12_000)]
    draws = Draws(**{name: np.stack([x[name] for x in drawn]) for name in drawn[0]})
    # The gaps are simulated on from the error that the data give, and not from the prior's.
    rho, sd = draws.error_persistence[:, 0], np.sqrt(draws.noise_variance[:, 0])
    error = errors.errors_of(problem, draws)[:, 0, 0]
    for t in (1, 2):
        scale = sd * np.exp(draws.noise_log_volatility[:, t, 0] / 2)
        draws.gap_errors[:, t - 1] = error = rho * error + scale * rng.standard_t(4, len(sd))
    cells = errors.log_innovation(model, *errors.noise_innovations(problem, draws))
    likelihood = np.exp(cells[:, problem.panel.observed].sum(axis=1))
    found = sample(model, data, sampler="tempered", draws=2000, thin=4, threads=1)
    error = np.hypot(stats.sem(likelihood) / likelihood.mean(), found.log_evidence_error)
    assert error < 0.04
    assert abs(found.log_evidence - np.log(likelihood.mean())) < 4 * error


def test_gibbs_and_the_ladder_agree_within_five_errors():
    model, data = agreement.robust_problems()["real errors"]
    plan = {"draws": 250, "max_draws": 250, "warmup": 200, "chains": 2, "threads": 1}
    references = [sample(model, data, sampler=name, **plan) for name in ("gibbs", "tempered")]
    assert agreement.gaps(references)["gibbs", "tempered"] < agreement.LIMIT
    other = replace(model, prior=replace(model.prior, tail_df=30))
    references[0] = sample(other, data, sampler="gibbs", **plan)
    assert agreement.gaps(references)["gibbs", "tempered"] > agreement.LIMIT
