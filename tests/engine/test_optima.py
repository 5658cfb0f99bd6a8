"""Panels with several optima: the search's parts against twins, and its end against the truth."""

import copy
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from benchmarks import planted
from sparse_dfm import Model, fit, load, read_panel, simulate
from tests.engine.problems import random_case, workspace
from vi_engine.search import gaps, pairs, rotation, shears
from vi_engine.search.refilter import refilterings
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Joint
from vi_engine.updates.path import Potentials, update_path

PANELS = Path(__file__).parent / "panels"


def groups(seed, sizes, shares, periods=120):
    """Groups of series named a0, a1, …, b0, …, each on a factor of its own."""
    rng = np.random.default_rng(seed)
    factors = planted.autoregressions(rng.uniform(0, 0.9, len(sizes)), periods, rng)
    share = np.repeat(shares, sizes)
    values = np.repeat(factors, sizes, axis=1) * np.sqrt(share)
    values += rng.standard_normal(values.shape) * np.sqrt(1 - share)
    names = [f"{'abcdefg'[j]}{i}" for j, size in enumerate(sizes) for i in range(size)]
    return pd.DataFrame(values, columns=names), factors


def swept(order=None, **options):
    """A state one sweep from a random path. A VAR's own `order` comes with a weekly calendar."""
    model, data = random_case(0, n=6, periods=24, **options)
    if order:
        data.index = pd.date_range("2015-01-03", periods=24, freq="W-SAT")
        data.loc[~data.index.isin(data.index[[4, 8, 12, 16, 21]]), data.columns[0]] = np.nan
        model = replace(model, factor_lags=order, aggregation={data.columns[0]: ("month", "sum")})
    space = workspace(model, data)
    family, rng = Joint.final(space), np.random.default_rng(0)
    state = start(space, family, rng.standard_normal((space.length, space.factors)))
    return space, family, sweep(space, family, state.potentials(space), state.loadings)


TURNED = [{"r": 3, "lags": 0, "prior": "paper"}, {"quarterly": True}, {"prior": "correlated"}]
TURNED += [{"prior": "paper", "order": 1}, {"prior": "paper", "order": 3}]


