import itertools

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import PRIOR, gaps
from reference_mcmc import sample
from tests.validation.conftest import posterior_only
from validation import Calibration, calibrate, plot_calibration
from validation.calibration import invariants, template
from validation.uniformity import Uniformity
from vi_engine.model import InputError, Model, Prior
from vi_engine.posterior.draws import Draws, draws_to_dataset
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.posterior.symmetry import relabel

MODEL = Model(2, lags=1, prior=PRIOR, standardize=False)


def short_gibbs(model, data, seed):
    budget = {"chains": 1, "warmup": 100, "draws": 64, "max_draws": 64, "thin": 5}
    return sample(model, data, sampler="gibbs", seed=seed, **budget)


def prior_draws(problem, count, rng):
    drawn = [draw_from_prior(problem, rng)[0].arrays() for _ in range(count)]
    return Draws(**{name: np.array([x[name] for x in drawn]) for name in drawn[0]})


def test_p_values_and_bands_equal_a_full_enumeration():
    null = Uniformity(5, 3)
    samples = np.array(list(itertools.product(range(4), repeat=5)))
    counts = np.array([null.counts(ranks) for ranks in samples])
    statistic = null.tails[np.arange(4), counts].min(axis=1)
    exact = (statistic[None] <= statistic[:, None]).mean(axis=1)
    np.testing.assert_allclose([null.p_value(ranks) for ranks in samples], exact, atol=1e-12)
    lower, upper = null.band(0.1)
    np.testing.assert_array_equal(((counts >= lower) & (counts <= upper)).all(axis=1), exact > 0.1)


def test_the_level_holds_over_all_quantities_together():
    ranks = np.random.default_rng(0).integers(8, size=(200, 60, 5))
    passed = np.mean([Calibration(pd.DataFrame(x), 7, 0.8).passed for x in ranks])
    # Five independent tests at 0.04 each. Uncorrected, a third would pass.
    assert passed == pytest.approx(0.96**5, abs=4 * np.sqrt(0.8 * 0.2 / 200))


def test_the_quantities_ignore_signs_and_order():
    problem = template(MODEL, gaps())
    draws = prior_draws(problem, 5, np.random.default_rng(0))
    moved = invariants(problem, relabel(draws, np.array([1, 0]), np.array([-1.0, 1.0])))
    for name, values in invariants(problem, draws).items():
        np.testing.assert_allclose(moved[name], values, atol=1e-12)


def test_gibbs_passes():
    result = calibrate(MODEL, gaps(), method=short_gibbs, replicates=60)
    assert result.passed, result
    assert result.ranks.shape == (60, 11)


def test_gibbs_with_the_wrong_prior_fails():
    def wrong(model, data, seed):
        prior = Prior(**vars(model.prior) | {"inclusion": 0.2})
        reference = short_gibbs(Model(2, lags=1, prior=prior, standardize=False), data, seed)
        return posterior_only(reference._stored().groups["posterior"])

    result = calibrate(MODEL, gaps(), method=wrong, replicates=20)
    assert not result.passed
    assert not result.summary.loc["included_count", "passed"]
    titles = [ax.get_title("left") for ax in plot_calibration(result).axes]
    assert sum("FAILS" in title for title in titles) == (~result.summary["passed"]).sum()


def test_only_the_likelihood_catches_a_method_that_ignores_the_data():
    model = Model(1, prior=Prior(**vars(PRIOR) | {"inclusion": 0.9}), standardize=False)

    def ignoring(model, data, seed):
        problem = template(model, data)
        draws = prior_draws(problem, 64, np.random.default_rng(seed)).map(lambda x: x[None])
        return posterior_only(draws_to_dataset(problem, draws))

    summary = calibrate(model, gaps(), method=ignoring, replicates=30).summary
    # The counts are nearly always tied here, so they pass only if ties are broken at random.
    assert summary.index[~summary["passed"]].tolist() == ["log_likelihood"]


@pytest.mark.parametrize("method", ["factorized", "gibbs"])
def test_named_methods_repeat_for_a_seed(method):
    first, more = (calibrate(MODEL, gaps(), method=method, replicates=n).ranks for n in (2, 3))
    pd.testing.assert_frame_equal(first, more.iloc[:2])


def test_unusable_settings_are_refused():
    with pytest.raises(InputError, match="standardize=False"):
        calibrate(Model(1), gaps())
    with pytest.raises(InputError, match="method must be one of"):
        calibrate(MODEL, gaps(), method="hmc")
    with pytest.raises(InputError, match="explosive"):
        calibrate(
            Model(1, prior=Prior(inclusion=1, transition_variance=1e12), standardize=False), gaps()
        )
