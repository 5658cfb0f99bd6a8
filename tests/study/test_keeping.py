"""Kept references are used again, methods can be added, and the release's folders resume."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from validation.study import judging, run_study
from vi_engine.model import InputError

pytestmark = pytest.mark.usefixtures("no_figures")

RELEASED = Path(__file__).parents[1] / "formats" / "v1-study"


@pytest.fixture
def tiny():
    """The specification of RELEASED."""
    grid = {"series": 4, "periods": 16, "factors": 1, "true_share": 0.8, "noise_share": [0.2, 0.4]}
    paper = {"family": "factorized", "search": "reruns"}
    return {
        "seed": 5,
        "replicates": 1,
        "grid": grid,
        "methods": {"paper": paper, "ml": {"maximum_likelihood": True}},
        "reference": {"sampler": "gibbs", "chains": 2, "draws": 32, "max_draws": 32},
    }


@pytest.fixture
def sampled(monkeypatch):
    runs, carry_out = [], judging.carry_out
    monkeypatch.setattr(judging, "carry_out", lambda *a: runs.append(a[0]) or carry_out(*a))
    return runs


def test_references_come_first_and_methods_later(tiny, tmp_path, sampled, fitted, untimed):
    first = run_study(tiny | {"methods": {}}, out=tmp_path / "a", jobs=1, references_only=True)
    assert first.results["method"].tolist() == ["reference@0.2"] and not fitted and not first.failed
    run_study(tiny, out=tmp_path / "a", jobs=1)
    tiny["methods"]["other"] = {"family": "factorized"}
    later = run_study(tiny, out=tmp_path / "a", jobs=1, keep=True)
    assert len(sampled) == 1
    assert later.results["reference_seconds"][0] == first.results["reference_seconds"][0]
    run_study(tiny, out=tmp_path / "b", jobs=1)
    assert untimed(tmp_path / "a") == untimed(tmp_path / "b")


def test_a_damaged_reference_is_drawn_again(tiny, tmp_path, sampled):
    run_study(tiny, out=tmp_path, jobs=1, keep=True)
    file = next(tmp_path.glob("kept/*/*reference*.nc"))
    file.write_bytes(file.read_bytes()[:500])
    next(tmp_path.glob("records/*/*paper.json")).unlink()
    assert not run_study(tiny, out=tmp_path, jobs=1, keep=True).failed
    assert len(sampled) == 2 and file.stat().st_size > 500


def test_a_name_keeps_its_meaning_while_it_is_left_out(tiny, tmp_path):
    for methods in (tiny["methods"], {"new": {"maximum_likelihood": True}}):
        run_study(tiny | {"methods": methods}, out=tmp_path, jobs=1)
    for methods in ({"paper": {}}, {"ML": {"maximum_likelihood": True}}):
        with pytest.raises(InputError, match="differs in its methods"):
            run_study(tiny | {"methods": methods}, out=tmp_path, jobs=1)


def test_a_folder_of_format_2_opens(tiny, tmp_path, fitted):
    stored = RELEASED.with_name("v2-study")
    folder = shutil.copytree(stored, tmp_path / "old")
    tiny["methods"]["default"] = {}
    run_study(tiny, out=folder, jobs=1)
    pd.testing.assert_frame_equal(*(pd.read_csv(x / "results.csv") for x in (folder, stored)))
    assert not fitted


def test_a_folder_of_the_release_opens_and_resumes(tiny, tmp_path, sampled, fitted):
    folder, old = shutil.copytree(RELEASED, tmp_path / "old"), pd.read_csv(RELEASED / "results.csv")
    run_study(tiny, out=folder, jobs=1)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv"), old)
    assert not fitted

    file = next(folder.glob("records/*/*paper.json"))
    record = json.loads(file.read_text())
    file.write_text(json.dumps(record | {"trustworthy": True}))
    assert "without grades: 1." in run_study(tiny, out=folder, jobs=1).describe()
    tiny["methods"]["default"] = {}
    result = run_study(tiny, out=folder, replicates=2, jobs=1)
    assert len(sampled) == 1 and not result.failed
    assert set(old.columns) < set(result.results.columns)

    stored = "SystemError: CPUDispatcher(<function f>) returned a result with an exception set"
    file.write_text(json.dumps({"failed": True, "message": stored}))
    row = run_study(tiny, out=folder, jobs=1).results.iloc[0]
    assert row["inclusion_mean_error"] == pytest.approx(record["inclusion_mean_error"], rel=1e-3)


def test_a_method_of_the_release_goes_on_uncorrected(tiny, tmp_path):
    def losses(folder, **changes):
        study = tiny | {"methods": {"default": changes}, "reference": []}
        return run_study(study, out=tmp_path / folder, jobs=1).results["loading_rmse"].tolist()

    corrected, plain = losses("old"), losses("plain", correction="none")
    file = tmp_path / "old" / "study.json"
    stored = json.loads(file.read_text())
    del stored["methods"]["default"]["correction"]
    file.write_text(json.dumps(stored | {"format_version": 1}))
    shutil.rmtree(tmp_path / "old" / "records")
    assert losses("old") == plain != corrected
    with pytest.raises(InputError, match="differs in its methods"):
        losses("old", correction="full")
