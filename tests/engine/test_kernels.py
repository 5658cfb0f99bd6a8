"""The vector operations and the banded algebra against NumPy, and how they come to be compiled."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparse_dfm as sdfm
from vi_engine.kernels import banded
from vi_engine.kernels.vectors import add_rows, add_scaled, inner
from vi_engine.precompiling import late_kernels


@numba.njit
def all_three(targets, source, count):
    add_scaled((targets, 0, 1), 0.5, (source, 1, 2), count)
    add_rows((targets, 1, 1), (source, 0, 0), (source, 1, 2), source.shape[1], (3, count))
    return inner((source, 1, 2), (source, 2, 1), count)


def test_runs_of_every_length_are_right_and_touch_nothing_else():
    rng = np.random.default_rng(0)
    for count in range(50):
        targets, source = rng.standard_normal((2, 52)), rng.standard_normal((4, 53))
        expected, run, rows = targets.copy(), slice(1, 1 + count), source[1:, 2 : 2 + count]
        expected[0, run] += 0.5 * rows[0]
        expected[1, run] += source[0, :3] @ rows
        product = all_three(targets, source, count)
        assert_allclose(targets, expected, atol=1e-14)
        assert_allclose(product, rows[0] @ source[2, run], atol=1e-13)


@pytest.mark.parametrize(
    ("r", "reach", "periods"), [(1, 2, 1), (1, 2, 150), (3, 5, 3), (3, 7, 60), (8, 4, 20)]
)
def test_a_band_is_factorized_solved_and_inverted_like_its_dense_matrix(r, reach, periods):
    rng, size, width = np.random.default_rng(r), r * periods, r * reach
    dense = np.eye(size)
    for top in range(0, size, r):
        root = rng.standard_normal((min(width, size - top), 2))
        dense[top : top + width, top : top + width] += root @ root.T
    j, d = np.indices((size, width))
    inside = (j % r + d < width) & (j + d < size)

    def as_band(matrix):
        return np.where(inside, matrix[(j + d).clip(max=size - 1), j], 0.0)

    band, shift, covariance = as_band(dense), rng.standard_normal(size), np.linalg.inv(dense)
    assert_allclose(banded.factorize(band, r), np.linalg.slogdet(dense)[1])
    assert_allclose(banded.solve(band, shift, r), covariance @ shift, atol=1e-11)
    banded.colour(band, root := np.eye(size), r)
    assert_allclose(root @ root.T, covariance, atol=1e-11)
    banded.invert(band, r)
    assert_allclose(band, as_band(covariance), atol=1e-11)
    assert_array_equal(band[~inside], 0.0)
    assert np.isnan(banded.factorize(as_band(dense - 2 * np.diag(dense.diagonal())), r))


def test_the_second_process_compiles_what_a_fit_will_ask_for():
    sdfm.fit(sdfm.Model(2), sdfm.example_panel()).forecast()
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
