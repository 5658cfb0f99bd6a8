"""Users' own methods, in studies and in `validate`."""

import os
import subprocess
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster

import sparse_dfm as sdfm
from sparse_dfm.cli import main
from tests.reference.panels import tight_block
from tests.validation.test_modes import blind_the_search
from validation import pictures
from validation.methods import trial
from validation.study import judging, run_study
from validation.study.specification import read_study
from vi_engine.model import InputError

pytestmark = pytest.mark.usefixtures("no_figures")

MODULE = """
import sparse_dfm as sdfm
FAMILY = {!r}
def helper(model, data, seed):
    return sdfm.fit(model, data, family=FAMILY, seed=seed)
def mine(model, data, seed):
    return helper(model, data, seed)
"""
TOML = (
    "replicates = 1\n[grid]\nseries = 6\nperiods = 20\nfactors = 1\ntrue_share = 0.8\n[methods]\n"
)


@pytest.fixture
def study():
    grid = {"series": 5, "periods": 30, "factors": 1, "true_share": 1, "noise_share": [0.2, 0.4]}
    reference = {"sampler": "gibbs", "draws": 500}
    return {"replicates": 1, "grid": grid, "methods": {"default": {}}, "reference": reference}


@pytest.fixture
def sampled(monkeypatch):
    runs, carry_out = [], judging.carry_out
    monkeypatch.setattr(judging, "carry_out", lambda *a: runs.append(a[0]) or carry_out(*a))
    return runs


def default(model, data, seed):
    return sdfm.fit(model, data, seed=seed)


def twin(study):
    """The default fit with the whole seed, of which a function gets only a part."""
    whole = read_study(study).cells[0].seed(0, 0) + 1
    return lambda model, data, seed: default(model, data, whole)


def altered(change):
    """A method that gives bare draws of the default fit, after `change`."""

    def method(model, data, seed):
        posterior = default(model, data, seed).to_inference_data(draws=50)["posterior"]
        return xr.DataTree.from_dict({"posterior": change(xr.Dataset(posterior.data_vars))})

    return method


def fills_its_data(model, data, seed):
    data.iloc[0] = 0.0
    return default(model, data, seed)


def changes_its_model(model, data, seed):
    object.__setattr__(model.prior, "inclusion", 0.9)
    return default(model, data, seed)


class Panic(BaseException):
    """As a library written in Rust raises."""


class Mute(Exception):
    def __str__(self):
        return self.never_set


def raising(error):
    def method(model, data, seed):
        raise error

    return method


BROKEN = {
    "panics": (raising(Panic("out of bounds")), "Panic: out of bounds"),
    "mute": (raising(Mute("no step size")), "Mute: no step size"),
    "raises": (lambda model, data, seed: 1 / 0, r"ZeroDivisionError.*test_methods.py, line \d+"),
    "exits": (lambda model, data, seed: sys.exit(4), r"called exit\(4\)"),
    "data": (fills_its_data, "changed the data"),
    "model": (changes_its_model, "changed the model"),
    "nothing": (lambda model, data, seed: None, "not NoneType"),
    "dict": (lambda model, data, seed: {"factors": np.zeros(3)}, "from_numpyro"),
    "shape": (altered(lambda x: x.isel(time=slice(3, None))), "'factors' has sizes"),
    "nan": (altered(lambda x: x.assign(loadings=x["loadings"] * np.nan)), "must be finite"),
    "huge": (altered(lambda x: x.assign(factors=x["factors"] * 1e200)), "too large"),
    "few": (altered(lambda x: x.isel(draw=[0])), "at least 64 draws"),
    "other": (lambda model, data, seed: default(sdfm.Model(2), data, seed), "differ in factors"),
}


def test_a_broken_method_costs_only_its_own_row(study, tmp_path):
    methods = {name: x for name, (x, _) in BROKEN.items()} | {
        "stuck": altered(lambda x: x.isel(chain=[0] * 4, draw=[0] * 20)),
        "draws": altered(lambda x: x),
        "same": twin(study),
        "old style": lambda model, data, seed: default(
            model, data, np.random.RandomState(seed).randint(9)
        ),
    }
    result = run_study(study, out=tmp_path, methods=methods, jobs=1)
    rows = result.results.set_index("method")
    assert set(rows.index[rows["failed"]]) == set(BROKEN)
    for name, (_, cause) in BROKEN.items():
        assert rows.loc[[name], "message"].str.contains(cause).all(), rows.loc[name, "message"]
    scores = ["loading_rmse", "inclusion_mean_error", "common_component_clear_sd_ratio", "grade"]
    assert rows.loc["same", scores].equals(rows.loc["default", scores])
    assert rows.loc["draws", "loading_rmse"] == pytest.approx(
        rows["loading_rmse"].iloc[0], abs=0.02
    )
    assert rows.loc["stuck", "grade"] == "poor"
    assert "Failed rows of raises: 1. The first: ZeroDivisionError" in result.describe()


