"""`numpyro_model` under NumPyro's guides and handlers, as researchers write them."""

import warnings
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import (
    MCMC,
    NUTS,
    SVI,
    Predictive,
    Trace_ELBO,
    TraceEnum_ELBO,
    TraceMeanField_ELBO,
    autoguide,
    init_to_median,
    log_likelihood,
)
from numpyro.infer.util import log_density
from numpyro.optim import Adam

from reference_mcmc import from_numpyro, numpyro_inputs, numpyro_model
from reference_mcmc.bridge.sites import site_shapes
from vi_engine.model import Model, Prior, simulate
from vi_engine.model.problem import prepare

DATA = simulate(series=4, periods=24, factors=1, true_share=1, noise_share=(0.1, 0.2)).data
DATA.iloc[np.arange(24) % 3 != 2, 3] = DATA.iloc[5, 0] = np.nan
MODELS = {
    "one factor": Model(1, quarterly=["y3"]),
    "wide": Model(2, lags=1, prior=Prior(inclusion="learn"), quarterly=["y3"]),
    "robust": Model.robust(1, quarterly=["y3"]),
}
GUIDES = [
    "AutoNormal",
    "AutoDelta",
    "AutoDiagonalNormal",
    "AutoMultivariateNormal",
    "AutoLowRankMultivariateNormal",
    "AutoLaplaceApproximation",
    "AutoIAFNormal",
    "AutoBNAFNormal",
]
KEY = jax.random.key(0)


def traced(name, make_guide, loss):
    """The sites of a guide's draws, after tracing a step. Nothing is compiled, so it is quick."""
    inputs = numpyro_inputs(MODELS[name], DATA)

    def step(key):
        guide = make_guide(numpyro_model)
        svi = SVI(numpyro_model, guide, Adam(0.01), loss)
        state, value = svi.update(svi.init(key, **inputs), **inputs)
        return value, Predictive(guide, params=svi.get_params(state), num_samples=1)(key, **inputs)

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # as of a discrete site that no one sums out
        value, sites = jax.eval_shape(step, KEY)
    assert value.shape == ()
    return {site: x.shape[1:] for site, x in sites.items() if not site.startswith("_")}


def shapes(name):
    return site_shapes(prepare(MODELS[name], DATA))


@pytest.mark.parametrize(
    ("name", "guide", "loss"),
    [
        ("one factor", "AutoNormal", TraceEnum_ELBO),
        ("wide", "AutoLowRankMultivariateNormal", Trace_ELBO),
        *(
            pytest.param(*case, marks=pytest.mark.examples)
            for case in [
                *(("one factor", guide, Trace_ELBO) for guide in GUIDES),
                ("wide", "AutoMultivariateNormal", TraceEnum_ELBO),
                ("robust", "AutoNormal", TraceMeanField_ELBO),
            ]
        ),
    ],
)
def test_an_autoguide_covers_every_continuous_site(name, guide, loss):
    assert traced(name, getattr(autoguide, guide), loss()) == shapes(name)


@pytest.mark.examples
def test_a_guide_that_hides_the_patterns_still_works():
    def hiding(model):
        return autoguide.AutoDiagonalNormal(
            handlers.block(handlers.seed(model, 0), hide=["pattern"])
        )

    assert traced("one factor", hiding, TraceEnum_ELBO()) == shapes("one factor")


def fixed_guide(sites, **inputs):
    """A guide of the released model's form: it has that model's plates."""
    plates = {"factor": ["shock_variance", "unit_transition"], "series": ["noise_variance"]}
    plates["series"] += ["unit_slab", *({"pattern"} & sites.keys())]
    for plate, names in plates.items():
        with numpyro.plate(plate, len(sites[names[0]])):
            for name in names:
                numpyro.sample(name, dist.Delta(sites[name], event_dim=sites[name].ndim - 1))
    numpyro.sample("path", dist.Delta(sites["path"], event_dim=2))


@pytest.mark.examples
def test_guides_with_the_released_plates_get_the_summed_or_the_joint_density():
    model, rng = Model(2, quarterly=["y3"]), np.random.default_rng(0)
    inputs = numpyro_inputs(model, DATA)
    sites = {k: rng.uniform(0.5, 1, x) for k, x in site_shapes(prepare(model, DATA)).items()}
    joint = sites | {"pattern": np.arange(4)}

    def densities():
        cases = (Trace_ELBO(), sites), (TraceEnum_ELBO(), sites), (Trace_ELBO(), joint)
        return [
            (
                -loss.loss(KEY, {}, numpyro_model, partial(fixed_guide, given), **inputs),
                log_density(numpyro_model, (), inputs, given)[0],
            )
            for loss, given in cases
        ]

    found, expected = np.transpose(jax.jit(densities)())
    assert_allclose(found, expected, rtol=1e-5)
    assert expected[0] > expected[2] + 1


def test_the_released_sites_are_there_for_programs_that_draw_or_enumerate_them():
    inputs, found = numpyro_inputs(MODELS["wide"], DATA), {}

    def programs(key):
        found.update(handlers.trace(handlers.seed(numpyro_model, key)).get_trace(**inputs))
        prior = Predictive(numpyro_model, num_samples=2)(key, **inputs | {"y": None})
        given = {name: prior[name] for name in shapes("wide")}
        drawn = Predictive(numpyro_model, given, infer_discrete=True)(key, **inputs)
        return prior["y"], drawn["pattern"], log_likelihood(numpyro_model, given, **inputs)["y"]

    assert [x.shape for x in jax.eval_shape(programs, KEY)] == [(2, 4, 24), (2, 4), (2, 4)]
    plates = {name: [x.name for x in site["cond_indep_stack"]] for name, site in found.items()}
    assert plates["pattern"] == plates["unit_slab"] == plates["y"] == ["series"]
    assert plates["shock_variance"] == ["factor"]


def explained(converted):
    """The correlation of the first series with its mean common component."""
    draws = converted["posterior"]
    common = (draws["loadings"][:, :, 0, :, 0] * draws["factors"]).sum("factor")
    return DATA["y0"].reset_index(drop=True).corr(common.mean(("chain", "draw")).to_pandas())


@pytest.mark.examples
def test_svi_and_nuts_in_single_precision_find_the_factor():
    model = MODELS["one factor"]
    inputs = numpyro_inputs(model, DATA)
    guide = autoguide.AutoNormal(numpyro_model, init_loc_fn=init_to_median)

    @jax.jit
    def fitted(key):
        svi = SVI(numpyro_model, guide, Adam(0.02), Trace_ELBO())
        run = svi.run(key, 3000, progress_bar=False, **inputs)
        return run.losses[-500:].mean(), guide.sample_posterior(
            key, run.params, sample_shape=(200,)
        )

    # A start may end in the local optimum with no loadings, so the loss chooses among four.
    _, draws = min(map(fitted, jax.random.split(KEY, 4)), key=lambda run: run[0])
    assert explained(from_numpyro(draws, model, DATA)) > 0.85
    mcmc = MCMC(NUTS(numpyro_model), num_warmup=150, num_samples=100, progress_bar=False)
    mcmc.run(KEY, **inputs)
    converted = from_numpyro(mcmc, model, DATA)
    assert converted["sample_stats"]["diverging"].shape == (1, 100)
    assert explained(converted) > 0.85
