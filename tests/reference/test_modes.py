"""No reference is trustworthy in a mode that another outweighs."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp

import sparse_dfm as sdfm
from reference_mcmc import sample
from reference_mcmc.modes import search
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.samplers import gibbs, tempered
from tests.reference.panels import (
    CASES,
    mirrored,
    on_the_first_series,
    shared,
    tight_block,
    with_block,
)
from vi_engine.model import InputError, Model, Prior, simulate
from vi_engine.model.problem import prepare

SHORT = {"sampler": "gibbs", "warmup": 200, "draws": 100, "max_draws": 100}


def included(found):
    chances = found.inclusion.max(["factor", "lag"]).to_series()
    return set(chances.index[chances > 0.9])


@pytest.mark.parametrize("seed", range(4))
def test_the_small_tight_block_wins(seed):
    found = sample(Model(1), tight_block(), sampler="gibbs", seed=seed)
    assert found.trustworthy
    assert included(found) == {"x22", "x23", "x24"}
    best, other = found.modes.iloc[0], found.modes.iloc[1]
    assert (set(best.leading_series.split(", ")), best.draws) == (
        included(found),
        pytest.approx(1, abs=0.02),
    )
    # The ELBOs are -3354 and -3487. They lie below the masses by ln 2 and a few nats more.
    assert 0 < best.log_mass + 3354 < 7
    assert 0 < other.log_mass + 3487 < 7


def with_gaps(data):
    return data.mask(np.random.default_rng(1).random(data.shape) < 0.2)


def lagged_twin(data):
    return data.assign(b1=data.b1.shift())


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (Model(1), lambda data: data),
        (Model(1), with_gaps),
        (Model(1), lambda data: data.assign(b1=-data.b1)),
        (Model(1, lags=1), lagged_twin),
        (Model(1, prior=Prior(inclusion="learn")), lambda data: data),
    ],
    ids=["plain", "gaps", "negative", "lagged", "learned"],
)
def test_twins_are_found_among_many_series(model, change):
    found = sample(model, change(with_block(80, 2, 0.05, 0.99, periods=150)), **SHORT)
    assert found.variance_shares.sel(series=["b0", "b1"]).min() > 0.8


def test_a_block_that_is_lighter_does_not_win():
    found = sample(Model(1), with_block(20, 2, 0.4, 0.9), **SHORT)
    assert len(included(found) - {"b0", "b1"}) == 20
    assert any({"b0", "b1"} <= set(x.split(", ")) for x in found.modes["leading_series"][1:])


def test_a_second_factor_finds_the_block_beside_a_strong_first():
    data = with_block(25, 3, 0.12, 0.97)
    strong = pd.DataFrame(shared(np.random.default_rng(5), 100, 6, 0.9)).add_prefix("s")
    found = sample(Model(2), data.join(strong), **SHORT)
    assert included(found) >= {"b0", "b1", "b2", *strong}


def test_one_persistent_series_can_be_the_heaviest_mode():
    data = with_block(15, 1, 0.15, 0.5, periods=150)
    data["b0"] = lfilter([1], [1, -0.98], data["b0"])
    assert sample(Model(1), data, **SHORT).variance_shares.sel(series="b0") > 0.8


def test_persistence_is_found_with_no_adjacent_rows():
    found = sample(Model(1), sdfm.read_panel(CASES / "no-adjacent-rows.csv"), **SHORT)
    assert found._draws().transition.mean(axis=1).min() > 0.95
    assert found.modes["draws"].iloc[0] > 0.95


def hold_chains_in_the_wide_mode(monkeypatch):
    """The search goes on, but every chain starts on the first series and is never moved."""

    def search_only(atlas, vectors, leads):
        return search.place_chains(atlas, [x.copy() for x in vectors], leads)

    monkeypatch.setattr(gibbs, "starting_path", on_the_first_series)
    monkeypatch.setattr(gibbs, "place_chains", search_only)


def test_chains_that_mix_well_in_a_light_mode_are_not_trusted(monkeypatch):
    hold_chains_in_the_wide_mode(monkeypatch)
    found = sample(Model(1), tight_block(), sampler="gibbs")
    (reason,) = found.reasons
    assert "nats heavier" in reason and "x23" in reason
    assert not found.trustworthy


def test_one_of_two_equal_modes_is_not_trusted(monkeypatch):
    hold_chains_in_the_wide_mode(monkeypatch)
    found = sample(Model(1), mirrored(), sampler="gibbs")
    (reason,) = found.reasons
    assert "Several modes carry weight" in reason
    assert found.modes["mass"].iloc[:2].min() > 0.1


@pytest.mark.parametrize(
    "model",
    [Model(1), Model(2, lags=1, prior=Prior(inclusion="learn", transition_variance=0.1))],
    ids=["plain", "wider"],
)
def test_the_estimated_mass_is_near_the_tempered_evidence(model):
    r, p = model.factors, model.lags
    data = simulate(series=8, periods=50, factors=r, lags=p, true_share=0.7, missing=0.1).data
    found = sample(model, data, sampler="tempered", warmup=400, draws=150, max_draws=150, chains=2)
    # The cut in the series for the information costs up to two nats for each state.
    short = found.log_evidence - logsumexp(found.modes["log_mass"])
    assert -2 < short < 2 + 2 * model.states


def test_the_mass_without_loadings_is_that_of_the_bare_series():
    from scipy import stats

    problem = prepare(Model(1), np.random.default_rng(0).standard_normal((30, 3)))
    bare = stats.multivariate_t(np.zeros(30), np.eye(30), df=1).logpdf(problem.panel.values.T)
    atlas = Atlas(problem, np.random.default_rng(0))
    found = atlas.scales.without_loadings(atlas.walker)
    assert found == pytest.approx(bare.sum() + 3 * np.log(0.8), abs=1e-8)


def test_a_tempered_chain_learns_nothing_from_the_others_scouts():
    problem = prepare(Model(1), with_block(6, 2, 0.4, 0.9))
    few, more = (tempered.TemperedChains(problem, count, 0, 1)._scouted(100) for count in (1, 3))
    assert np.array_equal(few[0], more[0])
    assert not np.isin(more[0][:, -2], more[1][:, -2]).any()


def test_a_local_run_stays_in_the_mode_of_its_start_and_says_what_is_heavier(tmp_path):
    data = tight_block()
    blind = sdfm.fit(Model(1), data.assign(x23=np.nan, x24=np.nan).dropna(axis=1))
    light = sdfm.fit(Model(1), data, start=blind)
    found = sample(Model(1), data, sampler="gibbs", start=light)
    assert (found.scope, found.trustworthy) == ("local", True)
    assert "x23" not in included(found)
    assert "nats heavier" in found.summary()
    found.save(tmp_path / "local.nc")
    loaded = sdfm.load(tmp_path / "local.nc")
    assert (loaded.scope, loaded.summary()) == ("local", found.summary())
    pd.testing.assert_frame_equal(loaded.modes, found.modes)


def test_a_local_run_of_the_only_mode_equals_a_global_one():
    data = simulate(series=8, periods=50, factors=1, true_share=0.75).data
    whole = sample(Model(1), data, sampler="gibbs")
    local = sample(Model(1), data, sampler="gibbs", start=sdfm.fit(Model(1), data), seed=1)
    assert whole.scope == "global"
    # Five standard errors of a difference, at the gate's effective size.
    spread = whole._draws().noise_variance.std(axis=(0, 1))
    gap = (whole._draws().noise_variance - local._draws().noise_variance).mean(axis=(0, 1))
    assert (np.abs(gap) < 5 * spread * np.sqrt(2 / 400)).all()
    assert np.abs(whole.inclusion - local.inclusion).max() < 0.05


def test_a_start_must_be_of_the_same_problem():
    data = simulate(series=8, periods=50, factors=1).data
    fit = sdfm.fit(Model(1), data)
    for model, panel, options, message in [
        (Model(2), data, {}, "differ in factors"),
        (Model(1), data[1:], {}, "number of periods"),
        (Model(1, error_lags=1), data, {}, "differ in error_lags"),
        (Model(1), data + 1, {}, "their values"),
        (Model(1), data, {"sampler": "tempered"}, "made to leave it"),
        (Model(1), data, {"start": "fit.nc"}, "not str"),
    ]:
        with pytest.raises(InputError, match=message):
            sample(model, panel, **{"start": fit} | options)
