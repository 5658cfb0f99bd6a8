import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import sparse_dfm as sdfm
from sparse_dfm.cli import nowcasting
from tests.display.conftest import NAMES
from vi_engine.posterior.intervals import loading_bounds
from vi_engine.support.outline import Table, as_html, as_text

pytestmark = pytest.mark.filterwarnings("ignore:Extreme outliers")
FLAGS = ("--error-lags 1", "--tails student", "--volatility stochastic", "--intercept")
TAGS = {"div", "style", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}


def shown(html):
    """The text that a browser would show. Only our own tags may be there."""
    parser, tags, text = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), text.append
    parser.feed(html)
    assert tags <= TAGS and "mathjax_ignore" in html
    return "\n".join(text)


@pytest.mark.parametrize("inclusion", [0.0, 0.03, 0.08, 0.5, 0.94, 0.97, 1.0])
@pytest.mark.parametrize("mean", [-4.0, 0.0, 0.7, 4.0])
def test_bounds_are_the_quantiles_of_spike_and_slab(inclusion, mean):
    slab = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, mean) * (inclusion > 0)
    draws = np.r_[slab, np.zeros(123)][:, None, None]
    found = loading_bounds(draws, np.full((1, 1), inclusion), 0.9).ravel()

    def excess(x, level):
        return inclusion * stats.norm.cdf(x, mean) + (1 - inclusion) * (x >= 0) - level

    expected = [optimize.brentq(excess, -20, 20, args=(level,)) for level in (0.05, 0.95)]
    assert_allclose(found, expected, atol=1e-4)
    assert ((found == 0) == (np.abs(expected) < 1e-9)).all()


@pytest.mark.examples
def test_a_corrected_fits_intervals_are_nearer_the_exact_ones_than_mean_fields():
    data = sdfm.simulate(series=8, periods=100, factors=1, true_share=0.6).data
    exact = sdfm.sample(sdfm.Model(1), data, sampler="gibbs", threads=1, progress=False)
    results = [exact, *(sdfm.fit(sdfm.Model(1), data, correction=x) for x in ("full", "none"))]
    clear = exact.inclusion.values > 0.99
    truth, corrected, narrow = (
        (x["upper"] - x["lower"]).values[clear] for x in (y.loading_intervals() for y in results)
    )
    # A width from a thousand effective draws has a standard error of 3%.
    assert clear.sum() > 1 and np.abs(corrected / truth - 1).max() < 0.15
    assert (narrow < 0.8 * truth).all()
    assert ["too narrow" in x.summary() for x in results] == [False, False, True]


@pytest.mark.parametrize("kind", ["plain", "reference"])
def test_summaries_tables_and_html_agree_on_the_intervals(request, kind, tmp_path):
    result = request.getfixturevalue(kind)
    found = result.loading_intervals().squeeze()
    result.to_csv(tmp_path)
    table = pd.read_csv(tmp_path / "loadings.csv")
    assert list(table) == ["series", "factor", "lag", "loadings", "inclusion", "lower", "upper"]
    assert_allclose(table[["lower", "upper"]].T, [found["lower"], found["upper"]])
    assert len(list(tmp_path.iterdir())) == 4
    for name in NAMES:
        numbers = (f"{float(found[x].sel(series=name)):z.2f}" for x in found)
        row = r"\s+".join(map(re.escape, [name, *numbers]))
        assert re.search(row, result.summary()) and re.search(row, shown(result._repr_html_()))
    for option in ({"level": 90}, {"draws": 1}, {"seed": -1}):
        with pytest.raises(sdfm.InputError, match=next(iter(option))):
            result.loading_intervals(**option)


def test_labels_stay_text_in_every_display(plain, reference, ragged):
    news = sdfm.fit(plain.model, ragged[:-1]).news(ragged, target=NAMES[0], period="2002-01")
    comparison = sdfm.compare({NAMES[0]: plain}, reference)
    for result in (news, comparison):
        assert NAMES[0] in shown(result._repr_html_())


