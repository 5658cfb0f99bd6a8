"""The fast densities against slow, obvious ones."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit, logsumexp

from benchmarks.geweke_problems import covariances, problems
from reference_mcmc.kernels import layout
from reference_mcmc.kernels.sweep import Ladder
from reference_mcmc.samplers.collapsed import collapsed_inputs, log_marginal
from reference_mcmc.samplers.gibbs import GibbsChains
from reference_mcmc.samplers.nuts import unequal_relabellings
from vi_engine.model import Model, Prior
from vi_engine.model.problem import prepare


def log_regression(y, x, slab, df, scale):
    spread = scale * (np.eye(len(y)) + x @ slab @ x.T)
    return stats.multivariate_t.logpdf(y, shape=spread, df=df)


def brute_force(problem, path, inclusion):
    """ln p(y, F), by a sum over every matrix Z."""
    hyper, panel, order = problem.hyper, problem.panel, problem.shapes.order
    n, s = inclusion.shape
    rows = np.array(list(product([0, 1], repeat=s)))
    terms = np.empty((n, len(rows)))
    for i, seen in enumerate(panel.observed.T):
        x = problem.regressors(path, panel.aggregation.kind(i))[seen]
        prior = hyper.loading_variance[i], hyper.noise_df[i], hyper.noise_scale[i]
        terms[i] = [log_regression(panel.values[seen, i], x * z, *prior) for z in rows]
        terms[i] += stats.bernoulli.logpmf(rows, inclusion[i]).sum(axis=1)
    total = logsumexp([sum(chosen) for chosen in product(*terms)])
    lagged = problem.lagged_states(path)
    for j, prior in enumerate(
        zip(hyper.transition_variance, hyper.shock_df, hyper.shock_scale, strict=True)
    ):
        total += log_regression(path[order:, j], lagged, *prior)
    return total + stats.multivariate_normal.logpdf(lagged[0], cov=hyper.initial_variance)


@pytest.mark.parametrize("name", ["enumerated patterns", "learned rates"])
def test_marginalised_density_is_the_sum_over_every_z(name):
    problem, rng = problems()[name], np.random.default_rng(0)
    path = rng.standard_normal((problem.presample + 6, 2))
    inclusion, odds = problem.hyper.inclusion, None
    if name == "learned rates":
        inclusion = np.tile(rng.random(4), (3, 1))
        odds = logit(inclusion[0])
    found = log_marginal(path, odds, collapsed_inputs(problem))
    assert found == pytest.approx(brute_force(problem, path, inclusion), abs=1e-10)


def test_gibbs_has_the_same_density_up_to_a_constant():
    problem = problems()["enumerated patterns"]
    batch = GibbsChains(problem, 1, 0, 1).draw(20, 1, lambda steps: None)
    gaps = batch.stats["lp"] - log_marginal(batch.draws.path, None, collapsed_inputs(problem))
    assert np.ptp(batch.stats["lp"]) > 1
    assert np.ptp(gaps) < 1e-9


def dense_log_likelihood(problem, draw):
    """ln p(y | θ), from the joint Gaussian of all observations."""
    r, s = draw.transition.shape
    size, observed = draw.path.size, problem.panel.observed
    basis = np.eye(size).reshape(size, -1, r)
    lagged = problem.lagged_states(basis)
    shocks = (basis[:, s // r :] - lagged @ draw.transition.T) / np.sqrt(draw.shock_variance)
    shocks, initial = shocks.reshape(size, -1), lagged[:, 0]
    precision = shocks @ shocks.T
    precision += initial @ np.linalg.solve(problem.hyper.initial_variance, initial.T)
    effect = problem.common(basis, draw.loadings)[:, observed]
    noise = np.diag(draw.noise_variance[np.nonzero(observed)[1]])
    covariance = effect.T @ np.linalg.solve(precision, effect) + noise
    return stats.multivariate_normal.logpdf(problem.panel.values[observed], cov=covariance)


@pytest.mark.parametrize("name", ["enumerated patterns", "single indicators"])
def test_filter_gives_the_dense_likelihood(name):
    problem = problems()[name]
    chains = GibbsChains(problem, 1, 0, 1)
    vector = chains.run(0, 1, 10).vectors
    # An exchange between the prior and the posterior is judged by the likelihood itself.
    chains.ladder = Ladder(np.array([0, 6]), np.array([0.0, 1.0]), *np.zeros((3, 2)), 0)
    chains.work = [layout.make_workspace(chains.target, 4)]
    chains.replicas = [chains.fresh_replicas(chains.rngs[0], 2)]
    chains.replicas[0].vectors[:] = vector
    expected = dense_log_likelihood(problem, layout.as_draws(chains.target, vector[0]))
    assert chains.run(0, 1, 1).log_ratios[1, 0, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("prior", "count"),
    [
        (Prior(), 1),
        (Prior(shock_scale=[1, 2]), 2),
        (Prior(loading_variance=covariances(1, 2, np.random.default_rng(0))[0]), 4),
    ],
)
def test_nuts_sums_over_each_different_relabelling_once(prior, count):
    data = np.random.default_rng(0).standard_normal((5, 3))
    assert len(unequal_relabellings(prepare(Model(2, prior=prior), data))) == count
