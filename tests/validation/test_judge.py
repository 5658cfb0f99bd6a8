"""The judge itself: damaged exact draws are caught, whole ones are not, and its words are true."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import reference_mcmc
from benchmarks import damage
from tests.validation.conftest import posterior_only
from validation import compare, pictures, report
from validation.comparison import convergence, grading, verdict
from validation.comparison.convergence import convergence_by_quantity
from validation.comparison.moments import moments
from validation.comparison.posteriors import Posterior
from validation.comparison.quantities import OF_ERRORS
from validation.comparison.screening import METRICS, Screen
from vi_engine.model import Model, simulate
from vi_engine.posterior.draws import draws_to_dataset

BLAME = set(grading.BLAME)


def judged(draws, reference):
    dataset = draws_to_dataset(reference._problem, draws.map(lambda x: x[None]))
    return compare(posterior_only(dataset), reference, draws=64)


def grades(comparison):
    return comparison.grades.set_index(["quantity", "aspect"])["grade"]


def moments_of(x):
    return moments(lambda some: {"x": x[:, some]}, x.shape[1], len(x))["x"]


def marks(q, p, least_time=1.0):
    pair = grading.Pair(moments_of(q), moments_of(p), least_time)
    variance = np.maximum(pair.q.variance, pair.p.variance)
    return [*pair.means(np.sqrt(pair.p.variance), variance, grading.MEAN_ERROR), *pair.sds()]


@pytest.fixture(scope="module")
def exact(panel):
    run = reference_mcmc.sample(Model(1), panel, sampler="gibbs", draws=500, seed=1, threads=1)
    return run._draws().pooled()


@pytest.fixture(scope="module")
def screen(reference):
    return Screen(reference._problem, Posterior(reference._draws().pooled(), reference), 0)


def test_moments_equal_the_plain_ones():
    x = 1e6 + np.random.default_rng(0).gamma(2, size=(5, 1003))
    x[0] = 0.1
    found = moments_of(x)
    np.testing.assert_allclose(found.mean, x.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(found.variance[1:], x[1:].var(axis=1, ddof=1), rtol=1e-9)
    assert found.variance[0] == 0


@pytest.mark.parametrize("target", [x for x in damage.TARGETS if x != "null loadings"])
def test_a_sample_of_the_damage_table_is_caught(target, exact, reference, screen):
    rng, tried = np.random.default_rng(0), 0
    for harm, extent in zip(damage.HARMS, ("one", "all", "one"), strict=True):
        if (draws := damage.damaged(exact, reference, target, harm, extent, rng)) is not None:
            findings, tried = screen(Posterior(draws, None)).findings, tried + 1
            own = {x.mark.grade for x in findings if x.quantity in damage.TARGETS[target][1]}
            assert own & BLAME, harm
    assert tried


def test_undamaged_draws_are_not_blamed(exact, screen):
    for name, draws in damage.thinnings(exact, np.random.default_rng(0)):
        assert not {x.mark.grade for x in screen(Posterior(draws, None)).findings} & BLAME, name


@pytest.mark.parametrize("kind", ["normal", "one factor", "heavy", "spiked", "slow"])
def test_noise_alone_is_seldom_blamed(kind):
    rng = np.random.default_rng(0)

    def draw(count):
        x = rng.standard_t(4, (50, count)) if kind == "heavy" else rng.standard_normal((50, count))
        if kind == "slow":
            x = signal.lfilter([1], [1, -0.9], np.hstack([x[:, ::-1], x]))[:, count:]
        if kind == "spiked":
            x *= rng.random(x.shape) < np.geomspace(0.01, 0.5, 50)[:, None]
        return 0.1 * x + x[0] if kind == "one factor" else x

    blamed = [any(x.grade in BLAME for x in marks(draw(100), draw(2000))) for _ in range(60)]
    assert np.mean(blamed) < 0.05


def test_the_draws_that_are_asked_for_decide():
    rng, counts = np.random.default_rng(0), (100, 500)
    first = marks(*(rng.standard_normal((40, count)) for count in counts))
    undecided = [k for k, x in enumerate(first) if x.grade == "undecided"]
    assert len(undecided) >= 2
    for k in undecided:
        more = (rng.standard_normal((40, int(count))) for count in first[k].needed)
        assert marks(*more)[k].grade == "good"
        assert max(first[k].needed) < 20_000


def test_few_exact_draws_are_told_how_many_would_decide(exact, reference):
    text = judged(exact.map(lambda x: x[::20]), reference).verdict
    assert not re.search("rough|poor|stated", text, re.I)
    assert int(re.search(r"about ([\d,]+) draws", text)[1].replace(",", "")) > 100


def test_one_cell_of_a_wide_panel_is_found_and_named():
    data = simulate(series=300, periods=20, factors=1, true_share=0.8, seed=0).data
    wide = reference_mcmc.sample(Model(1), data, sampler="gibbs", draws=150, max_draws=150)
    draws = wide._draws().pooled().map(np.copy)
    clear = int(wide._means.inclusion.argmax())
    draws.noise_variance[:, 299] *= np.exp(3 * np.log(draws.noise_variance[:, 299]).std())
    draws.loadings[:, clear] += 3 * draws.loadings[:, clear].std()
    text = replace(judged(draws, wide), _in_part=True).verdict
    assert f"poor at worst (off by 3.00 sd, for {data.columns[299]})" in text
    assert re.search(rf"Clear loadings: [^:]*poor at worst \([^)]*{data.columns[clear]} on", text)


def test_indicators_cannot_hide_behind_their_probabilities(exact, reference):
    lying = replace(exact, included=1 - exact.included)
    assert grades(judged(lying, reference))["inclusion", "mean"] == "poor"


def test_every_number_and_word_is_that_of_the_tables(comparison):
    assert list(comparison.grades.columns) == ["approximation", "quantity", "aspect", "grade"]
    for name, sentences in comparison._findings().items():
        values, table = comparison._values(name), comparison.grades.query("approximation == @name")
        table, checked = table.set_index(["quantity", "aspect"])["grade"], 0
        for (quantity, part), group in verdict.grouped(comparison._screened[name]).items():
            start = f"{verdict.label(quantity, part)}:"
            for sentence in [x for x in sentences if x.lower().startswith(start)]:
                prefix, checked = f"{part}_" * bool(part), checked + 1
                stated = [float(x) for x in re.findall(r"\d+\.\d+", sentence)]
                kinds = [x for x in group if group[x].cells > 1 or "worst" not in x]
                own = [values[quantity, prefix + METRICS[x]] for x in kinds]
                assert stated == pytest.approx(own, abs=0.005)
                words = set(re.findall("good|rough|poor|undecided", sentence))
                assert words == {table[quantity, prefix + x] for x in group}
        assert checked >= len(set(verdict.JUDGED) - set(OF_ERRORS))


def test_clear_loadings_are_scored_apart_from_null_ones(comparison, reference):
    clear, problem = reference._means.inclusion >= 0.9, reference._problem

    def spread(draws):
        scale = np.sqrt((draws.path[:, problem.presample :] ** 2).mean(axis=1))
        return (draws.loadings * scale[:, None]).std(axis=0, ddof=1)[clear]

    ratios = spread(comparison._posteriors["factorized"].draws) / spread(
        reference._draws().pooled()
    )
    found = comparison._values("factorized")["scaled_loadings", "clear_sd_ratio"]
    assert found == pytest.approx(np.median(ratios))


def test_withheld_quantities_and_replaced_paragraphs(comparison, monkeypatch):
    changed = replace(
        comparison,
        _opening=["First <words>."],
        _withheld=dict.fromkeys(["scaled_factors", "forecast"], "their chains disagree"),
        _replaced={"factorized": (["It lies in a lighter mode."], "poor")},
    )
    opening, paper, joint = changed.verdict.split("\n\n")
    assert (
        opening == "First <words>. Not judged: the factors and forecasts (their chains disagree)."
    )
    assert paper == "factorized: It lies in a lighter mode."
    assert "Factors:" not in joint and "orecasts" not in joint and "Dynamics:" in joint
    table = changed.grades
    withheld = table["quantity"].isin(changed._withheld)
    assert set(table.loc[withheld, "grade"]) == {"undecided"}
    assert set(table[~withheld].query("approximation == 'factorized'")["grade"]) == {"poor"}
    monkeypatch.setattr(pictures, "_plots", lambda comparison: {})
    page = report.render_report(changed)
    assert page.index("First &lt;words&gt;.") < page.index("Not judged") < page.index("<h3>")


def test_convergence_is_told_by_quantity(reference):
    draws = reference._draws().map(np.copy)
    draws.transition[0] += 1
    apart = type(reference)(reference._problem, draws, reference._stats, reference._details)
    table = convergence_by_quantity(apart)
    assert set(table.index) == set(verdict.LABELS) - set(OF_ERRORS)
    assert table.loc["scaled_transition", "r_hat"] > 1.2
    assert (
        table.loc["common_component", "r_hat"] < 1.05 < table.loc["common_component", "ess"] / 100
    )


def test_one_stuck_cell_withholds_its_quantity(reference, monkeypatch):
    monkeypatch.setattr(convergence, "CELLS_AT_ONCE", 7)
    whole = reference._draws()
    mixed = np.random.default_rng(0).integers(500, size=2000)
    draws = whole.map(lambda x: x[np.arange(2000) % 4, mixed].reshape(4, 500, *x.shape[2:]))
    for stuck in (False, True):
        draws.path[0, :, 20] += stuck
        run = type(reference)(reference._problem, draws, reference._stats, reference._details)
        passed = convergence_by_quantity(run)["passed"]
        assert passed["common_component"] == passed["factors"] == (not stuck)
        assert passed["noise_variance"]
