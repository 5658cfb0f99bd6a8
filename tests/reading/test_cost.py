"""Large files: the fast way gives what the ordinary one does, and memory follows the cells."""

import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sparse_dfm.reading import bulk, read_panel, stages
from vi_engine.support.errors import DataWarning, InputError

rng = np.random.default_rng(1)
DAYS = pd.bdate_range("2020-01-01", periods=1200, name="date")
FRAME = pd.DataFrame(rng.normal(size=(1200, 3)), DAYS, ["a", "b", "c"]).mask(
    rng.random((1200, 3)) < 0.05
)
CLEAN = FRAME.to_csv()


def in_the_middle(line):
    return CLEAN.replace("\n2022-01-03,", f"\n{line}\n2022-01-03,")


PLAIN = {
    "clean": CLEAN,
    "commas": FRAME[::-1].to_csv(sep=";", decimal=",", na_rep="NA", lineterminator="\r\n"),
    "framed": "Title\n\n" + FRAME.to_csv(quoting=1, date_format="%m/%d/%Y") + "\nSource: none\n",
    "undated": FRAME.to_csv(index=False, na_rep="NaN").replace("NaN,NaN,NaN", "0,0,0"),
    "row numbers": FRAME.reset_index().to_csv(),
    "in parts": FRAME.set_axis(
        pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day], names=["year", "month", "day"])
    ).to_csv(),
}
UNUSUAL = {
    "flag": in_the_middle("2022-01-02,1.5 p,2,3"),
    "word": in_the_middle("2022-01-02,soon,2,3"),
    "infinite": in_the_middle("2022-01-02,inf,2,3"),
    "a further cell": in_the_middle("2022-01-02,1,200,2,3"),
    "repeat": in_the_middle("2022-01-03,1,2,3"),
    "total": in_the_middle("Total,1,2,3"),
    "year": in_the_middle("2021,1,2,3"),
    "blank": in_the_middle(""),
}


@pytest.mark.parametrize("name", [*PLAIN, *UNUSUAL])
def test_the_fast_way_agrees_with_the_ordinary_one(saved, monkeypatch, name):
    path, tables = saved((PLAIN | UNUSUAL)[name]), []

    def outcome():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                return read_panel(path).to_csv(), [str(x.message) for x in caught]
            except InputError as error:
                return str(error)

    ordinary = outcome()
    monkeypatch.setattr(bulk, "SMALLEST", 0)
    monkeypatch.setattr(bulk, "BLOCK", 5000)
    monkeypatch.setattr(
        stages, "read_in_bulk", lambda *x: tables.append(bulk.read_in_bulk(*x)) or tables[0]
    )
    assert outcome() == ordinary
    assert (tables[0] is not None) == (name in PLAIN)


def workbook(path, cell, value, sheet=0):
    book = openpyxl.Workbook()
    book.create_sheet("Notes").append(["About"])
    book.active["C3"], book.active["E3"] = "date", "a"
    for row in range(4, 16):
        book.active[f"C{row}"], book.active[f"E{row}"] = DAYS[row], row % 5
    book.worksheets[sheet][cell] = value
    book.save(path)
    return path


@pytest.mark.parametrize("cell", ["XFD1048576", "E900000", "C900000", "XFD3", "XFD7", "H30"])
def test_a_stray_number_is_left_out_with_its_place(tmp_path, cell):
    row, column = openpyxl.utils.cell.coordinate_to_tuple(cell)
    with pytest.warns(DataWarning, match=f"left out '7' in row {row}, column {column}"):
        panel = read_panel(workbook(tmp_path / "book.xlsx", cell, 7))
    assert panel["a"].to_dict() == {DAYS[row]: row % 5 for row in range(4, 16)}
    assert list(panel) == ["a"]


CAPPED = """
import re, resource, sys
import python_calamine
from sparse_dfm.reading import read_panel
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) << 10
resource.setrlimit(resource.RLIMIT_AS, (used + (80 << 20),) * 2)
for path in sys.argv[1:]:
    try:
        print(read_panel(path).shape)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_within_80_megabytes_strays_are_read_and_oversize_is_refused(tmp_path):
    def text(name, head, line, count):
        with open(tmp_path / name, "w") as file:
            file.writelines([head, *[line] * count])
        return tmp_path / name

    def with_sheet(name, rows):
        with (
            zipfile.ZipFile(workbook(tmp_path / "plain.xlsx", "A1", "x")) as old,
            zipfile.ZipFile(tmp_path / name, "w") as new,
        ):
            for member in old.namelist():
                new.writestr(
                    member, old.read(member).replace(b"</sheetData>", rows + b"</sheetData>")
                )
        return tmp_path / name

    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(600_000_000)
    letters = map(openpyxl.utils.get_column_letter, range(1, 9000))
    diagonal = "".join(
        f'<row r="{k}"><c r="{x}{k}"><v>1</v></c></row>' for k, x in enumerate(letters, 20)
    )
    expected = {
        workbook(tmp_path / "far.xlsx", "XFD1048576", "x"): "(12, 1)",
        workbook(tmp_path / "other.xlsx", "XFD1048576", "x", sheet=1): "(12, 1)",
        text(
            "far.csv", "x,y\n1.5,2\n3,4\n5,6\n7,8\n" + ",\n" * 30_000, "," * 9000 + "x\n", 1
        ): "(4, 2)",
        tmp_path / "huge.csv": "bytes, beyond the limit",
        text("tall.csv", "x,y\n", "1,2\n" * 1000, 5000): "periods, beyond the limit",
        text("long.csv", "date,name,x\n", "2020,ab,2\n" * 1000, 2100): "rows, beyond the limit",
        text("wide.csv", "", "1," * 150_000 + "1\n", 60): "series, beyond the limit",
        text("full.csv", "", "1," * 999 + "1\n", 52_000): "cells, beyond the limit",
        with_sheet("diagonal.xlsx", diagonal.encode()): "cells, beyond the limit",
    }
    printed = subprocess.check_output([sys.executable, "-c", CAPPED, *expected], text=True)
    for line, (path, outcome) in zip(printed.splitlines(), expected.items(), strict=True):
        assert outcome in line, path.name
        path.unlink()
