"""`sample` and its result, as a user meets them."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from reference_mcmc import numpyro_inputs, sample, sampling
from reference_mcmc.result import restore_reference
from vi_engine.model import InputError, Model, Prior, simulate
from vi_engine.posterior.store import read_stored

DATA = simulate(series=8, periods=50, factors=1, true_share=0.75, missing=0.1).data
SHORT = {"draws": 40, "max_draws": 40, "warmup": 100}


@pytest.mark.parametrize("sampler", ["gibbs", "tempered"])
def test_the_seed_alone_fixes_the_result(sampler):
    one, two, other = (
        sample(Model(1), DATA, sampler=sampler, threads=threads, seed=seed, **SHORT)
        for threads, seed in ((1, 0), (3, 0), (1, 1))
    )
    xr.testing.assert_identical(one.factors, two.factors)
    assert one.log_evidence == two.log_evidence
    assert not one.factors.equals(other.factors)


def test_it_samples_on_until_it_passes_or_the_budget_is_spent():
    short = sample(Model(1), DATA, sampler="gibbs", draws=20, max_draws=70)
    assert short._stats["lp"].shape == (4, 70)
    assert not short.trustworthy
    assert any("effective sample size" in reason for reason in short.reasons)
    long = sample(Model(1), DATA, sampler="gibbs", draws=20)
    assert long.trustworthy
    assert long.reasons == ()
    assert long.diagnostics["r_hat"].max() < 1.01
    assert long.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


def test_a_long_run_is_thinned_to_fit_in_memory(monkeypatch):
    monkeypatch.setattr(sampling, "KEPT_DRAWS", 50)
    found = sample(Model(1), DATA, sampler="gibbs", draws=25, max_draws=400)
    assert found._stats["lp"].shape == (4, 50)
    assert found._details["verdict"]["draws_made"] == 400


def test_one_chain_is_never_trusted():
    assert "One chain" in sample(Model(1), DATA, sampler="gibbs", chains=1).reasons[0]


def test_a_saved_reference_loads_equal(tmp_path):
    model = Model(2, lags=1, prior=Prior(inclusion="learn"))
    saved = sample(model, DATA, sampler="tempered", **SHORT)
    saved.save(tmp_path / "reference.nc")
    loaded = restore_reference(read_stored(tmp_path / "reference.nc"))
    for name in ("inclusion", "loadings", "factors", "common_component"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(saved, name))
    pd.testing.assert_frame_equal(loaded.diagnostics, saved.diagnostics)
    assert loaded.summary() == saved.summary()
    assert (loaded.reasons, loaded.timings) == (saved.reasons, saved.timings)


def test_common_component_is_the_mean_over_draws():
    data = DATA.assign(y0=DATA.y0[2::3])
    found = sample(Model(1, lags=1, quarterly=["y0"]), data, sampler="gibbs", **SHORT)
    draws, problem = found._draws(), found._problem
    expected = problem.common(draws.path, draws.loadings).mean(axis=(0, 1))
    np.testing.assert_allclose(found._common_mean(), expected, atol=1e-12)


@pytest.mark.parametrize("sampler", ["gibbs", "tempered"])
def test_pure_noise_gives_finite_means_and_no_loadings(sampler):
    data = np.random.default_rng(0).standard_normal((150, 4))
    found = sample(Model(1), data, sampler=sampler, draws=200, max_draws=200, warmup=200)
    assert np.abs(found._draws().path).max() > 1e6  # the prior's own explosive paths
    assert np.abs(found.factors).max() < 10
    assert found.inclusion.max() < 0.2
    assert np.isfinite(found.forecast(4).to_array()).all()


@pytest.mark.parametrize("sampler", ["nuts", "enumerated"])
def test_too_many_patterns_are_refused_with_the_limit_and_an_alternative(sampler):
    with pytest.raises(InputError, match=r'12 uncertain ones, beyond the limit of 8.*"gibbs"'):
        sample(Model(4, lags=2), DATA, sampler=sampler)
    wide = np.random.default_rng(0).standard_normal((200, 127))
    with pytest.raises(InputError, match=r'beyond the limit of [\d,]+\. Use sampler="gibbs"'):
        sample(Model(8), wide, sampler=sampler)


def test_certain_loadings_do_not_count_towards_the_limit():
    inclusion = np.tile([1, 0, 0, 0.5, 1, 0.5], (8, 2))
    inputs = numpyro_inputs(Model(4, lags=2, prior=Prior(inclusion=inclusion)), DATA)
    assert inputs["patterns"].shape == (8, 16, 12)


@pytest.mark.parametrize(
    "option",
    [
        {"sampler": "hmc"},
        {"chains": 0},
        {"draws": 2.5},
        {"draws": 10**9},
        {"warmup": -1},
        {"thin": 0},
        {"max_draws": 10},
        {"seed": -1},
        {"threads": 0},
    ],
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(InputError, match=next(iter(option))):
        sample(Model(1), DATA, **option)


def run_python(code, **environment):
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)


def test_gibbs_samplers_do_not_import_jax():
    run_python(
        "import sys, reference_mcmc.sampling, reference_mcmc.samplers.tempered;"
        "assert 'jax' not in sys.modules"
    )


def test_kernels_work_with_nowhere_to_cache():
    # This locator serves notebooks only, so Numba finds no folder, as when all are read-only.
    run_python(
        "from reference_mcmc.kernels.arrays import np, state_views;"
        "assert state_views(np.arange(9.0), 1, 1, 1, 1).rate == 8",
        NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator",
    )
