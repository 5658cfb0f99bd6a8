"""Read a panel from a file, as its publisher or its owner saved it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from sparse_dfm.reading.stages import read_in_stages


def read_panel(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    spec: str | os.PathLike[str] | Mapping[str, Mapping[str, Any]] | None = None,
    transforms: str | int | Mapping[str, str | int] | None = None,
    series: Iterable[str] | None = None,
    start: Any = None,
    end: Any = None,
    outliers: float | None = None,
    skip_absent: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    layout: str | None = None,
    value_column: str | int | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls, Parquet or Stata file: time by series, oldest first.

    Months, quarters and years are dated by their first day, and skipped periods become empty rows.
    The options from `encoding` on are needed only where a message asks for them.

    Args:
        path: The file, or a list of files to join on the rows of the fastest.
        spec: A table of transforms and frequencies such as the New York Fed's, or a mapping like
            `{"GDP": {"transform": "pca", "frequency": "q"}}`. Its series are the ones kept.
        transforms: One transform for all series, or a mapping by series with "*" for the others.
            It overrides the spec and FRED's codes; "level" gives the values as they are stored.
        series: The series to keep, in this order.
        start: The first period to keep after transforming, such as "1985" or "2020Q1".
        end: The last period to keep.
        outliers: Mask values more than this many interquartile ranges from their series' median.
        skip_absent: Warn, rather than refuse, where the file lacks a series that an option names.
        encoding: The encoding of a text file, such as "cp1250".
        separator: The character between cells, or "tab" or "space".
        decimal: The decimal mark, "." or ",".
        missing: Further spellings of a missing value, such as "x" or -999.
        sheet: The name of a workbook's sheet, or its number from 1.
        header_row: The number of the row of names, or of dates that run across; 0 for none.
        date_column: The name of the column of dates, its number from 1, or "none".
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/03.
        layout: "wide", "long", or "across" for dates along a row.
        value_column: The name of a long table's column of values, or its number from 1.
        frequency: "year", "half", "quarter", "month" or "day": the rows to keep of a file that
            stacks several frequencies. By default the shortest periods are kept.

    Returns:
        A DataFrame of floats. `attrs["reading"]` holds the options that read a later vintage
        alike, and `attrs["aggregation"]` the argument of `Model` for the series that the spec or
        the files show to be slow, if any. `attrs["quarterly"]` lists those that are quarterly in a
        monthly panel, and `attrs["warned"]` the series that a warning has named.
    """
    return read_in_stages(**locals()).panel
