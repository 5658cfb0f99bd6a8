"""What real errors add to the corrections, and the quick draws for forecasts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.engine.response_twin import cell_weights
from tests.engine.test_correction import REAL, clear_case
from vi_engine import Model, fit, simulate
from vi_engine.correction import recent
from vi_engine.correction.linearised import linearise
from vi_engine.correction.softening import softness
from vi_engine.posterior.errors import signal
from vi_engine.robust.kernels.walks import Walks
from vi_engine.robust.layout import workspace_for
from vi_engine.robust.noise import even_scales, rescaled
from vi_engine.support.threads import Workers

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")


def settled(errors, df, step):
    """The best weights for rows of known `errors`, and how far they are said to give way."""
    bounds = np.tile([0, errors.shape[1]], (len(errors), 1))
    walks = Walks(np.ones(errors.shape, bool), bounds, 0, df, step)
    scales = even_scales(walks)
    for _ in range(30):
        scales = rescaled(Workers(1), walks, errors**2, scales)
    tails = (df + 1) / df * (1 - scales.share) if df else None
    precision = scales.precision if step else None
    return scales.weight, softness(walks, scales.weight, errors**2, tails, precision)


def test_student_errors_keep_their_fisher_information():
    found = settled(np.random.default_rng(0).standard_t(6, (100, 400)), 6.0, 0.0)[1]
    for shares, expected in zip(found, (7 / 9, 6 / 9), strict=True):
        assert abs(shares.mean() - expected) < 4 * stats.sem(shares)


@pytest.mark.parametrize(("df", "step"), [(6.0, 0.0), (0.0, 0.02), (6.0, 0.02)])
def test_softness_is_the_slope_of_the_score_as_the_weights_follow(df, step):
    """For one regressor the two differ by chance, as its products with other cells are left out."""
    rng = np.random.default_rng(1)
    walk = (step**0.5 * rng.standard_normal((40, 150))).cumsum(axis=1)
    errors = rng.standard_t(df or 1e9, walk.shape) * np.exp((walk - walk.mean(axis=1)[:, None]) / 2)
    x = rng.standard_normal(walk.shape)
    up, down = (
        (settled(e, df, step)[0] * e * x).sum(axis=1)
        for e in (errors + 1e-3 * x, errors - 1e-3 * x)
    )
    weight, found = settled(errors, df, step)
    slopes = (up - down) / 2e-3 / (weight * x**2).sum(axis=1)
    assert abs((slopes - found.slopes).mean()) < 4 * stats.sem(slopes - found.slopes)
    assert 1 - slopes.mean() > 10 * stats.sem(slopes)


@pytest.fixture(scope="module")
def result():
    return fit(*clear_case(2, quarterly=True, options=REAL, r=1, lags=1, missing=0.3))


def test_regressions_on_a_drawn_path_equal_dense_ones(result):
    problem, q = result._problem, result._solution.q
    linear, variance = linearise(workspace_for(problem), q), problem.model.prior.intercept_variance
    path = q.path_mean + np.random.default_rng(0).standard_normal(q.path_mean.shape)
    found, intercepts = linear.of_series(path[:, :, None])
    for i, seen in enumerate(problem.panel.observed.T):
        kappa, center = linear.shares[0, i], q.weighted_mean[i] / q.inverse_noise[i]
        mean, x = (
            problem.regressors(p, problem.panel.aggregation.kind(i))[seen]
            for p in (q.path_mean, path)
        )
        fitted = (mean - q.intercept_slope[i]) @ center + q.intercept_offset[i]
        y = fitted + (problem.panel.values[seen, i] - fitted) / kappa
        weights = kappa * cell_weights(problem, q, i)[1]
        marginal = np.linalg.inv(np.linalg.inv(weights) + variance)
        assert_allclose(found.gram[0, i], x.T @ marginal @ x)
        assert_allclose(found.cross[0, i], x.T @ marginal @ y)
        prior = problem.hyper.noise_df[i] * problem.hyper.noise_scale[i]
        assert_allclose(found.squares[0, i], prior + y @ marginal @ y)
        assert_allclose(intercepts.offset[0, i], variance * marginal.sum(axis=0) @ y, atol=1e-10)


def test_a_fit_with_real_errors_is_corrected_and_never_called_reliable():
    data = simulate(series=40, periods=120, factors=1, true_share=0.25, seed=0).data
    assert fit(Model(1), data).reliability == "reliable"
    result = fit(Model(1, intercept=True), data)
    assert (result.correction, result.reliability) == ("full", "unknown")
    assert "untested on this model's" in result.summary()
    noise = np.random.default_rng(0).standard_normal((40, 8))
    assert fit(Model(1, intercept=True), noise).reliability == "doubtful"


def test_recent_draws_of_a_small_panel_are_whole_ones_cut(result):
    whole, cut = result._draws(8, 3).pooled(), result._recent_draws(8, 3, 30)
    assert_array_equal(cut.path, whole.path[:, 30:])
    assert_array_equal(cut.noise_log_volatility, whole.noise_log_volatility[:, 30:])
    rows = np.nonzero(result._problem.steps.gaps)[0]
    assert_array_equal(cut.gap_errors, whole.gap_errors[:, rows >= 30])


def test_quick_draws_of_a_large_panel_agree_with_whole_ones(monkeypatch):
    """In the last signal, the factor, and the level to which a forecast returns."""
    options = {"intercept": True, "tails": "student"}
    data = simulate(series=50, periods=150, factors=1, true_share=0.5, seed=3, **options).data
    result, count = fit(Model(1, **options), data), 1000
    quick = result._recent_draws(count, 0, 149)
    monkeypatch.setattr(recent, "LEAST_SERIES", 51)
    whole = result._recent_draws(count, 1, 149)
    for part in (
        lambda x: signal(result._problem, x)[:, -1],
        lambda x: x.path[:, -1],
        lambda x: x.intercept,
    ):
        ours, theirs = part(quick), part(whole)
        assert (abs(ours.mean(0) - theirs.mean(0)) < 4.5 * theirs.std(0) * (2 / count) ** 0.5).all()
        assert abs(np.log(ours.std(0) / theirs.std(0)).mean()) < 4 * count**-0.5
