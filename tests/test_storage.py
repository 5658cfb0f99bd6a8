import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import sparse_dfm as sdfm
from tests.engine.problems import random_case
from vi_engine.posterior.inference_data import groups_of, import_arviz

RELEASED = Path(__file__).parent / "formats"
NAMES = ["=SUM(A1)", "<b>Å/ä</b>", "$x$, y", "1", " "]


def assert_same(first, second):
    assert first.model == second.model
    pd.testing.assert_frame_equal(first.data, second.data)
    for name in ("inclusion", "loadings", "factors", "common_component"):
        xr.testing.assert_identical(getattr(first, name), getattr(second, name))
    xr.testing.assert_identical(first.forecast(2), second.forecast(2))
    assert first.summary() == second.summary()


@pytest.fixture(scope="module")
def fit():
    return sdfm.fit(*random_case(0))


@pytest.mark.parametrize(
    ("family", "prior", "index"),
    [
        ("joint", "correlated", pd.date_range("2000", periods=18, freq="ME")),
        ("joint", "learn", pd.Index([f"week {k}" for k in range(18)])),
        ("factorized", "unequal", pd.RangeIndex(1990, 2008)),
    ],
)
def test_a_saved_fit_loads_equal(tmp_path, family, prior, index):
    model, data = random_case(1, prior=prior)
    data = data.set_axis(index).set_axis(NAMES, axis=1)
    fit = sdfm.fit(model, data[:-1], family=family).update(data)
    fit.save(tmp_path / "fit.nc", log_likelihood=True)
    loaded = sdfm.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert (loaded.elbo_trace == fit.elbo_trace).all()
    assert (loaded.changes, loaded.converged, loaded.family) == (fit.changes, True, family)
    assert loaded.update(data).elbo == fit.update(data).elbo
    saved, again = (
        groups_of(x)[0]
        for x in (fit.to_inference_data(log_likelihood=True), loaded.to_inference_data())
    )
    assert saved.keys() == again.keys()
    for name, group in saved.items():
        xr.testing.assert_equal(group, again[name])


def test_optional_groups_are_in_the_datas_units(fit):
    groups, _ = groups_of(
        fit.to_inference_data(draws=200, log_likelihood=True, posterior_predictive=True)
    )
    draw, scaling = groups["posterior"].isel(chain=0, draw=0), groups["constant_data"]
    now, before = (draw["factors"].values[t] for t in (-1, -2))
    mean = draw["loadings"].values[-1, :, 0] @ now + draw["loadings"].values[-1, :, 1] @ before
    center, scale = float(scaling["center"][-1]), float(scaling["scale"][-1])
    sd = scale * np.sqrt(float(draw["noise_variance"][-1]))
    expected = stats.norm.logpdf(fit.data.iloc[-1, -1], center + scale * mean, sd)
    assert_allclose(groups["log_likelihood"]["y"][0, 0, -1], expected)
    y = groups["posterior_predictive"]["y"]
    error = (y.mean(["chain", "draw"]) - fit.common_component) / y.std(["chain", "draw"])
    assert abs(error).max() < 5 / np.sqrt(800)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((1, name) for name in ("joint", "factorized", "reference")),
        *((2, name) for name in ("corrected", "factorized", "reference", "local", "robust")),
    ],
)
def test_files_of_every_format_version_open_whole(version, name):
    """These files are never rewritten: every later release must open them."""
    path = RELEASED / f"v{version}-{name}.nc"
    result, raw = sdfm.load(path), xr.load_datatree(path, engine="h5netcdf")
    expected = pd.read_csv(RELEASED / f"v{version}-expected.csv").query("file == @name")
    assert raw.attrs["format_version"] == version
    if isinstance(result, sdfm.Fit):
        assert result.correction == ("full" if name in ("corrected", "robust") else "none")
    else:
        assert result.scope == ("local" if name == "local" else "global")
        assert result.modes.empty == (version == 1)
    assert_allclose(result.inclusion.values.ravel(), expected["inclusion"], atol=1e-12)
    assert_allclose(result.loadings.values.ravel(), expected["loading"], atol=1e-12)
    assert result.model.quarterly == ("gdp",)
    assert result.forecast(2)["estimate"].sel(series="b").notnull().all()
    groups, _ = groups_of(result.to_inference_data())
    for group, node in raw.children.items():
        xr.testing.assert_equal(groups[group], node.to_dataset())
    assert (
        len(import_arviz().summary(result.to_inference_data(), var_names=["noise_variance"])) == 3
    )


def test_a_stored_robust_fit_keeps_its_errors_its_calendar_and_its_levels():
    fit = sdfm.load(RELEASED / "v2-robust.nc")
    raw = xr.load_dataset(RELEASED / "v2-robust.nc", group="variational", engine="h5netcdf")
    assert fit.model == sdfm.Model.robust(1, quarterly=["gdp"], aggregation={"b": [0.5, 0.5]})
    assert_allclose(fit.errors["persistence"], raw["persistence_mean"])
    assert_allclose(
        2 * np.log(fit.errors["noise_volatility"]), raw["noise_log_volatility"], atol=1e-12
    )
    assert fit.update(fit.data).elbo == pytest.approx(fit.elbo, abs=1e-3)
    levels = fit.forecast(0, start=fit.data.index[0], levels=True, series="a")["estimate"]
    assert_allclose(np.diff(levels.values.ravel()), fit.data["a"][1:])


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), sdfm.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, fit, error, raised):
    def fail(descriptor):
        raise error

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        fit.save(tmp_path / "fit.nc")
    assert [(x.name, x.read_bytes()) for x in tmp_path.iterdir()] == [("fit.nc", b"old")]


def test_saving_over_the_file_that_was_loaded_and_through_a_link(tmp_path, fit):
    fit.save(tmp_path / "fit.nc", draws=5)
    (tmp_path / "link.nc").symlink_to("fit.nc")
    sdfm.load(tmp_path / "fit.nc").save(tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert_same(fit, sdfm.load(tmp_path / "fit.nc"))


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


def flip_a_stored_number(path):
    with h5py.File(path) as file:
        offset = file["variational/inclusion"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("a,b\n1,2\n"), "not a netCDF"),
        (lambda path: path.unlink(), "no such file"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a sparse-dfm"),
        (edit(lambda file: file.attrs.modify("format_version", 3)), "version 3, newer"),
        (edit(lambda file: file.pop("variational")), "missing or damaged"),
        (flip_a_stored_number, "damaged"),
    ],
)
def test_a_damaged_foreign_or_newer_file_is_refused(tmp_path, damage, message):
    path = Path(shutil.copy(RELEASED / "v1-joint.nc", tmp_path))
    damage(path)
    with pytest.raises(sdfm.InputError, match=message):
        sdfm.load(path)


def test_names_stay_text_in_exported_tables(tmp_path):
    model, data = random_case(0)
    fit = sdfm.fit(model, data.set_axis(NAMES, axis=1))
    fit.to_csv(tmp_path)
    loadings = pd.read_csv(tmp_path / "loadings.csv", dtype={"series": str})
    assert loadings["series"].unique().tolist() == ["'=SUM(A1)", *NAMES[1:]]
    assert_allclose(loadings["loadings"], fit.loadings.values.ravel())
    assert pd.read_csv(tmp_path / "common_component.csv").columns[1] == "'=SUM(A1)"
