"""`numpyro_model` and NUTS' collapsed density, against the model's definition."""

from dataclasses import replace
from functools import partial
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

from reference_mcmc import from_numpyro, numpyro_inputs, numpyro_model
from reference_mcmc.bridge.sites import parameters, site_shapes
from reference_mcmc.samplers import collapsed, nuts, whitening
from vi_engine.model import InputError, Model, Prior
from vi_engine.model.problem import prepare
from vi_engine.posterior import density, errors
from vi_engine.posterior.draws import Draws, draws_from_dataset
from vi_engine.posterior.inference_data import groups_of

PARTS = {
    "paper": {},
    "intercept": {"intercept": True},
    "persistence": {"error_lags": 1},
    "tails": {"tails": "student"},
    "volatility": {"volatility": "stochastic"},
    "short order": {"lags": 1, "factor_lags": 1},
}
PRIOR = Prior(inclusion=0.4, intercept_variance=3, tail_df=5, volatility_variance=0.1)


def case(name):
    """Three series: one starts late, one has gaps, and one is slow and has a gap."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2015-01-03", periods=18, freq="W-SAT" if name == "weekly" else "MS")
    data = pd.DataFrame(rng.standard_normal((18, 3)), dates, ["late", "holed", "slow"])
    data.iloc[:3, 0] = data.iloc[[4, 5, 9, 17], 1] = np.nan
    period = "month" if name == "weekly" else "quarter"
    ends = dates.to_period(period[0].upper()) != dates.shift().to_period(period[0].upper())
    data["slow"] = data["slow"].where(ends)
    data.iloc[np.flatnonzero(ends)[1], 2] = np.nan
    options = {"prior": PRIOR, "aggregation": {"slow": (period, "growth")}}
    if name in PARTS:
        return Model(1, **options, **PARTS[name]), data
    if name == "robust":
        options["prior"] = replace(PRIOR, inclusion="learn", rate_shape=(2, 3))
    return Model.robust(2 if name == "robust" else 1, **options), data


def random_sites(problem, rng, lead=()):
    sites = {k: rng.standard_normal(lead + shape) for k, shape in site_shapes(problem).items()}
    for name in sites.keys() & {"inclusion_rate", "error_persistence"}:
        sites[name] = rng.uniform(0.1, 0.9, sites[name].shape)
    return sites | {k: np.exp(sites[k] / 2) for k in ("noise_variance", "shock_variance")}


def defined_density(problem, sites, z):
    """ln p(y, sites, Z), from the definition and the Jacobians of the sites' units."""
    hyper, model, sd = problem.hyper, problem.model, np.sqrt(sites["noise_variance"])
    slab = sd[:, None] * sites["unit_slab"]
    draw = Draws(loadings=z * slab, included=z, **parameters(problem, sites))
    total = density.log_prior(problem, draw) + density.log_likelihood(problem, draw)
    total += (z.sum(axis=1) + model.intercept) @ np.log(sd)
    total += problem.shapes.predictors * np.log(sites["shock_variance"]).sum() / 2
    spread = np.sqrt(np.diagonal(hyper.loading_variance, axis1=1, axis2=2))
    total += stats.norm.logpdf(sites["unit_slab"], scale=spread)[z == 0].sum()
    if model.volatility == "stochastic":
        steps, variance = problem.steps, model.prior.volatility_variance
        stepping = steps.previous >= 0
        total += stepping.sum(axis=0) @ np.log(variance * steps.every) / 2
        total += sites["unit_shock_steps"][:, 1:].size * np.log(variance) / 2
        unused = np.r_[sites["unit_noise_steps"].T[~stepping], sites["unit_shock_steps"][:, 0]]
        total += stats.norm.logpdf(unused).sum()
    return total


def every_z(problem):
    n, s = problem.hyper.inclusion.shape
    return np.array(list(product([0, 1], repeat=n * s))).reshape(-1, n, s)


