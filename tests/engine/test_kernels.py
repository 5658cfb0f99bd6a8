"""The vector operations and the banded algebra against NumPy, and how they come to be compiled."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparse_dfm as sdfm
from vi_engine.kernels import banded, dense, lanes
from vi_engine.kernels.matrices import add_product
from vi_engine.kernels.vectors import add_outer, add_pairs, add_rows, add_scaled, inner, scale_run
from vi_engine.precompiling import late_kernels


@numba.njit
def on_runs(targets, source, count):
    stride = source.shape[1]
    add_scaled((targets, 0, 1), 0.5, (source, 1, 2), count)
    add_rows((targets, 1, 1), (source, 0, 0), (source, 1, 2), stride, (3, count))
    add_pairs((targets, 2, 1), (source, 1, 2), (source, 0, 0), stride, 3, count)
    scale_run((targets, 3, 1), -2.0, (targets, 3, 1), count)
    add_outer((targets, 4, 1), targets.shape[1], 3.0, (source, 0, 0), (source, 1, 2), (2, count))
    return inner((source, 1, 2), (source, 2, 1), count)


def test_runs_of_every_length_are_right_and_touch_nothing_else():
    rng = np.random.default_rng(0)
    for count in range(80):
        targets, source = rng.standard_normal((6, 82)), rng.standard_normal((4, 83))
        expected, run, rows = targets.copy(), slice(1, 1 + count), source[1:, 2 : 2 + count]
        expected[0, run] += 0.5 * rows[0]
        expected[1, run] += source[0, :3] @ rows
        expected[2, run] += (rows * source[:3, :count]).sum(axis=0)
        expected[3, run] *= -2
        expected[4:, run] += 3 * np.outer(source[0, :2], rows[0])
        product = on_runs(targets, source, count)
        assert_allclose(targets, expected, atol=1e-14)
        assert_allclose(product, rows[0] @ source[2, run], atol=1e-13)


@numba.njit
def on_matrices(targets, left, right, shape):
    """As they lie, and then with the left one transposed and the right one upside down."""
    size, width, pitch = targets.shape[2], left.shape[1], right.shape[1]
    add_product(((targets, 0, 1, 1), size), ((left, 0, 0), width, 1), ((right, 0, 0), pitch), shape)
    upward = ((right, len(right) - 1, 0), -pitch)
    add_product(((targets, 1, 1, 1), size), ((left, 0, 0), 1, width), upward, shape)


@pytest.mark.parametrize("terms", [0, 1, 33, 1030])
def test_products_of_every_shape_are_right_and_touch_nothing_else(terms):
    rng = np.random.default_rng(terms)
    left, right = (
        rng.standard_normal((terms + 17, terms + 17)),
        rng.standard_normal((terms + 1, 18)),
    )
    for rows, columns in np.ndindex(18, 18):
        targets = rng.standard_normal((2, 19, 19))
        expected = targets.copy()
        block = expected[:, 1 : 1 + rows, 1 : 1 + columns]
        block[0] += left[:rows, :terms] @ right[:terms, :columns]
        block[1] += left.T[:rows, :terms] @ right[::-1][:terms, :columns]
        on_matrices(targets, left, right, (rows, terms, columns))
        assert_allclose(targets, expected, atol=1e-11)


@numba.njit
def on_lanes(x, found):
    for at in range(0, len(x), lanes.LANES):
        own = lanes.load((x, at))
        lanes.store((found, 0, at), lanes.exp(own))
        lanes.store((found, 1, at), lanes.log(lanes.exp(own)))
        lanes.store((found, 2, at), lanes.log(own))
        lanes.store((found, 3, at), lanes.where(own > 1, lanes.root(own), 2 / lanes.size(own) - 1))


def test_lanes_have_numpy_s_functions_over_their_whole_range():
    x = np.concatenate([np.linspace(-705, 708, 4000), 1 + np.linspace(-0.9, 2, 4000) ** 3])
    on_lanes(x, found := np.empty((4, len(x))))
    with np.errstate(invalid="ignore"):
        expected = [np.exp(x), x, np.log(x), np.where(x > 1, np.sqrt(x), 2 / np.abs(x) - 1)]
    assert_allclose(found, expected, rtol=1e-12, atol=0)


def test_a_place_in_a_strided_array_is_refused():
    with pytest.raises(TypeError, match="is not a place"):
        on_runs(np.zeros((4, 52)), np.zeros((4, 106))[:, ::2], 3)


def test_systems_are_solved_side_by_side():
    roots = np.random.default_rng(0).standard_normal((2, 19, 5, 6))
    systems = np.concatenate([roots @ roots.mT, roots[..., :1]], axis=-1)
    dense.solve_each(found := np.moveaxis(systems, 1, -1).copy())
    assert_allclose(-found[:, :, -1].mT, np.linalg.solve(systems[..., :5], roots[..., :1])[..., 0])


@pytest.mark.parametrize(
    ("r", "reach", "periods"), [(1, 2, 1), (1, 2, 150), (3, 5, 3), (3, 7, 60), (8, 4, 20)]
)
def test_a_band_is_factorized_solved_and_inverted_like_its_dense_matrix(r, reach, periods):
    rng, size, width = np.random.default_rng(r), r * periods, r * reach
    whole = np.eye(size)
    for top in range(0, size, r):
        root = rng.standard_normal((min(width, size - top), 2))
        whole[top : top + width, top : top + width] += root @ root.T
    j, d = np.indices((size, width))
    inside = (j % r + d < width) & (j + d < size)

    def as_band(matrix):
        return np.where(inside, matrix[(j + d).clip(max=size - 1), j], 0.0)

    band, shift, covariance = as_band(whole), rng.standard_normal(size), np.linalg.inv(whole)
    assert_allclose(banded.factorize(band, r), np.linalg.slogdet(whole)[1])
    assert_allclose(banded.solve(band, shift, r), covariance @ shift, atol=1e-11)
    banded.colour(band, root := np.eye(size), r)
    assert_allclose(root @ root.T, covariance, atol=1e-11)
    banded.invert(band, r)
    assert_allclose(band, as_band(covariance), atol=1e-11)
    assert_array_equal(band[~inside], 0.0)
    assert np.isnan(banded.factorize(as_band(whole - 2 * np.diag(whole.diagonal())), r))


def test_the_second_process_compiles_what_a_fit_will_ask_for():
    crowded = sdfm.simulate(series=40, periods=80, factors=7, true_share=0.3, seed=0).data
    sdfm.fit(sdfm.Model(4), crowded).forecast()
    for kernel, signature in late_kernels():
        assert signature in kernel.signatures, kernel


NOTICE = """
import numpy as np
from vi_engine.kernels import banded
from vi_engine.support.compiling import announcing
with announcing("VI", "a while", show=True, meanwhile=lambda: print("helped")):
    banded.add_outer(np.zeros((1, 2)), np.ones(1), 1)
"""


def test_only_a_process_that_compiles_says_so(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    first, second = (
        subprocess.run([sys.executable, "-c", NOTICE], capture_output=True, **options)
        for _ in range(2)
    )
    assert first.stderr.count("Compiling the kernels of VI") == 1 and first.stdout == "helped\n"
    assert second.stderr == second.stdout == ""
