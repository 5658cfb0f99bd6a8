"""A panel written in any dialect reads back equal."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sparse_dfm.reading import read_panel

pytestmark = pytest.mark.filterwarnings("ignore::vi_engine.model.DataWarning")

NAMES = ["GDP", "S&P 500", "Prés", "rate, %", 'the "core"', "a;b", "NA", "=1+1", "Größe", "M2"]
DAYS = ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%Y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y", "serial"]
DATE_FORMS = {
    "M": [*DAYS, "%Y-%m", "%YM%m", "%b %Y", "%Y%m", "%m/%Y"],
    "Q": [*DAYS, "%YQ%q", "%Y Q%q", "Q%q %Y", "%Y-%m"],
    "Y": [*DAYS, "%Y"],
    "W-FRI": DAYS,
    "D": DAYS,
}


@st.composite
def panels(draw):
    """A panel as it should be read, and the periods of its rows."""
    unit = draw(st.sampled_from(list(DATE_FORMS)))
    first = pd.Timestamp(draw(st.integers(1950, 2020)), draw(st.integers(1, 12)), 1)
    periods = pd.period_range(first, periods=draw(st.integers(16, 30)), freq=unit)
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    assume(names != ["NA"])  # a row of names that are all missing values needs header_row=
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (len(periods), len(names))
    values = (rng.normal(size=shape) * 10.0 ** rng.integers(0, 7, len(names))).round(2)
    values[rng.random(shape) < 0.15] = np.nan
    values[-1] = 0.25
    values[draw(st.lists(st.integers(3, 12), max_size=2))] = np.nan
    rule = unit + "S" if unit in "MQY" else unit
    start = periods[0].start_time if unit in "MQY" else periods[0].end_time.normalize()
    index = pd.date_range(start, periods=len(periods), freq=rule, name="time", unit="us")
    return pd.DataFrame(values, index=index, columns=names), periods


def written_dates(draw, periods, native):
    unit = periods.freqstr if periods.freqstr in DATE_FORMS else periods.freqstr[0]
    at_end = unit not in "MQY" or draw(st.booleans())
    days = periods.asfreq("D", how="end" if at_end else "start")
    if native and draw(st.booleans()):
        return list(days.to_timestamp().to_pydatetime())
    form = draw(st.sampled_from(DATE_FORMS[unit]))
    if form == "serial":
        return [str(day.ordinal + 25569) for day in days]
    return list(days.strftime(form))


def laid_out(draw, panel, periods, spell, native=False):
    """The rows of a file: reordered, thinned, padded and titled."""
    dates = written_dates(draw, periods, native)
    rows = [[date, *map(spell, row)] for date, row in zip(dates, panel.to_numpy(), strict=True)]
    if draw(st.booleans()):
        empty = panel.isna().all(axis=1).to_numpy()
        rows = [row for t, row in enumerate(rows) if not (empty[t] and 3 <= t <= 12)]
    if draw(st.booleans()):
        rows.reverse()
    if draw(st.booleans()):
        rows.insert(draw(st.integers(0, len(rows))), [""] * draw(st.integers(0, len(rows[0]))))
    rows.insert(0, [draw(st.sampled_from(["date", "Period", ""])), *panel.columns])
    if draw(st.booleans()):
        blank = draw(st.integers(0, len(rows[0])))
        rows = [[*row[:blank], "", *row[blank:]] for row in rows]
    titles = [[], [["Table 1; main series, adjusted"], []], [["Updated:", "2021-05-04"], ["2021"]]]
    notes = [[], [[], ["Source: national accounts, 2021"]]]
    return [*draw(st.sampled_from(titles)), *rows, *draw(st.sampled_from(notes))]


@settings(max_examples=100)
@given(case=panels(), data=st.data())
def test_text_in_any_dialect_reads_back_equal(tmp_path, case, data):
    panel, periods = case

    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    decimal, absent = pick(".", ","), pick("", "NA", "#N/A", ".", "NaN", "n/a")
    thousands = pick("", " ", "\xa0", "'", "," if decimal == "." else ".")
    marks = str.maketrans({".": decimal, ",": thousands})

    def spell(x):
        return absent if np.isnan(x) else f"{x:,.2f}".translate(marks)

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(laid_out(data.draw, panel, periods, spell))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    path = tmp_path / "panel.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    pd.testing.assert_frame_equal(read_panel(path), panel, check_exact=True)


@settings(max_examples=12)
@given(case=panels(), data=st.data())
def test_a_workbook_reads_back_equal(tmp_path, case, data):
    panel, periods = case
    panel = panel.rename(columns={"=1+1": "sum"})
    absent = data.draw(st.sampled_from(["", "#N/A", "NA"]))
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Data")
    for row in laid_out(data.draw, panel, periods, lambda x: absent if x != x else x, native=True):
        sheet.append([None if cell == "" else cell for cell in row])
    book.save(tmp_path / "panel.xlsx")
    pd.testing.assert_frame_equal(read_panel(tmp_path / "panel.xlsx"), panel, check_exact=True)


@settings(max_examples=12)
@given(case=panels(), form=st.sampled_from(["index", "column", "periods", "undated"]))
def test_parquet_reads_back_equal(tmp_path, case, form):
    panel, periods = case
    stored = {
        "index": panel.rename_axis(None),
        "column": panel.reset_index(),
        "periods": panel.set_axis(periods) if periods.freqstr[0] != "W" else panel,
        "undated": panel.reset_index(drop=True),
    }[form]
    stored.to_parquet(tmp_path / "panel.parquet")
    expected = stored.rename_axis("time") if form == "undated" else panel
    pd.testing.assert_frame_equal(
        read_panel(tmp_path / "panel.parquet"), expected, check_exact=True
    )


@settings(max_examples=25)
@given(case=panels(), separator=st.sampled_from(",;\t"), comma=st.booleans(), index=st.booleans())
def test_a_panel_without_dates_reads_back_equal(tmp_path, case, separator, comma, index):
    panel = case[0].reset_index(drop=True).rename(columns={"NA": "North America"})
    # With no separator in the file, one column with a bare comma in its name is a CSV of two.
    assume(index or separator == "," or list(panel) != ["rate, %"])
    panel.iloc[0] = 1.5
    panel.to_csv(tmp_path / "panel.csv", sep=separator, decimal="," if comma else ".", index=index)
    result = read_panel(tmp_path / "panel.csv")
    assert isinstance(result.index, pd.RangeIndex)
    pd.testing.assert_frame_equal(result, panel.rename_axis("time"), check_exact=True)
