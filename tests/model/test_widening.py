"""Kinds of aggregation, and a VAR of another order, against dense twins."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from scipy import stats

from reference_mcmc import numpyro_inputs, numpyro_model
from reference_mcmc.kernels import layout
from reference_mcmc.kernels.sweep import Ladder
from reference_mcmc.samplers.collapsed import collapsed_inputs, log_marginal
from reference_mcmc.samplers.gibbs import GibbsChains
from tests.engine.problems import covariance
from tests.engine.twins import dense_path, enumerate_series, selector
from vi_engine import InputError, Model, Prior, fit
from vi_engine.model.problem import prepare
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.sweep import start, sweep
from vi_engine.updates.loadings import Factorized
from vi_engine.updates.path import update_path
from vi_engine.workspace import Workspace

TIGHT = {"rtol": 1e-9, "atol": 1e-9}
RULES = {"annual": ("year", "average"), "own": [0.9, 0, -0.4], "stock": ("quarter", "last")}
WEIGHTS = {
    "a": [1],
    "annual": [1 / 12] * 12,
    "own": [0.9, 0, -0.4],
    "gdp": np.array([1, 2, 3, 2, 1]) / 3,
    "stock": [1],
    "b": [1],
}
EVERY = {"annual": 12, "own": 2, "gdp": 3, "stock": 3}


@pytest.fixture(
    params=[(1, 2, "annual own gdp stock"), (2, 1, "own"), (0, 3, "own stock"), (2, 1, "")],
    ids=lambda case: "lags={} order={} {}".format(*case),
)
def case(request):
    """A model, its data, and each series' weights."""
    lags, order, slow = request.param
    names, rng = ["a", *slow.split(), "b"], np.random.default_rng(0)
    dates = pd.date_range("2001-01", periods=37, freq="MS")
    values = rng.standard_normal((37, len(names))) + 2 * rng.standard_normal((37, 1))
    data = pd.DataFrame(values, dates, names)
    data = data.apply(lambda x: x.where(dates.month % EVERY.get(x.name, 1) == 0))
    data.iloc[[4, 9], 0] = np.nan
    prior = Prior(
        inclusion=[[[0.5, 0.0, 1.0][: lags + 1], [0.3, 1.0, 0.0][: lags + 1]]],
        transition_variance=0.02 * covariance(rng, 2 * order, 2),
        initial_variance=covariance(rng, 2 * order),
        shock_df=10,
    )
    slow = {
        "quarterly": [x for x in names if x == "gdp"],
        "aggregation": {x: RULES[x] for x in names if x in RULES},
    }
    model = Model(2, lags=lags, prior=prior, factor_lags=order, **slow)
    return model, data, [WEIGHTS[x] for x in names]


def designs(problem, weights):
    """(T, n, s, path values): the maps from a flat path to every cell's regressors."""
    rows = problem.presample + np.arange(len(problem.panel.values))
    return np.array([[selector(problem, row, w) for w in weights] for row in rows])


def equations(problem):
    """The maps from a flat path to each f_t after F_0, and to its predictors."""
    order = len(problem.hyper.initial_variance) // 2
    rows = range(order, problem.presample + len(problem.panel.values))
    now = np.array([selector(problem, row, depth=1) for row in rows])
    return now, np.array([selector(problem, row - 1, depth=order) for row in rows])


def dense_log_marginal(problem, weights, path):
    """ln p(y, F), from Student t densities."""
    hyper, panel, flat = problem.hyper, problem.panel, path.ravel()
    x, (now, before) = designs(problem, weights) @ flat, (m @ flat for m in equations(problem))
    total = stats.multivariate_normal.logpdf(before[0], cov=hyper.initial_variance)
    for i, seen in enumerate(panel.observed.T):
        prior = hyper.inclusion, hyper.loading_variance, hyper.noise_df, hyper.noise_scale
        total += enumerate_series(x[seen, i], panel.values[seen, i], *(p[i] for p in prior))[0]
    for j in range(2):
        prior = hyper.transition_variance[j], hyper.shock_df[j], hyper.shock_scale[j]
        total += enumerate_series(before, now[:, j], np.ones(before.shape[1]), *prior)[0]
    return total


def test_the_engine_equals_a_dense_inverse(case):
    model, data, weights = case
    problem = prepare(model, data)
    space = Workspace(problem)
    state = start(space, Factorized(), np.random.default_rng(0).normal(size=(space.length, 2)))
    state = sweep(space, Factorized(), state.potentials(space), state.loadings)
    moments, path = state.loadings.moments, update_path(space, state.potentials(space))
    mean, spread = dense_path(problem, moments.linear, moments.quadratic, state.dynamics, weights)
    second, maps = spread + np.outer(mean, mean), designs(problem, weights)
    assert_allclose(path.mean.ravel(), mean, **TIGHT)
    for i, seen in enumerate(problem.panel.observed.T):
        gram = sum(x @ second @ x.T for x in maps[seen, i])
        assert_allclose(path.gram[space.group[i]], gram, **TIGHT)
        cross = problem.panel.values[seen, i] @ (maps[seen, i] @ mean)
        assert_allclose(path.cross[i], cross, **TIGHT)
    stacked = np.concatenate(equations(problem), axis=1)
    assert_allclose(path.transition, sum(x @ second @ x.T for x in stacked), **TIGHT)


