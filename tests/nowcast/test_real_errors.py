"""New data under the robust model: against dense twins, and against the exact reference."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sparse_dfm import Model, fit, sample, simulate
from tests.nowcast.dense import conditional, known_model
from tests.nowcast.test_from_draws import CASES, open_cells
from tests.nowcast.test_routine import vintages
from vi_engine.nowcast.frozen import freeze
from vi_engine.posterior.errors import signal

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")


@pytest.mark.parametrize(("calendar", "options"), CASES)
def test_point_forecasts_at_known_parameters_are_dense_conditioning(calendar, options):
    problem, draw = known_model(calendar, **options)
    b, rho, (r, v) = draw.loadings, draw.error_persistence, draw.transition.shape
    certain = SimpleNamespace(
        loading_mean=b,
        weighted_mean=b / draw.noise_variance[:, None],
        weighted_square=np.einsum("ik,il,i->ikl", b, b, 1 / draw.noise_variance),
        intercept_mean=draw.intercept,
        intercept_offset=draw.intercept,
        intercept_slope=0 * b,
        persistence_mean=rho,
        persistence_square=None if rho is None else rho**2,
        transition_mean=draw.transition,
        transition_covariance=np.zeros((r, v, v)),
        shock_scale=draw.shock_variance,
        cell_weight=problem.steps.active * 1.0,
        shock_weight=np.ones((len(draw.path) - problem.shapes.order, r)),
    )
    factors, values = freeze(problem, certain, problem).forecast(38)
    path, cells = np.split(conditional(problem, draw, 38)[0], [-values.size])
    unknown = open_cells(problem, 38, 0)
    assert_allclose(values[unknown], cells[unknown.ravel()], atol=1e-10)
    assert_allclose(factors.ravel(), path[-factors.size :], atol=1e-10)


def test_a_weight_is_the_slope_with_a_series_own_persistence():
    result, _, new = vintages("monthly", "persistent")
    asked = {"target": "e", "period": "2021-06"}
    news = result.news(new, **asked)
    releases = news.impacts.query("kind == 'release'")
    own = releases[(releases["series"] == "e") & (releases["period"] == "2021-05-01")].iloc[0]
    others = releases[(releases["series"] != "e") & (releases["period"] == "2021-05-01")]
    assert own["weight"] > others["weight"].max()
    for cell in (own, others.iloc[0]):
        nudged = new.copy()
        nudged.loc[cell["period"], cell["series"]] += 1
        assert_allclose(result.news(nudged, **asked).after - news.after, cell["weight"])
    surprise = releases["weight"] * (releases["actual"] - releases["expected"])
    assert_allclose(releases["impact"], surprise, atol=0.05 * releases["impact"].abs().max())


@pytest.fixture(scope="module")
def wide():
    """Fits of both models, and the next month with its first series yet to come."""
    data = simulate(series=20, periods=121, factors=1, true_share=1, seed=5).data
    data = data.set_axis(pd.date_range("2000-01", periods=121, freq="MS"))
    data.iloc[-1, 0] = np.nan
    return fit(Model.robust(1), data[:-1]), fit(Model(1), data[:-1]), data


def test_an_outlier_is_discounted_and_its_correction_is_a_revision(wide):
    robust, plain, data = wide
    name = plain.variance_shares[1:, 0].idxmax().item()
    wrong = data.copy()
    wrong.loc["2010-01-01", name] += 30 * data[name].std()
    asked = {"target": "y00", "period": "2010-01"}
    moved = [
        abs(x.news(wrong, **asked).after - x.news(data, **asked).after) for x in (robust, plain)
    ]
    assert moved[0] < moved[1] / 20
    mended = robust.apply(wrong).news(data, **asked)
    assert mended.impacts["impact"].abs().max() < 2 * abs(mended.after - mended.before)
    assert_allclose(mended.impacts["impact"].sum(), mended.after - mended.before, atol=1e-10)


def test_a_collapse_of_all_series_is_a_shock_to_the_factor(wide):
    robust, _, data = wide
    effect = -25 * robust.loadings[:, 0, 0].values * data[:-1].std().to_numpy()
    collapsed = data.copy()
    collapsed.iloc[-1] += effect
    usual = robust.apply(data).forecast(0, series="y00", draws=1)["estimate"].item()
    news = robust.news(collapsed, target="y00", period="2010-01")
    assert_allclose(news.after - usual, effect[0], rtol=0.1)
    assert_allclose(news.totals("kind")["release"], news.after - news.before, rtol=0.05)
    scenario = robust.forecast(0, given=collapsed[-1:], series="y00", draws=100)
    assert scenario["lower"].item() < news.after < scenario["upper"].item()


def test_a_surprising_scenario_raises_the_volatility_as_importance_sampling_does(wide):
    """Three errors of 4 sds each, and the size of the series' innovation in the month after."""
    robust, rng, df = wide[0], np.random.default_rng(0), wide[0].model.prior.tail_df
    problem, column = robust._problem, [int(robust.variance_shares.values.argmin())]
    panel, tail = problem.panel, robust._tail(2000, 0, 119).resampled(60_000).forward(124, rng)
    common = signal(problem, tail.draws, column, 119)
    errors, h = (x[..., 0] for x in tail.errors(common, column, rng))
    values, rho = np.array([4.0, -4.0, 4.0]), tail.draws.error_persistence[:, column]
    sd = np.sqrt(tail.draws.noise_variance[:, column] * np.exp(h))
    assumed = np.hstack([errors[:, :1], values - common[:, 1:4, 0]])
    weight = stats.t.pdf(assumed[:, 1:] - rho * assumed[:, :-1], df, scale=sd[:, 1:4]).prod(axis=1)
    after = common[:, 4, 0] + errors[:, 4] + rho[:, 0] * (assumed[:, 3] - errors[:, 3])

    name, center, scale = panel.series[column[0]], panel.center[column], panel.scale[column]
    given = pd.Series(center + scale * values, ["2010-01", "2010-02", "2010-03"], name=name)
    found = (
        robust.predictive_draws(4, given=given, series=name, draws=400)[:, -1, 0].values - center
    ) / scale
    share = np.average(np.abs(after) > 1.5, weights=weight)
    error = np.sqrt(share * (1 - share) * (1 / 400 + weight @ weight / weight.sum() ** 2))
    assert abs((np.abs(found) > 1.5).mean() - share) < 3.5 * error


@pytest.mark.examples
@pytest.mark.parametrize("errors", ["paper", "robust"])
def test_forecasts_and_scenarios_agree_with_the_reference(errors):
    result, old, _ = vintages("monthly", errors)
    exact = sample(result.model, old, sampler="gibbs")
    given = {"a": {"2021-04": 1.0, "2021-05": 2.0}, "c": {"2021-03": 4.0}}
    for options in ({"start": "2015-01"}, {"given": given}):
        ours, theirs = result.forecast(3, **options), exact.forecast(3, **options)
        sd = ((theirs["upper"] - theirs["lower"]) / 3.29).where(lambda x: x > 0)
        # Simulation alone puts the ends of two such intervals about 0.05 sd apart.
        for name, most in (("estimate", 0.1), ("lower", 0.15), ("upper", 0.15)):
            assert float((abs(ours[name] - theirs[name]) / sd).mean()) < most
