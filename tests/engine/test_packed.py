"""Ascents and climbs that are single kernels, against the same steps taken by the interpreter."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.engine.problems import random_case, workspace
from tests.engine.test_sketch import MOMENTS, ragged, swept
from vi_engine import Prior, packed
from vi_engine.ascent import Rules, Run
from vi_engine.kernels.linking import Layout
from vi_engine.packed import PackedRun, PackedSketch, fastest
from vi_engine.search import rotation
from vi_engine.sweep import sweep
from vi_engine.updates.loadings import Joint, Sketch
from vi_engine.updates.path import known_path
from vi_engine.updates.sketch import sketch_known_path

FIXED = Prior(inclusion=np.resize([1, 0.3, 0, 0.7, 0.5], (12, 3)), loading_variance=[0.5, 1, 3])
KINDS = [{}, {"factors": 3, "prior": FIXED}, {"lags": 2}, {"lags": 1, "factor_lags": 3}]


def assert_same(found, expected, tolerance=1e-6):
    close = {"rtol": tolerance, "atol": tolerance}
    assert_allclose(found.elbo, expected.elbo, rtol=0, atol=tolerance)
    for name in MOMENTS:
        assert_allclose(getattr(found.path, name), getattr(expected.path, name), **close)
    for name in ("mean", "covariance", "scale"):
        assert_allclose(getattr(found.dynamics, name), getattr(expected.dynamics, name), **close)
    for mine, theirs in zip(found.loadings.moments, expected.loadings.moments, strict=True):
        assert_allclose(mine, theirs, **close)
    assert_array_equal(found.loadings.trees.base, expected.loadings.trees.base)
    assert (found.source is None) == (expected.source is None)


@pytest.mark.parametrize("options", [{"factors": 1}, *KINDS])
@pytest.mark.parametrize(
    ("status", "threshold", "rival"),
    [("sweep limit", -1.0, -math.inf), ("converged", 5.0, -math.inf), ("abandoned", -1.0, 0.0)],
)
def test_an_ascent_takes_the_same_sweeps_and_ends_for_the_same_reason(
    options, status, threshold, rival, monkeypatch
):
    monkeypatch.setattr(packed, "AT_ONCE", 3)
    space = ragged(**options)
    first = swept(space, 0)
    rules = Rules(accelerate=True, threshold=lambda elbo: threshold, calm=2, max_sweeps=12)
    expected = Run(space, Sketch(), first).ascend(rules, rival)
    found = PackedRun(space, PackedSketch(space), first).ascend(rules, rival)
    assert isinstance(found.state, packed.PackedState)
    assert found.status == expected.status == status
    assert_allclose(found.trace, expected.trace, rtol=0, atol=1e-5)
    assert_same(found.state, expected.state, 1e-5)


@pytest.mark.parametrize("options", KINDS)
@pytest.mark.parametrize("blur", [False, True])
@pytest.mark.parametrize("homing", [False, True])
def test_a_leap_and_the_sweep_after_it_end_in_the_same_state(options, blur, homing):
    space = ragged(**options)
    first, family = swept(space, 4), PackedSketch(space)
    matrix = rotation.random_turn(first, np.random.default_rng(0))
    found, expected = (
        rotation.leap(space, x, first, matrix, blur, -math.inf, first if homing else None)
        for x in (family, Sketch())
    )
    assert_same(found, expected)
    assert_allclose(found.path.turn, expected.path.turn, atol=1e-6)
    assert not np.allclose(found.path.turn, matrix)
    step = (space, Sketch(), expected.potentials(space), expected.loadings)
    assert_same(family.swept(found), sweep(*step, near=expected.path))


def test_a_kernel_leaves_the_state_that_it_was_given():
    space = ragged()
    family = PackedSketch(space)
    state = family.swept(swept(space))
    before = state.vector.tobytes()
    rotation.leap(space, family, state, np.array([[1, 1.0], [0, 1]]), True, -math.inf)
    family.swept(state)
    assert state.vector.tobytes() == before


def test_a_sweep_that_breaks_down_gives_no_state():
    space = ragged()
    state = swept(space)
    state.loadings.moments.quadratic[:] *= -100
    assert PackedSketch(space).swept(state) is None


def test_only_a_sketch_with_fixed_rates_and_no_slow_series_is_packed():
    assert isinstance(fastest(ragged(), Sketch()), PackedSketch)
    slow = workspace(*random_case(0, n=6, periods=24, quarterly=True))
    for space in (slow, ragged(prior=Prior(inclusion="learn"))):
        assert type(fastest(space, Sketch())) is Sketch
    assert type(fastest(ragged(), Joint(-5.0, 63))) is Joint


@pytest.mark.parametrize("options", KINDS)
def test_the_filter_gives_the_moments_of_a_known_path(options):
    space = ragged(**options)
    mean = np.random.default_rng(0).standard_normal((space.length, space.factors))
    found, expected = sketch_known_path(space, mean), known_path(space, mean)
    for name in MOMENTS:
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10, atol=1e-10)


def test_packed_arrays_are_aligned_and_apart():
    arrays = [np.arange(3.0), np.eye(5, dtype=bool), np.arange(24).reshape(2, 3, 4), np.ones(1)]
    layout = Layout([x.shape for x in arrays], [x.dtype for x in arrays])
    vector = layout.filled(arrays)
    for number, expected in enumerate(arrays):
        assert_array_equal(found := layout.array(vector, number), expected, strict=True)
        assert found.ctypes.data % 64 == 0
