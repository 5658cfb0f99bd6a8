"""The search's cheap sweep against the exact one, and its budget."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparse_dfm import load
from tests.engine.problems import random_case, workspace
from vi_engine import Model, Prior, fit, simulate
from vi_engine.kernels import filtering
from vi_engine.kernels.arguments import Trees
from vi_engine.search import full
from vi_engine.search.components import as_path, principal_components
from vi_engine.search.contest import Contest
from vi_engine.sweep import regressions, start, sweep
from vi_engine.updates.loadings import Joint, Loadings, Sketch
from vi_engine.updates.path import update_path
from vi_engine.updates.sketch import sketch_path

MOMENTS = ("mean", "gram", "cross", "transition", "initial", "entropy")


def swept(space, sweeps=1):
    state = start(space, Sketch(), as_path(space, principal_components(space, space.factors)[0]))
    for _ in range(sweeps):
        state = sweep(space, Sketch(), state.potentials(space), state.loadings)
    assert state.loadings.trees.base.any()
    return state


def ragged(**options):
    data = simulate(series=12, periods=400, factors=2, lags=1, true_share=0.6, seed=0).data
    data.iloc[:150, 0] = data.iloc[250:253, 1] = data.iloc[-2:, 2:6] = np.nan
    return workspace(Model(**{"factors": 2} | options), data)


@pytest.mark.parametrize(
    "options",
    [{}, {"factors": 1}, {"lags": 2}, {"lags": 1, "factor_lags": 1}, {"factor_lags": 3}],
    ids=str,
)
def test_the_filtered_path_is_the_banded_one_from_any_start(options):
    space = ragged(**options)
    state = swept(space)
    potentials, far = state.potentials(space), 5 - state.path.mean[::-1]
    expected, found = update_path(space, potentials), sketch_path(space, potentials, far, 1e-14)
    for name in MOMENTS:
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"quarterly": True}], ids=str)
def test_so_it_is_with_scattered_gaps_slow_series_and_any_prior(options):
    space = workspace(*random_case(0, n=6, periods=24, **options))
    state = swept(space)
    potentials = state.potentials(space)
    expected, found = (
        update_path(space, potentials),
        sketch_path(space, potentials, state.path.mean),
    )
    for name in MOMENTS:
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("roots", [[0.99, 0.0], [0.95, 0.9], [-1.02, -0.5], [0.9, 0.8, 0.7]])
@pytest.mark.parametrize("factors", [2, 3])
def test_so_it_is_with_smooth_factors_that_are_seldom_seen(factors, roots):
    """Each period is then far extrapolated from the next ones, and so is their rounding."""
    data = simulate(series=12, periods=1500, factors=factors, true_share=0.6, seed=0).data
    data[np.random.default_rng(0).random(len(data)) < 0.85] = np.nan
    space = workspace(Model(factors, lags=len(roots) - 1), data)
    state, slopes = swept(space, 0), np.kron(-np.poly(roots)[1:], np.eye(factors))
    dynamics = replace(state.dynamics, mean=slopes, scale=0.01 * state.dynamics.scale)
    potentials = replace(state, dynamics=dynamics).potentials(space)
    expected = update_path(space, potentials).transition
    found = sketch_path(space, potentials, state.path.mean, 1e-13).transition
    assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


def test_held_covariances_save_most_periods_and_cost_little(monkeypatch):
    space, smooth, found = ragged(lags=1), filtering.smooth, []
    monkeypatch.setattr(filtering, "smooth", lambda *x: found.append(smooth(*x)) or found[-1])
    state = swept(space, 5)
    step = (space, Sketch(), state.potentials(space), state.loadings)
    assert_allclose(sweep(*step, near=state.path).elbo, sweep(*step).elbo, rtol=0, atol=0.01)
    assert found[0][1] < space.periods / 4


def test_a_precision_that_is_not_definite_gives_no_path():
    space = ragged()
    state = swept(space)
    potentials = state.potentials(space)
    potentials.quadratic[:] *= -100
    assert sketch_path(space, potentials, state.path.mean) is None


def weighed(space, data, base, flips):
    """The joint family on `base` and these single `flips` (n, s) of it."""
    variable = np.argsort(~flips, axis=1, kind="stable").astype(np.uint8)
    trees = Trees(base, flips.sum(axis=1), 0 * variable, variable)
    return Joint(-5.0, 63).update(space, data, Loadings(None, trees=trees), False).moments


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("kind", ["even", "learn", "fixed"])
def test_the_moments_are_those_of_a_best_pattern_and_its_flips(lags, kind):
    rng, shape = np.random.default_rng(0), (12, 2 * (lags + 1))
    inclusion = {"even": 0.2, "learn": "learn", "fixed": rng.choice([0, 0.3, 0.7, 1], shape)}[kind]
    prior = Prior(inclusion=inclusion, loading_variance=rng.uniform(0.5, 4, shape[1]))
    space = ragged(lags=lags, prior=prior)
    state = swept(space, 3)
    data, base = regressions(space, state.path, state.rates), state.loadings.trees.base
    free = (space.inclusion > 0) & (space.inclusion < 1)
    assert_array_equal(base[~free], space.inclusion[~free] == 1)
    for found, expected in zip(
        state.loadings.moments, weighed(space, data, base, free), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-8)
    height = weighed(space, data, base, free & False).bound
    for flip in np.eye(shape[1], dtype=bool):
        assert (
            weighed(space, data, base ^ (flip & free), free & False).bound < height + 1e-6
        ).all()


@pytest.mark.parametrize("weights", [[1, -1, 0], [1, -2, 1]])
def test_lags_that_pay_only_together_are_included(weights):
    rng = np.random.default_rng(0)
    path = rng.standard_normal(403).cumsum()
    path = (path.cumsum() if weights[2] else path) + 300
    changes = np.convolve(path, weights)[3:403]
    data = (changes + 0.3 * rng.standard_normal(400))[:, None] * [1, -1]
    space = workspace(Model(1, lags=2), data + 0.01 * rng.standard_normal((400, 2)))
    state = start(space, Sketch(), path[:, None])
    regression, none = regressions(space, state.path, state.rates), np.zeros((2, 3), dtype=bool)
    heights = {
        chosen: weighed(space, regression, none | np.isin(range(3), chosen), none).bound[0]
        for size in range(4)
        for chosen in combinations(range(3), size)
    }
    assert max(heights[(k,)] for k in range(3)) < heights[()]
    assert tuple(np.flatnonzero(state.loadings.trees.base[0])) == max(heights, key=heights.get)


def test_a_spent_budget_ends_the_full_search_and_not_the_long_one(monkeypatch, tmp_path):
    data = simulate(series=24, periods=80, factors=4, lags=1, seed=0).data
    guesses, follow = [], Contest.follow_guess
    monkeypatch.setattr(Contest, "follow_guess", lambda *x: guesses.append(1) or follow(*x))
    monkeypatch.setattr(full, "sweep_budget", lambda space: 1)
    short = fit(Model(2, lags=1), data, correction="none")
    assert short.converged and not guesses
    long = fit(Model(2, lags=1), data, search="long", correction="none")
    assert guesses and long.elbo > short.elbo - 1e-3
    short.save(tmp_path / "fit.nc", draws=1)
    monkeypatch.setattr(full, "sweep_budget", lambda space: 10**6)
    ample = fit(Model(2, lags=1), data, correction="none")
    said = ["budget" in x.summary() for x in (short, load(tmp_path / "fit.nc"), long, ample)]
    assert said == [True, True, False, False]


def test_many_loadings_converge_through_fewer_patterns_to_the_same_optimum(monkeypatch):
    data = simulate(series=30, periods=120, factors=5, lags=2, true_share=0.3, seed=0).data
    floors, update = set(), Joint.update
    monkeypatch.setattr(Joint, "update", lambda x, *rest: floors.add(x.floor) or update(x, *rest))
    staged = fit(Model(5, lags=2), data, correction="none")
    assert floors == {-9.0, -14.0} and (np.diff(staged.elbo_trace) > -1e-6).all()
    monkeypatch.setattr(Joint, "middling", Joint.wide)
    direct = fit(Model(5, lags=2), data, correction="none")
    assert staged.converged and staged.elbo == pytest.approx(direct.elbo, abs=0.01)
    assert_allclose(staged.inclusion, direct.inclusion, atol=0.01)