def test_gibbs_and_nuts_have_the_dense_density(case):
    model, data, weights = case
    problem = prepare(model, data)
    batch = GibbsChains(problem, 1, 0, 1).draw(4, 3, lambda steps: None)
    expected = [dense_log_marginal(problem, weights, path) for path in batch.draws.path[0]]
    assert_allclose(log_marginal(batch.draws.path[0], None, collapsed_inputs(problem)), expected)
    assert np.ptp(expected) > 0.1
    assert np.ptp(batch.stats["lp"][0] - expected) < 1e-8


def test_the_gibbs_filter_gives_the_dense_likelihood(case):
    model, data, weights = case
    problem = prepare(model, data)
    chains, observed = GibbsChains(problem, 1, 0, 1), problem.panel.observed
    vector = chains.run(0, 1, 10).vectors
    draw, (now, before) = layout.as_draws(chains.target, vector[0]), equations(problem)
    shocks = (now - draw.transition @ before) / np.sqrt(draw.shock_variance)[:, None]
    precision = np.einsum("tja,tjb->ab", shocks, shocks)
    precision += before[0].T @ np.linalg.solve(problem.hyper.initial_variance, before[0])
    effect = np.einsum("is,tisa->tia", draw.loadings, designs(problem, weights))[observed]
    spread = effect @ np.linalg.solve(precision, effect.T)
    spread += np.diag(draw.noise_variance[np.nonzero(observed)[1]])
    expected = stats.multivariate_normal.logpdf(problem.panel.values[observed], cov=spread)
    # An exchange between the prior and the posterior is judged by the likelihood itself.
    chains.ladder = Ladder(np.array([0, len(data)]), np.array([0.0, 1.0]), *np.zeros((3, 2)), 0)
    chains.work = [layout.make_workspace(chains.target, 4)]
    chains.replicas = [chains.fresh_replicas(chains.rngs[0], 2)]
    chains.replicas[0].vectors[:] = vector
    assert chains.run(0, 1, 1).log_ratios[1, 0, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("case", [(1, 3, "annual own gdp stock")], indirect=True)
def test_simulation_and_the_numpyro_model_follow(case):
    model, data, weights = case
    problem, inputs = prepare(model, data), numpyro_inputs(model, data)
    truth, _ = draw_from_prior(problem, np.random.default_rng(0))
    x, n = designs(problem, weights) @ truth.path.ravel(), len(weights)
    assert_allclose(problem.common(truth.path, truth.loadings), (x * truth.loadings).sum(-1))
    given = {
        "shock_variance": truth.shock_variance,
        "unit_transition": truth.transition,
        "path": truth.path,
        "noise_variance": np.ones(n),
        "unit_slab": np.ones((n, 4)),
        "pattern": np.full(n, 3),
    }

    def mean(values):
        sites = handlers.trace(handlers.substitute(numpyro_model, values)).get_trace(**inputs)
        assert sites["path"]["fn"].event_shape == truth.path.shape
        return sites["y"]["fn"].mean.T

    with jax.enable_x64(True):
        assert_allclose(jax.jit(mean)(given), (x * inputs["patterns"][:, 3]).sum(-1), **TIGHT)


def test_fits_forecasts_and_news_follow(case):
    model, data, _ = case
    result, target = fit(model, data.iloc[:-4]), data.columns[1]
    assert result.converged
    forecast = result.forecast(15).estimate.to_pandas()
    for name in data:
        due = forecast.index.month % EVERY.get(name, 1) == 0
        assert forecast[name].notna().tolist() == due.tolist()
    news = result.news(data, target=target, period="2004-12")
    assert news.before == pytest.approx(forecast.loc["2004-12-01", target], abs=1e-10)
    assert news.after != news.before
    assert news.impacts["impact"].sum() == pytest.approx(news.after - news.before, abs=1e-12)


@pytest.mark.parametrize("case", [(0, 1, "annual")], indirect=True)
def test_a_kind_names_itself_in_errors(case):
    model, data, _ = case
    with pytest.raises(InputError, match="this annual series is reported"):
        fit(model, data).news(data, target="annual", period="2004-06")
    data.loc["2002-03-01", "annual"] = 1.0
    with pytest.raises(InputError, match=r"'annual' annual, but.*one value in each year"):
        fit(model, data)
