"""What a `Reference` does, under real errors."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import sparse_dfm as sdfm
from benchmarks.geweke_problems import ALL
from reference_mcmc import sample, sampling
from reference_mcmc.align import align
from reference_mcmc.gate import judge
from reference_mcmc.kernels.layout import split_state
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.challenge import challenge
from reference_mcmc.modes.leads import some_draws
from reference_mcmc.modes.weighing import Scales
from reference_mcmc.samplers import gibbs
from reference_mcmc.samplers.chains import Batch
from tests.reference.panels import with_block
from vi_engine.model import DataWarning, InputError, Model, Prior, simulate
from vi_engine.model.problem import prepare
from vi_engine.posterior import errors
from vi_engine.posterior.symmetry import relabel

MODEL = Model.robust(1)
DATA = simulate(series=6, periods=40, factors=1, true_share=1, missing=0.1, seed=1, **ALL).data
SHORT = {"sampler": "gibbs", "chains": 2, "draws": 60, "max_draws": 60, "warmup": 60, "threads": 1}


@pytest.fixture(scope="module")
def reference():
    return sample(MODEL, DATA, sampler="gibbs", threads=1)


def test_the_defaults_pass_a_gate_that_covers_every_unknown(reference):
    assert reference.trustworthy, reference.reasons
    assert set(reference.diagnostics.index) > set(reference._draws().arrays()) - {"path"}
    draws = reference._draws().map(lambda x: x[:, :300].copy())
    draws.noise_log_volatility[0, :, 17, 3] += 1
    verdict = judge(reference._problem, Batch(draws, {"lp": reference._stats["lp"][:, :300]}), [])
    assert "R-hat of noise_log_volatility" in verdict.reasons[0]


def test_neither_a_loose_level_nor_one_huge_value_sets_a_draws_sign(reference):
    draws, rng = reference._draws().map(lambda x: x[:, :50].copy()), np.random.default_rng(0)
    draws.path[:] += 10 * rng.standard_normal((4, 50, 1, 1))
    draws.path[:, :, 20] += 300 * rng.standard_normal((4, 50, 1))
    flipped = relabel(draws, np.zeros(1, dtype=int), rng.choice([-1.0, 1.0], (4, 50, 1)))
    assert np.array_equal(align(reference._problem, flipped).loadings, draws.loadings)


def test_the_common_component_is_the_mean_signal(reference):
    expected = errors.signal(reference._problem, reference._draws()).mean(axis=(0, 1))
    np.testing.assert_allclose(reference._common_mean(), expected, atol=1e-12)
    np.testing.assert_allclose(reference._predictive_mean(30, 2)[:10], expected[30:], atol=1e-12)


def test_a_saved_reference_loads_equal_and_can_start_a_local_run(tmp_path):
    saved = sample(MODEL, DATA, **SHORT)
    saved.save(tmp_path / "reference.nc")
    loaded = sdfm.load(tmp_path / "reference.nc")
    for name in ("errors", "common_component", "inclusion"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(saved, name))
    assert loaded.summary() == saved.summary()
    assert "Diagnostics" in loaded._repr_html_()
    assert sample(MODEL, DATA, start=loaded, **SHORT).scope == "local"


def test_threads_change_no_draw():
    one, two = (sample(MODEL, DATA, **SHORT | {"threads": count}) for count in (1, 2))
    assert np.array_equal(one._stats["lp"], two._stats["lp"])


def test_draws_of_volatility_are_thinned_to_fit_or_refused_by_name(monkeypatch):
    monkeypatch.setattr(sampling, "VOLATILE_VALUES", 0)
    monkeypatch.setattr(sampling, "LEAST_KEPT_DRAWS", 20)
    found = sample(MODEL, DATA, **SHORT)
    assert found._draws().noise_log_volatility.shape == (2, 20, 40, 6)
    assert found._details["verdict"]["draws_made"] == 60
    monkeypatch.undo()
    wide = np.random.default_rng(0).standard_normal((300, 30))
    with pytest.raises(InputError, match='volatility="stochastic"'):
        sample(MODEL, wide, sampler="gibbs", chains=256)


@pytest.mark.parametrize("sampler", ["gibbs", "tempered"])
def test_an_awkward_panel_gives_finite_results(sampler):
    data = DATA.assign(y0=1e12 * DATA.y0, y2=np.nan, y3=7.0, y4=np.nan, y5=1e-12 * DATA.y0)[:15]
    data.loc[3, "y4"], data.loc[10] = 1.0, np.nan
    with pytest.warns(DataWarning):
        found = sample(MODEL, data, **SHORT | {"sampler": sampler, "draws": 20, "max_draws": 20})
    assert all(np.isfinite(x).all() for x in found._draws().arrays().values())
    assert np.isfinite(found.modes["log_mass"]).all()
    assert not found.common_component[:, 2].any()
    assert np.corrcoef(found.common_component[:, 0], data.y0.fillna(0))[0, 1] > 0.7


def test_pure_noise_gives_finite_means_and_no_loadings():
    found = sample(MODEL, np.random.default_rng(0).standard_normal((80, 4)), **SHORT)
    assert np.abs(found._draws().path).max() > 1e6  # the prior's own explosive paths
    assert np.isfinite(found._stats["lp"]).all()
    assert np.abs(found.factors).max() < 10
    assert found.inclusion.max() < 0.3


@pytest.mark.filterwarnings("ignore:Extreme outliers")
@pytest.mark.parametrize("jumps", [True, False])
def test_only_a_jump_gives_a_common_outlier_back_to_the_factor(jumps):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((40, 1)) + 0.3 * rng.standard_normal((40, 8))
    masked = np.where(np.arange(40)[:, None] == 20, 0.0, data)
    data[20] += 60
    model = Model(1, tails="student", standardize=False)
    calm, chains = (gibbs.GibbsChains(prepare(model, x), 1, 0, 1) for x in (masked, data))
    chains.replicas[0].vectors[:] = calm.run(0, 1, 50).vectors
    if not jumps:
        chains.space.lines = chains.space.lines._replace(jumps=0)
    chains.run(0, 1, 0)
    state = split_state(chains.target, chains.run(0, 1, 20).vectors[0])
    assert (abs(state.loadings.mean() * state.path[0, 21] - 60) < 3) == jumps


def test_the_mass_without_loadings_is_that_of_the_bare_series():
    data = np.random.default_rng(0).standard_t(4, (40, 3))
    problem = prepare(Model(1, tails="student"), data)
    logs, step = np.linspace(-4, 3, 400, retstep=True)
    cells = stats.t.logpdf(problem.panel.values[..., None], 6, scale=np.exp(logs / 2)).sum(axis=0)
    prior = stats.invgamma.logpdf(np.exp(logs), 0.5, scale=0.5) + logs + np.log(step)
    expected = logsumexp(cells + prior, axis=1).sum() + 3 * np.log(0.8)
    atlas = Atlas(problem, np.random.default_rng(0))
    found = [Scales(problem).without_loadings(atlas.walker) for _ in range(12)]
    assert stats.sem(found) < 0.1
    assert np.mean(found) == pytest.approx(expected, abs=4 * stats.sem(found))


def test_the_estimated_mass_is_near_the_tempered_evidence(reference):
    plan = {"sampler": "tempered", "warmup": 300, "draws": 100, "max_draws": 100}
    short = sample(MODEL, DATA, **SHORT | plan).log_evidence - logsumexp(
        reference.modes["log_mass"]
    )
    # As in the plain model, the cut series of the information costs up to two nats for each lag.
    assert -3 * reference.modes["error"][1] < short < 4 + 3 * reference.modes["error"][1]


@pytest.mark.filterwarnings("ignore:Extreme outliers")
def test_levels_and_outliers_do_not_hide_a_tight_block_from_the_search():
    rng = np.random.default_rng(7)
    data = (
        with_block(series=10, block=3, weak=0.4, tight=0.99, periods=60, seed=7).to_numpy().copy()
    )
    wide = np.pad(data[:, :10].mean(axis=1, keepdims=True), ((2, 0), (0, 0)))
    data += rng.uniform(10, 30, 13)
    data[rng.integers(60, size=13), np.arange(13)] += 40
    atlas = Atlas(prepare(replace(MODEL, standardize=False), data), rng)
    start = atlas.space.starting_at(wide)
    atlas.walker.follow_path(start)
    light = atlas.visit(start, 40)
    heavy = atlas.climb(light)
    assert heavy.outweighs(light)
    assert sorted(heavy.region.leading_series(atlas.problem)[0]) == ["10", "11", "12"]


def test_the_search_finds_a_tight_block_and_a_witness_shows_a_reference_that_lacks_it(monkeypatch):
    data = with_block(series=8, block=3, weak=0.4, tight=0.98, periods=50)
    model = replace(MODEL, prior=Prior(inclusion=0.5))
    found = sample(model, data, **SHORT)
    assert found.modes["leading_series"][1].count("b") == 3
    assert found.modes["draws"][1] > 0.9

    def wide(problem, rng):
        path = problem.panel.values[:, :8].mean(axis=1, keepdims=True)
        return np.pad(path, ((problem.presample, 0), (0, 0)))

    monkeypatch.setattr(gibbs, "starting_path", wide)
    monkeypatch.setattr(gibbs.GibbsChains, "find_modes", lambda self, warmup: None)
    blind = sample(model, data, **SHORT)
    assert not blind._audit.wanting
    assert challenge(blind, {"witness": some_draws(found, 0)}, 0).audit.wanting
