"""The simulated parts have the laws that the model states, and the truth is the truth."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

from vi_engine.model import InputError
from vi_engine.model.processes import stationary_path
from vi_engine.model.simulation import simulate

SIZES = {"series": 40, "periods": 300, "factors": 3, "lags": 1, "true_share": 0.5, "seed": 4}
PARTS = {
    "intercept": True,
    "error_lags": 1,
    "tails": "student",
    "volatility": "stochastic",
    "factor_lags": 3,
}


def innovations(truth):
    """Of the errors and of the shocks, over their scales, from the exposed truth alone."""
    f, b = truth.factors.values, truth.loadings.values
    errors = truth.complete.to_numpy()[1:] - f[1:] @ b[..., 0].T - f[:-1] @ b[..., 1].T
    errors -= 0 if truth.intercept is None else truth.intercept.values
    rho = 0 if truth.error_persistence is None else truth.error_persistence.values
    noise = (errors[1:] - rho * errors[:-1]) / np.sqrt(truth.noise_variance.values)
    phi = truth.transition.values
    shocks = f[3:] - sum(f[2 - k : -1 - k] @ phi[..., k].T for k in range(phi.shape[-1]))
    if truth.noise_log_volatility is not None:
        noise /= np.exp(truth.noise_log_volatility.values[2:] / 2)
        shocks /= np.exp(truth.shock_log_volatility.values[3:] / 2)
    return noise, shocks


@pytest.mark.parametrize("parts", [*({k: x} for k, x in PARTS.items()), PARTS], ids=str)
def test_the_truth_gives_back_the_plain_panels_innovations(parts):
    plain, truth = simulate(**SIZES, missing=0.2), simulate(**SIZES, missing=0.2, **parts)
    noise, shocks = innovations(truth)
    if "tails" in parts:
        noise *= np.sqrt(truth.noise_weight.values[2:])
        shocks *= np.sqrt(truth.shock_weight.values[3:])
    for ours, theirs in zip((noise, shocks), innovations(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert truth.data.isna().equals(plain.data.isna()) and not truth.data.equals(plain.data)
    assert (truth.intercept is None) == ("intercept" not in parts)


def test_tails_and_walks_have_their_laws():
    truth = simulate(**SIZES, **PARTS, tail_df=3, volatility_variance=0.05)
    for values in innovations(truth):
        assert stats.kstest(values.ravel(), stats.t(3).cdf).pvalue > 0.001
        assert stats.kstest(values.ravel(), "norm").pvalue < 0.01
    for h in (truth.noise_log_volatility.values, truth.shock_log_volatility.values):
        assert stats.kstest(np.diff(h, axis=0).ravel() / 0.05**0.5, "norm").pvalue > 0.001
        np.testing.assert_allclose(h.mean(axis=0), 0, atol=1e-12)


def test_an_autoregression_is_stationary_from_its_first_row():
    partial = np.repeat([[0.8], [-0.4], [0.3]], 6, axis=1)
    root, coefficients = stationary_path(partial, np.eye(6))  # the path is linear in its shocks
    expected = arma_acovf(np.r_[1, -coefficients[:, 0]], [1], 6)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(root @ root.T, expected[lags], rtol=1e-10)


def test_a_seed_gives_the_panel_that_it_always_gave():
    truth = simulate(series=5, periods=9, factors=2, lags=1, true_share=0.6, missing=0.2, seed=1)
    assert np.nansum(truth.data.to_numpy() ** 3) == pytest.approx(-557.495007630648, rel=1e-12)


@pytest.mark.parametrize(
    "options",
    [{"tail_df": 4}, {"volatility_variance": 0.1}, {"tails": "t"}, {"error_lags": 2}],
)
def test_a_bad_part_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        simulate(**SIZES, **options)
