from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.engine.problems import cases, random_case, workspace
from vi_engine import ascent, fit
from vi_engine.model import ConvergenceWarning
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Factorized, Joint

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")


@settings(max_examples=120)
@given(case=cases, kind=st.sampled_from(["factorized", "narrow", "final"]))
def test_no_plain_sweep_lowers_the_elbo(case, kind):
    """Straight from `sweep`: the ascent's own guard would hide a fall from the trace."""
    space = workspace(*case)
    family = Factorized() if kind == "factorized" else getattr(Joint, kind)(space)
    guess = np.random.default_rng(0).standard_normal((space.length, space.factors))
    state, trace = start(space, family, guess), []
    for _ in range(25):
        state = sweep(space, family, state.potentials(space), state.loadings)
        trace.append(state.elbo)
    assert np.diff(trace).min() > -1e-9


@settings(max_examples=50)
@given(
    case=cases,
    family=st.sampled_from(["factorized", "joint"]),
    search=st.sampled_from(["none", "reruns", "full"]),
)
def test_every_fit_rises_to_convergence(case, family, search):
    result = fit(*case, family=family, search=search)
    assert result.converged
    assert np.diff(result.elbo_trace).min() > -1e-8
    prior = result._problem.hyper.inclusion
    dogmatic = (prior == 0) | (prior == 1)
    assert np.array_equal(result._means.inclusion[dogmatic], prior[dogmatic])
    assert not result._means.loadings[prior == 0].any()


def log_ratios(result):
    statistics = result._stored(draws=2000).groups["sample_stats"]
    return (statistics["lp"] - statistics["log_q"]).values.ravel()


def assert_mean_within_four_errors(values, expected):
    error = stats.sem(values)
    assert error < 0.1
    assert abs(values.mean() - expected) < 4 * error


@pytest.mark.parametrize(
    "shape",
    [
        {"prior": "unequal"},
        {"prior": "correlated", "quarterly": True},
        {"prior": "learn", "lags": 0},
        {"prior": "paper", "r": 2, "lags": 4},  # heavy patterns only
    ],
)
def test_joint_elbo_equals_a_monte_carlo_estimate(shape):
    model, data = random_case(8, **shape)
    if shape["prior"] == "unequal":
        data.iloc[:, 1] = np.nan
    result = fit(model, data, correction="none")
    assert_mean_within_four_errors(log_ratios(result), result.elbo)


@pytest.mark.parametrize("prior", ["unequal", "correlated", "learn"])
def test_factorized_elbo_equals_a_monte_carlo_estimate(prior):
    """The draws leave out excluded slab values, so their part of ln p − ln q is added here."""
    result = fit(*random_case(9, prior=prior, lags=1), family="factorized", search="reruns")
    q, hyper, rng = result._solution.q, result._problem.hyper, np.random.default_rng(1)
    ratios = log_ratios(result)
    for i, (mean, spread) in enumerate(zip(q.slab_mean, q.slab_covariance, strict=True)):
        sd = np.sqrt(q.noise_scale[i] * q.noise_df[i] / rng.chisquare(q.noise_df[i], len(ratios)))
        centred = rng.multivariate_normal(0 * mean, spread, len(ratios))
        z = rng.random(centred.shape) < q.inclusion[i]
        for sign, x, matrix in (
            (1, centred + mean / sd[:, None], hyper.loading_variance[i]),
            (-1, centred, spread),
        ):
            ratios += sign * stats.multivariate_normal.logpdf(x, cov=matrix)
            for pattern in np.unique(z[z.any(axis=1)], axis=0):
                rows, block = (z == pattern).all(axis=1), matrix[np.ix_(pattern, pattern)]
                ratios[rows] -= sign * stats.multivariate_normal.logpdf(
                    x[rows][:, pattern], cov=block
                )
    assert_mean_within_four_errors(ratios, result.elbo)


def test_the_joint_family_bounds_the_papers_from_above():
    for seed in range(5):
        model, data = random_case(seed, n=10, periods=50)
        paper = fit(model, data, family="factorized", search="reruns")
        assert fit(model, data, start=paper).elbo > paper.elbo
        assert paper.elbo >= fit(model, data, family="factorized", search="none").elbo - 1e-3


@pytest.mark.parametrize("family", ["joint", "factorized"])
@pytest.mark.parametrize("search", ["none", "reruns", "full"])
def test_a_fit_at_its_sweep_limit_has_not_converged(family, search):
    with pytest.warns(ConvergenceWarning, match="max_sweeps=3"):
        result = fit(*random_case(0), family=family, search=search, max_sweeps=3)
    assert not result.converged
    assert "NOT CONVERGED" in result.summary()


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_a_fit_whose_elbo_falls_has_not_converged(family, monkeypatch):
    calls = []

    def failing(*arguments, **options):
        calls.append(None)
        state = sweep(*arguments, **options)
        return state and replace(state, elbo=state.elbo - 1e3 * max(len(calls) - 3, 0))

    monkeypatch.setattr(ascent, "sweep", failing)
    with pytest.warns(ConvergenceWarning, match="ELBO fall"):
        assert not fit(*random_case(0), family=family, search="none").converged
