"""The command that shows how a file is read."""

import warnings
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from sparse_dfm.cli.options import Reading
from sparse_dfm.cli.pictures import Plot, check_outputs, draw
from vi_engine.support.errors import DataWarning
from vi_engine.support.tables import write_table

if TYPE_CHECKING:
    from sparse_dfm.reading.stages import Read


def inspect(
    file: Annotated[Path, Argument(help="The panel: CSV, TSV, xlsx, xls, Parquet or Stata.")],
    reading: Reading,
    out: Annotated[Path | None, Option(help="A CSV file to write the clean panel to.")] = None,
    plot: Plot = None,
) -> None:
    """Show a file's layout, frequency, span, transforms, gaps and warnings, as they are read."""
    import pandas as pd

    from sparse_dfm.reading.stages import read_in_stages

    check_outputs(out, plot, file, reading.spec)
    said: list[str] = []
    with warnings.catch_warnings(action="always", category=DataWarning):
        warnings.showwarning = lambda message, *_, **__: said.append(_one_line(message))
        try:
            read = read_in_stages(reading.files(file), **reading.options())
            print(f"{_overview(read)}\n\n{_series(read)}\n")
        finally:  # what was noticed before a refusal may explain it
            print(*(f"Warning: {message}" for message in said), sep="\n", end="\n" * bool(said))
    if not said:
        print("No warnings.")
    if out:
        dated = isinstance(read.panel.index, pd.DatetimeIndex)
        heading = next(x for x in ("date" if dated else "t", "time", "") if x not in read.panel)
        write_table(read.panel.reset_index(names=heading), out)
        print(f"Saved {out}")
    if plot:
        draw(import_module("sparse_dfm._validation.plots.gaps").plot_gaps(read.panel), plot)


def _overview(read: "Read") -> str:
    from vi_engine.model.intake.periods import period_name

    panel, first = read.panel, ("Format", "Layout", "Names", "Dates")
    missing = panel.isna().to_numpy()
    facts = {key: read.facts.get(key, "none") for key in first} | read.facts
    facts |= {
        "Frequency": read.timeline.frequency if "Dates" in read.facts else "unknown",
        "Span": f"{period_name(panel.index, 0)} to {period_name(panel.index, -1)}",
        "Panel": f"{len(panel):,} periods of {panel.shape[1]:,} series",
        "Missing": f"{missing.sum():,} values; {missing.all(axis=1).sum():,} periods have none",
    }
    width = max(map(len, facts)) + 2
    return "\n".join(f"{key:{width}}{_one_line(fact)}" for key, fact in facts.items())


def _series(read: "Read") -> str:
    """A line for each series. Its gaps are counted at its own frequency, within its span."""
    import numpy as np

    from sparse_dfm.reading.transforms import own_calendar
    from vi_engine.model.calendars.marks import marked_rules
    from vi_engine.model.calendars.rules import rule_as_text
    from vi_engine.model.intake.periods import MONTHLY, period_name

    index, usual = read.panel.index, read.timeline.per_year
    slower = {12 // months: name for months, (_, name) in MONTHLY.items()} | {52: "weekly"}
    lines = [["series", "transform", "first", "last", "values", "gaps", "", ""]]
    rules = {name: rule_as_text(rule) for name, rule in marked_rules(read.panel).items()}
    for name, values in zip(read.panel.columns, read.panel.to_numpy().T, strict=True):
        rows, span = np.flatnonzero(~np.isnan(values)), ["", "", "0", "", ""]
        if len(rows):
            places, year = own_calendar(index, rows, usual, read.periods.get(name))
            own = slower.get(year, f"{year} a year") if year != usual else ""
            ends = [period_name(index, row) for row in rows[[0, -1]]]
            span = [*ends, f"{len(rows):,}", f"{places[-1] + 1 - len(rows):,}", own]
        lines.append([_one_line(name), read.transforms[name], *span, rules.get(name, "")])
    widths = [min(max(map(len, column)), 60) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _one_line(text: object) -> str:
    """A file's text without the characters that a terminal would act on."""
    return "".join(x if x.isprintable() else " " for x in str(text))
