"""The baselines of stochastic VI: their accuracy, their ELBO and their report of convergence."""

import json

import jax
import numpy as np
import pytest

from reference_mcmc import sample, svi
from reference_mcmc.stochastic.descent import has_settled
from validation import compare
from vi_engine.model import ConvergenceWarning, InputError, Model, simulate

MODEL = Model(1)
DATA = simulate(
    series=6, periods=30, factors=1, true_share=0.7, noise_share=(0.1, 0.4), missing=0.1
).data


def report(result):
    return json.loads(result.attrs["convergence"])


@pytest.fixture(scope="module")
def reference():
    return sample(MODEL, DATA, sampler="tempered", max_draws=1000, threads=1)


@pytest.mark.filterwarnings("error::vi_engine.model.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "most_gap", "most_error"),
    [
        ({}, 2.5, 0.02),
        pytest.param({"guide": "low-rank"}, 2.5, 0.02, marks=pytest.mark.examples),
        pytest.param({"guide": "flow"}, 2.5, 0.02, marks=pytest.mark.examples),
        pytest.param({"guide": "full-rank", "collapse": False}, 6, 0.1, marks=pytest.mark.examples),
    ],
)
def test_a_guide_comes_close_to_the_exact_posterior(reference, options, most_gap, most_error):
    result = svi(MODEL, DATA, **options)
    assert result.attrs["converged"] == 1
    assert not jax.config.jax_enable_x64
    # A guide covers one of the factor's two signs, so it falls short by at least ln 2.
    gap = reference.log_evidence - np.log(2) - report(result)["elbo"]
    error = np.hypot(reference.log_evidence_error, report(result)["elbo_error"])
    assert -3 * error < gap < most_gap
    found = result["posterior"]["inclusion_probability"].mean(("chain", "draw"))
    assert abs(found - reference.inclusion).mean() < most_error


def test_the_seed_fixes_the_result_and_compare_takes_it(reference):
    first, again, other = (svi(MODEL, DATA, seed=seed, draws=230) for seed in (1, 1, 2))
    assert first["posterior"]["factors"].shape == (1, 230, 30, 1)
    assert first["posterior"].equals(again["posterior"])
    assert first["optimization"].equals(again["optimization"])
    assert not first["posterior"].equals(other["posterior"])
    assert first["posterior"].attrs["sampling_time"] > 0
    assert first["optimization"].attrs["inference_library"] == "sparse-dfm"
    scores = compare(first, reference).summary.set_index("metric")["value"]
    timings = json.loads(first.attrs["timings"])
    assert scores[["seconds", "compile_seconds"]].to_dict() == timings
    assert np.isfinite(scores["pareto_k"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 1}, "In 1 steps"),
        ({"steps": 150}, "In 150 steps the loss settled at 0 of the 4"),
        ({"learning_rate": 1e-7}, "sds from their optimum"),
    ],
)
def test_a_run_that_has_not_converged_says_so(options, message):
    with pytest.warns(ConvergenceWarning, match=message):
        result = svi(MODEL, DATA, draws=10, **options)
    assert result.attrs["converged"] == 0
    assert result["optimization"]["loss"].size == report(result)["steps"]


def test_a_loss_has_settled_only_if_it_is_level_and_finite():
    level = [5.0] * 300
    assert has_settled(level)
    assert not has_settled(level[1:])
    assert not has_settled(list(np.linspace(5.3, 5, 300)))
    assert not has_settled([*level, np.nan])


@pytest.mark.parametrize(
    ("model", "shape", "options", "message"),
    [
        (MODEL, (30, 6), {"guide": "normal"}, "guide must be one of 'mean-field'"),
        (MODEL, (30, 6), {"learning_rate": 0}, "learning_rate must be a positive"),
        (MODEL, (30, 6), {"collapse": "no"}, "collapse must be True or False"),
        (MODEL, (30, 6), {"particles": 10**7}, "particles=10,000,000 would take"),
        (Model(3, lags=2), (30, 6), {}, "svi sums over every pattern.*9 uncertain"),
        (Model(2), (800, 3), {"guide": "flow"}, '"flow" would cover 1,604.*guide="full-rank"'),
        (Model.robust(1), (200, 10), {"guide": "full-rank"}, 'limit of 3,000.*guide="low-rank"'),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(model, shape, options, message):
    with pytest.raises(InputError, match=message):
        svi(model, np.random.default_rng(0).standard_normal(shape), **options)
