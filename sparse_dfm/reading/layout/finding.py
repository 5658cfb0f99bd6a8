"""Tell which way a file's table runs, and bring it into the one shape that is read."""

from sparse_dfm.reading.cells.grid import Grid
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.across import across_table
from sparse_dfm.reading.layout.body import find_body
from sparse_dfm.reading.layout.frequencies import at_one_frequency, unfolded
from sparse_dfm.reading.layout.header import stated_header
from sparse_dfm.reading.layout.long import long_table
from sparse_dfm.reading.layout.table import Table, named
from sparse_dfm.reading.layout.wide import wide_table
from vi_engine.model.intake.time_columns import find_time


def find_table(grid: Grid, dialect: Dialect) -> Table:
    """The table in a grid, with a row for each period and a named column for each series."""
    below = grid.take(slice(stated_header(grid, dialect) if dialect.header_row else 0, None))
    time = find_time(below.cells)
    table = across_table(below, dialect, time)
    if table is None:
        body = find_body(grid, dialect, time)
        table = long_table(body, dialect) or wide_table(body, dialect)
    if dialect.layout != "wide":
        table = unfolded(table)
    return named(at_one_frequency(table, dialect.frequency))
