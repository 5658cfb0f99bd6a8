"""The fast way through a large text file that is a plain table of numbers.

Its two ends go through the ordinary stages, which find the layout. The rows of values are then
parsed in blocks. At anything unusual this gives up, and the whole file goes the ordinary way.
"""

import io
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from sparse_dfm.reading.cells.files import format_of
from sparse_dfm.reading.cells.text import CHUNK, check_text_size, read_text
from sparse_dfm.reading.dialect import Dialect
from sparse_dfm.reading.layout.body import Body
from sparse_dfm.reading.layout.finding import find_table
from sparse_dfm.reading.layout.rows import dates_in
from sparse_dfm.reading.layout.table import Table, period_keys
from sparse_dfm.reading.numbers import decimal_mark, mask_codes
from sparse_dfm.reading.spellings import MISSING
from vi_engine.model.intake.date_column import read_dates
from vi_engine.support.errors import InputError
from vi_engine.support.limits import MAX_PERIODS
from vi_engine.support.pool import Pool

SMALLEST, BLOCK = 1_000_000, 1 << 19  # bytes
HEAD, TAIL = 40, 12  # lines


def read_in_bulk(source: str, stream: BinaryIO, dialect: Dialect) -> Table | None:
    """The table with all its numbers, or None if the file is small or not plain."""
    size = stream.seek(0, io.SEEK_END)
    if size < SMALLEST or format_of(stream) != "text":
        return None
    most = check_text_size(source, stream, dialect)
    stream.seek(0)
    head = [stream.readline(CHUNK) for _ in range(HEAD)]
    reach = 2 * TAIL * max(*map(len, head), 1000)
    if most > 2 * MAX_PERIODS or size - reach < stream.tell() or b"\0" in head[0]:
        return None
    stream.seek(size - reach)
    tail = stream.readlines()[1:][-TAIL:]
    ends = b"".join([*head, *tail])
    if len(ends.splitlines()) != HEAD + TAIL:
        return None
    try:
        table = find_table(read_text(source, ends, dialect), dialect)
        rows, body = table.values.rows, table.body
        if body is None or table.values.found.warnings or rows[0] > HEAD - 8 or rows[-1] <= HEAD:
            return None
        start, end = (
            sum(map(len, head[: rows[0] - 1])),
            size - sum(map(len, tail[rows[-1] - HEAD :])),
        )
        return _parsed(table, body, _blocks(stream, start, end), most, dialect)
    except (InputError, ValueError):
        return None


def _blocks(stream: BinaryIO, start: int, end: int) -> Iterator[bytes]:
    """Whole lines, about BLOCK bytes at a time."""
    stream.seek(start)
    while (left := end - stream.tell()) > 0:
        block = stream.read(min(BLOCK, left))
        yield block if len(block) == left else block + stream.readline()


def _in_turns(work: Callable[[bytes], Any], blocks: Iterator[bytes]) -> Iterator[Any]:
    """`map` on two threads, with only a few blocks in memory."""
    with Pool(2) as pool:
        pending = deque(pool.submit(work, block) for block in islice(blocks, 3))
        for block in blocks:
            pending.append(pool.submit(work, block))
            yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _parsed(
    table: Table, body: Body, blocks: Iterator[bytes], most: int, dialect: Dialect
) -> Table | None:
    from sparse_dfm.reading.cells.blocks import Block

    sample, grid, separator = table.values, body.grid, str(table.values.separator)
    mark, proof = decimal_mark(sample, dialect)
    if separator == " " or not (proof or dialect.decimal or separator == ","):
        return None
    series, timed = sample.columns - 1, grid.columns[body.time.columns if body.time else []] - 1
    # A column that is full in the sample and no series has row numbers, or the period again.
    known = {*series, *timed, *(grid.columns[(grid.cells != "").all(axis=0)] - 1)}
    missing = {*MISSING, *(x for x in dialect.missing or () if x.islower())}
    columns = slice(series[0], series[-1] + 1) if np.ptp(series) < len(series) else series

    def parse(text: bytes) -> tuple[np.ndarray, list[list[str]]]:
        block = Block.split(text, separator)
        width = block.ends.shape[1]
        if width <= max(known) or any(any(block.column(x)) for x in set(range(width)) - known):
            raise ValueError("cells outside the table")
        values = block.numbers(columns, mark, missing)
        if np.isinf(values).any() or (body.time is None and np.isnan(values).all(axis=1).any()):
            raise ValueError("rows that draw a message")
        return values, list(map(block.column, timed))

    numbers, count = np.empty((most, len(series))), 0
    stubs: list[tuple[str, ...]] = []
    for values, times in _in_turns(parse, blocks):
        numbers[count : count + len(values)] = values
        stubs += zip(*times, strict=True)
        count += len(values)
    numbers = numbers[:count]
    mask_codes(numbers, dialect, mark)
    sample.found.facts["Decimal mark"] = repr(mark)
    if body.time is None:
        return replace(table, numbers=numbers, positions=np.arange(count))

    time = body.time._replace(columns=list(range(len(timed))))
    cells = time.stubs(np.array(stubs, dtype=object))
    dates = dates_in(grid, body.time.columns[0], cells, sample.rows[0] + np.arange(count))
    dates = read_dates(dates, dialect.date_order, in_months=bool(table.codes))
    if np.ptp(dates.months) or len(np.unique(period_keys(dates))) < count:
        return None
    return replace(table, numbers=numbers, dates=dates)
