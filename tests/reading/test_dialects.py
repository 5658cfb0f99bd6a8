"""Particular ways to write a file, and the messages for those that cannot be read."""

import gzip
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sparse_dfm.reading import read_panel
from sparse_dfm.reading.cells import limits
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CLEAN = "date,a,b\n2020-01,1.5,-2\n2020-02,,1200\n2020-03,0.25,4\n"


def dated(dates, heading="date"):
    rows = (f"{date};{count}" for count, date in enumerate(dates.split("|")))
    return "\n".join([f"{heading};x", *rows]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ndate;a;b\n2020-01;1,5;-2\n2020-02;;1.200\n2020-03;0,25;4\n",
        "date    a     b\n2020-01 1.5   -2\n2020-02 NA    1200\n2020-03 0.25  4\n",
        'date,a,b\n,%,USD\n2020-01,1.5,(2)\n2020-02,-,"$1,200"\n2020-03,.25,4E0\n',
        "date,a,b\n2020-01,150%,−2\n2020-02,..,1 200\n2020-03,25%,４\n",
        "# a, b and more\ndate,a,b\n2020-01,1.5,-2\n# revised,1\n2020-02,,1200\n2020-03,0.25,4\n",
        "date,a,b\n2020-01,1.5,-2\ndate,a,b\n2020-02,,1200\n2020-03,0.25,4\n",
        ",date,a,b\n7,2020-01,1.5,-2\n8,2020-02,,1200\n9,2020-03,0.25,4\n",
        '"a","b"\n"2020-01",1.5,-2\n"2020-02",NA,1200\n"2020-03",0.25,4\n',
        "a,b,when\n1.5,-2,2020-01\n,1200,2020-02\n0.25,4,2020-03\n",
        "year,month,a,b\n2020,1,1.5,-2\n2020,2,,1200\n2020,3,0.25,4\n",
        "Year,Month,a,b\n2020,Jan,1.5,-2\n,Feb,,1200\n,Mar,0.25,4\n",
        "date,a,b\n2020-03,0.25,4\n2020-01,1.5,-2\n2020-02,,1200\n",
        ",Real,\ndate,a,b\n2020-01,1.5,-2,,see note\n2020-02,,1200\n2020-03,0.25,4\n",
    ],
)
def test_layouts_equal_the_clean_file(saved, text):
    clean = read_panel(saved(CLEAN))
    np.testing.assert_array_equal(clean, [[1.5, -2], [np.nan, 1200], [0.25, 4]])
    pd.testing.assert_frame_equal(read_panel(saved(text)), clean)


@pytest.mark.parametrize(
    ("dates", "first", "rule", "length"),
    [
        ("11/1/59|12/1/59|1/1/60", "1959-11-01", "MS", 3),
        ("01/11/1959|01/12/1959|01/01/1960", "1959-11-01", "MS", 3),
        ("01.02.2020|01.03.2020", "2020-02-01", "MS", 2),
        ("Dec-99|Jan-00|Mar-00", "1999-12-01", "MS", 4),
        ("Okt 2020|déc. 2020|2021 JAN", "2020-10-01", "MS", 4),
        ("2020-01-31T00:00:00+01:00|2020-02-28 11:30 PM", "2020-01-01", "MS", 2),
        ("9/1/2019|12/1/2019|6/1/2020", "2019-07-01", "QS", 4),
        ("2019:3|2019:4|2020:1", "2019-07-01", "QS", 3),
        ("2019:11|2019:12|2020:01", "2019-11-01", "MS", 3),
        ("2019.5|2019.75|2020", "2019-07-01", "QS", 3),
        ("2019.3|2019.4|2020.1", "2019-07-01", "QS", 3),
        ("2019.09|2019.1|2019.11", "2019-09-01", "MS", 3),
        ("4Q19|1Q20", "2019-10-01", "QS", 2),
        ("2019H2|2020H1", "2019-07-01", "2QS", 2),
        ("2021|2019|2018", "2018-01-01", "YS", 4),
        ("2020-W01|2020-W03|2020-W04", "2019-12-30", "W-MON", 4),
        ("2020-12-11|2020-12-18|2020-12-24|2021-01-01|2021-01-08", "2020-12-11", "W-FRI", 5),
        ("2020-12-23|2020-12-24|2020-12-28", "2020-12-23", "B", 4),
        ("2020-12-24|2020-12-26|2020-12-27", "2020-12-24", "D", 4),
        ("2020-01-01 09:00|2020-01-01 10:00|2020-01-01 12:00", "2020-01-01 09:00", "h", 4),
    ],
)
def test_dates_give_a_regular_index(saved, dates, first, rule, length):
    panel = read_panel(saved(dated(dates)))
    expected = pd.date_range(first, periods=length, freq=rule, name="time", unit="us")
    pd.testing.assert_index_equal(panel.index, expected)
    assert panel.index.freq == expected.freq
    assert panel["x"].count() == len(dates.split("|"))


