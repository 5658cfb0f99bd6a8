"""Alignment and the gate pass good draws and refuse bad ones."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from reference_mcmc import sample
from reference_mcmc.align import align
from reference_mcmc.gate import judge
from reference_mcmc.kernels.mixing import diagnose
from reference_mcmc.samplers.chains import Batch
from reference_mcmc.samplers.gibbs import GibbsChains
from sparse_dfm.example import example_panel
from vi_engine.model import Model, Prior, simulate
from vi_engine.posterior.inference_data import import_arviz
from vi_engine.posterior.symmetry import relabel

DATA = simulate(series=8, periods=50, factors=1, true_share=0.75).data


@pytest.fixture(scope="module")
def good():
    return sample(Model(1), DATA, sampler="gibbs", threads=1)


def verdict(reference, stats=None, **changes):
    draws = align(reference._problem, replace(reference._draws(), **changes))
    return judge(reference._problem, Batch(draws, reference._stats | (stats or {})), [])


def test_diagnostics_equal_arviz():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4, 300))
    slow = lfilter([1], [1, -0.9], noise)
    spiked = np.where(rng.random(noise.shape) < 0.6, 0.0, slow)
    cases = [noise, slow, lfilter([1], [1, 0.5], noise), spiked, noise * [[1], [1], [1], [3]]]
    values = np.stack([*cases, noise + np.arange(4)[:, None]], axis=-1)
    arviz, draws = import_arviz(), xr.Dataset({"x": (("chain", "draw", "case"), values)})
    found = diagnose(values)
    np.testing.assert_allclose(found[0], arviz.rhat(draws)["x"], rtol=1e-9)
    np.testing.assert_allclose(found[1], arviz.ess(draws, method="bulk")["x"], rtol=1e-9)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(found[2], tail, rtol=1e-9)


def test_a_constant_passes_and_constants_that_differ_do_not():
    assert diagnose(np.ones((4, 500)))[:3, 0].tolist() == [1, 2000, 2000]
    assert diagnose(np.repeat([[0], [0], [0], [1]], 500, axis=1))[0, 0] > 100


def test_good_draws_pass_whatever_their_signs(good):
    assert good.trustworthy
    assert not good.chains_disagree
    draws = good._draws()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], draws.shock_variance.shape)
    restored = align(good._problem, relabel(draws, np.zeros(1, dtype=int), signs))
    assert np.mean(restored.path == draws.path) > 0.999


def test_alignment_does_not_hide_a_chain_with_another_path(good):
    path = good._draws().path.copy()
    path[0] = path[0, :, ::-1]
    found = verdict(good, path=path)
    assert found.chains_disagree
    assert "different modes" in found.reasons[0]


def test_factors_tied_by_their_prior_change_sign_together():
    data = simulate(series=12, periods=60, factors=2, true_share=0.6).data
    prior = Prior(loading_variance=[[2.0, 0.5], [0.5, 1.0]])
    found = sample(Model(2, prior=prior), data, sampler="gibbs", draws=100, max_draws=100)
    draws = found._draws()
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, 100, 1))
    restored = align(found._problem, relabel(draws, np.arange(2), signs))
    assert np.mean(restored.path == draws.path) > 0.98


@pytest.mark.parametrize("fault", ["diverged", "E-BFMI", None])
def test_energy_faults_are_named(good, fault):
    shape = good._stats["lp"].shape
    energy = np.random.default_rng(0).standard_normal(shape)
    stats = {"energy": energy, "energy_change": energy * (0.5 if fault == "E-BFMI" else 1)}
    stats["diverging"] = np.zeros(shape, dtype=bool)
    stats["diverging"][2, 7] = fault == "diverged"
    assert [fault in reason for reason in verdict(good, stats).reasons] == [True] * bool(fault)


def test_trapped_chains_are_flagged_and_not_run_to_the_budget(monkeypatch):
    monkeypatch.setattr(GibbsChains, "find_modes", lambda self, warmup: None)
    found = sample(Model(2), example_panel(), sampler="gibbs", chains=12, draws=200, warmup=300)
    assert not found.trustworthy
    assert found.chains_disagree
    assert "different modes" in found.reasons[0]
    assert "tempered" in found.summary()
    assert found._details["verdict"]["draws_made"] <= 3200
