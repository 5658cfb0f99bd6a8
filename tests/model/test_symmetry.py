from dataclasses import dataclass, field

import numpy as np
import pytest
from numpy.testing import assert_allclose

from vi_engine.model import Model, Prior
from vi_engine.model.problem import prepare
from vi_engine.posterior import density
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.generative import draw_from_prior
from vi_engine.posterior.symmetry import match, relabel, symmetry_of

TIED = np.eye(6) + 0.3 * (np.eye(6, k=5) + np.eye(6, k=-5))  # factor 0 with the lag of factor 2


def problem_with(**options):
    prior = Prior(transition_variance=0.02, shock_df=10, **options)
    return prepare(Model(3, lags=1, prior=prior), np.random.default_rng(0).normal(size=(15, 4)))


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({}, 48),
        ({"inclusion": "learn"}, 48),
        ({"inclusion": [[0.5, 0.2, 0.5]]}, 16),
        ({"shock_scale": [1, 2, 3]}, 8),
        ({"initial_variance": TIED}, 4),
    ],
)
def test_allowed_relabellings_are_undone_and_leave_the_density_alone(options, size):
    problem, rng = problem_with(**options), np.random.default_rng(1)
    symmetry, (truth, _) = symmetry_of(problem.hyper), draw_from_prior(problem, rng)
    assert_allclose(np.exp(symmetry.log_size), size)
    for _ in range(10):
        moved = relabel(truth, *match(truth.path, rng.normal(size=truth.path.shape), symmetry))
        for log_density in (density.log_prior, density.log_likelihood):
            assert_allclose(log_density(problem, moved), log_density(problem, truth))
        back = relabel(moved, *match(moved.path, truth.path, symmetry))
        for name, values in truth.arrays().items():
            assert_allclose(back.arrays()[name], values)


def test_a_further_variable_is_relabelled_by_its_declared_axes():
    @dataclass(frozen=True, eq=False)
    class Wider(Draws):
        size: np.ndarray = field(
            default=None, metadata={"axes": ("factor", "time"), "signed": False}
        )
        drift: np.ndarray = field(default=None, metadata={"axes": ("state",), "signed": True})

    truth, _ = draw_from_prior(problem_with(), np.random.default_rng(0))
    wider = Wider(**truth.arrays(), size=np.arange(6).reshape(3, 2), drift=np.arange(1, 7))
    moved = relabel(wider, np.array([2, 0, 1]), np.array([-1.0, 1.0, 1.0]))
    assert moved.size.tolist() == [[4, 5], [0, 1], [2, 3]]
    assert moved.drift.tolist() == [-3, 1, 2, -6, 4, 5]
