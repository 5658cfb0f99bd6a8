"""A monthly panel, laid out after the manner of statistical offices and data services."""

import openpyxl
import pytest

from sparse_dfm.reading import read_panel
from tests.reading.offices import AB, along, check, each

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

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


@pytest.mark.parametrize("name", FORMS)
def test_monthly_forms(saved, name):
    text, names = FORMS[name]
    check(read_panel(saved(text)), names)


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
