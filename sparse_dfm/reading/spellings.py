"""Numbers, flags and missing values, however one cell spells them."""

import re

import numpy as np

from sparse_dfm.reading.dialect import Dialect
from vi_engine.model.intake.words import Cell, label

MISSING = frozenset(
    {"", ".", "..", "...", "…", ":", "-", "--", "---", "–", "—", "?", "\\n", "missing"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "nd", "n.d.", "null", "none"}
    # A spreadsheet's errors are blank in a workbook, so they are blank in its export too.
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
DIGITS = re.compile(r"[-+.eE0-9]*")
SPELLINGS = str.maketrans(
    dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u202f\u2009’", " ") | {"'": " "}
) | dict.fromkeys(map(ord, "$€£¥₹"))
SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# Thousands are grouped in threes, or in twos before the last three as in India.
PATTERNS = {
    mark: re.compile(
        rf"([-+]?) ?(\d*|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+{indian})"
        rf"(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,4}}))? ?(%?)"
    )
    for mark, group, indian in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}

# Letters for provisional, estimated and the like. Not k, m or bn, which may be magnitudes.
MARK = r"\((?:[^\W\d_]{1,15}\.?|\d\d?)\)|\[\w{1,4}\]|[*†‡#]+|[⁰¹²³⁴-⁹ᵃ-ᶻʳ⁽⁾]+"
FLAG = rf"(?:{MARK}|(?<=\s)(?!bn)(?:[bcdefinprsuvxz]{{1,3}}|[ACDEFPRU]|\d\)|prov\.?|rev\.?|est\.?))"
FLAGGED = re.compile(
    rf"(?:[pre] |\([a-zA-Z]\) ?)?(.*?[\d%):.])"
    rf"(?:(?:(?<=[.,]\d)|(?<=\d\d\d)|(?<=[.,]\d\d)|(?<=[:.]))[cefpruzAEPR])?(?:[\s,]*{FLAG})*"
)
# What offices put where a value is withheld, unreliable or without meaning.
SYMBOL = re.compile(r"[xXFc/*·•]|\.{4,}|\([A-Za-z]{1,2}\)|\[[a-z]{1,3}\]")


def is_missing(cell: Cell, dialect: Dialect) -> bool:
    """Whether a cell spells a missing value."""
    return isinstance(cell, str) and (cell.lower() in MISSING or cell in (dialect.missing or ()))


def to_number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is its decimal mark, or None if it cannot be read so."""
    text = text.translate(SPELLINGS).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = PATTERNS[mark].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    digits = whole if whole.isdecimal() else re.sub(r"\D", "", whole)
    return float(f"{sign}{digits}.{fraction}e{int(exponent or 0) - 2 * len(percent)}")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return bool(PLAIN.fullmatch(cell)) or any(to_number(cell, mark) is not None for mark in ".,")


def unflagged(text: str) -> str:
    """A value without the flags beside it, as in "95.0 p", "95.0(r)" or ": c"."""
    match = FLAGGED.fullmatch(text) if len(text) < 40 else None
    return match[1] if match else text


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number, with or without a flag."""
    return is_number(cell) or (isinstance(cell, str) and is_number(unflagged(cell)))


def is_word(cell: Cell, dialect: Dialect) -> bool:
    """Whether a cell holds something other than a value or the lack of one."""
    if is_missing(cell, dialect) or is_value(cell):
        return False
    return not (isinstance(cell, str) and is_missing(unflagged(cell), dialect))


def as_code(cell: Cell) -> str:
    """A cell as a lower-case code, in which 5, 5.0 and 5E+00 are all '5'."""
    text = label(cell).lower()
    value = to_number(text.replace(",", "."), ".")
    return text if value is None else label(value)


def only_words(cells: np.ndarray, dialect: Dialect) -> bool:
    """Whether a column holds words and not a single digit."""
    if any(re.search(r"\d", str(cell)) for cell in cells):
        return False
    return any(is_word(x, dialect) and not SYMBOL.fullmatch(x) for x in set(cells))
