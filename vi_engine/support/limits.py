"""Limits on size. They lie well above real use, and are checked before memory is spent."""

from vi_engine.support.errors import InputError

MAX_SERIES = 100_000
MAX_PERIODS = 100_000
MAX_CELLS = 50_000_000
MAX_STATES = 100
MAX_WORKING_VALUES = 250_000_000
MAX_DRAWN_VALUES = 500_000_000


def check_panel_size(periods: int, series: int) -> None:
    """Refuse a panel that is too large to hold."""
    for size, limit, what in (
        (series, MAX_SERIES, "series"),
        (periods, MAX_PERIODS, "periods"),
        (periods * series, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"The panel has {size:,} {what}, beyond the limit of {limit:,}. "
                "Choose fewer series or a shorter range."
            )


def check_model_size(periods: int, series: int, states: int, window: int) -> None:
    """Refuse a model whose matrices, one for each series and each period, would not fit."""
    needed = series * states**2 + periods * window**2
    if needed > MAX_WORKING_VALUES:
        raise InputError(
            f"This model needs {needed:,} working values on this panel, beyond the limit of "
            f"{MAX_WORKING_VALUES:,}. Use fewer factors, lags, series or periods."
        )


def check_draws_size(draws: int, values_per_draw: int) -> None:
    """Refuse more draws than can be held."""
    if draws * values_per_draw > MAX_DRAWN_VALUES:
        raise InputError(
            f"{draws:,} draws of {values_per_draw:,} values each are beyond the limit of "
            f"{MAX_DRAWN_VALUES:,} values. Ask for {MAX_DRAWN_VALUES // values_per_draw:,} "
            "draws or fewer in all."
        )
