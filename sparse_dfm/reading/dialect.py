"""What the user has said about a file. Whatever is None is detected."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from vi_engine.model.intake.date_column import DATE_ORDERS
from vi_engine.model.intake.messages import option
from vi_engine.model.intake.words import label
from vi_engine.support.errors import InputError, one_of, whole_number

SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
LAYOUTS = ("wide", "long", "across")
FREQUENCIES = {"year": 12, "half": 6, "quarter": 3, "month": 1, "day": 0}  # by length in months


@dataclass
class Dialect:
    """The options of `read_panel` that say how a file is written."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Any = None
    sheet: str | int | None = None
    header_row: int | None = None
    date_column: str | None = None
    date_order: str | None = None
    layout: str | None = None
    value_column: str | None = None
    frequency: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise InputError(
                    f"{self.encoding!r} is not an encoding. Try {option('encoding', 'cp1252')}."
                ) from None
        if self.separator is not None:
            self.separator = SEPARATOR_WORDS.get(str(self.separator), str(self.separator))
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise InputError(
                    f"{option('separator')} must be one character, 'tab' or 'space', "
                    f"not {self.separator!r}."
                )
        if self.missing is not None:
            self.missing = as_names(self.missing) or None
        if self.sheet is not None and not isinstance(self.sheet, str):
            self.sheet = whole_number(option("sheet"), self.sheet, 1)
        if self.header_row is not None:
            self.header_row = whole_number(option("header_row"), self.header_row, 0)
        for name in ("date_column", "value_column"):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, label(given))
        for name, choices in (
            ("decimal", (".", ",")),
            ("date_order", DATE_ORDERS),
            ("layout", LAYOUTS),
            ("frequency", tuple(FREQUENCIES)),
        ):
            if (given := getattr(self, name)) is not None:
                setattr(self, name, one_of(option(name), str(given).lower(), choices))


def as_names(given: Any) -> list[str]:
    """One name or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [label(name) for name in (given if several else [given])]