@pytest.mark.parametrize(
    "name",
    [
        "robust",
        *(pytest.param(x, marks=pytest.mark.examples) for x in [*PARTS, "weekly"]),
    ],
)
def test_density_is_the_defined_one_with_patterns_given_or_summed(name):
    model, data = case(name)
    problem, inputs = prepare(model, data), numpyro_inputs(model, data)
    sites, pattern = random_sites(problem, np.random.default_rng(1)), np.array([1, 0, 1])

    def both(sites):
        given = sites, sites | {"pattern": pattern}
        return [log_density(numpyro_model, (), inputs, x)[0] for x in given]

    with jax.enable_x64(True):
        summed, joint = jax.jit(both)(sites)
    z = inputs["patterns"][np.arange(3), pattern]
    assert_allclose(joint, defined_density(problem, sites, z), rtol=1e-11)
    terms = [defined_density(problem, sites, z) for z in every_z(problem)]
    assert_allclose(summed, logsumexp(terms), rtol=1e-11)


@pytest.mark.parametrize("name", ["paper", "short order", "robust", "weekly"])
def test_indicators_are_drawn_from_their_exact_conditional(name):
    model, data = case(name)
    problem, count = prepare(model, data), 2000
    sites = random_sites(problem, np.random.default_rng(1))
    sites["unit_slab"] *= 0.2
    zs = every_z(problem)
    terms = np.array([defined_density(problem, sites, z) for z in zs])
    chance = np.exp(terms - logsumexp(terms))
    repeated = {k: np.broadcast_to(x, (count, *x.shape)) for k, x in sites.items()}
    posterior = groups_of(from_numpyro(repeated, model, data))[0]["posterior"]
    draws = draws_from_dataset(problem, posterior).pooled()
    assert_allclose(draws.inclusion_probability[0], np.tensordot(chance, zs, 1), atol=1e-10)
    found = (draws.included[:, None] == zs).all(axis=(-1, -2)).mean(axis=0)
    assert chance.max() < 0.9
    assert (np.abs(found - chance) < 4.5 * np.sqrt(chance * (1 - chance) / count) + 1 / count).all()
    slab = np.sqrt(sites["noise_variance"])[:, None] * sites["unit_slab"]
    assert_allclose(draws.loadings, draws.included * slab)


def dense_regression(y, x, covariance, slab, df, scale):
    return stats.multivariate_t.logpdf(y, shape=scale * (covariance + x @ slab @ x.T), df=df)


def dense_marginal(problem, path, drawn, noise_weights, shock_weights, rate):
    """ln p(y, F, gap errors | ρ, h, λ, rates), from each series' dense covariance."""
    hyper, panel, steps, model = problem.hyper, problem.panel, problem.steps, problem.model
    values, counted = np.nan_to_num(panel.values), panel.observed | steps.gaps
    values[steps.gaps], precision = drawn.get("gap_errors", 0), np.ones(values.shape)
    precision[counted] = noise_weights
    precision *= np.exp(-drawn.get("noise_log_volatility", 0))
    total = 0.0
    for i, rows in enumerate(counted.T):
        rho, count = drawn.get("error_persistence", np.zeros(3))[i], rows.sum()
        summing = np.linalg.inv(np.eye(count) - rho * np.eye(count, k=-1))
        variance = 1 / precision[rows, i] / (1 - rho**2 * (np.arange(count) == 0))
        x = problem.regressors(path, panel.aggregation.kind(i))
        x = (np.c_[x, np.full(len(x), model.intercept)] * panel.observed[:, [i]])[rows]
        slab = np.diag([*np.diag(hyper.loading_variance[i]), model.prior.intercept_variance])
        rest = summing * variance @ summing.T, slab, hyper.noise_df[i], hyper.noise_scale[i]
        total += logsumexp(
            [
                dense_regression(values[rows, i], x * [*z, 1], *rest)
                + stats.bernoulli.logpmf(z, rate).sum()
                for z in product([0, 1], repeat=model.states)
            ]
        )
    lagged, r = problem.lagged_states(path), model.factors
    variance = errors.shock_variances(problem, np.ones(r), drawn.get("shock_log_volatility"))
    variance = np.broadcast_to(variance / shock_weights, (len(lagged), r))
    for j in range(r):
        prior = hyper.transition_variance[j], hyper.shock_df[j], hyper.shock_scale[j]
        total += dense_regression(path[-len(lagged) :, j], lagged, np.diag(variance[:, j]), *prior)
    return total + stats.multivariate_normal.logpdf(lagged[0], cov=hyper.initial_variance)


