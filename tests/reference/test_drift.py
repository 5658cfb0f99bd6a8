"""Draws that lack a neighbouring rotation drift under Gibbs sweeps, and the posterior does not."""

import numpy as np
import pytest

import sparse_dfm as sdfm
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.drift import drift_objections


@pytest.fixture(scope="module")
def whole():
    """With two factors, a fifth of the example's posterior lies in other rotations."""
    return sdfm.sample(sdfm.Model(2), sdfm.example_panel(), sampler="gibbs", draws=3000)


@pytest.mark.parametrize("seed", range(2))
def test_only_draws_that_lack_a_rotation_drift(whole, seed):
    """In the main one, GDP loads on one factor, and consumption and investment on both."""
    atlas, draws = Atlas(whole._problem, np.random.default_rng(seed)), whole._draws()
    assert not drift_objections(atlas, draws)
    main = (draws.included[..., :3, :].sum(axis=-1) == [1, 2, 2]).all(axis=-1)
    assert 0.6 < main.mean() < 0.9
    (objection,) = drift_objections(atlas, draws.map(lambda x: x[main][None]))
    assert "lack part of the posterior" in objection


@pytest.mark.examples
def test_validate_does_not_trust_nuts_in_one_rotation(whole):
    found = sdfm.validate(sdfm.Model(2), sdfm.example_panel()).reference
    assert found.trustworthy
    # The other rotations' factors can be labelled either way, which these counts do not depend on.
    counts = (found.inclusion - whole.inclusion).sum("factor")
    assert np.abs(counts).max() < 0.1  # the main rotation alone is 0.22 off
