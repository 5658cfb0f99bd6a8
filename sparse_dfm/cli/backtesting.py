"""The command that scores forecasts from past origins."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.fitting import DOUBTFUL, Folder
from sparse_dfm.cli.options import Modelling, Reading, Seed, Text, Texts, check_output, names, pairs
from sparse_dfm.cli.pictures import draw
from vi_engine.support.errors import InputError
from vi_engine.support.files import check_writable

WRITTEN = ("forecasts.csv", "scores.csv", "summary.csv", "backtest.png")


def backtest(
    files: Annotated[list[Path], Argument(help="One panel, or its vintages, oldest first.")],
    out: Folder,
    modelling: Modelling,
    reading: Reading,
    first_origin: Annotated[Text, Option(help="The first origin's period.")] = None,
    last_origin: Annotated[Text, Option(help="The last origin's period.")] = None,
    every: Annotated[int, Option(help="Use every so many origins.")] = 1,
    steps: Annotated[int, Option(help="Periods to forecast beyond each origin.")] = 1,
    target: Annotated[Texts, Option(help="The series to score: A,B. By default all.")] = None,
    delays: Annotated[Texts, Option(help="Rows by which series are late: NAME=ROWS.")] = None,
    outcomes: Annotated[str, Option(help="Score the latest or first release.")] = "latest",
    refit: Annotated[int, Option(help="Fit afresh at every so many origins.")] = 12,
    between: Annotated[str, Option(help="At the other origins, update or apply.")] = "update",
    correction: Annotated[Text, Option(help="full, or none for plain mean field.")] = None,
    level: Annotated[float, Option(help="The probability inside the intervals.")] = 0.9,
    draws: Annotated[int, Option(help="Predictive draws at each origin.")] = 1000,
    jobs: Annotated[int | None, Option(help="How many local cores to use.")] = None,
    scheduler: Annotated[Text, Option(help="The address of a Dask scheduler.")] = None,
    seed: Seed = 0,
) -> None:
    """Score forecasts from past origins beside an AR(1) and the mean, or resume doing so."""
    from sparse_dfm.reading.vintages import vintages_among

    if check_writable(out, folder=True).exists():
        for name in WRITTEN:
            check_output(out / name, *files, *(reading.also or ()), reading.spec)
    if "auto" in (modelling.factors, modelling.lags):
        raise InputError("A size chosen by auto would have seen the later data. Give a number.")
    vintages = vintages_among(files, reading.options())
    if len(vintages) > 1 and reading.also:
        raise InputError("--with would give every vintage the same file. List each one's files.")
    if len(set(map(tuple, vintages.values()))) < len(vintages):
        raise InputError("A vintage is given twice.")
    panels = {label: reading.read(group) for label, group in vintages.items()}
    first = next(iter(panels.values()))
    result = sdfm.backtest(
        modelling.model(first, None),
        panels if len(panels) > 1 else first,
        start=first_origin,
        end=last_origin,
        every=every,
        steps=steps,
        series=names(target),
        delays=_delays(delays),
        outcomes=outcomes,
        refit=refit,
        between=between,
        correction=correction,
        level=level,
        draws=draws,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        seed=seed,
    )
    print(result.summary(), end="\n\n")
    draw(sdfm.plot_backtest(result), out / "backtest.png")
    if result.unconverged:
        raise Exit(DOUBTFUL)


def _delays(texts: Texts) -> dict[str, Any] | None:
    """What is no whole number is passed on as it is, to be refused by its series' name."""
    given = pairs("--delays", texts)
    return given and {name: int(x) if x.isdecimal() else x for name, x in given.items()}
