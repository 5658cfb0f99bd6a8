"""The model's errors, against dense Gaussian forms and the moments of its own draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from vi_engine import InputError, Model, Prior
from vi_engine.model.model import decode_model, encode_model
from vi_engine.model.problem import prepare
from vi_engine.posterior import density, errors
from vi_engine.posterior.draws import draws_from_dataset, draws_to_dataset
from vi_engine.posterior.generative import draw_from_prior


def ragged(**options):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2001-01", periods=24, freq="MS")
    data = pd.DataFrame(rng.normal(size=(24, 3)), dates, ["late", "holes", "gdp"])
    data.iloc[:5, 0] = data.iloc[[3, 9, 10, 23], 1] = np.nan
    data["gdp"] = data["gdp"].where((dates.month % 3 == 0) & (dates != "2001-09-01"))
    prior = Prior(transition_variance=0.05, shock_df=10, noise_df=10)
    return prepare(Model.robust(2, quarterly=["gdp"], **{"prior": prior} | options), data)


def test_steps_follow_each_series_own_calendar():
    steps = ragged().steps
    assert np.argwhere(steps.gaps).tolist() == [[3, 1], [8, 2], [9, 1], [10, 1]]
    assert np.argwhere(steps.first).tolist() == [[0, 1], [2, 2], [5, 0]]
    assert steps.previous[[11, 12, 23], 2].tolist() == [8, -1, 20]
    assert not ragged(error_lags=0).steps.gaps.any()


def test_persistent_errors_have_the_stationary_gaussian_density():
    problem = ragged(tails="normal", volatility="constant")
    draw, _ = draw_from_prior(problem, np.random.default_rng(1))
    found, expected = errors.errors_of(problem, draw), 0.0
    for i, (rho, variance) in enumerate(
        zip(draw.error_persistence, draw.noise_variance, strict=True)
    ):
        own = found[problem.steps.active[:, i], i]
        lags = np.abs(np.subtract.outer(*[np.arange(len(own))] * 2))
        expected += stats.multivariate_normal.logpdf(own, cov=variance * rho**lags / (1 - rho**2))
    assert density.log_likelihood(problem, draw) == pytest.approx(expected, rel=1e-10)


def test_the_models_own_draws_have_student_innovations():
    problem, rng, noise, shocks = ragged(), np.random.default_rng(2), [], []
    for _ in range(150):
        draw, values = draw_from_prior(problem, rng)
        own = replace(problem, panel=replace(problem.panel, values=values))
        innovation, variance = errors.noise_innovations(own, draw)
        noise += [*(innovation / np.sqrt(variance))[problem.steps.active]]
        innovation, variance = errors.shock_innovations(own, draw)
        shocks += [*(innovation / np.sqrt(variance)).ravel()]
        assert_allclose(draw.noise_log_volatility.sum(0, where=problem.steps.active), 0, atol=1e-12)
    df = problem.model.prior.tail_df
    for sample in (noise, shocks):
        assert stats.kstest(sample, stats.t(df).cdf).pvalue > 0.001
        assert stats.kstest(sample, stats.norm.cdf).pvalue < 0.001
    logs = errors.log_innovation(problem.model, np.array(noise[:9]), np.full(9, 4.0))
    assert_allclose(logs, stats.t.logpdf(noise[:9], df, scale=2))


def test_draws_and_the_model_survive_storage():
    problem = ragged(prior=Prior(tail_df=4))
    draws = draw_from_prior(problem, np.random.default_rng(3))[0].map(lambda x: x[None, None])
    stored = draws_to_dataset(problem, draws)
    for name, values in draws_from_dataset(problem, stored).arrays().items():
        assert_allclose(values, getattr(draws, name))
    assert decode_model(encode_model(problem.model)) == problem.model
    with pytest.raises(InputError, match="lacks 'gap_errors'"):
        draws_from_dataset(problem, stored.drop_vars("gap_errors"))


@pytest.mark.parametrize(
    "option",
    [{"intercept": 1}, {"error_lags": 2}, {"tails": "t"}, {"volatility": True}, {"factor_lags": 0}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Model(1, **option)


@pytest.mark.parametrize(
    "option", [{"tail_df": 2}, {"volatility_variance": 5}, {"intercept_variance": {"a": 1}}]
)
def test_a_bad_hyperparameter_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Prior(**option)
