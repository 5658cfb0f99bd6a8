"""Each block of the robust engine against a dense twin, and its ELBO against brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import gammaln, logsumexp

from tests.engine import robust_twins as twins
from tests.engine.robust_twins import ALL, random_run, robust_space
from vi_engine import Model, Prior, fit, sampling
from vi_engine.posterior import density, errors
from vi_engine.robust.path import Smoother
from vi_engine.robust.persistence import Persistence
from vi_engine.robust.sweep import sweep
from vi_engine.robust.weights import Weights
from vi_engine.updates.loadings import Factorized, Joint

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")
TIGHT = {"rtol": 1e-10, "atol": 1e-10}


@pytest.fixture(
    scope="module",
    params=[ALL | {"factor_lags": 3}, {"error_lags": 1}, {"tails": "student", "factor_lags": 1}],
    ids=" ".join,
)
def case(request):
    prior = "paper" if "factor_lags" in request.param else "correlated"
    space = robust_space(
        request.param, seed=3, periods=22, missing=0.3, prior=prior, quarterly=True
    )
    state = random_run(space, Joint.final(space)).state
    return space, sweep(space, Joint.final(space), state.image, state.noise, state.loadings)


def test_the_path_and_the_regressions_equal_dense_ones(case):
    space, state = case
    (mean, covariance), s = twins.dense_path(space, state.point), space.states
    assert_allclose(state.path.mean.ravel(), mean, **TIGHT)
    assert state.path.entropy == pytest.approx(stats.multivariate_normal.entropy(cov=covariance))
    maps = twins.factor_maps(space)
    squares = maps @ (covariance + np.outer(mean, mean)) @ maps.transpose(0, 2, 1)
    assert_allclose(state.path.transition, np.tensordot(state.point.weights.cells[-1], squares, 1))
    for i, series in twins.dense_series(space, state.point.weights).items():
        gram = series.z(mean).T @ series.marginal @ series.z(mean)
        gram[:s, :s] += np.tensordot(series.own, series.covariances(covariance))
        if space.problem.model.intercept:
            gram -= np.outer(gram[s], gram[s]) / (gram[s, s] + 1 / 100)
        assert_allclose(state.data.gram[i], gram[:s, :s], **TIGHT)
        assert_allclose(state.data.cross[i], gram[-1, :s], **TIGHT)
        prior = space.hyper.noise_df[i] * space.hyper.noise_scale[i]
        assert_allclose(state.data.squares[i], prior + gram[-1, -1], **TIGHT)


def test_the_squared_innovations_equal_dense_ones(case):
    space, state = case
    (mean, covariance), s = twins.dense_path(space, state.point), space.states
    smoother, second = Smoother(space, state.point), state.image.series.second()
    assert smoother.smooth()
    found = np.zeros((space.periods, space.series))
    own, _ = smoother.errors(state.image.series, state.image.factors)
    for strand, each in zip(space.strands, own, strict=True):
        strand.put(each.innovations(strand, state.point.weights.persistence), found)
    for i, series in twins.dense_series(space, state.point.weights).items():
        filled = series.bridge @ series.z(mean)
        moments = filled @ second[i] @ filled.T + series.doubt
        blur = np.tensordot(series.covariances(covariance), second[i, :s, :s])
        moments[np.ix_(series.seen, series.seen)] += blur
        assert_allclose(found[series.rows, i], np.tensordot(series.cells, moments), **TIGHT)


@pytest.mark.parametrize("variance", [1e-8, 0.02, 1.0])
def test_the_volatility_equals_a_dense_one(variance):
    space = robust_space(
        ALL | {"prior": Prior(volatility_variance=variance)}, seed=1, quarterly=True
    )
    noise = random_run(space, Factorized()).state.noise
    for walks, scales in zip(space.walks, noise.scales, strict=True):
        for i, steps in enumerate(slice(*x) for x in walks.bounds):
            mean = scales.mean[i, steps]
            covariance, divergence = twins.dense_walk(
                mean, scales.precision[i, steps], walks.variance
            )
            assert abs(mean.sum()) < 1e-10
            assert_allclose(scales.variance[i, steps], covariance.diagonal(), **TIGHT)
            assert_allclose(scales.divergence[i], divergence, **TIGHT)


@pytest.mark.parametrize(
    ("shift", "precision"), [(0.3, -2.0), (2.0, 5.0), (-900.0, 3e3), (5e3, 4e3), (1e5 - 30, 1e5)]
)
def test_the_persistence_equals_adaptive_quadrature(shift, precision):
    q = Persistence(np.array([shift]), np.array([precision]))
    peak = q.peak[0]

    def integral(weight):
        def integrand(rho):
            exponent = (rho - peak) * (shift - precision * (rho + peak) / 2)
            return weight(rho, exponent) * np.sqrt(1 - rho**2) * np.exp(exponent)

        cuts = np.unique(np.clip(peak + np.outer([-1, 1], [1e-3, 0.01, 0.1, 2]), -1, 1))
        return integrate.quad(integrand, -1, 1, points=cuts, epsabs=0, epsrel=1e-11, limit=200)[0]

    total = integral(lambda rho, _: 1)
    mean, square = (integral(lambda rho, _, k=k: rho**k) / total for k in (1, 2))
    assert_allclose(q.moments[:, 0], [mean, square], rtol=1e-9)
    assert q.bound == pytest.approx(np.log(total / 2) - integral(lambda _, x: x) / total, abs=1e-8)
    draws = q.draw(20_000, np.random.default_rng(0))[0]
    assert abs(draws.mean() - mean) < 4 * np.sqrt((square - mean**2) / 20_000)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from(sorted(ALL)), min_size=1),
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 10**6),
            "periods": st.integers(7, 30),
            "r": st.integers(1, 3),
            "lags": st.integers(0, 1),
            "missing": st.sampled_from([0.0, 0.2, 0.7]),
            "prior": st.sampled_from(["paper", "learn", "unequal", "correlated"]),
            "quarterly": st.booleans(),
        }
    ),
    st.booleans(),
)
def test_no_plain_sweep_lowers_the_elbo(names, problem, joint):
    space = robust_space({name: ALL[name] for name in names}, **problem)
    family = Joint.narrow(space) if joint else Factorized()
    state = random_run(space, family).state
    for step in range(8):
        after = sweep(space, family, state.image, state.noise, state.loadings, hold=step == 3)
        assert after.elbo > state.elbo - 1e-9 * abs(state.elbo)
        state = after


def weights_cost(df, values, variance, tail, departure, spread, rng):
    """ln p(w | innovation, h) − ln q(w | h) at drawn w, given h − E h and Var h."""
    shape, tilt = (df + 1) / 2, 1 - tail * df / (df + 1)
    rate = shape / tail * np.exp(tilt**2 * spread / 2 - tilt * departure)
    w, exact = rng.gamma(shape, size=values.shape) / rate, (df + values**2 / variance) / 2
    return (shape * np.log(exact / rate) - (exact - rate) * w).reshape(len(w), -1).sum(axis=1)


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_the_elbo_is_the_mean_of_log_p_less_log_q(family):
    given = robust_space(ALL, seed=5, n=3, periods=13, lags=0, quarterly=True).problem
    model = replace(given.model, prior=Prior(volatility_variance=0.3, tail_df=4))
    result = fit(model, given.panel.data, family=family, search="none", correction="none")
    problem, q, rng = result._problem, result._solution.q, np.random.default_rng(0)
    draws, log_q = sampling.draw(problem, q, 20_000, rng, density=True)
    # The ELBO bridges the gaps from the mean path, and the draws from their own.
    space, filled = twins.RobustSpace(problem), errors.errors_of(problem, draws)
    moved = problem.common(draws.path - q.path_mean, draws.loadings)
    for i, series in twins.dense_series(space, Weights.of(space, q)).items():
        filled[:, series.rows, i] += moved[:, series.rows[series.seen], i] @ series.bridge.T
    draws = replace(draws, gap_errors=filled[:, problem.steps.gaps])
    cells, early = problem.steps.active, np.arange(-space.walks[-1].early, 13).clip(0)
    noise = [x[:, cells] for x in errors.noise_innovations(problem, draws)]
    gain = density.log_prior(problem, draws) + errors.log_innovation(model, *noise).sum(axis=1)
    for innovations, tail, h in (
        (
            noise,
            q.noise_tail_weight[cells],
            (draws.noise_log_volatility - q.noise_log_volatility)[:, cells],
        ),
        (
            errors.shock_innovations(problem, draws),
            q.shock_tail_weight,
            (draws.shock_log_volatility - q.shock_log_volatility)[:, early],
        ),
    ):
        gain += weights_cost(4, *innovations, tail, h, h.var(axis=0), rng)
    error = stats.sem(gain - log_q)
    assert error < 0.05
    assert abs((gain - log_q).mean() - result.elbo) < 4 * error


@pytest.mark.parametrize("options", [{"intercept": True, "error_lags": 1}, ALL])
def test_the_elbo_lies_below_the_evidence(options):
    """One series that the factor cannot reach, so that y given ρ, h and w is Student-t."""
    y, count, rng = (
        np.array([0.3, 1.1, np.nan, 0.9, -1.2, -0.4, 2.0]),
        40_000,
        np.random.default_rng(0),
    )
    still = {"inclusion": 1e-12, "shock_df": 1e6, "transition_variance": 1e-10}
    model = Model(1, prior=Prior(volatility_variance=0.2, **still), standardize=False, **options)
    elbo = fit(model, pd.DataFrame({"y": y}), correction="none").elbo
    rho, scale = rng.uniform(-1, 1, (count, 1, 1)), np.ones((count, 1, 7))
    if options == ALL:
        h = np.cumsum(np.sqrt(0.2) * rng.standard_normal(scale.shape), axis=2)
        scale = np.exp(h - h.mean(axis=2, keepdims=True)) / rng.gamma(3, 1 / 3, scale.shape)
    scale[:, :, :1] /= 1 - rho**2
    seen, lag = ~np.isnan(y), np.arange(7)[:, None] - np.arange(7)
    response = (np.tril(rho ** lag.clip(0)))[:, seen]
    shape = (response * scale) @ response.transpose(0, 2, 1) + 100
    distance = np.linalg.solve(shape, y[seen, None])[:, :, 0] @ y[seen]
    logs = gammaln(3.5) - gammaln(0.5) - 3 * np.log(np.pi) - np.linalg.slogdet(shape)[1] / 2
    logs -= 3.5 * np.log1p(distance)
    evidence = logsumexp(logs) - np.log(count)
    assert elbo < evidence - 4 * stats.sem(np.exp(logs - evidence))
