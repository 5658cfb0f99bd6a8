import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from tests.engine.problems import random_case, workspace
from tests.engine.twins import collapsed_smoother, dense_path, quarterly_weights, selector
from vi_engine import Model, maximum_likelihood, simulate
from vi_engine.kernels import banded
from vi_engine.likelihood import Parameters, expectation, maximization, run_em
from vi_engine.model.shapes import join_states
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Factorized
from vi_engine.updates.path import natural_parameters, update_path

TIGHT = {"rtol": 1e-9, "atol": 1e-9}


def after_two_sweeps(space):
    guess = np.random.default_rng(0).standard_normal((space.length, space.factors))
    state = start(space, Factorized(), guess)
    for _ in range(2):
        state = sweep(space, Factorized(), state.potentials(space), state.loadings)
    return state


@pytest.mark.parametrize(
    "shape",
    [
        {"r": 1, "lags": 0},
        {"r": 2, "lags": 2, "prior": "correlated"},
        {"r": 3, "lags": 0, "missing": 0.7},
        {"r": 2, "lags": 1, "quarterly": True},
        {"r": 2, "lags": 1, "missing": 0.0, "periods": 150, "n": 12},  # reaches a steady state
    ],
)
def test_moments_equal_a_dense_inverse(shape):
    space = workspace(*random_case(1, **shape))
    problem, state, r = space.problem, after_two_sweeps(space), space.factors
    moments = state.loadings.moments
    path = update_path(space, state.potentials(space))
    mean, covariance = dense_path(problem, moments.linear, moments.quadratic, state.dynamics)
    second = covariance + np.outer(mean, mean)

    assert_allclose(path.mean.ravel(), mean, **TIGHT)
    assert_allclose(path.entropy, np.linalg.slogdet(2 * np.pi * np.e * covariance)[1] / 2, **TIGHT)
    for i, weights in enumerate(quarterly_weights(problem)):
        seen = np.flatnonzero(problem.panel.observed[:, i])
        maps = [selector(problem, space.presample + t, weights) for t in seen]
        assert_allclose(path.gram[space.group[i]], sum(x @ second @ x.T for x in maps), **TIGHT)
        assert_allclose(path.cross[i], problem.panel.values[seen, i] @ (maps @ mean), **TIGHT)
    rows = range(space.order, space.length)
    maps = [np.vstack([selector(problem, t)[:r], selector(problem, t - 1)]) for t in rows]
    assert_allclose(path.transition, sum(x @ second @ x.T for x in maps), **TIGHT)


def test_steady_states_give_way_where_the_gaps_change():
    model, data = random_case(2, n=30, periods=240, r=2, lags=0, missing=0.0, prior="paper")
    data.iloc[80:160, :15] = np.nan
    space = workspace(model, data)
    state = after_two_sweeps(space)
    moments = state.loadings.moments
    _, covariance = dense_path(space.problem, moments.linear, moments.quadratic, state.dynamics)
    band, _ = natural_parameters(space, state.potentials(space))
    banded.factorize(band, 2)
    assert (band[2:] == band[:-2]).all(axis=1).mean() > 0.3, "the shortcut must be exercised"
    banded.invert(band, 2)
    for offset in range(3):
        expected = np.diag(covariance, -offset)
        assert_allclose(band[: len(expected), offset], expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("r", "lags"), [(1, 0), (2, 0), (2, 2)])
def test_moments_equal_the_papers_collapsed_smoother(r, lags):
    space = workspace(*random_case(3, r=r, lags=lags, n=7, prior="correlated"))
    state, panel = after_two_sweeps(space), space.problem.panel
    path = update_path(space, state.potentials(space))
    loadings = state.loadings
    means, squares = collapsed_smoother(
        space.problem, loadings.moments.inclusion, loadings.slab, state.dynamics
    )
    assert_allclose(space.problem.states(path.mean), means[1:], **TIGHT)
    assert_allclose(path.gram[space.group], np.tensordot(panel.observed.T, squares[1:], 1), **TIGHT)
    assert_allclose(path.transition[r:, r:], squares[:-1].sum(axis=0), **TIGHT)
    assert_allclose(path.initial, squares[0], **TIGHT)


def statsmodels_log_likelihood(problem, parameters):
    (r, s), n = parameters.transition.shape, len(parameters.loadings)
    companion = np.vstack([parameters.transition, np.eye(s - r, s)])
    shocks = np.diag(np.concatenate([parameters.shock_variance, np.zeros(s - r)]))
    kalman = KalmanFilter(n, s, tolerance=0)
    kalman.bind(np.ascontiguousarray(problem.panel.values))
    kalman["design"], kalman["obs_cov"] = parameters.loadings, np.diag(parameters.noise_variance)
    kalman["transition"], kalman["selection"], kalman["state_cov"] = companion, np.eye(s), shocks
    first = companion @ problem.hyper.initial_variance @ companion.T + shocks
    kalman.initialize_known(np.zeros(s), first)
    return kalman.loglike()


@pytest.mark.parametrize(("r", "lags", "missing"), [(1, 0, 0.0), (2, 1, 0.3), (2, 2, 0.7)])
def test_log_likelihood_equals_statsmodels(r, lags, missing):
    space = workspace(*random_case(4, r=r, lags=lags, missing=missing, prior="correlated"))
    rng, n, s = np.random.default_rng(0), space.series, space.states
    parameters = Parameters(
        rng.normal(size=(n, s)),
        rng.uniform(0.2, 2, n),
        rng.normal(0, 0.3, (r, s)),
        rng.uniform(0.5, 2, r),
    )
    expected = statsmodels_log_likelihood(space.problem, parameters)
    assert_allclose(expectation(space, parameters)[1], expected, **TIGHT)


def test_em_does_not_stop_where_plain_steps_would_go_on_gaining():
    for seed in range(20):
        data = simulate(series=50, periods=100, factors=1, lags=2, seed=seed).data
        space = workspace(Model(1, lags=2), data)
        _, path, trace, converged = run_em(space)
        assert converged
        assert (np.diff(trace) > -1e-9).all()
        for _ in range(300):
            path, value = expectation(space, maximization(space, path))
        assert value - trace[-1] < 0.1


def test_em_climbs_to_a_stationary_point_of_statsmodels_likelihood():
    model, data = random_case(5, n=12, periods=80, r=1, lags=0, prior="paper")
    result = maximum_likelihood(model, data, tolerance=1e-9, max_sweeps=20_000)
    assert result.converged
    assert (np.diff(result.log_likelihood_trace) > -1e-9).all()
    problem = workspace(model, data).problem
    best = [
        join_states(result.loadings.values),
        result.noise_variance.values,
        join_states(result.transition.values),
        result.shock_variance.values,
    ]
    assert_allclose(statsmodels_log_likelihood(problem, Parameters(*best)), result.log_likelihood)
    for k in range(4):
        for change in (0.95, 1.05):
            moved = [x * change if j == k else x for j, x in enumerate(best)]
            assert statsmodels_log_likelihood(problem, Parameters(*moved)) < result.log_likelihood
