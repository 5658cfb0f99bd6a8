"""What users see of the corrections: the option, the fall backs, the summary and the files."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import sparse_dfm as sdfm
from sparse_dfm.cli import app
from vi_engine.correction import choice

RELEASED = Path(__file__).parents[1] / "formats"
MODEL = sdfm.Model(1)


@pytest.fixture(scope="module")
def data():
    return sdfm.simulate(series=40, periods=120, factors=1, true_share=0.25, seed=0).data


@pytest.fixture(scope="module")
def fits(data):
    return sdfm.fit(MODEL, data), sdfm.fit(MODEL, data, correction="none")


def test_the_correction_changes_the_results_and_not_the_optimum(fits):
    corrected, plain = fits
    assert (corrected.correction, plain.correction) == ("full", "none")
    assert np.array_equal(corrected.elbo_trace, plain.elbo_trace)
    assert np.array_equal(plain._means.inclusion, corrected._solution.q.inclusion)
    assert 0 < abs(corrected.inclusion - plain.inclusion).max() < 0.1
    assert_allclose(corrected.variance_shares, plain.variance_shares, atol=0.005)
    ours, theirs = (x.impulse_responses(2) for x in fits)
    clear = plain.inclusion.values[:, 0, 0] > 0.99
    widths = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
    assert widths.values[1:, clear].mean() > 1


def test_the_papers_family_is_never_corrected(data, fits):
    paper = sdfm.fit(MODEL, data, family="factorized", start=fits[0])
    assert (paper.correction, paper.reliability) == ("none", "unknown")
    assert sdfm.fit(MODEL, data, start=paper).correction == "full"
    with pytest.raises(sdfm.InputError, match='needs family="joint"'):
        sdfm.fit(MODEL, data, family="factorized", correction="full")
    with pytest.raises(sdfm.InputError, match="correction"):
        sdfm.fit(MODEL, data, correction=True)


def test_warm_starts_begin_at_the_optimum_and_keep_the_setting(data, fits):
    for restart in (lambda x: x.update(data[:-1]), lambda x: sdfm.fit(MODEL, data, start=x)):
        corrected, plain = map(restart, fits)
        assert (corrected.correction, plain.correction) == ("full", "none")
        assert np.array_equal(corrected.elbo_trace, plain.elbo_trace)
    assert sdfm.fit(MODEL, data, start=fits[1], correction="full").correction == "full"


def test_ranking_corrects_only_the_best(data, fits, monkeypatch):
    calls, correct = [], choice.correct
    monkeypatch.setattr(choice, "correct", lambda *x: calls.append(x) or correct(*x))
    xr.testing.assert_identical(
        sdfm.rank_models(MODEL, data, factors=[1, 2]).best.inclusion, fits[0].inclusion
    )
    assert sdfm.rank_models(MODEL, data, factors=[1], correction="none").best.correction == "none"
    assert len(calls) == 1


def test_the_result_is_the_same_on_any_number_of_threads(eager_threads):
    data = sdfm.simulate(series=300, periods=200, factors=3, missing=0.1, seed=1).data
    one, three = (sdfm.fit(sdfm.Model(3), data, threads=x) for x in (1, 3))
    xr.testing.assert_identical(one.loadings, three.loadings)


def test_a_fit_short_of_its_optimum_falls_back_and_says_so(data, tmp_path):
    with pytest.warns(sdfm.ConvergenceWarning):
        sdfm.fit(MODEL, data, max_sweeps=2).save(tmp_path / "fit.nc", draws=5)
    result = sdfm.load(tmp_path / "fit.nc")
    assert (result.correction, result.reliability) == ("none", "doubtful")
    assert "left uncorrected" in result.summary()
    assert result.update(data).correction == "full"


def test_a_correction_that_breaks_down_falls_back_and_says_so(data, fits, monkeypatch):
    monkeypatch.setattr(choice, "correct", lambda *_: np.linalg.cholesky(-np.eye(2)))
    result = sdfm.fit(MODEL, data)
    xr.testing.assert_identical(result.inclusion, fits[1].inclusion)
    assert result.correction == "none" and "rounding broke the correction" in result.summary()


def test_the_summary_says_how_far_to_trust_the_fit(fits):
    noise = np.random.default_rng(0).standard_normal((40, 8))
    results = (*fits, sdfm.fit(MODEL, noise))
    for result, verdict in zip(results, ("reliable", "unknown", "doubtful"), strict=True):
        (line,) = [x for x in result.summary().splitlines() if x.startswith("Trust")]
        assert result.reliability == verdict and line.startswith(f"Trust: {verdict}")
        assert "cannot see a mode that the search missed" in line
        assert ("start=fit" in line) == (verdict != "reliable")
    assert "factor '0' is too weakly seen" in line
    assert np.isfinite(result.forecast(2).to_array()).all()


@pytest.mark.parametrize(
    ("share", "inclusion", "advised"),
    [(0.9, 0.2, True), (0.1, 0.8, True), (0.2, 0.2, False), (0.9, "learn", False), (0.2, 1, False)],
)
def test_learned_rates_are_suggested_when_the_share_is_far_off(share, inclusion, advised):
    data = sdfm.simulate(series=60, periods=150, factors=1, true_share=share, seed=2).data
    summary = sdfm.fit(sdfm.Model(1, prior=sdfm.Prior(inclusion=inclusion)), data).summary()
    assert ('inclusion="learn"' in summary) == advised


def test_what_is_saved_is_corrected(fits, tmp_path):
    for result in fits:
        result.save(tmp_path / "fit.nc")
        loaded = sdfm.load(tmp_path / "fit.nc")
        assert (loaded.correction, loaded.reliability) == (result.correction, result.reliability)
        factors = loaded._loaded.groups["posterior"]["factors"]
        spread = float(np.log((factors**2).mean("time")).std()) / 2
        assert (spread > 0.1) == (result.correction == "full")


def test_a_released_file_stays_uncorrected():
    old = sdfm.load(RELEASED / "v1-joint.nc")
    assert (old.correction, old.reliability) == ("none", "unknown")
    assert old.update(old.data).correction == "none"
    assert sdfm.fit(old.model, old.data, start=old, correction="full").correction == "full"


def test_the_command_has_the_option(data, tmp_path):
    data.to_csv(tmp_path / "panel.csv", index=False)
    for flags, expected in (([], "full"), (["--correction", "none"], "none")):
        files = [str(tmp_path / "panel.csv"), "--out", str(tmp_path / "fit.nc")]
        assert CliRunner().invoke(app, ["fit", *files, "--factors", "1", *flags]).exit_code == 0
        assert sdfm.load(tmp_path / "fit.nc").correction == expected
