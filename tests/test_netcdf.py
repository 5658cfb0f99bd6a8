"""The quick writer and reader of netCDF, against xarray's."""

import errno
import io
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from vi_engine.support.netcdf import disk, reading, writing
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


def saved(groups, path):
    writing.write_groups(path, groups, ATTRS)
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
    slow = tmp_path / "slow.nc"
    slow.write_bytes(writing.through_xarray(groups, ATTRS))
    monkeypatch.delattr(writing, "through_xarray")
    quick = saved(groups, tmp_path / "quick.nc")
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
        writing.through_h5py(groups, ATTRS, io.BytesIO())
    path = saved(groups, tmp_path / "odd.nc")
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_identical(reading.read_groups(path, bool)[0]["group"], groups["group"])


def test_a_released_file_reads_the_same():
    path = min((Path(__file__).parent / "formats").rglob("*.nc"))
    assert_same(reading.read_groups(path, bool), reading.through_xarray(path, bool))


class SmallDisk(io.BytesIO):
    """It takes at most 100 bytes in a call, and has room for so many in all."""

    def __init__(self, room):
        super().__init__()
        self.room = room

    def write(self, content):
        if self.tell() >= self.room:
            raise OSError(errno.ENOSPC, "No space left")
        return super().write(content[: min(100, self.room - self.tell())])


@pytest.mark.parametrize("room", [0, 50, 3000, 9000, 10**6])
def test_hdf5_never_meets_a_full_disk(room, tmp_path):
    groups, whole = {"group": plain(TIMES["months"])}, io.BytesIO()
    shield = disk.Unfailing(SmallDisk(room))
    for target in (whole, shield):
        writing.through_h5py(groups, ATTRS, target)
    assert shield.file.getvalue() == whole.getvalue()
    assert (shield.error is None) == (room >= len(whole.getvalue()))


LIMITED = """
import resource, sys, numpy as np, xarray as xr
from vi_engine.support.errors import InputError
from vi_engine.support.netcdf.writing import write_groups
groups = {"group": xr.Dataset({"x": ("draw", np.ones(200_000))})}
for room in (0, 1000, 700_000, 1_600_100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        write_groups(sys.argv[1], groups, {})
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot limit a file's size")
def test_a_write_that_the_system_cuts_short_leaves_the_old_file(tmp_path):
    (path := tmp_path / "old.nc").write_bytes(b"old")
    done = subprocess.run([sys.executable, "-c", LIMITED, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("File too large")) == (0, "", 4)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot signal a thread")
def test_an_interrupt_waits_until_hdf5_has_finished():
    def write(file):
        time.sleep(0.05)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.05)
        file.write(b"the end")

    file, before = io.BytesIO(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            disk.write_through(file, write)
    finally:
        signal.signal(signal.SIGINT, before)
    assert file.getvalue() == b"the end"
