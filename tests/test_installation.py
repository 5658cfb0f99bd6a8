"""The package as users install it, and its files under the other ArviZ."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.examples

ROOT = Path(__file__).resolve().parents[1]
CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=CLEAN | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


USERS_SCRIPT = """
import sparse_dfm as sdfm
from distributed import LocalCluster

import validation

STUDY = {
    "replicates": 2,
    "grid": {"series": 8, "periods": 30, "factors": 1},
    "methods": {"default": {}},
}
if __name__ == "__main__":
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    ) as cluster:
        by_dask = sdfm.run_study(STUDY, out="dask", scheduler=cluster.scheduler_address)
    by_cores = sdfm.run_study(STUDY, out="cores", jobs=2)
    print(by_dask.failed, by_cores.failed, [x for x in vars(validation) if x[0] != "_"])
"""


def work_beside(file, python, folder, **environment):
    """Run studies and the command line in a folder with the user's own module `file`."""
    (folder / file).parent.mkdir(parents=True)
    (folder / file).write_text("MINE = True")
    (folder / "script.py").write_text(USERS_SCRIPT)
    assert run(python, "script.py", cwd=folder, **environment) == "0 0 ['MINE']\n"
    line = "-m sparse_dfm validate --series gdp,investment,unemployment --sampler gibbs --out out"
    run(python, *line.split(), cwd=folder, **environment)
    assert (folder / "out/report.html").exists()


def test_workers_and_commands_run_beside_a_users_validation_package(tmp_path):
    work_beside("validation/__init__.py", sys.executable, tmp_path, PYTHONPATH=str(ROOT))


def test_a_wheel_and_a_git_url_each_validate_in_a_clean_environment(tmp_path):
    """They share the environment's libraries, but nothing of the first install or its cache."""
    venv.create(tmp_path / "env", with_pip=True)
    pip, command = tmp_path / "env/bin/pip", tmp_path / "env/bin/sparse-dfm"
    run(pip, "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT, cwd=tmp_path)
    (wheel,) = (tmp_path / "wheels").iterdir()
    for name, source, options in (
        ("wheel", f"{wheel}[dask]", ()),
        ("git", f"git+{ROOT.as_uri()}", ("--sampler", "gibbs")),
    ):
        run(pip, "install", "--no-compile", source, cwd=tmp_path)
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / f"{name}-cache")}
        run(command, "validate", *options, "--out", name, cwd=tmp_path, **cache)
        assert (tmp_path / name / "report.html").stat().st_size > 10_000
        if name == "wheel":
            work_beside("validation.py", tmp_path / "env/bin/python", tmp_path / "user", **cache)
        run(pip, "uninstall", "--yes", "sparse-dfm", cwd=tmp_path)


def test_fitting_works_where_no_cache_can_be_written(tmp_path):
    """A file in the place of each cache folder blocks it even for root, who ignores permissions."""
    shutil.copytree(
        ROOT / "vi_engine", tmp_path / "vi_engine", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = tmp_path / "vi_engine/kernels/__pycache__"
    blocked.touch()
    script = (
        "import vi_engine as v; from vi_engine.kernels.banded import solve;"
        "fit = v.fit(v.Model(1), v.simulate(series=9, periods=50, factors=1).data);"
        "print(fit.converged, solve.stats.cache_path)"
    )
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run(sys.executable, "-c", script, cwd=tmp_path, **folders) == "True None\n"


WRITE = """
import arviz, sparse_dfm as s
model, data = s.Model(1), s.example_panel()
results = s.fit(model, data), s.sample(model, data, sampler="gibbs", draws=100, max_draws=100)
for name, result in zip(("fit.nc", "reference.nc"), results):
    result.save(name, posterior_predictive=name == "reference.nc")
    print(result.inclusion.values.tolist(), result.summary())
print(arviz.__version__[0])
"""
READ = """
import arviz, sparse_dfm as s
for name in ("fit.nc", "reference.nc"):
    assert len(arviz.summary(arviz.from_netcdf(name), var_names=["loadings"])) == 9
    result = s.load(name)
    print(result.inclusion.values.tolist(), result.summary())
assert "y" in result.to_inference_data()["posterior_predictive"]
print(arviz.__version__[0])
"""


def test_files_pass_between_arviz_versions(tmp_path):
    other = os.environ.get("SPARSE_DFM_OTHER_PYTHON")
    if not other:
        pytest.skip("SPARSE_DFM_OTHER_PYTHON names no interpreter with the other ArviZ")
    for writer, reader in ((sys.executable, other), (other, sys.executable)):
        written, read = (
            run(writer, "-c", WRITE, cwd=tmp_path),
            run(reader, "-c", READ, cwd=tmp_path),
        )
        assert written[:-2] == read[:-2]
        assert {written[-2], read[-2]} == {"0", "1"}
