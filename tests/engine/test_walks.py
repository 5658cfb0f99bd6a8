"""The scales of eight rows at a time, against each row alone and the definition of its bound."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.engine import robust_twins as twins
from vi_engine.robust.kernels.walks import RESOLUTION, Scales, Walks, update_scales
from vi_engine.robust.noise import even_scales


def case(df, variance, early):
    """Eleven ragged rows, some of whose squares are wild enough to need shorter steps."""
    rng, columns = np.random.default_rng(0), np.arange(40)
    bounds = np.sort(rng.integers(0, 40, (11, 2))) + np.array([0, 1])
    bounds[0] = 7, 8
    if early:
        bounds[:] = early, 40
    counted = (columns >= bounds[:, :1] - early) & (columns < bounds[:, 1:])
    counted &= rng.random(counted.shape) < 0.9
    squares = np.exp(np.linspace(0.5, 9, 11)[:, None] * rng.standard_normal(counted.shape))
    return Walks(counted, bounds, early, df, variance), squares


def updated(walks, squares, old, shares):
    new = Scales(*map(np.empty_like, old))
    for rows in shares:
        update_scales(np.array(rows), walks, squares, old, new)
    return new


KINDS = [(4.0, 1.0, 0), (0.0, 0.5, 0), (4.0, 0.0, 0), (0.0, 0.0, 0), (5.0, 0.05, 2), (0.0, 2.0, 3)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_rises_and_does_not_depend_on_its_neighbours(kind):
    walks, squares = case(*kind)
    old = even_scales(walks)
    for _ in range(8):
        new = updated(walks, squares, old, [range(11)])
        alone = updated(walks, squares, old, [[i] for i in range(11)])
        for one, other in zip(new, alone, strict=True):
            assert np.isfinite(one).all()
            assert_array_equal(one, other)
        assert not (new.bound < old.bound - 1e-11 * (abs(old.bound) + 40)).any()
        old = new


@pytest.mark.parametrize("kind", [(0.0, 0.5, 0), (0.0, 2.0, 3), (4.0, 0.02, 0), (4.0, 0.02, 2)])
def test_the_weights_and_the_bound_are_those_of_the_definition(kind):
    walks, squares = case(*kind)
    scales, df = even_scales(walks), walks.df
    for _ in range(300):  # until κ is its own share
        scales = updated(walks, squares, scales, [range(11)])
    for i, (begin, end) in enumerate(walks.bounds):
        own = np.flatnonzero(walks.counted[i])
        h, v = (x[i, own.clip(begin)] for x in (scales.mean, scales.variance))
        kappa, c = scales.share[i, own], squares[i, own] + RESOLUTION
        g = np.exp(-h + (1 - 2 * kappa) * v / 2)
        misfit = (df + 1) * (kappa**2 * v / 2 + np.log1p(c * g / df)) if df else c * g
        walk = scales.mean[i, begin:end], scales.precision[i, begin:end], walks.variance
        divergence = twins.dense_walk(*walk)[1] if end - begin > 1 else 0.0
        assert_allclose(scales.bound[i], -(h + misfit).sum() / 2 - divergence, 1e-8, 1e-9)
        assert_allclose(scales.weight[i, own], (df + 1) * g / (df + c * g) if df else g, 1e-8)