@pytest.mark.parametrize("options", TURNED)
def test_a_turned_path_is_the_one_that_turned_potentials_give(options):
    space, family, state = swept(**options)
    r, s, v = space.factors, space.states, space.predictors
    matrix = np.eye(r) + 0.5 * np.random.default_rng(1).standard_normal((r, r))
    back, wide = (np.kron(np.eye(x // r), np.linalg.inv(matrix)) for x in (s, r + v))
    potentials, other = Potentials(space), copy.copy(space)
    potentials.linear[:] = state.source.linear @ back
    potentials.quadratic[:] = back.T @ state.source.quadratic @ back
    potentials.transition[:] = wide.T @ state.source.transition @ wide
    other.initial_precision = wide[:v, :v].T @ space.initial_precision @ wide[:v, :v]
    expected = update_path(other, potentials)
    found = rotation.turned(space, family, state, matrix).path
    for name in ("mean", "gram", "cross", "transition", "initial", "entropy"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("options", TURNED)
def test_the_gradient_of_a_turn_matches_finite_differences(options):
    space, family, state = swept(**options)
    r = space.factors

    def elbo(step):
        return rotation.turned(space, family, state, np.eye(r) + step.reshape(r, r)).elbo

    expected = [(elbo(step) - elbo(-step)) / 2e-5 for step in 1e-5 * np.eye(r * r)]
    walk = rotation.Walk(space, family, state, None)  # whose curvature is still the identity
    walk.aim()
    assert_allclose(walk.step.ravel(), expected, atol=1e-5)


def at_the_truth(loadings, matrix):
    """Precise series with these `loadings`, fitted from the true factors turned by `matrix`."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((200, len(matrix)))
    data = factors @ loadings.T + 0.1 * rng.standard_normal((200, len(loadings)))
    space = workspace(Model(len(matrix)), data)
    family = Joint.final(space)
    state = start(space, family, np.vstack([0 * factors[:1], factors @ matrix.T]))
    for _ in range(4):
        state = sweep(space, family, state.potentials(space), state.loadings)
        state = rotation.climb(space, family, state)
    return space, family, state


def test_a_shear_leaves_a_small_peak_for_one_that_zeroes_more_loadings():
    """Three series share one mix of two factors, and eight another that is 0.1 away."""
    loadings = np.repeat([[1, 0.1], [1, 0], [0, 1]], [3, 8, 10], axis=0)
    space, family, low = at_the_truth(loadings, np.array([[1, 0.1], [0, 1]]))
    high = at_the_truth(loadings, np.eye(2))[2]
    assert high.elbo > low.elbo + 10
    polished = shears.polish(space, family, low, np.random.default_rng(0), -np.inf)
    assert_array_equal(*(x.loadings.moments.inclusion > 0.5 for x in (polished, high)))
    assert not shears.shears(space, high, np.random.default_rng(0))


def test_a_pairs_map_shows_a_turn_by_unequal_angles():
    """The fit is held by six series, and two larger groups lie 40° and 28° from its factors."""
    angles = np.radians(np.repeat([0, 90, 40, 118], [3, 3, 10, 10]))
    loadings = np.column_stack([np.cos(angles), np.sin(angles)])
    space, family, low = at_the_truth(loadings, np.eye(2))
    best = pairs.peaks(space, low)[0]
    found = rotation.climb(space, family, rotation.turned(space, family, low, best.matrix))
    counts = (found.loadings.moments.inclusion > 0.5).sum(axis=1)
    assert best.height > 0 and found.elbo > low.elbo + 10
    assert_array_equal(counts, np.repeat([2, 1], [6, 20]))


@pytest.mark.parametrize("weights", [[1, -0.9], [-0.8, 1.64, -0.8]])
def test_a_refiltering_restores_a_factor_that_its_series_see_differenced(weights):
    factor = np.random.default_rng(0).standard_normal(300).cumsum()
    factor -= np.linspace(factor[0], factor[-1], 300)
    seen = np.convolve(factor, weights)[:300]
    data = simulate(series=8, periods=300, factors=1, seed=0).data * 0.05 + seen[:, None]
    space = workspace(Model(1, lags=len(weights) - 1), data)
    state = start(space, Joint.final(space), np.r_[np.zeros(space.presample), seen][:, None])
    paths = [x[space.presample :, 0] for x in (state.path.mean, *refilterings(space, state))]
    before, *after = (abs(np.corrcoef(x, factor)[0, 1]) for x in paths)
    assert before < 0.6 and max(after) > 0.99


def test_the_evidence_for_persistence_matches_a_dense_normal():
    rng, options = np.random.default_rng(0), np.array([0.0, 0.6, 0.999, -0.9])
    seen, values, weights = rng.random(30) < 0.4, rng.standard_normal(30), rng.uniform(1, 9, 30)
    noise = np.diag(1 / weights[seen])
    expected = [
        stats.multivariate_normal(cov=cov[seen][:, seen] + noise).logpdf(values[seen])
        - stats.multivariate_normal(cov=noise).logpdf(values[seen])
        for cov in (linalg.toeplitz(x ** np.arange(30)) for x in options)
    ]
    found = gaps.log_evidence(options, seen * weights, seen * weights * values)
    assert_allclose(found, expected, atol=1e-9)


def test_twins_outweigh_a_weak_broad_factor():
    assert fit(Model(1), read_panel(PANELS / "wide-with-twins.csv")).elbo > -27090.5


def test_persistence_is_found_without_adjacent_rows():
    result = fit(Model(1), read_panel(PANELS / "no-adjacent-rows.csv"))
    assert result.elbo > -277.5
    assert_allclose(result._solution.q.transition_mean, 0.99, atol=0.01)


@pytest.mark.parametrize("series", [10, 60, 500])
def test_a_tight_block_is_found(series):
    for seed in range(2 if series == 500 else 5):
        assert planted.tight_block(np.random.default_rng([series, seed]), series).shortfall() < 1


@pytest.mark.parametrize("dates", planted.STEPS)
def test_persistence_is_found_at_irregular_dates(dates):
    for seed in range(2):
        rng = np.random.default_rng([list(planted.STEPS).index(dates), seed])
        assert planted.irregular(rng, dates).shortfall() < 1


@pytest.mark.filterwarnings("ignore::sparse_dfm.DataWarning")
def test_even_gaps_leave_the_sign_of_persistence_open_and_it_is_taken_as_positive():
    data, _ = groups(0, [4], [0.9], periods=200)
    data = data.cumsum()
    data.iloc[::2] = np.nan
    assert fit(Model(1), data)._solution.q.transition_mean.item() > 0.9


CROWDED = ([20, 14, 9, 4, 3, 2], [0.3, 0.4, 0.5, 0.9, 0.96, 0.99])


@pytest.mark.parametrize("seed", range(2))
def test_the_best_three_of_six_groups_get_the_factors(seed):
    data, factors = groups(seed, *CROWDED)
    choices = combinations(range(6), 3)
    best = max(planted.elbo_from(Model(3), data, factors[:, list(x)]) for x in choices)
    assert fit(Model(3), data).elbo > best - 1


def test_the_search_of_a_crowded_panel_ignores_order_scale_and_threads(eager_threads):
    data, rng = groups(2, *CROWDED)[0], np.random.default_rng(0)
    data = data.mask(rng.random(data.shape) < 0.1)
    other = (data * 10.0 ** rng.integers(-9, 9, 52)).iloc[:, rng.permutation(52)]
    first, second = fit(Model(3), data, threads=1), fit(Model(3), other, threads=2)
    assert_allclose(second.factors, first.factors, atol=1e-4)
    assert_array_equal(fit(Model(3), data, threads=2).elbo_trace, first.elbo_trace)


@pytest.mark.filterwarnings("ignore::sparse_dfm.DataWarning")
def test_fred_md_ends_above_an_update_of_a_shorter_fit(real_data):
    """That update ends at −61458, and the best known optimum is near −61350."""
    data = read_panel(real_data / "fred" / "md-2024-12.csv", start="1985", outliers=10)
    assert fit(Model(8), data).elbo > -61400


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_the_long_search_reports_the_groups_that_lost(family, tmp_path):
    data, factors = groups(0, [5, 5, 5], [0.8, 0.8, 0.8])
    result = fit(Model(1), data, family=family, search="long")
    assert result.elbo > fit(Model(1), data, family=family).elbo - 1e-3
    rivals = result.rivals
    leaders = [result.leading_series(1)["series"][0], *(x[0] for x in rivals["leading_series"])]
    assert sorted(name[0] for name in leaders[:3]) == ["a", "b", "c"]
    assert (rivals["correlation"][:2] < 0.5).all() and rivals["elbo"].is_monotonic_decreasing
    assert_allclose(rivals["elbo"] + rivals["elbo_loss"], result.elbo)
    if family == "joint":
        expected = sorted(planted.elbo_from(Model(1), data, x[:, None]) for x in factors.T)
        assert_allclose([*rivals["elbo"][1::-1], result.elbo], expected, atol=0.05)
    assert f"{rivals['elbo'][0]:,.2f}" in result.summary() and repr(leaders[2]) in result.summary()
    result.save(tmp_path / "fit.nc", draws=10)
    pd.testing.assert_frame_equal(load(tmp_path / "fit.nc").rivals, rivals)


def test_a_near_rival_is_reported_by_default_and_one_optimum_has_none():
    data, _ = groups(0, [5], [0.8])
    assert fit(Model(1), data).rivals.empty
    mirrored = np.hstack([data, data[::-1]])
    rivals = fit(Model(1), mirrored).rivals
    assert 0 <= rivals["elbo_loss"][0] < 5 and rivals["correlation"][0] < 0.5
    assert fit(Model(1), mirrored, search="none").rivals.empty
