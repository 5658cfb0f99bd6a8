import numpy as np
import pytest
from scipy import signal, stats

from validation.comparison import metrics
from vi_engine.posterior.inference_data import import_arviz, is_legacy_arviz


def scored(q, p, independent=True):
    scorer = metrics.Scorer(metrics.marginal_metrics, p)
    return scorer(q, scorer.matched_noise(q, independent=independent))


def grid(count):
    """Standard normal 'draws' with no sampling error."""
    return stats.norm.ppf((np.arange(count) + 0.5) / count)[None]


def chains(rng, cells, count, correlation):
    shocks = rng.standard_normal((cells, count + 100)) * np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)[:, 100:]


@pytest.mark.parametrize(("shift", "sd"), [(0.5, 1), (0, 0.5), (1, 0.7), (0, 0.1), (-0.3, 2)])
def test_normal_marginals_score_their_closed_forms(shift, sd):
    found = metrics.marginal_metrics(shift + sd * grid(30_000), grid(20_000))
    x, q = np.linspace(-15, 15, 300_001), stats.norm(shift, sd)
    assert found["mean_error"] == pytest.approx(abs(shift), abs=1e-9)
    assert found["sd_ratio"] == pytest.approx(sd, rel=1e-3)
    assert found["coverage"] == pytest.approx(np.ptp(stats.norm.cdf(q.interval(0.9))), abs=1e-3)
    distance = np.trapezoid(np.abs(q.cdf(x) - stats.norm.cdf(x)), x)
    assert found["wasserstein"] == pytest.approx(distance, abs=1e-3)
    overlap = np.trapezoid(np.minimum(q.pdf(x), stats.norm.pdf(x)), x)
    assert overlap - 1e-3 < found["accuracy"] < overlap + 0.01  # bins can only hide differences


def test_wasserstein_equals_scipy():
    q, p = np.random.default_rng(0).gamma([[[2]], [[3]]], size=(2, 1, 500))
    expected = stats.wasserstein_distance(q[0], p[0])
    assert metrics.marginal_metrics(q, p)["wasserstein"] == pytest.approx(expected, rel=1e-12)


def test_the_point_mass_counts_apart_from_values_near_zero():
    def spike_and_slab(zeros):
        return np.hstack([np.zeros((1, zeros)), 1e-9 * grid(10_000 - zeros)])

    found = metrics.marginal_metrics(spike_and_slab(7000), spike_and_slab(4000))
    assert found["accuracy"] == pytest.approx(0.7, abs=1e-3)
    stuck = metrics.marginal_metrics(np.zeros((1, 100)), spike_and_slab(4000))
    assert (stuck["accuracy"], stuck["coverage"], stuck["sd_ratio"]) == pytest.approx((0.4, 0.4, 0))


def test_inclusion_metrics_by_hand():
    q, p = np.array([[0.0, 0.02, 0.55, 0.55, 1.0], [0.3, 0.02, 0.45, 0.65, 0.95]])
    assert metrics.inclusion_metrics(q[:, None], p[:, None]) == pytest.approx(
        {
            "mean_error": 0.11,
            "max_error": 0.3,
            "calibration_error": 0.07,  # the two errors at 0.55 cancel
            "disagreement": 0.2,
            "overconfidence": 0.2,
        }
    )


@pytest.mark.parametrize(
    ("of_p", "of_q", "count"), [(0, 0, 2000), (0.7, 0, 2000), (0.5, 0, 300), (0.3, 0.8, 1000)]
)
def test_an_exact_method_scores_the_noise_floor(of_p, of_q, count):
    rng = np.random.default_rng(1)
    scores = scored(chains(rng, 100, count, of_q), chains(rng, 100, 2000, of_p), of_q == 0)
    for name, (value, error, floor) in scores.items():
        # Autocorrelation alone narrows a sample, by under one part in its effective size.
        bias = (1 + of_q) / (1 - of_q) / count if of_q and name in metrics.TWO_SIDED else 0
        assert abs(value - floor) < 5 * error + bias, name


@pytest.mark.parametrize("shift", [0, 0.4])
def test_monte_carlo_errors_match_the_spread_over_repeats(shift):
    rng = np.random.default_rng(2)
    runs = [
        scored(shift + rng.standard_normal((5, 1600)), chains(rng, 5, 1600, 0.5)) for _ in range(60)
    ]
    for name in runs[0]:
        values, errors, _ = np.array([run[name] for run in runs]).T
        # The sd of 60 values has a relative standard error of 0.09.
        assert abs(np.log(np.sqrt((errors**2).mean()) / values.std(ddof=1))) < 4 * 0.092, name


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_pareto_k_finds_a_known_tail_and_equals_arviz(shape):
    # Pareto weights. The tail is exactly 300 long, for ArviZ's versions round its length apart.
    log_ratios = shape * np.random.default_rng(3).exponential(size=10_000)
    found = metrics.pareto_k(log_ratios)
    assert found == pytest.approx(shape, abs=3 * (1 + shape) / np.sqrt(300))
    assert metrics.pareto_k(-log_ratios) < 0  # the wrong sign would look like a pass
    if is_legacy_arviz():
        expected = import_arviz().psislw(log_ratios.copy())[1]
    else:
        from arviz_stats.base import array_stats

        expected = array_stats.psislw(-log_ratios)[1]
    assert found == pytest.approx(float(expected), abs=1e-9)


def test_pareto_k_of_degenerate_weights():
    assert metrics.pareto_k(np.zeros(1000)) == -np.inf
    assert metrics.pareto_k(1e4 * grid(1000)) == np.inf
    assert np.isnan(metrics.pareto_k(np.r_[grid(1000)[0], np.nan]))
