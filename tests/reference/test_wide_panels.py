"""On wide panels chains leave the modes that have no weight, and only those."""

import numpy as np
import pytest

from reference_mcmc import sample
from reference_mcmc.kernels.layout import split_state
from reference_mcmc.samplers.gibbs import GibbsChains
from reference_mcmc.samplers.tempered import TemperedChains
from vi_engine.model import DataWarning, Model, simulate
from vi_engine.model.problem import prepare

SHORT = {"sampler": "gibbs", "chains": 12, "warmup": 300, "draws": 200, "max_draws": 200}
BRIEF_NUTS = {"sampler": "nuts", "chains": 12, "warmup": 30, "draws": 10, "max_draws": 10}


def block(series, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((150, 1)) + 0.6 * rng.standard_normal((150, series))


def share_on_first(found, series):
    """For each chain, the explained share of the first series' variance: 0.74 for their factor."""
    return 1 - found._draws().noise_variance[:, :, :series].mean(axis=(1, 2))


@pytest.mark.parametrize("options", [SHORT, BRIEF_NUTS], ids=["gibbs", "nuts"])
def test_every_chain_finds_the_heavier_of_two_blocks(monkeypatch, options):
    data = np.hstack([block(18, 0), block(14, 1)])
    found = sample(Model(1), data, **options)
    assert share_on_first(found, 18).min() > 0.6
    monkeypatch.setattr(GibbsChains, "find_modes", lambda self, warmup: None)
    assert share_on_first(sample(Model(1), data, **options), 18).min() < 0.1


def test_modes_of_like_mass_are_still_flagged():
    first = block(16, 0)
    found = sample(Model(1), np.hstack([first, first[::-1]]), **SHORT)
    assert np.ptp(share_on_first(found, 16)) > 0.5
    assert not found.trustworthy
    assert "different modes" in found.reasons[0]


def test_every_chain_finds_the_sparse_rotation(monkeypatch):
    truth = simulate(series=60, periods=300, factors=4, true_share=0.3)

    def worst_match():
        options = SHORT | {"chains": 6, "warmup": 200, "draws": 20, "max_draws": 20}
        paths = sample(Model(4), truth.data, **options)._draws().path
        correlations = [np.corrcoef(x[1:].T, truth.factors.T)[:4, 4:] for x in paths.mean(axis=1)]
        return np.abs(correlations).max(axis=1).min()

    assert worst_match() > 0.9  # a pair turned by 45° scores about 0.7
    monkeypatch.setattr(GibbsChains, "find_modes", lambda self, warmup: None)
    assert worst_match() < 0.9


@pytest.mark.examples
def test_the_ladders_scouts_find_the_sparse_rotation_of_many_factors():
    truth = simulate(series=100, periods=400, factors=8)
    chains = TemperedChains(prepare(Model(8), truth.data), 1, 0, 1)
    path = split_state(chains.target, chains._scouted(250)[0][0]).path
    matches = np.abs(np.corrcoef(path[:, 1:], truth.factors.T)[:8, 8:]).max(axis=0)
    assert matches.min() > 0.8  # of a single draw; a pair turned by 45° scores about 0.7


def test_threads_do_not_change_the_search():
    data = simulate(series=60, periods=90, factors=2, lags=1).data
    options = {"sampler": "gibbs", "warmup": 20, "draws": 10, "max_draws": 10}
    one, two = (sample(Model(2, lags=1), data, threads=count, **options) for count in (1, 2))
    assert np.array_equal(one._draws().path, two._draws().path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("periods", [3, 120])
def test_the_search_bears_noise_gaps_and_constants(periods):
    data = np.random.default_rng(0).standard_normal((periods, 30))
    data[:, 0], data[:, 1], data[:, 2], data[1, 5:] = np.nan, 7.0, data[:, 3], np.nan
    with pytest.warns(DataWarning):
        found = sample(Model(3, lags=1), data, sampler="gibbs", warmup=100, draws=20, max_draws=20)
    assert np.isfinite(found.common_component[:, 1:]).all()
