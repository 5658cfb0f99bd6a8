"""The quick writer and reader of netCDF, against xarray's."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from vi_engine.support.netcdf import reading, writing
from vi_engine.support.netcdf.conventions import DIMENSION_ID, DIMENSION_IDS, NotPlain

ATTRS = {"version": 2, "seconds": 0.5, "text": "Spånberg", "empty": "", "dims": ["chain", "draw"]}
TIMES = {
    "months": pd.date_range("1959-01-01", periods=3, freq="MS"),
    "hours": pd.date_range("2020-01-01", periods=3, freq="h", unit="s"),
    "numbers": np.array([0.5, 1.0, 1.5]),
    "words": np.array(["a", "b", "c"]),
}


def plain(time):
    data = {
        "y": (("time", "series"), np.array([[1.0, np.nan, 2.0], [3.0, 4.0, np.inf]]).T),
        "small": (("series", "byte"), np.ones((2, 1), dtype=np.uint8)),
        "single": ("byte", np.ones(1, dtype=np.float32)),
        "flag": ("time", [True, False, True]),
    }
    coords = {"time": time, "series": np.array(["é/1", "S&P 500"], dtype=object)}
    return xr.Dataset(data, coords, ATTRS)


def written(write, groups, path):
    path.write_bytes(write(groups, ATTRS))
    return path


def assert_same(found, expected):
    assert repr(found[1]) == repr(expected[1]) and list(found[0]) == list(expected[0])
    for one, other in zip(found[0].values(), expected[0].values(), strict=True):
        xr.testing.assert_identical(one, other)
        assert list(one.data_vars) == list(other.data_vars)
        assert all(one[name].dtype == other[name].dtype for name in one.variables)


def layout(path):
    def note(name, x):
        names = set(x.attrs) - {DIMENSION_ID, DIMENSION_IDS}  # h5netcdf has moved these about
        attrs = {k: x.attrs.get_id(k).dtype for k in names}
        array = isinstance(x, h5py.Dataset) and (x.shape, x.dtype, x.fletcher32, str(x.fillvalue))
        found[name] = attrs, array

    found = {}
    with h5py.File(path) as file:
        file.visititems(note)
    return found


def test_both_routes_write_and_read_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "CHUNK_BYTES", 32)
    groups = {name: plain(time) for name, time in TIMES.items()}
    quick = written(writing.through_h5py, groups, tmp_path / "quick.nc")
    slow = written(writing.through_xarray, groups, tmp_path / "slow.nc")
    assert layout(quick) == layout(slow)
    expected = reading.through_xarray(slow, bool)
    assert_same(reading.through_xarray(quick, bool), expected)
    assert_same(reading.through_h5py(quick, bool), expected)
    assert_same(reading.read_groups(slow, bool), expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.assign_coords(kind=("series", ["u", "v"])),
        lambda x: x.assign(nothing=("none", np.zeros(0))),
        lambda x: x.assign(y=x["y"].assign_attrs(units="percent")),
        lambda x: x.assign_attrs(weights=np.ones(2)),
    ],
)
def test_what_is_not_plain_goes_through_xarray(change, tmp_path):
    groups = {"group": change(plain(TIMES["months"])[["y"]])}
    with pytest.raises(NotPlain):
        writing.through_h5py(groups, ATTRS)
    path = written(writing.file_content, groups, tmp_path / "odd.nc")
    xr.testing.assert_identical(reading.read_groups(path, bool)[0]["group"], groups["group"])


def test_a_released_file_reads_the_same():
    path = min((Path(__file__).parent / "formats").rglob("*.nc"))
    assert_same(reading.read_groups(path, bool), reading.through_xarray(path, bool))