def test_numbered_periods_keep_their_gaps(saved):
    panel = read_panel(saved(dated("5|6|8", "t")))
    assert panel.index.equals(pd.RangeIndex(5, 9))
    np.testing.assert_array_equal(panel["x"], [0, 1, np.nan, 2])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1\n1.5,2\n3,4\n", ["0", "1"]),
        ("1.5,2\n3,4\n", ["series1", "series2"]),
        ("# a b\n1.5 2\n3 4\n", ["a", "b"]),
        ("date,3,12\n2020,1.5,2\n2021,3,4\n", ["3", "12"]),
        ("2020-01,1.5,2\n2020-02,3,4\n", ["series1", "series2"]),
        ("t100,t101\n1.5,2\n3,4\n", ["t100", "t101"]),
    ],
)
def test_numbers_as_names_and_no_names(saved, text, names):
    panel = read_panel(saved(text))
    assert list(panel) == names
    np.testing.assert_array_equal(panel, [[1.5, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ("date;x\n2020;1.234\n2021;5\n", "row 2, column 2.*--decimal", {"decimal": ","}, [1234, 5]),
        ('date,x\n2020,"1,234"\n2021,5\n', "decimal=','", {"decimal": ","}, [1.234, 5]),
        (
            "date,x\n2020,1\n2021,conf\n",
            "row 3, column 2.*--missing conf",
            {"missing": "conf"},
            [1],
        ),
        ("date,x\n2020,1\n2021,-inf\n", "row 3.*not a finite", {"missing": ["-inf"]}, [1]),
        ("date,x,y\n2020,1,2p\n2021,3,4\n", "--series", {"series": "x"}, [1, 3]),
        (dated("1/2/2020|1/3/2020"), "row 2.*--date-order dmy", {"date_order": "mdy"}, [0, 1]),
        ("a,b\nkg,m\n1,2\n", "--header-row 2", {"header_row": 2, "series": ["kg"]}, [1]),
        ("3,6\n1,2\n", "--header-row 0", {"header_row": 0, "series": ["series1"]}, [3, 1]),
        (dated("wave 1|wave 2", "wave"), "row 2.*--date-column", {"date_column": "none"}, [0, 1]),
        ("t!x\n1!5\n2!6\n", "--separator", {"separator": "!"}, [5, 6]),
    ],
)
def test_a_message_names_the_option_that_settles_it(saved, text, message, options, values):
    with pytest.raises(InputError, match=message):
        read_panel(saved(text))
    panel = read_panel(saved(text), **options)
    assert list(panel.iloc[:, 0].dropna()) == values
    pd.testing.assert_frame_equal(read_panel(saved(text), **panel.attrs["reading"]), panel)


def test_a_number_can_stand_for_missing(saved):
    panel = read_panel(saved("x\n-999.00\n2\n"), missing=[-999])
    np.testing.assert_array_equal(panel["x"], [np.nan, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,a\n", "no table of numbers"),
        ("date,a,a\n2020,1,2\n", "'a' is repeated, in columns 2 and 3"),
        (dated("2020-01|2020-02|2020-01"), "row 4.*repeats the period of '2020-01' in row 2"),
        (dated("2020-01-01|2020-02-01|2020-03-01|2020-03-31"), "row 5.*repeats the period"),
        (dated("2020-01|2020-13|2020-03"), "row 3.*'2020-13' is not a date"),
        (dated("2020-01||2020-03"), "row 3.*date is missing"),
        (dated("2020-01|2020-02|March?"), "row 4.*is not a date"),
        (dated("2020Q1|2020-04"), "row 3.*not of the frequency"),
        (dated("2020-01-01|2020-01-02|2020-01-03|2920-01-04"), "row 5.*periods after"),
        (dated("1|2|999999999999", "t"), "row 4.*periods after"),
        ("date;x\n2020;1,5\n2021;2.5\n", "row 3.*unlike '1,5' in row 2"),
        ("date,x\n2020,1.5%\n2021,2.5\n", "row 3.*no percent sign"),
        ("date,x\n2020,1,200\n2021,5\n", "row 2, column 3.*without a name"),
        ("date,x\n2020,1e999\n", "not a finite number"),
        ('date,x\n2020,1\n"2021,2\n2022,3\n', "row 3: a quote is opened"),
        ("<!DOCTYPE html>\n<html>404</html>", "web page"),
        (gzip.compress(CLEAN.encode(), mtime=0), "unpack"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read as a workbook"),
        (b"PAR1\x15\x04 cut short", "cannot be read as Parquet"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_panel(saved(content))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("encoding", "klingon"),
        ("separator", "ab"),
        ("decimal", ";"),
        ("header_row", 99),
        ("date_column", "when"),
        ("date_order", "ydm"),
        ("layout", "tall"),
        ("layout", "across"),
        ("value_column", "c"),
        ("frequency", "year"),
        ("outliers", -1),
        ("transforms", "cube"),
        ("transforms", {"c": 5}),
        ("series", ["a", "c"]),
        ("series", ["a", "a"]),
        ("start", "soon"),
        ("end", "1999"),
    ],
)
def test_a_bad_option_is_named(saved, name, value):
    with pytest.raises(InputError, match=f"{name}=.*--{name.replace('_', '-')}"):
        read_panel(saved(CLEAN), **{name: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Total,1.75,1202\n", "row 5.*'Total' was left out"),
        (CLEAN.replace("\n", ",fine\n"), "left out 'fine'"),
        ("a,b\n1,2\n,\n3,4\n", "empty row 3 counts as a period"),
        (CLEAN[:-5], "stops in the middle of row 4"),
    ],
)
def test_what_is_left_out_or_assumed_draws_a_warning(saved, text, message):
    with pytest.warns(DataWarning, match=message) as caught:
        assert read_panel(saved(text)).shape == (3, 2)
    assert caught[0].filename == __file__


def test_a_guessed_code_page_is_reported_and_can_be_overruled(saved):
    russian = "Промышленное производство"
    with pytest.warns(DataWarning, match="read as cp1251.*--encoding"):
        assert list(read_panel(saved(f"date,{russian}\n2020,1\n".encode("cp1251")))) == [russian]
    polish = saved("date,Płace\n2020,1\n".encode("cp1250"))
    assert list(read_panel(polish, encoding="cp1250")) == ["Płace"]
    with pytest.raises(InputError, match="row 1: this is not utf-8"):
        read_panel(polish, encoding="utf-8")


def test_one_windows_byte_does_not_garble_utf_8(saved):
    content = "date,Größe,Prés,".encode() + "Niño\n2020,1,2,3\n".encode("cp1252")
    with pytest.warns(DataWarning, match="utf-8 with some cp1252"):
        assert list(read_panel(saved(content))) == ["Größe", "Prés", "Niño"]


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name in ("old", "new"):
            pd.DataFrame({name: [1.5, 2.5]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        read_panel(path)
    assert list(read_panel(path, sheet="new")) == list(read_panel(path, sheet=2)) == ["new"]
    with pytest.raises(InputError, match="no sheet 3"):
        read_panel(path, sheet=3)


def test_a_path_that_is_no_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match=re.escape(f"Cannot read {path}")):
            read_panel(path)


def test_sizes_are_refused_before_loading(saved, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="periods, beyond the limit"):
        read_panel(saved("x\n" + "1\n" * 200_000))
    openpyxl.Workbook().save(tmp_path / "book.xlsx")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read_panel(tmp_path / "book.xlsx")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match=f"holds {len(CLEAN)} bytes"):
        read_panel(saved(CLEAN))


def test_reading_imports_no_heavy_library():
    code = "import sys, sparse_dfm.reading, sparse_dfm.example; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pandas" in loaded
    assert not {"jax", "numba", "arviz", "matplotlib", "statsmodels"}.intersection(loaded)
