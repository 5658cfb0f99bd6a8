"""The limits on a file, beside those on the panel that it holds."""

from vi_engine.model.intake.time_columns import MARGIN
from vi_engine.support.errors import InputError
from vi_engine.support.limits import MAX_CELLS, MAX_SERIES, check_panel_size

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 2_000_000  # of a long table


def check_bytes(source: str, size: int, *, unpacked: bool = False) -> None:
    """Refuse a file that holds too much, or unpacks to too much."""
    verb, limit = ("unpacks to", MAX_UNPACKED_BYTES) if unpacked else ("holds", MAX_FILE_BYTES)
    _check(source, verb, size, "bytes", limit)


def check_grid_size(source: str, height: int, width: int, *, may_be_long: bool = True) -> None:
    """Refuse a file whose table would be too large even without its margins."""
    inner = height - MARGIN if height > 2 * MARGIN else height
    if not may_be_long:
        check_panel_size(inner, max(width - 2, 0))
    _check(source, "has", height, "rows", MAX_ROWS)
    _check(source, "has", width - 2, "series or periods", MAX_SERIES)
    _check(source, "has", inner * max(width - 2, 0), "cells", MAX_CELLS)


def _check(source: str, verb: str, size: int, what: str, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{source} {verb} {size:,} {what}, beyond the limit of {limit:,}. "
            "Save fewer series or a shorter range."
        )
