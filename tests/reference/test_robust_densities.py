"""The robust kernels' densities against dense ones, built from the model's definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.geweke_problems import robust_problems
from reference_mcmc.kernels.sweep import Ladder
from reference_mcmc.modes.walker import replicas_of
from reference_mcmc.samplers.gibbs import GibbsChains
from reference_mcmc.spaces import RobustSpace
from vi_engine.posterior import density, errors

PROBLEMS = robust_problems()
ROBUST = [name for name in PROBLEMS if name not in ("factor lags", "calendar")]


@pytest.mark.parametrize("name", ROBUST)
def test_lp_is_the_density_of_the_data_the_shocks_and_the_volatility(name):
    problem = PROBLEMS[name]
    batch = GibbsChains(problem, 1, 0, 1).draw(12, 1, lambda steps: None)
    shocks = errors.log_innovation(problem.model, *errors.shock_innovations(problem, batch.draws))
    expected = density.log_likelihood(problem, batch.draws) + shocks.sum(axis=(-1, -2))
    expected += errors.log_volatility_prior(problem, batch.draws)
    assert np.ptp(expected) > 1
    assert np.ptp(batch.stats["lp"] - expected) < 1e-4  # h is kept in single precision


def dense_log_likelihood(space, vector):
    """ln p(y, gaps | all but the path), less the gaps' normalising constants."""
    problem, draw = space.problem, space.as_draws(vector)
    active, size = problem.steps.active.T, draw.path.size
    weights = np.ones(active.sum() + size - draw.transition.shape[1])
    if isinstance(space, RobustSpace):
        weights = space.latent(vector).precision
    basis = np.vstack([np.zeros(size), np.eye(size)]).reshape(size + 1, *draw.path.shape)
    level = replace(draw, noise_log_volatility=None, shock_log_volatility=None, path=basis)
    (u, variance), (shocks, _) = (
        errors.noise_innovations(problem, level),
        errors.shock_innovations(problem, level),
    )
    u, variance = u.swapaxes(1, 2)[:, active], variance[0].T[active] / weights[: active.sum()]
    counted = (problem.panel.observed | problem.steps.gaps).T[active]
    shocks = (shocks[1:] / np.sqrt(draw.shock_variance)).swapaxes(1, 2).reshape(size, -1)
    initial = problem.lagged_states(basis[1:])[:, 0]
    precision = shocks * weights[active.sum() :] @ shocks.T
    precision += initial @ np.linalg.solve(problem.hyper.initial_variance, initial.T)
    effect = (u[1:] - u[0])[:, counted]
    spread = effect.T @ np.linalg.solve(precision, effect) + np.diag(variance[counted])
    total = stats.multivariate_normal.logpdf(u[0, counted], cov=spread)
    gaps = problem.steps.gaps.T[active]
    return total + np.log(2 * np.pi * variance[gaps]).sum() / 2, variance[gaps]


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_exchange_with_the_prior_is_judged_by_the_dense_likelihood(name):
    problem = PROBLEMS[name]
    chains = GibbsChains(problem, 1, 0, 1)
    space, vector = chains.space, chains.run(0, 1, 10).vectors[0]
    while not (draw := space.as_draws(vector)).included.any():
        vector = chains.run(0, 1, 1).vectors[0]
    expected, variance = dense_log_likelihood(space, vector)
    if draw.gap_errors is not None:  # the first rung has the gaps, after observed errors of zero
        filled = np.zeros(problem.panel.values.shape)
        filled[problem.steps.gaps] = draw.gap_errors
        before = np.take_along_axis(filled, problem.steps.previous.clip(0), axis=0)
        alone = (filled - draw.error_persistence * before).T[problem.steps.gaps.T]
        expected += (alone**2 / variance).sum() / 2
    periods = np.array([0, len(problem.panel.values)])
    ladder = Ladder(periods, np.array([0.0, 1.0]), *np.zeros((3, 2)), 0)
    replicas = replicas_of(np.stack([vector, vector]))
    record = space.run(chains.rngs[0], ladder, replicas, space.workspace(4), (1, 1))
    assert record.log_ratios[1, 0, 0] == pytest.approx(expected, abs=1e-8)


def test_a_state_survives_the_journey_through_its_draw():
    chains = GibbsChains(PROBLEMS["all"], 1, 0, 1)
    draw = chains.space.as_draws(chains.run(0, 1, 5).vectors[0])
    again = chains.space.as_draws(chains.space.as_vector(draw))
    for name in draw.arrays().keys() - {"inclusion_probability"}:
        np.testing.assert_allclose(vars(again)[name], vars(draw)[name], atol=1e-6, err_msg=name)
    steps, h = chains.problem.steps, draw.noise_log_volatility
    assert np.array_equal(steps.held(h), h)
    assert np.abs(h.sum(axis=0, where=steps.active)).max() < 1e-5
    assert np.abs(draw.shock_log_volatility.sum(axis=0)).max() < 1e-12
