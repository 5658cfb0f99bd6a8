"""A user's copy of specification.py, as first released or as it is now, runs on its own."""

import runpy
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from numpyro.infer.util import log_density

from reference_mcmc import specification
from vi_engine.model import Model, Prior
from vi_engine.model.problem import prepare
from vi_engine.posterior.generative import draw_from_prior

RELEASED = Path(__file__).parents[1] / "formats" / "v1-specification.txt"


def log_joint(model, inputs, values):
    return log_density(model, (), inputs, values)[0]


@pytest.mark.parametrize("options", [{}, {"quarterly": ["1"], "prior": Prior(inclusion="learn")}])
def test_copies_take_the_same_inputs_and_give_the_same_density(options):
    model, rng = Model(2, lags=1, **options), np.random.default_rng(0)
    data = rng.standard_normal((9, 3))
    data[np.arange(9) % 3 != 2, 1] = np.nan
    truth, _ = draw_from_prior(prepare(model, data), rng)
    values = {
        "shock_variance": np.array([0.5, 2.0]),
        "unit_transition": rng.standard_normal((2, 4)),
        "path": rng.standard_normal(truth.path.shape),
        "inclusion_rate": rng.random(4),
        "noise_variance": np.array([0.3, 1.0, 2.0]),
        "unit_slab": rng.standard_normal((3, 4)),
        "pattern": np.array([5, 15, 2]),
    }
    inputs = specification.numpyro_inputs(model, data)
    densities = []
    for path in (RELEASED, specification.__file__):
        copy = runpy.run_path(str(path))
        assert_equal(copy["numpyro_inputs"](model, data), inputs)
        with jax.enable_x64(True):
            density = jax.jit(partial(log_joint, copy["numpyro_model"], inputs))
            densities.append(float(density(values)))
    assert np.isfinite(densities[0])
    assert_allclose(*densities, rtol=1e-13)
