import json
import subprocess
import sys
import time

import pytest
from distributed import LocalCluster

import sparse_dfm as sdfm
from validation.study import run_study
from vi_engine.model import InputError

pytestmark = pytest.mark.usefixtures("no_figures")


def records(folder):
    return {path: path.read_bytes() for path in folder.glob("records/*/*.json")}


def test_a_row_is_what_the_public_functions_give(specification, tmp_path):
    specification["methods"]["told"] = {"family": "factorized", "inclusion": "true_share"}
    specification["grid"] |= {"factors": 2, "lags": 1}
    rows = run_study(specification, out=tmp_path, jobs=1).results
    assert len(rows) == 2 * 2 * 3 and rows["seed"].nunique() == 2 * 2
    default, ml, told = (row for _, row in rows.tail(3).iterrows())
    seed = int(ml["seed"])
    truth = sdfm.simulate(series=10, periods=30, factors=2, lags=1, true_share=0.5, seed=seed)
    model, half = sdfm.Model(2, lags=1), sdfm.Model(2, lags=1, prior=sdfm.Prior(inclusion=0.5))
    for row, estimate in (
        (default, sdfm.fit(model, truth.data, seed=seed + 1)),
        (ml, sdfm.maximum_likelihood(model, truth.data)),
        (told, sdfm.fit(half, truth.data, family="factorized", seed=seed + 1)),
    ):
        expected = sdfm.score(estimate, truth)
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-12)


def test_seeds_follow_a_cells_values_and_not_its_position(specification, tmp_path, untimed):
    run_study(specification, out=tmp_path / "both", jobs=1)
    specification["grid"] |= {"series": 10, "missing": 0, "noise_share": [[0.1, 0.9]]}
    run_study(specification, out=tmp_path / "second", jobs=1)
    assert untimed(tmp_path / "second") == untimed(tmp_path / "both")[4:]
    other = run_study(specification | {"seed": 6}, out=tmp_path / "other", jobs=1).results
    assert not set(other["seed"].astype(str)) & {row["seed"] for row in untimed(tmp_path / "both")}


def test_a_killed_study_resumes_to_the_same_results(specification, tmp_path, untimed, fitted):
    # It is asked for more replicates than it could finish, so the kill always comes midway.
    folder = tmp_path / "killed"
    script = (
        "import json, sys; from validation.study import run_study; "
        "run_study(json.loads(sys.argv[1]), out=sys.argv[2], replicates=3000, jobs=1)"
    )
    with subprocess.Popen([sys.executable, "-c", script, json.dumps(specification), folder]) as run:
        try:
            while len(records(folder)) < 7 and run.poll() is None:
                time.sleep(0.01)
            assert run.poll() is None
        finally:
            run.kill()
    stored = records(folder)
    by_cell = [len(list(cell.glob("*.json"))) for cell in folder.glob("records/*")]
    assert max(by_cell) - min(by_cell) <= 2 and not (folder / "results.csv").exists()

    replicates = len(stored) // 4 + 2
    run_study(specification, out=folder, replicates=replicates, jobs=1)
    assert len(fitted) == 4 * replicates - len(stored)
    assert stored.items() <= records(folder).items()
    run_study(specification, out=tmp_path / "whole", replicates=replicates, jobs=1)
    assert untimed(folder) == untimed(tmp_path / "whole")


@pytest.mark.examples
def test_processes_and_dask_give_the_same_results(specification, tmp_path, untimed, fitted):
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        run_study(specification, out=tmp_path / "dask", replicates=3, scheduler=address, keep=True)
    run_study(specification, out=tmp_path / "cores", replicates=3, jobs=2)
    assert not fitted and len(list(tmp_path.glob("dask/kept/*/*.nc"))) == 6
    run_study(specification, out=tmp_path / "here", replicates=3, jobs=1)
    assert untimed(tmp_path / "dask") == untimed(tmp_path / "cores") == untimed(tmp_path / "here")


def test_only_what_is_missing_is_computed(specification, tmp_path, untimed, fitted):
    run_study(specification, out=tmp_path, jobs=1)
    whole, stored = untimed(tmp_path), records(tmp_path)
    fitted.clear()
    assert len(run_study(specification, out=tmp_path, replicates=1, jobs=1).results) == 4
    assert records(tmp_path) == stored and not fitted

    lost, cut = sorted(tmp_path.glob("records/*/0001-ml.json"))
    lost.unlink()
    cut.write_bytes(stored[cut][:20])
    run_study(specification, out=tmp_path, jobs=1)
    assert fitted == ["ml", "ml"] and untimed(tmp_path) == whole


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 6}, "seed"),
        ({"grid": {"series": [8, 10], "periods": 31, "factors": 1, "true_share": 0.5}}, "cells"),
        (
            {"methods": {"default": {"inclusion": 0.3}, "ml": {"maximum_likelihood": True}}},
            "methods",
        ),
        ({"reference": {"sampler": "gibbs"}}, "reference"),
    ],
)
def test_a_changed_specification_is_refused(specification, tmp_path, change, named):
    run_study(specification, out=tmp_path, replicates=1, jobs=1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=f"differs in its {named}\\."):
        run_study(specification | change, out=tmp_path, jobs=1)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_another_title_or_order_is_the_same_study(specification, tmp_path, fitted):
    run_study(specification, out=tmp_path, jobs=1)
    specification["grid"]["series"].reverse()
    result = run_study(specification | {"title": "Again"}, out=tmp_path, jobs=1)
    assert len(fitted) == 8 and result.summary["series"].tolist() == [10, 10, 8, 8]


@pytest.mark.parametrize("name", ["summary.csv", "study.json"])
def test_other_peoples_files_are_not_overwritten(specification, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="Choose another folder"):
        run_study(specification, out=tmp_path, jobs=1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"replicates": 0}, {"scheduler": 8786}, {"scheduler": "no://way"}]
)
def test_bad_options_leave_no_folder(specification, tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        run_study(specification, out=tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()