def test_draws_that_break_the_comparison_cost_only_their_row(study, tmp_path, monkeypatch):
    def compare(sources, *rest, **options):
        if "odd" in sources:
            raise FloatingPointError("overflow")
        return sdfm.compare(sources, *rest, **options)

    monkeypatch.setattr(trial, "compare", compare)
    rows = run_study(study, out=tmp_path, methods={"odd": default}, jobs=1).results
    assert rows["failed"].tolist() == [False, True] and pd.notna(rows["grade"][0])
    assert rows["message"][1].startswith("Its draws could not be scored. FloatingPointError")


def test_a_method_joins_a_finished_study_without_new_references(study, tmp_path, sampled):
    first = run_study(study, out=tmp_path / "a", jobs=1).results
    later = run_study(study, out=tmp_path / "a", methods={"mine": twin(study)}, jobs=1).results
    assert len(sampled) == 1 and later["reference_seconds"].nunique() == 1
    assert later["inclusion_mean_error"].tolist() == [first["inclusion_mean_error"][0]] * 2

    run_study(study, out=tmp_path / "b", jobs=1, keep_references=False)
    assert not (tmp_path / "b/kept").exists()
    with pytest.warns(UserWarning, match=r"not kept \(1\) are drawn again"):
        result = run_study(study, out=tmp_path / "b", methods={"mine": default}, jobs=1)
    assert len(sampled) == 3 and "drawn again" in result.describe()


def test_a_method_that_overturns_a_reference_has_the_older_rows_judged_again(tmp_path, monkeypatch):
    def lost(model, data, seed):
        return sdfm.fit(model, data, start=sdfm.fit(model, data.iloc[:, :22]))

    blind_the_search(monkeypatch)
    study = {"replicates": 1, "panels": {"block": {"data": tight_block(), "factors": 1}}}
    study["reference"] = {"sampler": "gibbs", "draws": 500}
    fooled = run_study(study, out=tmp_path, methods={"lost": lost}, jobs=1).results
    assert fooled["trustworthy"][0] and fooled["inclusion_mean_error"][0] < 0.1
    with pytest.warns(UserWarning, match="lacked a mode"):
        rows = run_study(study, out=tmp_path, methods={"lost": lost, "a": default}, jobs=1).results
    assert rows["trustworthy"].all()
    assert rows["inclusion_mean_error"][0] > 0.9 > 0.01 > rows["inclusion_mean_error"][1]


def test_a_changed_function_is_computed_again(study, tmp_path):
    def run():
        return run_study(study, out=tmp_path, methods={"mine": mine}, jobs=1).results["elbo"][0]

    def mine(model, data, seed):
        calls.append(seed)
        return sdfm.fit(model, data, **options)

    calls, options = [], {"family": "joint"}
    study |= {"methods": {}, "reference": []}
    joint = run()
    assert run() == joint and len(calls) == 1
    options["family"] = "factorized"
    with pytest.warns(UserWarning, match="function of 'mine' has changed"):
        assert run() < joint


def test_a_module_beside_the_file_or_in_the_working_folder(tmp_path, monkeypatch, capsys):
    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(["study", "spec/a.toml", "--out", "out", "--jobs", "1", *more])
        assert stop.value.code == 0, capsys.readouterr().err
        return pd.read_csv("out/results.csv", index_col="method")["elbo"]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec").mkdir()
    (tmp_path / "spec/a.toml").write_text(f"{TOML}beside = 'random:mine'")  # Python has one too
    (tmp_path / "spec/random.py").write_text(MODULE.format("joint"))
    (tmp_path / "here.py").write_text(MODULE.format("factorized"))
    elbo = run("--method", "here:mine", "--method", "a=b=here.py:helper")
    assert elbo["beside"] > elbo["mine"] == elbo["a=b"]
    assert sys.modules["random"].__file__ != str(tmp_path / "spec/random.py")
    (tmp_path / "spec/random.py").write_text(MODULE.format("factorized"))
    assert run()["beside"] == elbo["mine"]


def test_names_stay_text(study, tmp_path):
    names = ["../../up", "a/b", "a_b", "<b>$x$", "=1+1", "国"]
    study["reference"] = []
    out = tmp_path / "deep/er/out"
    result = run_study(study, out=out, methods=dict.fromkeys(names, default), jobs=1, keep=True)
    assert result.results["method"].tolist() == ["default", *names] and not result.failed
    assert len(list(out.glob("records/*/*"))) == len(list(out.glob("kept/*/*"))) == 7
    assert all(out in x.parents for x in tmp_path.rglob("*") if x.is_file())
    for page in ((out / "report.html").read_text("utf-8"), result._repr_html_()):
        assert "<b>" not in page and "&lt;b&gt;$x$" in page
    assert "'=1+1" in (out / "results.csv").read_text("utf-8")


