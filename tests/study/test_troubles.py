"""Studies with a reference, and with fits that go wrong."""

from functools import partial

import pandas as pd
import pytest

import sparse_dfm as sdfm
from validation.study import estimates, run_study

TOO_SHORT = {"sampler": "gibbs", "draws": 20, "max_draws": 20}


@pytest.fixture
def judged(specification):
    specification["grid"] |= {"series": 6, "noise_share": [0.2, 0.4]}
    specification["methods"]["paper"] = {"family": "factorized", "search": "reruns"}
    return specification | {"replicates": 1, "reference": [TOO_SHORT, {"sampler": "gibbs"}]}


def test_failures_are_recorded_counted_and_shown_as_text(specification, tmp_path, monkeypatch):
    def fit(model, data, **options):
        if data.shape[1] == 8:
            raise FloatingPointError("<b>overflow</b>")
        return sdfm.fit(model, data, **options, max_sweeps=1)

    monkeypatch.setattr(estimates, "fit", fit)
    result = run_study(specification | {"title": "<i>Mine</i>"}, out=tmp_path, jobs=1)
    assert (result.failed, result.unconverged, result.untrustworthy) == (2, 2, 0)
    assert "Failed: 2. Not converged: 2." in result.describe()
    rows = pd.read_csv(tmp_path / "results.csv")
    assert len(rows) == 8 and rows["loading_rmse"].isna().equals(rows["failed"])
    where = f"test_troubles.py, line {fit.__code__.co_firstlineno + 2}"
    assert set(rows["message"].dropna()) == {f"FloatingPointError: <b>overflow</b> ({where})"}
    assert result.summary["failed"].tolist() == [2, 0, 0, 0]
    assert result.summary["unconverged"].tolist() == [0, 0, 2, 0]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2 × FloatingPointError: &lt;b&gt;overflow" in page
    assert "<b>" not in page and "<i>" not in page


def test_a_study_in_which_everything_fails_is_still_reported(judged, tmp_path, monkeypatch):
    monkeypatch.setattr(estimates, "fit", None)
    monkeypatch.setattr(estimates, "maximum_likelihood", None)
    judged["grid"] = {"series": 50, "periods": 100, "factors": 1}
    assert "Failed: 3." in run_study(judged, out=tmp_path, jobs=1).describe()
    assert "3 × TypeError" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("no_figures")
def test_a_failed_reference_is_counted(judged, tmp_path, monkeypatch):
    monkeypatch.setattr("validation.study.judging.carry_out", partial(sdfm.sample, nonsense=1))
    result = run_study(judged, out=tmp_path, jobs=1)
    assert result.results["failed"].tolist() == [True, False, True]
    assert result.results["message"][0].startswith("The reference failed. TypeError")


@pytest.mark.usefixtures("no_figures")
def test_an_untrustworthy_reference_is_counted_but_not_averaged(judged, tmp_path):
    result = run_study(judged | {"reference": TOO_SHORT}, out=tmp_path, jobs=1)
    assert (
        result.untrustworthy == 2
        and "0 good, 0 rough, 0 poor, 0 undecided, 1 unknown" in result.describe()
    )
    rows = result.results[result.results["method"] != "ml"]
    assert (
        rows["inclusion_mean_error"].notna().all() and rows["message"].str.contains("R-hat").all()
    )
    assert result.summary["inclusion_mean_error"].isna().all()
    assert result.summary["loading_rmse"].notna().all()


def test_the_next_sampler_is_tried_and_kept_files_give_the_row(judged, tmp_path):
    result = run_study(judged, out=tmp_path, jobs=1, keep=True)
    assert result.untrustworthy == 0
    kept = {path.stem: sdfm.load(path) for path in tmp_path.glob("kept/*/*.nc")}
    assert set(kept) == {"0000-vi-default", "0000-vi-paper", "0000-reference-0.2"}
    fit, reference, row = kept["0000-vi-paper"], kept["0000-reference-0.2"], result.results.iloc[2]
    assert row["inclusion_mean_error"] == pytest.approx(
        abs(fit.inclusion - reference.inclusion).mean().item()
    )
    assert row["inclusion_mean_error_floor"] > 0
    again = sdfm.compare(fit, reference, seed=int(row["seed"]) + 3)
    ratio = again._values("factorized")["scaled_loadings", "clear_sd_ratio"]
    assert row["scaled_loadings_clear_sd_ratio"] == pytest.approx(ratio)
    for x in again.grades.query("quantity in ('inclusion', 'scaled_loadings')").itertuples():
        assert row[f"grade_{x.quantity}_{x.aspect}"] == x.grade
    assert result.summary[f"grade_{row['grade']}"].iloc[2] == 1
    assert row["weakest_factor_share"] == pytest.approx(fit.variance_shares.mean().item())
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count('src="data:image') == 4


@pytest.mark.usefixtures("no_figures")
def test_a_score_does_not_depend_on_which_methods_share_its_reference(judged, tmp_path, untimed):
    judged["reference"] = TOO_SHORT
    run_study(judged, out=tmp_path, jobs=1)
    together = untimed(tmp_path)
    next(tmp_path.glob("records/*/0000-paper.json")).unlink()
    run_study(judged, out=tmp_path, jobs=1)
    assert untimed(tmp_path) == together


@pytest.mark.usefixtures("no_figures")
def test_files_can_be_kept_afterwards(specification, tmp_path, fitted):
    for keep in (False, True, True):
        run_study(specification, out=tmp_path, replicates=1, jobs=1, keep=keep)
    assert fitted[4:] == ["default", "default"] and len(list(tmp_path.glob("kept/*/*.nc"))) == 2
