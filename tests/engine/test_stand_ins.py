"""The search's quick arithmetic against plain accounts of the same quantities."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tests.engine.problems import random_case, workspace
from vi_engine import Model, simulate
from vi_engine.acceleration import Extrapolation
from vi_engine.search import blocks, rotation, stages
from vi_engine.search.components import alike, as_path, principal_components
from vi_engine.search.slopes import loose_gram, shock_covariance
from vi_engine.search.static import StaticSearch
from vi_engine.search.trades import Trade
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Joint


def swept(space):
    family = Joint.final(space)
    state = start(space, family, as_path(space, principal_components(space, space.factors)[0]))
    return family, sweep(space, family, state.potentials(space), state.loadings)


def test_extrapolation_finds_the_fixed_point_of_a_linear_ascent():
    """With unit information the moments are the point itself, and four changes span the space."""
    rng, goal = np.random.default_rng(0), np.array([1.0, -2.0, 3.0, 0.5])
    axes = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    curvature, steps = axes * [0.1, 0.3, 0.6, 0.9] @ axes.T, Extrapolation(4)
    for point in rng.standard_normal((7, 4)):
        image = point + curvature @ (goal - point)
        path = SimpleNamespace(cross=point[None], gram=np.zeros((0, 1, 1)), transition=np.eye(0))
        beyond = steps.propose(*(SimpleNamespace(vector=x) for x in (point, image)), path)
    assert_allclose(beyond, goal)
    assert_allclose(steps.promise, (goal - point) @ curvature @ (goal - point) / 2)


@pytest.mark.parametrize("lags", [0, 1])
def test_the_curvature_of_a_turn_is_its_sum_of_kronecker_products(lags):
    data = simulate(series=14, periods=90, factors=3, lags=lags, missing=0.1, seed=0).data
    space = workspace(Model(3, lags=lags), data)
    state, count, j = swept(space)[1], space.transitions, np.arange(3)
    spread, slack, loose = loose_gram(space, state)
    assert_allclose(spread, np.linalg.inv(state.path.gram), rtol=1e-6)
    assert_allclose(
        loose, np.linalg.inv(spread[space.group] + slack[:, None] * np.eye(space.states))
    )
    moments, shocks = state.loadings.moments, shock_covariance(space, state)
    blocked = (x.reshape(14, lags + 1, 3, lags + 1, 3) for x in (moments.quadratic, loose))
    expected, variance = np.einsum("iajbl,iakbm->jklm", *blocked), shocks.diagonal()
    for k, row in enumerate(shocks / variance[:, None]):
        expected[k, :, k] += count * (shocks / variance[k] - 2 * np.outer(row, row))
    expected[j[:, None], j, j, j[:, None]] += count
    expected[j, j, j, j] += moments.inclusion.reshape(-1, 3).sum(axis=0) + space.predictors + 1
    walk = rotation.Walk(space, None, state, None)
    assert walk.bend()
    root = np.triu(walk.cholesky)
    damping = root.T @ root - expected.reshape(9, 9)
    assert_allclose(damping, np.diag(damping.diagonal()), atol=1e-8)
    metric = np.where(np.eye(3), 10, count * variance / variance[:, None]).ravel()
    assert_allclose(damping.diagonal() / metric, damping[0, 0] / 10, rtol=1e-6)


def test_a_turn_remembers_the_whole_of_its_turns():
    space = workspace(*random_case(0, n=6, periods=24, r=3))
    (family, home), rng = swept(space), np.random.default_rng(0)
    first, second = np.eye(3) + rng.standard_normal((2, 3, 3))
    state = rotation.turned(space, family, rotation.turned(space, family, home, first), second)
    assert_allclose(state.path.mean, home.path.mean @ state.path.turn.T, atol=1e-12)
    assert not rotation.same_turn(state, home)
    swap = np.diag([2.0, -1.0, 0.5])[[1, 2, 0]] @ np.linalg.inv(second @ first)
    assert rotation.same_turn(rotation.turned(space, family, state, swap), home)


@pytest.mark.parametrize("r", [1, 2, 5])
def test_sets_are_alike_by_their_widest_angle(r):
    rng, answers = np.random.default_rng(r), set()
    for size in np.linspace(0, 1, 40):
        one, noise = rng.standard_normal((2, 60, r))
        other = (one + size * noise) @ rng.standard_normal((r, r)) * 10.0 ** rng.integers(-9, 9, r)
        unit = other / np.linalg.norm(other, axis=0)
        answers.add(expected := np.cos(linalg.subspace_angles(one, unit).max()) > 0.9)
        assert alike(one, other) == expected
    assert answers == {True, False} and not alike(one, 0 * one)


def test_a_static_step_is_one_of_expanded_em():
    space = workspace(Model(2), simulate(series=9, periods=70, factors=2, seed=0).data)
    static = StaticSearch(space, swept(space)[1])
    loadings = 0.3 * np.random.default_rng(0).uniform(-1, 1, (2, 9))
    noise = 1 - (loadings**2).sum(axis=0) + static.floor
    weights = loadings @ np.linalg.inv(loadings.T @ loadings + np.diag(noise))
    cross = weights @ static.covariance
    second = np.eye(2) - weights @ loadings.T + cross @ weights.T
    found = static._analyse(loadings[None], 1)[0].loadings
    assert_allclose(found.T @ found, cross.T @ np.linalg.solve(second, cross))


def test_memory_reaches_over_gaps_and_not_over_series():
    rng = np.random.default_rng(0)
    data = np.where(rng.random((80, 5)) < 0.4, np.nan, rng.standard_normal((80, 5)).cumsum(axis=0))
    data[:, 2] = np.nan
    space = workspace(Model(1), data)
    own = [row[seen] for row, seen in zip(space.values, ~np.isnan(data.T), strict=True)]
    memory = np.array([x[1:] @ x[:-1] / max(len(x), 1) for x in own])
    expected = np.maximum(-space.counts * np.log1p(-(memory**2)) / 2 - blocks.CLEAR_TIE / 2, 0)
    assert np.count_nonzero(expected) == 4
    assert_allclose(blocks._from_memory(space, space.values), expected)


def test_a_factor_that_was_dear_to_lose_is_not_given_up_outright_again(monkeypatch):
    """Each trade stands for its loss, in nats a period."""
    offers = [(2, 0, True), (3, 0, True), (4, 0, False), (0.5, 0, False), (5, 0, True)]
    offers += [(0.2, 1, True), (6, 1, True), (7, 1, True), (8, None, False)]
    monkeypatch.setattr(stages, "trades", lambda _: [Trade(*x) for x in offers])
    search, tried = object.__new__(stages.Stages), []
    search.space, search.contest = (
        SimpleNamespace(counts=np.array([100])),
        SimpleNamespace(record=0),
    )
    search.leftovers, search._ahead = lambda: None, SimpleNamespace(drop=lambda: None)
    search.attempt = lambda loss, *_: tried.append(loss) or 100 * loss
    assert not search._trade_once(margin=0.0)
    assert tried == [2, 4, 0.5, 5, 0.2, 6, 7, 8]
