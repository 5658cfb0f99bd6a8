import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from tests.engine.problems import random_case, workspace
from tests.engine.twins import enumerate_series
from vi_engine import Model, Prior, fit, simulate
from vi_engine.model.noise import evidence_constant
from vi_engine.sweep import regressions
from vi_engine.updates.loadings import Factorized, Joint
from vi_engine.updates.path import known_path
from vi_engine.updates.rates import Rates


def regressions_on(space, path):
    return regressions(space, known_path(space, path), Rates(space.log_in, space.log_out))


@pytest.mark.parametrize("prior", ["paper", "unequal", "correlated"])
@pytest.mark.parametrize(("r", "lags"), [(1, 0), (3, 0), (2, 2)])
def test_joint_update_equals_brute_force(prior, r, lags):
    space = workspace(*random_case(6, r=r, lags=lags, prior=prior))
    hyper, panel = space.hyper, space.problem.panel
    path = np.random.default_rng(0).standard_normal((space.length, r))
    path[space.presample :, 0] += 2 * np.nan_to_num(panel.values[:, -1])
    moments = Joint.final(space).update(space, regressions_on(space, path), None, True).moments
    constants = evidence_constant(space.counts, hyper.noise_df, hyper.noise_scale)
    for i, seen in enumerate(panel.observed.T):
        priors = (hyper.inclusion, hyper.loading_variance, hyper.noise_df, hyper.noise_scale)
        expected = enumerate_series(
            space.problem.states(path)[seen], panel.values[seen, i], *(x[i] for x in priors)
        )
        found = (moments.bound[i] + constants[i], *(x[i] for x in moments[:4]))
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


def test_a_base_pattern_far_from_the_mode_does_not_overflow():
    rng = np.random.default_rng(0)
    path = rng.standard_normal((3001, 2))
    space = workspace(Model(2), path[1:] + 0.01 * rng.standard_normal((3000, 2)))
    family, data = Joint.final(space), regressions_on(space, path)
    stale = family.update(space, regressions_on(space, rng.normal(size=path.shape)), None, True)
    assert not stale.trees.base.any()
    fresh = family.update(space, data, None, True).moments
    for ours, theirs in zip(family.update(space, data, stale, False).moments, fresh, strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)


def test_factorized_update_follows_the_papers_equations():
    space = workspace(*random_case(7, prior="correlated"))
    hyper, rng = space.hyper, np.random.default_rng(0)
    data = regressions_on(space, rng.standard_normal((space.length, space.factors)))
    before = Factorized().update(space, data, None, False)
    after = Factorized().update(space, data, before, False)
    for i, b in enumerate(before.moments.inclusion.copy()):
        gram, g = data.gram[data.group[i]], data.cross[i]
        both = np.outer(b, b) + np.diag(b - b * b)
        spread = np.linalg.inv(both * gram + np.linalg.inv(hyper.loading_variance[i]))
        mean = spread @ (b * g)
        scale = (data.squares[i] - mean @ np.linalg.solve(spread, mean)) / data.df[i]
        products = (spread + np.outer(mean, mean) / scale) * gram
        for k in range(len(b)):
            others = np.delete(b * products[k], k).sum()
            gamma = mean[k] * g[k] / scale - products[k, k] / 2 - others
            b[k] = expit(gamma + logit(hyper.inclusion[i, k]))
        assert_allclose(after.moments.inclusion[i], b, atol=1e-10)
        for ours, theirs in zip(after.slab, (mean, spread, scale), strict=True):
            assert_allclose(ours[i], theirs, atol=1e-10)


@pytest.mark.parametrize(("share", "inclusion"), [(0.2, 0.2), (1.0, 0.5)])
def test_heavy_patterns_come_close_to_all_4096_from_below(share, inclusion):
    truth = simulate(series=60, periods=150, factors=4, lags=2, true_share=share, seed=0)
    space = workspace(Model(4, lags=2, prior=Prior(inclusion=inclusion)), truth.data)
    data = regressions_on(space, np.vstack([np.zeros((3, 4)), truth.factors.values]))
    exact = Joint(-np.inf, 4095).update(space, data, None, True)
    heavy = Joint.final(space).update(space, data, None, True)
    assert (exact.trees.size == 4095).all()
    assert heavy.trees.size.mean() < 2048
    assert (heavy.moments.bound <= exact.moments.bound + 1e-10).all()
    assert np.abs(heavy.moments.inclusion - exact.moments.inclusion).max() < 0.01


def test_forty_states():
    truth = simulate(series=80, periods=200, factors=8, lags=4, true_share=0.05, seed=0)
    result = fit(Model(8, lags=4, prior=Prior(inclusion=0.05)), truth.data)
    assert result.converged
    assert (np.diff(result.elbo_trace) > -1e-7).all()
    signal = (truth.complete.std() ** 2 - truth.noise_variance.values) / truth.complete.var()
    residual = (truth.complete - result.common_component.values).var() / truth.complete.var()
    assert np.corrcoef(signal, 1 - residual)[0, 1] > 0.9