def holding(lock):
    return lambda model, data, seed: lock


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": [default]}, "must be a dict"),
        ({"methods": {"Default": default}}, "is that of another method, 'default'"),
        ({"methods": {"reference@0.2": default}}, "references' own"),
        ({"methods": {"a\nb": default}}, "one line"),
        ({"methods": {"a": 3}}, "must be a function"),
        ({"methods": {"a": lambda model, data: 0}}, r"must take \(model, data, seed\)"),
        ({"methods": {"a": "mine"}}, "module:function"),
        ({"methods": {"a": "no_such_module:f"}}, "no module no_such_module in"),
        ({"methods": {"a": "json:f"}}, "nothing called 'f'"),
        ({"methods": {"a": holding(threading.Lock())}, "jobs": 2}, "cannot be sent to workers"),
        ({"across_priors": True}, "the study has none"),
        ({"only": ["absent"]}, "only names 'absent'"),
        ({"keep": True, "keep_references": False}, "cannot go with"),
    ],
)
def test_bad_methods_are_refused_before_any_work(study, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_study(study, out=tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


def test_another_prior_is_compared_on_request_and_not_graded(study, tmp_path):
    def wide(model, data, seed):
        return sdfm.fit(sdfm.Model(1, prior=sdfm.Prior(loading_variance=9)), data)

    options = {"out": tmp_path, "methods": {"wide": wide}, "jobs": 1}
    assert "across_priors" in run_study(study, **options).results["message"][1]
    with pytest.warns(UserWarning, match="computed again"):
        result = run_study(study, across_priors=True, **options)
    assert not result.failed and result.results["scaled_loadings_mean_error"][1] > 0
    assert "Not graded: 'wide'" in result.describe()
    assert result.leaderboard["scored"].tolist() == [1, 0]


def test_validate_judges_methods_beside_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_plots", lambda comparison: {})
    monkeypatch.setattr(trial, "timed", lambda: nullcontext({"seconds": 7.0}))
    data = sdfm.simulate(series=5, periods=30, factors=1, true_share=1, noise_share=(0.2, 0.4)).data
    before = data.copy()
    methods = {"<b>/mine": default, **{x: BROKEN[x][0] for x in ("data", "exits", "nan")}}
    options = {"sampler": "gibbs", "families": "joint", "draws": 500}
    result = sdfm.validate(sdfm.Model(1), data, out=tmp_path, methods=methods, **options)
    assert data.equals(before) and list(result.fits) == ["joint", "corrected", "<b>/mine"]
    assert list(result.failures) == ["data", "exits", "nan"] and "called exit(4)" in result.verdict
    values = result.summary.set_index(["approximation", "quantity", "metric"])["value"].sort_index()
    assert values["<b>/mine", "inclusion"].equals(values["corrected", "inclusion"])
    assert values["<b>/mine", "run", "seconds"] == 7 and values["nan", "run", "failed"] == 1
    for page in ((tmp_path / "report.html").read_text("utf-8"), result._repr_html_()):
        assert "must be finite" in page and "<b>" not in page
    with pytest.raises(InputError, match="the built-in 'joint'"):
        sdfm.validate(sdfm.Model(1), data, methods={"Joint": default})


@pytest.mark.examples
def test_a_method_that_ends_its_worker_costs_only_its_row(study, tmp_path):
    methods = {"ends": lambda model, data, seed: os._exit(1), "mine": default}
    with pytest.warns(RuntimeWarning, match="missing for 'ends'"):
        rows = run_study(study | {"reference": []}, out=tmp_path, methods=methods, jobs=2).results
    assert rows["failed"].tolist() == [False, True, False] and "os._exit" in rows["message"][1]


@pytest.mark.examples
def test_closures_and_modules_reach_workers_that_cannot_import_them(tmp_path):
    """The script stands for a notebook. The cluster's worker starts in another folder."""
    (tmp_path / "a.toml").write_text(f"{TOML}beside = 'own:mine'")
    (tmp_path / "own.py").write_text(MODULE.format("joint"))
    script = (
        "import os, sys, own, sparse_dfm as sdfm\n"
        "def made(offset): return lambda model, data, seed: own.mine(model, data, seed + offset)\n"
        "options = {'methods': {'closure': made(0)}, 'out': 'out'}\n"
        "result = sdfm.run_study('a.toml', scheduler=sys.argv[1], **options)\n"
        "assert not result.failed and result.results['elbo'].nunique() == 1, result\n"
    )
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=options,
    ) as cluster:
        command = [sys.executable, "-c", script, cluster.scheduler_address]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "own" not in sys.modules
