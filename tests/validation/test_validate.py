import base64
import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from markupsafe import escape

import reference_mcmc
import vi_engine
from reference_mcmc.result import restore_reference
from validation import compare, pictures, report, saving, validate
from vi_engine.model import InputError, Model
from vi_engine.posterior.store import read_stored


def test_validate_writes_a_whole_folder(panel, tmp_path):
    out = tmp_path / "new" / "folder"
    result = validate(Model(1), panel, out=out, sampler="gibbs", draws=500)
    assert (result.trustworthy, result.converged, result.notes) == (True, True, ())
    rungs = [(fit.search, fit.correction) for fit in result.fits.values()]
    assert rungs == [("reruns", "none"), ("full", "none"), ("full", "full")]
    files = {"reference.nc", "summary.csv", "report.html", *(f"vi-{x}.nc" for x in result.fits)}
    assert result.fits["corrected"].inclusion.equals(vi_engine.fit(Model(1), panel).inclusion)
    assert {file.name for file in out.iterdir()} == files
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary.csv"), result.summary)
    stored = restore_reference(read_stored(out / "reference.nc"))
    assert stored.inclusion.equals(result.reference.inclusion)

    page = (out / "report.html").read_text(encoding="utf-8")
    opening = page[: page.index("<img")]
    assert all(escape(x) in opening for x in result.comparison._findings()["joint"])
    assert "<script" not in page
    assert all(x.startswith(("data:", "#")) for x in re.findall(r'(?:src|href)="([^"]*)', page))
    pictures = [base64.b64decode(x) for x in re.findall(r'xml;base64,([^"]*)', page)]
    texts = {text for svg in pictures for text in ElementTree.fromstring(svg).itertext()}
    assert page.count("<img") == 9
    assert set(panel.columns[:3]) <= texts


def test_a_report_on_an_untrustworthy_reference_grades_nothing(panel, fits, monkeypatch):
    monkeypatch.setattr(pictures, "_plots", lambda comparison: {})
    monkeypatch.setattr(report, "LISTED_LOADINGS", 100)
    short = reference_mcmc.sample(Model(1), panel, sampler="gibbs", draws=20, max_draws=20)
    page = report.render_report(compare({"<b>mine": fits["joint"]}, short, draws=64), ["A <note>."])
    assert all(
        x in page for x in ["No verdict", *short.reasons, "A &lt;note&gt;.", "&lt;b&gt;mine"]
    )
    assert not re.search(r'class="(good|rough|poor)"|Means are|<b>|<script', page)


def test_a_failure_while_writing_leaves_the_old_files(comparison, tmp_path, monkeypatch):
    def full_disk(path, content):
        raise OSError(28, "No space left on device")

    old = {"reference.nc": "old", "summary.csv": "old"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(report, "render_report", lambda *arguments: "page")
    monkeypatch.setattr(saving, "write_atomically", full_disk)
    with pytest.raises(InputError, match="No space left"):
        comparison.save(tmp_path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == old


def test_bad_options_are_refused_before_any_work(panel, tmp_path, monkeypatch):
    monkeypatch.setattr(vi_engine, "fit", lambda *args, **options: pytest.fail("work began"))
    (tmp_path / "report.html").mkdir()
    (tmp_path / "file").touch()
    for options, message in [
        ({"out": tmp_path / "file"}, "not a folder"),
        ({"out": tmp_path}, "report.html"),
        ({"sampler": "hmc"}, "sampler"),
        ({"families": ()}, "at least one"),
        ({"families": "mean-field"}, "families"),
        ({"draws": 10}, "draws"),
        ({"max_draws": 999}, "max_draws"),
    ]:
        with pytest.raises(InputError, match=message):
            validate(Model(1), panel, **options)


@pytest.mark.examples
def test_a_robust_model_is_judged_by_gibbs_on_every_rung():
    parts = {"intercept": True, "error_lags": 1, "tails": "student", "volatility": "stochastic"}
    sizes = {"series": 6, "periods": 40, "factors": 1, "true_share": 1, "noise_share": (0.2, 0.4)}
    data = vi_engine.simulate(**sizes, **parts, missing=0.1).data
    result = validate(Model.robust(1), data)
    assert result.trustworthy and result.reference.sampler == "gibbs"
    assert result.notes == ("Gibbs was used, as NUTS is far slower with this model's errors.",)
    graded = result.comparison.grades.groupby("approximation")["quantity"].agg(set)
    assert set(graded.index) == {"factorized", "joint", "corrected"}
    assert all({"intercept", "error_persistence", "noise_log_volatility"} <= x for x in graded)
