import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from vi_engine.posterior import laws


def test_log_densities_are_scipys():
    x, a, b = np.random.default_rng(0).uniform(0.01, [[0.99], [40], [40]], (3, 50))
    assert_allclose(laws.log_normal(x - 0.5, a), stats.norm.logpdf(x - 0.5, scale=a))
    assert_allclose(laws.log_beta(x, a, b), stats.beta.logpdf(x, a, b))
    expected = stats.invgamma.logpdf(x, a / 2, scale=a * b / 2)
    assert_allclose(laws.log_inverse_chi_square(x, a, b), expected)
