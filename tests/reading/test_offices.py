"""One invented panel, laid out after the manner of statistical offices and data services."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sparse_dfm.reading import read_panel
from vi_engine.support.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.random.default_rng(5).normal(100, 3, (26, 2)).round(1)
AB = ["alpha", "beta"]
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"


def periods(frequency="M"):
    return pd.period_range("2019-01", periods=len(VALUES), freq=frequency)


def each(form, frequency="M", between="\n", order=1, comma=False):
    """`form` for each period, with its date `d`, its values `a` and `b`, and the parts of `d`."""
    lines = []
    for period, values in zip(periods(frequency), VALUES, strict=True):
        a, b = (str(x).replace(".", "," if comma else ".") for x in values)
        parts = {"q": period.quarter, "m": period.month, "de": GERMAN.split()[period.month - 1]}
        parts |= {"y1": period.year if period.start_time.month == 1 else "", "n": len(lines)}
        lines.append(form.format(d=period.start_time, e=period.end_time, a=a, b=b, **parts))
    return between.join(lines[::order]) + "\n"


def along(form, frequency="M", between=",", **options):
    return each(form, frequency, between, **options)


def check(panel, names, frequency="M"):
    assert list(panel) == names
    np.testing.assert_array_equal(panel.index, periods(frequency).to_timestamp())
    np.testing.assert_array_equal(panel, VALUES[:, : len(names)])


FORMS = {
    "ABS": (
        ",Jobs ; Persons ;,Jobs ; Persons ;\nUnit,000,000\nSeries Type,Trend,Trend\n"
        "Collection Month,1,1\nSeries Start,Jan-2019,Feb-2019\nNo. Obs,26,25\n"
        "Series ID,A84423,A84424\n" + each("{d:%b-%Y},{a},{b}"),
        ["A84423", "A84424"],
    ),
    "metadata in another language": (
        ",alpha,beta\nAantal,26,25\nEenheid,ton,liter\nBron,CBS,DNB\n"
        + each("{d:%Y}MM{d:%m},{a},{b}"),
        AB,
    ),
    "units below the names": (
        ";alpha;beta\nEinheit;Index;Prozent\n" + each("{d:%m.%Y};{a};{b}", comma=True),
        AB,
    ),
    "Bundesbank": (
        '"";alpha;alpha_FLAGS;beta;beta_FLAGS\n"";Zins / Neugeschäft;;Preise;\n'
        "Einheit;% p.a.;;Index;\n"
        "Dimension;Eins;;Eins;\nDezimalstellen;1;;1;\n"
        "Stand vom;05.07.2021 09:12:44 Uhr;;06.07.2021;\n"
        + each("{d:%Y-%m};{a};;{b};", comma=True)
        + '"";Bemerkung: ab 2020 neu;;;\n',
        AB,
    ),
    "INSEE": (
        "Libellé;alpha;Codes;beta;Codes\nidBank;001759970;;001759971;\n"
        "Dernière mise à jour;15/07/2021 08:45;;16/07/2021 08:45;\nPériode;;;;\n"
        + each("{d:%Y-%m};{a};A;{b};P", order=-1),
        AB,
    ),
    "INSEE across": (
        "Libellé;idBank;Dernière mise à jour;Période;"
        + along("{d:%Y-%m}", between=";")
        + "alpha;001759970;15/07/2021 08:45;;"
        + along("{a}", between=";")
        + "Codes;;;;"
        + along("A", between=";")
        + "beta;001759971;16/07/2021 08:45;;"
        + along("{b}", between=";")
        + "Codes;;;;"
        + along("A", between=";"),
        AB,
    ),
    "Destatis": (
        "GENESIS-Tabelle: 61111-0002\nIndex: Deutschland, Monate;;;;;\nDeutschland;;;;;\n"
        ";;alpha;;beta;\n;;2015=100;;in (%);\n"
        + each("{d:%Y};{de};{a};e;+{b};p", comma=True)
        + "__________\n© Statistisches Bundesamt, 2021\nStand: 05.07.2021 / 10:11:12\n",
        AB,
    ),
    "Destatis across": (
        "Tabelle: 42153-0001\nWirtschaftszweige;;"
        + along("{y1}", between=";")
        + ";;"
        + along("{de}", between=";")
        + "alpha;2015=100;"
        + along("{a}", between=";", comma=True)
        + "beta;2015=100;"
        + along("{b}", between=";", comma=True)
        + "__________\n",
        AB,
    ),
    "Destatis flat": (
        "Statistik_Code;Zeit_Code;Zeit;1_Merkmal_Code;1_Auspraegung_Code;"
        "1_Auspraegung_Label;2_Label;PREIS1;PREIS1__q\n"
        + each(
            "61111;JAHR;{d:%Y};MONAT;MONAT{d:%m};{de};alpha;{a};e\n"
            "61111;JAHR;{d:%Y};MONAT;MONAT{d:%m};{de};beta;{b};e",
            comma=True,
        ),
        AB,
    ),
    "Eurostat SDMX": (
        "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + each("ESTAT:X(1.0),14/07/21 11:00:00,M,I15,alpha,{d:%Y-%m},{a},")
        + each("ESTAT:X(1.0),15/07/21 23:00:00,M,I15,beta,{d:%Y-%m},{b},p"),
        AB,
    ),
    "Eurostat sheet": (
        "Data extracted on 14/07/2021\nDataset:,Prices [X]\nLast updated:,13/07/2021 11:00\n\n"
        "TIME,"
        + along("{d:%Y-%m},")
        + "GEO (Labels)\nalpha,"
        + along("{a},p")
        + "beta,"
        + along("{b},")
        + "\nSpecial value\n:,not available\n",
        AB,
    ),
    "Eurostat, newest first": (
        "unit,geo\\time\t"
        + along("{d:%Y}M{d:%m} ", between="\t", order=-1)
        + "I15,alpha\t"
        + along("{a} ep", between="\t", order=-1)
        + "I15,beta\t"
        + along("{b} ", between="\t", order=-1),
        AB,
    ),
    "ECB": (
        "Data Source in SDW: x\n,alpha,beta\n,Rate - Level,Price - Level\n"
        "Collection:,Average,End\nPeriod\\Unit:,[Percent],[Index]\n"
        + each("{d:%Y%b},{a},{b}", order=-1),
        AB,
    ),
    "ECB, one series": (
        "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,TITLE\n"
        + each("ICP.M.U2.N,M,U2,{d:%Y-%m},{a},A,1,Prices"),
        ["OBS_VALUE"],
    ),
    "OECD": (
        "LOCATION,INDICATOR,SUBJECT,FREQUENCY,TIME,Time,PowerCode Code,Value,Flag Codes\n"
        + each("alpha,CPI,TOT,M,{d:%Y-%m},{d:%b-%Y},0,{a},")
        + each("beta,CPI,TOT,M,{d:%Y-%m},{d:%b-%Y},3,{b},E"),
        AB,
    ),
    "IMF": (
        "Country Name,Country Code,Indicator Name,Attribute,"
        + along("{d:%Y}M{m}").strip()
        + ",Base Year,\n"
        + "alpha,111,Prices,Value,"
        + along("{a}").strip()
        + ",2010=100,\nalpha,111,Prices,Status,"
        + along("K")
        + "beta,112,Prices,Value,"
        + along("{b}").strip()
        + ",2010=100,\n",
        AB,
    ),
    "BIS": (
        "Frequency,Reference area,Unit,Time Period,"
        + along("{d:%Y-%m}")
        + "M:Monthly,XA:alpha,628:Index,M:XA:628,"
        + along("{a}")
        + "M:Monthly,XB:beta,628:Index,M:XB:628,"
        + along("{b}"),
        ["XA:alpha", "XB:beta"],
    ),
    "StatCan": (
        ""
        "REF_DATE,GEO,DGUID,Products,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,SYMBOL,DECIMALS\n"
        + each(
            "{d:%Y-%m},Canada,2016A0001,alpha,2002=100,17,0,v41,2.2,{a},,,1\n"
            "{d:%Y-%m},Canada,2016A0001,beta,Dollars,81,3,v42,2.3,{b},E,p,1"
        ),
        AB,
    ),
    "StatCan as displayed": (
        '"Prices 1 2"\n"Frequency: Monthly"\n"Release date: 2021-07-28"\n\nGeography,Canada\n'
        "Products,"
        + along("{d:%B %Y}")
        + ",2002=100\nalpha,"
        + along("{a}A")
        + "beta,"
        + along("{b}")
        + "\nFootnotes:\n1,The index measures prices.\n2,Revised.\n",
        AB,
    ),
    "BLS": (
        "series_id        \tyear\tperiod\t       value\tfootnote_codes\n"
        + each("alpha    \t{d:%Y}\tM{d:%m}\t   {a}\t")
        + each("beta     \t{d:%Y}\tM{d:%m}\t   {b}\tP"),
        AB,
    ),
    "BLS with a label": (
        "Series ID,Year,Period,Label,Value\n"
        + each("alpha,{d:%Y},M{d:%m},{d:%Y %b},{a}(P)")
        + each("beta,{d:%Y},M{d:%m},{d:%Y %b},{b}"),
        AB,
    ),
    "FRED's API": (
        "realtime_start,realtime_end,date,value\n" + each("2021-07-14,2021-07-14,{d:%Y-%m-%d},{a}"),
        ["value"],
    ),
    "yfinance": (
        "Price,Close,Close\nTicker,alpha,beta\nDate,,\n"
        + each("{d:%Y-%m-%d} 00:00:00-05:00,{a},{b}"),
        AB,
    ),
    "merged names": (
        ",alpha,,beta,\ndate,value,flag,value,flag\n" + each("{d:%Y-%m},{a},p,{b},"),
        AB,
    ),
    "Ken French": (
        "This file was created with the 202107 database.\nThe return is from Someone, Inc.\n\n"
        ",alpha,beta\n" + each("{d:%Y%m},  {a},  {b}") + "\nCopyright 2021 Someone\n",
        AB,
    ),
    "years above their months": ("Month,alpha,beta\n" + each("{y1} {d:%b},{a},{b}"), AB),
    "years on rows of their own": ("Month,alpha,beta\n" + each("{y1}\n{d:%B},{a},{b}"), AB),
    "year and month in another language": (
        "Vuosi;Kk;alpha;beta\n" + each("{d:%Y};{m};{a};{b}"),
        AB,
    ),
    "year, month and day": ("Rok,Miesiąc,Day,alpha,beta\n" + each("{d:%Y},{m},{e:%d},{a},{b}"), AB),
    "the period in three ways": (
        "kod,Rok,mm,alpha,beta,when\n" + each("{d:%Y%m},{d:%Y},{m},{a},{b},{e:%d.%m.%Y}"),
        AB,
    ),
    "numeric dates last": ("alpha,beta,Päivä\n" + each("{a},{b},{e:%Y%m%d}"), AB),
    "day first without marks": ("Data,alpha,beta\n" + each("{e:%d%m%Y},{a},{b}"), AB),
    "panel data": (
        "id,ym,alpha\n" + each("7,{d:%Y}m{m},{a}") + each("9,{d:%Y}m{m},{b}"),
        ["7", "9"],
    ),
    "long with row numbers": (
        ",Datum,Reihe,Betrag\n"
        + each("{n},{d:%d.%m.%Y},alpha,{a}")
        + each("9{n},{d:%d.%m.%Y},beta,{b}"),
        AB,
    ),
    "long with the value first": (
        "v,status,what,when\n" + each("{a},A,alpha,{d:%Y-%m}\n{b},A,beta,{d:%Y-%m}", order=-1),
        AB,
    ),
    "long at both ends of the month": (
        "date,name,value\n" + each("{d:%Y-%m-%d},alpha,{a}") + each("{e:%Y-%m-%d},beta,{b}"),
        AB,
    ),
    "long files joined": (
        "date,name,x\n"
        + each("{d:%Y-%m},alpha,{a}")
        + "date,name,x\n"
        + each("{d:%Y-%m},beta,{b}"),
        AB,
    ),
    "long with merged dates": ("date,name,value\n" + each("{d:%Y-%m},alpha,{a}\n,beta,{b}"), AB),
    "long with labelled codes": (
        "FREQ,AREA,TIME,OBS_VALUE\n"
        + each("M,alpha,{d:%Y-%m}: {d:%b %Y},{a}\nM,beta,{d:%Y-%m}: {d:%b %Y},{b}"),
        AB,
    ),
    "across without labels": (
        along("{d:%Y-%m}") + along("{a}") + along("{b}"),
        ["series1", "series2"],
    ),
    "empty flags in another language": (
        "Data,alpha,Stato alpha,beta,Stato beta\n" + each("{d:%y%m},{a},,{b},"),
        AB,
    ),
    "short years": ("Aika,alpha,beta\n" + each("{e:%y%m%d},{a} (provisional),{b}"), AB),
    "sections": (
        "," + along("{d:%b-%y}") + "alpha\nPrices," + along("{a}") + "beta\nPrices," + along("{b}"),
        AB,
    ),
}
QUARTERLY = {
    "year and quarter": "Jahr;;alpha;beta\n" + each("{y1};{q}. Quartal;{a};{b}", "Q"),
    "BEA": "Table 1.1\nLine,,"
    + along("{d:%Y}", "Q")
    + "Line,,"
    + along("Q{q}", "Q")
    + "1,alpha,"
    + along("{a}", "Q")
    + "2,beta,"
    + along("{b}", "Q"),
    "five digits": "Tid,alpha,beta\n" + each("{d:%Y}{q},{a},{b}", "Q"),
    "six digits": "Tid,alpha,beta\n" + each("{d:%Y}0{q},{a},{b}", "Q"),
    "CBS": "Perioden;alpha;beta\n" + each("{d:%Y}KW0{q};{a};{b}", "Q"),
    "spans of months": "when,alpha,beta\n" + each("{d:%b}-{e:%b %Y},{a},{b}", "Q"),
}
YEARLY = {
    "DataBank": "Country Name,Country Code,Series Name,Series Code,"
    + along("{d:%Y} [YR{d:%Y}]", "Y")
    + "Northland,NRT,alpha,NY.1,"
    + along("{a}", "Y")
    + "Northland,NRT,beta,NY.2,"
    + along("{b}", "Y")
    + ",,,\nData from database: Indicators\nLast Updated: 06/30/2021\n",
    "Our World in Data": "Entity,Code,Year,Output\n"
    + each("alpha,ALP,{d:%Y},{a}", "Y")
    + each("beta,,{d:%Y},{b}", "Y"),
    "unknown headings": "Land,Tid,Mått\n" + each("alpha,{d:%Y},{a}\nbeta,{d:%Y},{b}", "Y"),
    "years last": "alpha,beta,Rok\n" + each("{a},{b},{d:%Y}", "Y", order=-1),
    "R's names": "name,"
    + along("X{d:%Y}", "Y")
    + "alpha,"
    + along("{a}", "Y")
    + "beta,"
    + along("{b}", "Y"),
}


@pytest.mark.parametrize("name", FORMS)
def test_monthly_forms(saved, name):
    text, names = FORMS[name]
    check(read_panel(saved(text)), names)


@pytest.mark.parametrize("name", [*QUARTERLY, *YEARLY])
def test_quarterly_and_yearly_forms(saved, name):
    check(read_panel(saved((QUARTERLY | YEARLY)[name])), AB, "Q" if name in QUARTERLY else "Y")


@pytest.mark.parametrize("name", ["Destatis", "Destatis across", "INSEE across", "Destatis flat"])
def test_the_same_in_a_workbook(tmp_path, name):
    def typed(text):
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return text or None

    book = openpyxl.Workbook()
    for line in FORMS[name][0].splitlines():
        book.active.append([typed(cell) for cell in line.split(";")])
    book.save(tmp_path / "book.xlsx")
    check(read_panel(tmp_path / "book.xlsx"), AB)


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


def test_a_slower_series_among_stacked_frequencies_is_kept(saved):
    text = "Title,alpha,gdp\n2019,1,2\n2019 Q1,5,6\n2019 Q2,7,8\n" + each("{d:%Y %b},{a},")
    with pytest.warns(DataWarning, match="stand at the end of each: 'gdp'"):
        panel = read_panel(saved(text))
    check(panel[["alpha"]], ["alpha"])
    assert panel["gdp"].dropna().to_dict() == {
        pd.Timestamp("2019-03"): 6,
        pd.Timestamp("2019-06"): 8,
    }
    assert panel.attrs["quarterly"] == ["gdp"]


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


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize(
    ("form", "frequency"), [("tm", "M"), ("tq", "Q"), ("ty", "Y"), ("td", "M")]
)
def test_stata(tmp_path, version, form, frequency):
    wide = pd.DataFrame(VALUES.astype(np.float32), periods(frequency).to_timestamp(), AB)
    wide = wide.rename_axis("when").reset_index()
    long = wide.melt("when", var_name="unit", value_name="x").astype({"unit": "category"})
    for frame in (wide, long):
        frame.to_stata(
            tmp_path / "x.dta", convert_dates={"when": form}, write_index=False, version=version
        )
        check(read_panel(tmp_path / "x.dta"), AB, frequency)
    (tmp_path / "cut.dta").write_bytes((tmp_path / "x.dta").read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a Stata file"):
        read_panel(tmp_path / "cut.dta")
