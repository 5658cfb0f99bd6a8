"""An account of a result, as text for a terminal and as HTML for a notebook.

An outline is a list of lines and tables, of which the first line is the heading. Everything in it
is escaped, so users' labels stay text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import pandas as pd

MOST_COLUMNS, LONGEST_CELL, LONGEST_LINE, MOST_LINES = 14, 160, 3000, 60
# No colour is set but a translucent grey, so the page's own suit both light and dark themes.
RULE = "border-bottom:1px solid rgba(128,128,128,.4)"
STYLE = (
    ".sparse-dfm p{margin:.25em 0;max-width:60em;overflow-wrap:anywhere}"
    ".sparse-dfm table{border-collapse:collapse;margin:.3em 0 .8em;color:inherit;table-layout:auto}"
    f".sparse-dfm th,.sparse-dfm td{{padding:.2em .7em;text-align:left!important;{RULE}}}"
    ".sparse-dfm .number{text-align:right!important;font-variant-numeric:tabular-nums}"
)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of `frame`, not its index. At most `rows` rows are shown, and the rest counted.

    `formats` gives a column's format, such as ".1%". Other numbers get four significant digits.
    """

    caption: str
    frame: pd.DataFrame
    formats: dict[str, str] | None = None
    rows: int = 30

    def columns(self) -> list[tuple[list[str], bool]]:
        """Each column that is shown, under its heading, and whether it holds numbers."""
        formats = self.formats or {}
        return [
            (
                [_cell(name), *(_cell(x, formats.get(str(name))) for x in column)],
                column.dtype.kind in "fiu",
            )
            for name, column in self.frame.iloc[: self.rows, :MOST_COLUMNS].items()
        ]

    def left_out(self) -> list[str]:
        sizes = zip(self.frame.shape, (self.rows, MOST_COLUMNS), ("rows", "columns"), strict=True)
        return [
            f"The first {most} of {n:,} {what} are shown" for n, most, what in sizes if n > most
        ]


Part = str | Table


def as_text(outline: Sequence[Part]) -> str:
    """Lines, and tables in aligned columns, each after an empty line."""
    lines = []
    for part in outline:
        if isinstance(part, str):
            lines.append(part)
            continue
        columns = [
            [(x.rjust if number else x.ljust)(max(map(len, cells))) for x in cells]
            for cells, number in part.columns()
        ]
        rows = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        lines += ["", *filter(None, [part.caption]), *rows, *part.left_out()]
    return "\n".join(lines)


def as_html(outline: Sequence[Part]) -> str:
    """What a `_repr_html_` returns. A part that holds several lines gives a paragraph for each."""
    blocks = []
    for are_tables, group in groupby(outline, lambda part: isinstance(part, Table)):
        parts: list[Any] = list(group)
        if are_tables:
            blocks += [_table(part) for part in parts if len(part.frame)]
            continue
        lines = [line for part in parts for line in part.split("\n") if line]
        if len(lines) > MOST_LINES:
            lines[MOST_LINES:] = [f"… and {len(lines) - MOST_LINES:,} more lines"]
        blocks += [_paragraph(line, bold=not (blocks or k)) for k, line in enumerate(lines)]
    # MathJax would take the text between two dollar signs for a formula.
    classes = "sparse-dfm tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{STYLE}</style>{"".join(blocks)}</div>'


def _paragraph(line: str, *, bold: bool = False) -> str:
    text = escape(shortened(line, LONGEST_LINE))
    return f"<p><strong>{text}</strong></p>" if bold else f"<p>{text}</p>"


def _table(table: Table) -> str:
    def marked(tag: str, text: str, number: bool) -> str:
        return f"<{tag}{' class=number' * number}>{escape(text)}</{tag}>"

    columns = [
        [marked("td" if k else "th", x, number) for k, x in enumerate(cells)]
        for cells, number in table.columns()
    ]
    head, *body = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return (
        (_paragraph(table.caption, bold=True) if table.caption else "")
        + f'<div style="overflow-x:auto"><table><thead>{head}</thead>'
        + f"<tbody>{''.join(body)}</tbody></table></div>"
        + "".join(map(_paragraph, table.left_out()))
    )


def _cell(value: Any, form: str | None = None) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return format(value, form or ("d" if isinstance(value, Integral) else ".4g"))
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return shortened(str(value), LONGEST_CELL)


def shortened(text: str, most: int) -> str:
    """On one line, and cut in the middle, since names often differ at the end."""
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return "".join(x if x.isprintable() else " " for x in text)
