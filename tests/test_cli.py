import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sparse_dfm as sdfm
from sparse_dfm.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that holds two vintages, old.csv and new.csv."""
    monkeypatch.chdir(tmp_path)
    data = sdfm.simulate(series=8, periods=80, factors=1, true_share=0.8, seed=1).data.cumsum()
    data = data.set_axis(pd.date_range("2010-01", periods=80, freq="MS", name="date"))
    data[:-1].to_csv("old.csv")
    data.to_csv("new.csv")

    def invoke(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        return stop.value.code, printed.out, printed.err

    return invoke


FIT = "fit old.csv --transforms 2 --factors 1 --out fit.nc"


def test_fit_forecast_news_update_and_export(run, tmp_path):
    status, out, err = run(FIT)
    assert (status, err) == (0, "")
    assert "Converged" in out
    fit = sdfm.load("fit.nc")
    assert fit.elbo == sdfm.fit(sdfm.Model(1), sdfm.read_panel("old.csv", transforms=2)).elbo

    assert run("forecast fit.nc --steps 3 --series y1,y0 --out f.csv --plot f.png")[0] == 0
    expected = fit.forecast(3)["upper"].sel(series=["y1", "y0"]).T.values.ravel()
    assert_allclose(pd.read_csv("f.csv")["upper"], expected)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert "2016-08-01" in run("forecast fit.nc")[1]

    assert run("news fit.nc new.csv --target y0 --period 2016Q3 --out n.csv --plot n.svg")[0] == 0
    news = fit.news(sdfm.read_panel("new.csv", transforms=2), target="y0", period="2016-09")
    assert_allclose(pd.read_csv("n.csv")["impact"].sum(), news.after - news.before)

    status, out, _ = run("update fit.nc new.csv --out fit.nc")
    assert status == 0
    assert "8 values are new, 0 revised" in out
    assert run("export fit.nc --out tables --plots")[0] == 0
    assert_allclose(pd.read_csv("tables/factors.csv")["0"], sdfm.load("fit.nc").factors[:, 0])
    assert len(list((tmp_path / "tables").iterdir())) == 10


def test_a_renamed_series_keeps_its_remembered_transform(run):
    run("fit old.csv --series y0,y1,y2 --transforms y0=2,y1=2,y2=2 --factors 1 --out fit.nc")
    pd.read_csv("new.csv", dtype=str).rename(columns={"y0": "gdp"}).to_csv("new.csv", index=False)
    status, out, _ = run("update fit.nc new.csv --renamed y0=gdp --out fit.nc")
    assert status == 0
    assert "3 values are new, 0 revised" in out


def test_factors_auto_and_a_prior_table(run, tmp_path):
    status, out, _ = run(f"{FIT} --factors auto")
    assert (status, sdfm.load("fit.nc").model.factors) == (0, 1)
    assert "ic2" in out
    (tmp_path / "prior.csv").write_text("series,real,nominal\ny0,1,0\ny1,0,1\n")
    assert run("fit old.csv --transforms 2 --inclusion prior.csv --out fit.nc")[0] == 0
    assert sdfm.load("fit.nc").inclusion.sel(series="y0", factor="nominal") == 0


def test_an_unconverged_fit_is_written_with_status_3(run):
    status, out, err = run(f"{FIT} --max-sweeps 2")
    assert status == 3
    assert "NOT CONVERGED" in out
    assert err.startswith("Warning: The fit has not converged")
    assert run("forecast fit.nc")[0] == 3


@pytest.mark.parametrize(("options", "expected"), [("", 0), ("--draws 50 --max-draws 50", 3)])
def test_validate_writes_its_files_and_says_if_they_can_be_trusted(
    run, tmp_path, options, expected
):
    status, *_ = run(
        f"validate --series gdp,investment,unemployment --sampler gibbs --out v {options}"
    )
    assert status == expected
    written = ["reference.nc", "report.html", "summary.csv"]
    written += [f"vi-{rung}.nc" for rung in ("corrected", "factorized", "joint")]
    assert sorted(x.name for x in (tmp_path / "v").iterdir()) == written
    assert sdfm.load("v/reference.nc").data.shape == (201, 3)
    assert "needs a fit" in run("update v/reference.nc new.csv --out x.nc")[2]


def test_study(run, tmp_path):
    grid = "[[grid]]\nseries = 10\nperiods = 40\nfactors = 1\n[methods.default]\n"
    (tmp_path / "study.toml").write_text(f"seed = 1\nreplicates = 5\n{grid}")
    assert run("study study.toml --replicates 2 --jobs 1 --out s")[0] == 0
    assert len(pd.read_csv("s/results.csv")) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --factors 1 --out kept", "absent.csv"),
        ("fit old.csv --out kept", "Give --factors"),
        ("fit old.csv --factors two --out kept", "whole number or auto"),
        ("fit old.csv --factors 9 --out kept", "8 series"),
        ("fit old.csv --factors 1 --inclusion 7 --out kept", "between 0 and 1"),
        ("fit old.csv --factors 1 --inclusion prior.csv --out kept", "'prior.csv'"),
        ("fit old.csv --factors 1 --family mixed --out kept", "family must be"),
        ("fit old.csv --factors 1 --seed -1 --out kept", "seed must be"),
        ("fit old.csv --factors 1 --series y0,gdp --out kept", "'gdp'"),
        ("fit absent.csv --factors 1 --out no/folder.nc", "not an existing folder"),
        ("fit old.csv --factors 1 --out .", "not a file"),
        ("fit old.csv --factors 1 --out old.csv", "is an input"),
        ("validate --out kept", "not a folder"),
        ("validate --sampler magic --out v", "sampler must be"),
        ("study experiment9 --out v", "experiment9"),
        ("forecast kept", "not a netCDF"),
        ("forecast kept --plot x.doc", "ending of --plot"),
        ("fit old.csv --colour red", "No such option"),
    ],
)
def test_bad_input_has_status_2_and_harms_nothing(run, tmp_path, line, message):
    (tmp_path / "kept").write_text("earlier output")
    before = {x.name: x.read_bytes() for x in tmp_path.iterdir()}
    status, _, err = run(line)
    assert status == 2
    assert message in err
    assert {x.name: x.read_bytes() for x in tmp_path.iterdir()} == before


def test_fred_md_with_eight_factors(run, real_data, tmp_path):
    (tmp_path / "md.csv").symlink_to(real_data / "fred" / "md-2019-12.csv")
    assert run("fit md.csv --factors 8 --out fit.nc")[0] == 0
    with pytest.warns(sdfm.DataWarning):
        direct = sdfm.fit(sdfm.Model(8), sdfm.read_panel("md.csv"))
    loaded = sdfm.load("fit.nc")
    assert loaded.converged
    assert np.array_equal(loaded.common_component, direct.common_component)


def test_fitting_imports_no_jax_or_matplotlib_and_shows_progress_on_a_terminal():
    script = (
        "import sys, sparse_dfm as s; s.fit(s.Model(1), s.example_panel());"
        "print({'jax', 'matplotlib', 'arviz'} & set(sys.modules))"
    )
    screen, terminal = pty.openpty()
    options = {"stderr": terminal, "env": os.environ | {"TERM": "xterm"}, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, **options
    ) as child:
        os.close(terminal)
        drawn = b""
        try:
            while chunk := os.read(screen, 4096):
                drawn += chunk
        except OSError:  # how Linux ends a terminal
            os.close(screen)
        assert child.stdout.read() == "set()\n"
    assert b"VI (joint)" in drawn


def test_help_imports_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "sparse_dfm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout and "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_a_fit_and_its_forecast_run_in_processes_of_their_own(tmp_path):
    sdfm.example_panel().to_csv(tmp_path / "panel.csv")
    for line in ("fit panel.csv --factors 1 --out fit.nc", "forecast fit.nc"):
        command = [sys.executable, "-X", "importtime", "-m", "sparse_dfm", *line.split()]
        done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
        assert "gdp" in done.stdout
        assert not {"scipy.optimize", "h5netcdf"} & set(done.stderr.split())


def test_every_exported_name_exists():
    assert all(getattr(sdfm, name).__doc__ for name in sdfm.__all__)