def test_a_display_is_bounded_and_says_what_it_leaves_out():
    frame = pd.DataFrame("<b>" * 1000, range(500), [f"<i>{k}" for k in range(40)])
    outline = ["<h1>", "\n".join(["&" * 10_000] * 200), Table("<u>", frame)]
    text = shown(as_html(outline))
    assert len(text) < 300_000
    for words in ("<h1>", "<u>", "141 more lines", "30 of 500 rows", "14 of 40 columns"):
        assert words in text
    small = pd.DataFrame({"name": ["a\nb", None], "share": [0.5, np.nan], "n": [12345, 1]})
    lines = as_text([Table("", small, {"share": ".0%"})]).splitlines()
    assert lines == ["", "name  share      n", "a b     50%  12345", "                 1"]


def flags(data, **options):
    summary = sdfm.fit(sdfm.Model(1, **options), data).summary()
    return [flag for flag in FLAGS if flag in summary]


def panel(seed=0, **options):
    return sdfm.simulate(series=15, periods=200, factors=1, true_share=0.7, seed=seed, **options)


@pytest.mark.parametrize("missing", [0.0, 0.3, "blocks"])
def test_the_summary_is_quiet_if_the_papers_model_holds(missing):
    assert [flags(panel(seed, missing=missing).data) for seed in range(4)] == [[]] * 4


@pytest.mark.parametrize(
    ("truth", "flag"),
    [({"error_lags": 1}, 0), ({"tails": "student"}, 1), ({"volatility": "stochastic"}, 2)],
    ids=str,
)
def test_the_summary_names_the_option_until_it_is_taken(truth, flag):
    data = panel(missing=0.1, **truth).data
    # Errors whose volatility changes are heavy-tailed too.
    assert set(flags(data)) - ({FLAGS[1]} if flag == 2 else set()) == {FLAGS[flag]}
    assert flags(data, **truth) == []


def test_one_wild_value_or_one_persistent_series_is_enough():
    data = panel().data
    wild = data.copy()
    wild.iloc[77, 3] += 15 * data.iloc[:, 3].std()
    assert flags(wild) == [FLAGS[1]]
    assert "for 'y03' in 77" in sdfm.fit(sdfm.Model(1), wild).summary()
    smooth = pd.Series(np.random.default_rng(0).normal(size=200)).ewm(alpha=0.2).mean()
    assert flags(data.assign(smooth=smooth)) == [FLAGS[0]]


@pytest.mark.parametrize(("step", "words"), [(1, "starts late"), (-1, "ends early")])
def test_a_series_seen_only_while_the_factor_is_high_needs_an_intercept(request, step, words):
    data = sdfm.read_panel(request.config.rootpath / "tests/cases/late-start.csv")
    data = data[::step].reset_index(drop=True)
    assert f"'x0' {words} and needs an intercept" in sdfm.fit(sdfm.Model(1), data).summary()
    assert flags(data) == [FLAGS[3]] and flags(data, intercept=True) == []


def test_a_robust_fit_says_and_exports_what_it_found(robust, tmp_path):
    summary, errors = robust.summary(), robust.errors
    assert 'intercept=True, error_lags=1, tails="student", volatility="stochastic"' in summary
    assert "Aggregated: 'gdp' as quarter:growth" in summary
    assert f"Persistence: median {float(errors['persistence'].median()):.2f}" in summary
    assert f"most of all {NAMES[0]!r} in 2001-01-01" in summary
    robust.to_csv(tmp_path)
    for name, values in errors.items():
        own = "time" in values.dims
        table = pd.read_csv(tmp_path / f"{name if own else 'errors'}.csv", index_col=0)
        assert_allclose(table if own else table[name], values)
    assert "'=1+1" in pd.read_csv(tmp_path / "noise_weight.csv")
    worst = pd.read_csv(tmp_path / "discounted.csv").iloc[0].tolist()
    numbers = robust.data.iloc[12, 0], float(errors["noise_weight"].min())
    assert worst == ["2001-01-01", NAMES[0], *map(pytest.approx, numbers)]


def test_export_draws_the_parts_of_the_errors(robust, monkeypatch, tmp_path):
    drawn = {}
    monkeypatch.setattr(sdfm, "load", lambda _: robust)
    monkeypatch.setattr(nowcasting, "draw", lambda figure, path: drawn.update({path.name: figure}))
    nowcasting.export(tmp_path / "fit.nc", tmp_path, steps=1, plots=True)
    assert {"volatility.png", "discounted.png"} <= drawn.keys()
