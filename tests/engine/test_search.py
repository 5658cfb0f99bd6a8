import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from validation.scores import score
from vi_engine import InputError, Model, Prior, fit, rank_models, simulate
from vi_engine.ascent import Rules, Run
from vi_engine.search import components
from vi_engine.search.failures import Failures
from vi_engine.selection import bai_ng
from vi_engine.sweep import start
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace


def test_algorithm_2_matches_the_papers_first_cell():
    """Within three standard errors of the difference; the paper averaged 200 simulations."""
    truths = [simulate(series=50, periods=100, factors=1, seed=seed) for seed in range(100)]
    paper = {"family": "factorized", "search": "reruns"}
    scores = pd.DataFrame([score(fit(Model(1), x.data, **paper), x) for x in truths])
    errors = scores.std() * np.sqrt(1 / 100 + 1 / 200)
    assert ((scores.mean() - [97.16, 0.048, 90.65]).abs() < 3 * errors).all()


@pytest.mark.parametrize(("n", "r", "lags"), [(50, 1, 2), (50, 2, 2), (30, 2, 0)])
def test_the_search_does_as_well_as_a_start_from_the_truth(n, r, lags):
    for seed in range(100, 108):
        truth = simulate(series=n, periods=100, factors=r, lags=lags, seed=seed)
        result = fit(Model(r, lags=lags), truth.data)
        space = Workspace(result._problem)
        family, path = Joint.final(space), components.as_path(space, truth.factors.values)
        plain = Rules(accelerate=False, threshold=lambda elbo: 1e-3, calm=1, max_sweeps=300)
        assert result.elbo > Run(space, family, start(space, family, path)).ascend(plain).elbo - 0.5


def test_gaps_do_not_hide_a_better_factor():
    """With room for one of two factors, the search finds the one with the higher ELBO."""
    for seed in range(40):
        truth = simulate(series=30, periods=150, factors=2, true_share=0.3, missing=0.5, seed=seed)
        result = fit(Model(1), truth.data)
        space = Workspace(result._problem)
        family = Joint.final(space)
        rules = Rules(accelerate=True, threshold=lambda elbo: 1e-3, calm=1, max_sweeps=300)
        for factor in truth.factors.values.T:
            state = start(space, family, components.as_path(space, factor[:, None]))
            assert result.elbo > Run(space, family, state).ascend(rules).elbo - 0.5


@pytest.mark.parametrize("inclusion", [0.2, "learn"])
def test_acceleration_stops_where_plain_ascent_would(inclusion):
    truth = simulate(series=40, periods=80, factors=2, lags=1, true_share=0.5, seed=1)
    result = fit(Model(2, lags=1, prior=Prior(inclusion=inclusion)), truth.data, correction="none")
    space = Workspace(result._problem)
    family = Joint.final(space)
    plain = Rules(accelerate=False, threshold=lambda elbo: 1e-10, calm=1, max_sweeps=20_000)
    run = Run(space, family, start(space, family, result._means.path)).ascend(plain)
    assert run.status == "converged"
    assert len(run.trace) > 5 * len(result.elbo_trace)
    assert_allclose(result._means.inclusion, run.state.loadings.moments.inclusion, atol=0.01)
    assert_allclose(result.elbo, run.elbo, atol=1e-3)


@pytest.mark.parametrize("family", ["joint", "factorized"])
def test_reordering_and_rescaling_columns_changes_nothing_else(family):
    data = simulate(series=40, periods=90, factors=3, lags=1, missing=0.1, seed=2).data
    rng, model = np.random.default_rng(0), Model(3, lags=1)
    other = (data * 10.0 ** rng.integers(-12, 13, 40)).iloc[:, rng.permutation(40)]
    first, second = fit(model, data, family=family), fit(model, other, family=family)
    assert_allclose(second.elbo, first.elbo, atol=1e-4)
    assert_allclose(second.factors, first.factors, atol=1e-3)
    assert_allclose(second.inclusion.sel(series=data.columns), first.inclusion, atol=1e-3)
    columns = first.loadings.values.transpose(1, 0, 2).reshape(3, -1)
    assert (columns.max(axis=1) >= -columns.min(axis=1)).all()
    assert (np.diff((columns**2).sum(axis=1) * (first.factors.values**2).mean(axis=0)) < 0).all()


def test_the_result_depends_on_the_seed_and_not_on_threads(eager_threads):
    data = simulate(series=300, periods=60, factors=2, lags=2, missing=0.1, seed=3).data
    one, two = (fit(Model(2, lags=2), data, seed=5, threads=threads) for threads in (1, 2))
    assert_array_equal(one.elbo_trace, two.elbo_trace)
    assert_array_equal(one.loadings, two.loadings)


