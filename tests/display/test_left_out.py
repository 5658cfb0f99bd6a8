"""Each value's distribution given all others, against the joint density on a grid."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from tests.model.test_errors import ragged
from vi_engine import Prior
from vi_engine.posterior import density, errors, left_out
from vi_engine.posterior.generative import draw_from_prior

# A series' first value, those on either side of a gap, its last, and a slow series' values
CELLS = [(5, 0), (12, 0), (23, 0), (2, 1), (4, 1), (22, 1), (2, 2), (5, 2), (14, 2)]
MODELS = {
    "normal": {"tails": "normal"},
    "student": {},
    "heaviest": {"prior": Prior(transition_variance=0.05, tail_df=2.5)},
    "nearly normal": {"prior": Prior(transition_variance=0.05, tail_df=500)},
    "independent": {"error_lags": 0},
}


def case(options):
    """A draw, and data from it with a value 40 sds out."""
    problem = ragged(**options)
    draw, values = draw_from_prior(problem, np.random.default_rng(3))
    if draw.error_persistence is not None:
        draw = replace(draw, error_persistence=np.array([0.9, -0.6, 0.02]))
    values[13, 0] += 40 * np.sqrt(draw.noise_variance[0])
    return replace(problem, panel=replace(problem.panel, values=values)), draw


def on_a_grid(problem, draw, cell):
    """Values of one cell, and their log density, from the joint density alone."""
    step = 0.02 * np.sqrt(draw.noise_variance[cell[1]])
    offsets = step * np.sinh(np.linspace(-12, 12, 8001))
    grid = problem.panel.values[cell] + offsets
    # Moving the value moves its own innovation, and the next by −ρ times as much.
    moved = problem.panel.values.copy()
    moved[cell] += 1
    own, variance = errors.noise_innovations(problem, draw)
    other = replace(problem, panel=replace(problem.panel, values=moved))
    slope = errors.noise_innovations(other, draw)[0] - own
    hit = problem.steps.active & (np.abs(slope) > 1e-9)
    shifted = own[hit] + offsets[:, None] * slope[hit]
    joint = errors.log_innovation(problem.model, shifted, variance[hit]).sum(axis=1)
    return grid, joint - logsumexp(joint, b=np.gradient(grid))


def position(problem, cell):
    return np.argwhere(problem.panel.observed).tolist().index(list(cell))


@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_the_joint_one_normalised_over_the_value(name):
    problem, draw = case(MODELS[name])
    found = left_out.log_density(problem, draw.map(lambda x: x[None]))[0]
    for cell in [*CELLS, (13, 0)]:
        expected = on_a_grid(problem, draw, cell)[1][4000]
        assert found[position(problem, cell)] == pytest.approx(expected, abs=2e-4), cell
    if name == "independent":
        assert_allclose(found, density.pointwise_log_likelihood(problem, draw))


@pytest.mark.parametrize("name", ["normal", "student"])
def test_replicates_follow_that_density(name):
    problem, draw = case(MODELS[name])
    many = draw.map(lambda x: np.broadcast_to(x, (3000, *x.shape)))
    drawn = left_out.replicates(problem, many, np.random.default_rng(0))
    for cell in CELLS:
        grid, log_density = on_a_grid(problem, draw, cell)
        mass = np.exp(log_density) * np.gradient(grid)
        ranks = np.interp(drawn[:, position(problem, cell)], grid, mass.cumsum() - mass / 2)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-4, cell