def random_position(problem, rng):
    sites = random_sites(problem, rng)
    draw = Draws(sites["unit_slab"], None, **parameters(problem, sites))
    position = nuts.CollapsedTarget(problem, np.eye(problem.model.factors)[None]).position(draw)
    weights = {k: rng.normal(0, 0.5, x.shape) for k, x in position.items() if "weights" in k}
    return draw, position | weights


@pytest.mark.parametrize("name", [*PARTS, "robust", "weekly"])
def test_collapsed_density_is_that_of_dense_regressions(name):
    problem = prepare(*case(name))
    draw, position = random_position(problem, np.random.default_rng(2))
    inputs, drawn = collapsed.collapsed_inputs(problem), draw.arrays()
    whitened = whitening.whitening_at(position, draw.path, inputs.layout)
    for variable, values in whitened.drawn.items() if whitened else ():
        assert_allclose(values, drawn[variable], atol=1e-12)
    weights = [np.exp(position.get(f"{x}_log_weights", 0)) for x in ("noise", "shock")]
    expected = dense_marginal(problem, draw.path, drawn, *weights, drawn.get("inclusion_rate", 0.4))
    for key, x in position.items():
        if key.endswith("steps"):
            expected += stats.norm.logpdf(x).sum()
        elif key.endswith("weights"):
            expected += (stats.gamma.logpdf(np.exp(x), 2.5, scale=0.4) + x).sum()
        elif key == "atanh_persistence":
            expected += np.log(0.5 / np.cosh(x) ** 2).sum()
    found = collapsed.log_marginal(draw.path, position.get("log_odds"), inputs, whitened)
    assert_allclose(found, expected, rtol=1e-11)


def test_a_relabelling_moves_each_factor_with_its_own_volatility_weights_and_rates():
    problem = prepare(*case("robust"))
    _, position = random_position(problem, np.random.default_rng(3))
    found = partial(nuts._log_marginal, inputs=collapsed.collapsed_inputs(problem))
    moved = nuts._relabelled(position, np.array([[0.0, 1.0], [-1.0, 0.0]]))
    assert_allclose(moved["direction"][:, 0], -position["direction"][:, 1])
    assert_allclose(found(moved), found(position), rtol=1e-12)


def test_the_redundant_scale_and_level_and_the_rates_integrate_to_one():
    model, data = case("intercept")
    problem = prepare(replace(model, prior=Prior(inclusion="learn", rate_shape=(2, 3))), data)
    draw, position = random_position(problem, np.random.default_rng(4))
    target, grid = nuts.CollapsedTarget(problem, np.eye(1)[None]), np.linspace(-0.8, 0.8, 17)

    def log_density_of_path(change):
        log_scale, level = position["log_scale"] + change[0], position["level"] + change[1]
        direction = draw.path / jax.numpy.exp(log_scale) - level
        moved = position | {"direction": direction, "log_scale": log_scale, "level": level}
        return -target.potential(moved, target.inputs) - len(direction) * log_scale[0]

    with jax.enable_x64(True):
        values = jax.jit(jax.vmap(log_density_of_path))(np.array(list(product(grid, grid))))
    rate = draw.inclusion_rate[0]
    expected = dense_marginal(problem, draw.path, {}, 1, 1, rate)
    expected += stats.beta.logpdf(rate, 2, 3) + np.log(rate * (1 - rate))
    assert_allclose(logsumexp(values) + 2 * np.log(0.1), expected, atol=1e-6, rtol=0)


def test_relabellings_of_a_prior_with_more_predictors_than_states():
    prior = Prior(transition_variance=[1, 1, 1, 2])
    data = np.random.default_rng(0).standard_normal((8, 3))
    assert len(nuts.unequal_relabellings(prepare(Model(2, factor_lags=2), data))) == 1
    assert len(nuts.unequal_relabellings(prepare(Model(2, factor_lags=2, prior=prior), data))) == 2


