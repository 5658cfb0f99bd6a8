"""The offices' layouts that need a warning, an option or a refusal."""

import warnings

import numpy as np
import pytest

from sparse_dfm.reading import read_panel
from tests.reading.offices import AB, GERMAN, VALUES, along, check, each
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def matrix():
    rows = [VALUES[start : start + 12, 0].tolist() for start in (0, 12, 24)]
    return [[2019 + k, *row, *[""] * (12 - len(row)), 100] for k, row in enumerate(rows)]


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


WARNED = {
    "ONS": (
        "Title,alpha,beta\nCDID,AB12,CD34\nPreUnit,,\nUnit,,%\n"
        "Release date,14-07-2021,14-07-2021\nImportant notes,,\n"
        "2019,1,2\n2020,3,4\n2019 Q1,5,6\n" + each("{d:%Y %b},{a},{b}").upper(),
        AB,
        "months were kept",
    ),
    "Ken French": (
        "Returns, monthly\n\n,alpha,beta\n"
        + each("{d:%Y%m},{a},{b}")
        + "\n Annual Factors: January-December\n,alpha,beta\n  2019,1,2\n  2020,3,4\n",
        AB,
        "months were kept",
    ),
    "BLS averages": (
        "id,year,period,value\nalpha,2019,M13,1\n"
        + each("alpha,{d:%Y},M{d:%m},{a}\nbeta,{d:%Y},M{d:%m},{b}"),
        AB,
        "'2019 M13' in row 2",
    ),
    "SDMX of two frequencies": (
        "FREQ,GEO,TIME_PERIOD,OBS_VALUE\nA,alpha,2019,1\nA,beta,2019,2\n"
        + each("M,alpha,{d:%Y-%m},{a}\nM,beta,{d:%Y-%m},{b}"),
        AB,
        "months were kept",
    ),
    "Eurostat of two frequencies": (
        "freq,geo\\TIME_PERIOD\t2019\t"
        + along("{d:%Y-%m}", between="\t")
        + "A,alpha\t1\t"
        + along(":", between="\t")
        + "M,alpha\t:\t"
        + along("{a}", between="\t")
        + "M,beta\t: c\t"
        + along("{b}", between="\t"),
        AB,
        "months were kept",
    ),
    "years by months": (
        "Series Id:,X1\n\n" + lines([["Year", *GERMAN.split(), "Annual"], *matrix()]),
        ["value"],
        "'Annual' left out.*--layout wide",
    ),
    "months by years": (
        lines(zip(["", *GERMAN.split(), "Mittel"], *matrix(), strict=True)),
        ["value"],
        "read as the months",
    ),
    "statistics below": (
        "date,alpha,beta\n" + each("{d:%Y-%m},{a},{b}") + "Minimum,1,2\n",
        AB,
        "'Minimum' was left out",
    ),
    "two kinds of date": (
        "published,period,alpha\n" + each("{d:%d.%m.}20{n:0>2},{d:%Y-%m},{a}"),
        ["alpha"],
        "left out 'published'.*--date-column",
    ),
    "a second measure": (
        "date,name,value,upper\n" + each("{d:%Y-%m},alpha,{a},{b}\n{d:%Y-%m},beta,{b},{a}"),
        AB,
        "'upper'.*--value-column",
    ),
    "a label typed in capitals": (
        "date,name,x\n"
        + each("{d:%Y-%m},alpha,{a}\n{d:%Y-%m},beta,{b}").replace("beta", "BETA", 1),
        AB,
        "row 3.*'BETA' was taken for 'beta'",
    ),
    "a unit that changes": (
        "date,name,unit,value\n"
        + each("{d:%Y-%m},alpha,euro,{a}\n{d:%Y-%m},beta,euro,{b}").replace("euro", "mark", 5),
        AB,
        "'unit' changes within a series",
    ),
}


@pytest.mark.parametrize("name", WARNED)
def test_forms_that_are_read_with_a_warning(saved, name):
    text, names, message = WARNED[name]
    with pytest.warns(DataWarning, match=message):
        check(read_panel(saved(text)), names)


def test_several_measures_of_several_units(saved):
    text = "country,year,gdp,cpi\n" + each("M1,{d:%Y},{a},{b}\nM2,{d:%Y},{b},{a}", "Y")
    panel = read_panel(saved(text))
    assert list(panel) == ["M1 / gdp", "M1 / cpi", "M2 / gdp", "M2 / cpi"]
    np.testing.assert_array_equal(panel, VALUES[:, [0, 1, 1, 0]])
    check(read_panel(saved(text), value_column="gdp"), ["M1", "M2"], "Y")


def test_one_of_several_tables_must_be_chosen(saved):
    table = ",alpha,beta\n" + each("{d:%Y%m},{a},{b}")
    path = saved(
        "Weighted\n" + table.replace("alpha", "other") + "\nEqual\n" + table + "\n" + table
    )
    with pytest.raises(InputError, match=r"several tables.*'2', '31', '59'.*--header-row 2"):
        read_panel(path)
    check(read_panel(path, header_row=31), AB)


LONG = "date,name,status,value\n" + each("{d:%Y-%m},alpha,A,{a}\n{d:%Y-%m},beta,A,{b}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "2019-03,beta,P,1\n", "row 54.*repeats.*row 7 for the series 'beta'"),
        (LONG + "2022-03,beta,A,soon\n", r"row 54, column 4 \('beta'\): 'soon'"),
        ("name,2019,2020\na,1,2\nb,3,soon\n", r"row 3, column 3 \('b'\): 'soon'"),
        ("name,2019,2020\na,1,2\na,3,4\n", "'a' is repeated, in rows 2 and 3"),
        ("date,a\nJanury 2019,1\nFebruary 2019,2\nMarch 2019,3\n", "row 2.*is not a date"),
        ("d,a,d2,b\n" + each("{d:%Y-%m},{a},{d:1%y9-%m},{b}"), "column 3.*dates of their own"),
        ("date,a\n2019,1.5\n2020,1.2k\n", "'1.2k' is not a finite number"),
        ("date,a\n2019,1.5\n2020,1.2 bn\n", "'1.2 bn' is not a finite number"),
        ("date,a,note\n2019,1,\n2020,2,\n2020,3,new\n2021,4,\n", "row 4.*repeats the period"),
    ],
)
def test_faults_are_placed_in_the_file(saved, text, message):
    with pytest.raises(InputError, match=message), warnings.catch_warnings(action="ignore"):
        read_panel(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n" + each("20{n:0>2}.37,{a}"),
        "a,b\n" + "".join(f"{43466 + 30 * k + k * k % 7},1.5\n" for k in range(26)),
        "a,b\n" + "".join(f"{2000 + k * k % 11},1.5\n" for k in range(26)),
    ],
)
def test_values_that_are_no_calendar_stay_series(saved, text):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert list(read_panel(saved(text))) == ["a", "b"]


def test_an_empty_series_is_no_column_of_flags(saved):
    panel = read_panel(saved("date,gdp,gdp real,AR\n" + each("{d:%Y-%m},{a},,{b}")))
    assert list(panel) == ["gdp", "gdp real", "AR"]
