"""Frames of polars, Arrow and their like, as pandas frames."""

from typing import Any

import pandas as pd

from vi_engine.support.limits import check_panel_size


def from_other_library(data: Any) -> pd.DataFrame | None:
    """`data` in pandas if it is a table or a column, eager or lazy; and else None."""
    import narwhals.stable.v1 as nw

    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        frame = frame.to_frame()
    if isinstance(frame, nw.LazyFrame):
        rows = frame.select(nw.len()).collect().item()
        check_panel_size(rows, len(frame.collect_schema()) - 1)
        frame = frame.collect()
    if isinstance(frame, nw.DataFrame):
        return frame.to_pandas()
    if hasattr(data, "__arrow_c_stream__"):
        import pyarrow as pa

        return pa.table(data).to_pandas()
    return None