@pytest.mark.examples
def test_prior_prediction_has_the_defined_innovations():
    model, data = case("robust")
    model = replace(model, prior=replace(model.prior, transition_variance=0.01, shock_df=10))
    problem, inputs = prepare(model, data), numpyro_inputs(model, data)
    with jax.enable_x64(True):
        predictive = Predictive(numpyro_model, num_samples=1000, parallel=True)
        drawn = jax.jit(lambda key: predictive(key, **inputs | {"y": None}))(jax.random.key(0))
    sites = {name: np.asarray(x) for name, x in drawn.items()}
    z = inputs["patterns"][np.arange(3), sites["pattern"]]
    slab = np.sqrt(sites["noise_variance"])[..., None] * sites["unit_slab"]
    draws, steps = Draws(z * slab, z, **parameters(problem, sites)), problem.steps
    assert_allclose(draws.noise_log_volatility, sites["noise_log_volatility"].mT, atol=1e-12)
    noise, rho = sites["y"].mT - errors.signal(problem, draws), draws.error_persistence[:, None]
    before = noise[:, steps.previous, np.arange(3)] * ~steps.first
    variance = errors.noise_innovations(problem, draws)[1]
    shocks, shock_variance = errors.shock_innovations(problem, draws)
    units = (noise - rho * before) / np.sqrt(variance)
    for x in units[:, steps.first], units[:, steps.active], shocks / np.sqrt(shock_variance):
        assert stats.kstest(x.ravel(), stats.t(5).cdf).pvalue > 1e-3


def test_draws_convert_with_or_without_chains_and_derived_sites():
    model, data = case("robust")
    problem = prepare(model, data)
    sites = random_sites(problem, np.random.default_rng(0), (2, 5))

    def converted(draws):
        return draws_from_dataset(
            problem, groups_of(from_numpyro(draws, model, data))[0]["posterior"]
        )

    whole = converted(sites)
    assert whole.path.shape[:2] == (2, 5)
    derived = {k: x for k, x in sites.items() if k not in ("unit_transition", "unit_noise_steps")}
    derived |= {"transition": whole.transition}
    derived |= {"noise_log_volatility": whole.noise_log_volatility.mT}
    flat = {name: x.reshape(10, *x.shape[2:]) for name, x in sites.items()}
    for other in converted(derived), converted(flat):
        for name, values in whole.pooled().arrays().items():
            assert_allclose(getattr(other.pooled(), name), values)
    assert converted({name: x[0] for name, x in flat.items()}).path.shape[:2] == (1, 1)


def test_converted_draws_have_the_schemas_attributes():
    model, data = case("robust")
    sites = random_sites(prepare(model, data), np.random.default_rng(0), (2, 5))
    groups, _ = groups_of(from_numpyro(sites, model, data))
    assert {x.attrs["inference_library"] for x in groups.values()} == {"sparse-dfm"}
    assert groups["posterior"].attrs["sample_dims"] == ["chain", "draw"]


def test_a_variant_keeps_its_loadings_and_claims_no_indicators():
    model, data = case("short order")
    sites = random_sites(prepare(model, data), np.random.default_rng(0), (7,))
    variant = {"path": sites["path"], "loadings": sites["unit_slab"], "own_scale": np.ones(7)}
    groups, attrs = groups_of(from_numpyro(variant, model, data))
    assert set(groups["posterior"]) == {"loadings", "factors", "initial_factors"}
    assert "model" not in attrs
    assert_allclose(groups["posterior"]["loadings"][0, :, :, 0], sites["unit_slab"])
    groups, attrs = groups_of(from_numpyro(variant | {"pattern": np.full((7, 3), 2)}, model, data))
    assert (groups["posterior"]["included"].values == [0, 1]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {k: v for k, v in x.items() if k != "unit_slab"}, "lack 'unit_slab'"),
        (lambda x: x | {"path": x["path"][:, 1:]}, r"'path' has shape \(4, 21, 1\)"),
        (lambda x: x | {"noise_variance": x["noise_variance"][1:]}, "'noise_variance' has shape"),
        (lambda x: x | {"shock_variance": -x["shock_variance"]}, "must be positive"),
        (lambda x: x | {"unit_slab": x["unit_slab"] * np.nan}, "'unit_slab' must be finite"),
        (lambda x: x | {"error_persistence": np.zeros((4, 3))}, "which this model lacks"),
        (lambda x: {k: v[:0] for k, v in x.items()}, "no draws"),
        (lambda x: list(x.values()), "an MCMC or a dict"),
    ],
)
def test_bad_draws_are_refused_by_name(change, message):
    model, data = case("paper")
    sites = random_sites(prepare(model, data), np.random.default_rng(0), (4,))
    with pytest.raises(InputError, match=message):
        from_numpyro(change(sites), model, data)
