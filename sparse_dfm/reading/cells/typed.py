"""Formats whose columns have names and types: Parquet and Stata."""

import struct
import warnings
from typing import BinaryIO

import numpy as np
import pandas as pd

from sparse_dfm.reading.cells.grid import Findings, Grid, make_grid
from sparse_dfm.reading.cells.limits import check_bytes, check_grid_size
from vi_engine.model.intake.words import as_cell
from vi_engine.support.errors import InputError


def read_parquet(source: str, stream: BinaryIO) -> Grid:
    """The cells of a Parquet file, with the index that pandas may have stored in it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(stream)
        # A long table has a column of dates and one of labels.
        long = sum(not pa.types.is_floating(kind) for kind in file.schema_arrow.types) > 1
        check_grid_size(source, file.metadata.num_rows, file.metadata.num_columns, may_be_long=long)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_bytes(source, sum(group.total_byte_size for group in groups), unpacked=True)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{source} cannot be read as Parquet ({error}). It may be cut short: save it again."
        ) from None
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return _grid(source, frame, "Parquet")


def read_stata(source: str, stream: BinaryIO) -> Grid:
    """The cells of a .dta file. Its formats give the dates, and its value labels name codes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about pandas' own conversions
            with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
                reader.variable_labels()  # reads the header, whose counts have no public name
                check_grid_size(source, reader._nobs, reader._nvar)
                frame = reader.read()
                tables = map(reader.value_labels().get, reader._lbllist)
    except InputError:
        raise
    except (ValueError, OSError, KeyError, OverflowError, StopIteration, struct.error) as error:
        raise InputError(
            f"{source} cannot be read as a Stata file ({error}). Save it again, or as CSV."
        ) from None
    for name, table in zip(frame.columns, tables, strict=True):
        if table and frame[name].dropna().isin(table).all() and frame[name].nunique() < len(frame):
            frame[name] = frame[name].map(table)
        elif frame[name].dtype == np.float32:  # 102.1, as Stata shows it, and not 102.09999847
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return _grid(source, frame, "Stata")


def _grid(source: str, frame: pd.DataFrame, kind: str) -> Grid:
    records = [list(map(as_cell, row)) for row in (frame.columns, *frame.to_numpy(dtype=object))]
    found = Findings({"Format": kind})
    return make_grid(source, records, np.arange(len(records)), found=found, has_schema=True)