def test_learned_rates_follow_each_columns_density():
    rng = np.random.default_rng(0)
    loadings = (rng.random((200, 2)) < [0.7, 0.1]) * rng.standard_normal((200, 2))
    data = rng.standard_normal((150, 2)) @ loadings.T + rng.standard_normal((150, 200))
    result = fit(Model(2, prior=Prior(inclusion="learn")), data)
    rates = result._draws().inclusion_rate.reshape(-1, 2)
    assert (np.abs(rates.mean(axis=0) - (loadings != 0).mean(axis=0)) < rates.std(axis=0)).all()
    assert result.elbo > fit(Model(2), data).elbo


@pytest.mark.parametrize("names", [["first", "second"], ["second", "first"]])
def test_a_prior_table_steers_factors_to_their_names(names):
    truth = simulate(series=40, periods=120, factors=2, true_share=0.3, seed=4)
    belief = np.where(truth.loadings.values[:, :, 0] != 0, 0.7, 0.05)
    table = pd.DataFrame(belief, index=truth.data.columns, columns=["first", "second"])[names]
    result = fit(Model(2, prior=Prior(inclusion=table)), truth.data)
    for j, name in enumerate(["first", "second"]):
        assert abs(stats.pearsonr(result.factors.sel(factor=name), truth.factors[:, j])[0]) > 0.9


def test_iterative_and_direct_components_agree_with_an_svd(monkeypatch):
    values = simulate(series=30, periods=50, factors=3, true_share=1, seed=0).data.to_numpy().T
    for panel in (values, values.T):
        expected = np.linalg.svd(panel)[2][:3].T * np.sqrt(panel.shape[1])
        for largest in (1000, 10):
            monkeypatch.setattr(components, "LARGEST_DENSE", largest)
            assert_allclose(
                np.abs(components.components_of(panel, 3)[0]), np.abs(expected), atol=1e-6
            )


@pytest.mark.parametrize(("r", "lags"), [(1, 0), (3, 0), (2, 1)])
def test_ranking_finds_the_true_model(r, lags):
    data = simulate(series=100, periods=200, factors=r, lags=lags, seed=7).data
    ranking = rank_models(Model(1), data, factors=range(1, 5), lags=[0, 1])
    assert (ranking.best.model.factors, ranking.best.model.lags) == (r, lags)
    assert ranking.table["elbo"].is_monotonic_decreasing
    assert ranking.table["elbo"][0] == ranking.best.elbo
    with pytest.raises(InputError, match="factors must list"):
        rank_models(Model(1), data, factors=3)


def test_bai_ng_criteria_differ_from_statsmodels_by_a_constant():
    from statsmodels.multivariate.pca import PCA

    values = simulate(series=30, periods=60, factors=2, true_share=1, seed=0).data.to_numpy()
    theirs = PCA(values, ncomp=5, standardize=False, demean=False).ic[1:]
    ours = [list(bai_ng(values, count).values()) for count in range(1, 6)]
    assert_allclose(ours, theirs - np.log(values.size), atol=1e-10)


def test_a_plateau_is_not_taken_for_convergence():
    """Dense loadings under a learned rate leave the rotation almost free, so sweeps gain little."""
    seed = np.random.SeedSequence([20_261_220, 400, 2, 0, 10, 2])
    data = simulate(series=400, periods=200, factors=2, true_share=1, seed=seed).data
    model = Model(2, prior=Prior(inclusion="learn"))
    first = fit(model, data)
    assert_allclose(
        first.inclusion, fit(model, data, start=first, tolerance=1e-14).inclusion, atol=0.01
    )


def test_a_failed_move_is_skipped_until_its_factor_or_the_record_changes():
    best = np.random.default_rng(0).standard_normal((200, 2)).cumsum(axis=0)

    def moved(path, lead):
        return np.c_[path[:, 0], np.roll(path[:, 1], lead)]

    failures = Failures()
    failures.add(best, moved(best, 1), record=0.0, elbo=-100.0)
    other = np.c_[best[::-1, 0], best[:, 1]]
    assert failures.hold(other, moved(other, 1), 50.0)
    assert not failures.hold(best, moved(best, 2), 50.0)
    assert not failures.hold(best[:, ::-1], moved(best[:, ::-1], 1), 50.0)
    assert not failures.hold(best, moved(best, 1), 70.0)
