"""The command forecast, with its scenarios."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sparse_dfm as sdfm
from sparse_dfm.cli.options import Seed, Text, Texts, check_output, names, pairs
from sparse_dfm.cli.pictures import Plot, check_outputs, draw
from sparse_dfm.cli.saved import (
    Level,
    Renamed,
    Saved,
    Table,
    exit_if_doubtful,
    load_fit,
    remembered,
)
from vi_engine.support.errors import InputError, listing
from vi_engine.support.tables import write_table

if TYPE_CHECKING:
    import pandas as pd

PLOTTED = 6
SCENARIO = "a table of periods by series, or items like gdp:2017Q1=-1."


def forecast(
    saved: Saved,
    steps: Annotated[int, Option(help="Periods beyond the sample.")] = 1,
    level: Level = 0.9,
    series: Annotated[Texts, Option(help="The series to show: A,B,C.")] = None,
    start: Annotated[Text, Option(help="Also fill the gaps from this period on.")] = None,
    apply: Annotated[
        list[Path] | None,
        Option(help="Other data to forecast from, with no refit. Repeat it for several files."),
    ] = None,
    renamed: Renamed = None,
    given: Annotated[Texts, Option(help=f"A scenario, after the transforms: {SCENARIO}")] = None,
    given_levels: Annotated[Texts, Option(help="A scenario in the file's levels.")] = None,
    levels: Annotated[bool, Option("--levels", help="Undo the file's transforms.")] = False,
    draws: Annotated[int | None, Option(help="How many simulations; by default 2,000.")] = None,
    out: Table = None,
    draws_out: Annotated[Path | None, Option(help="A CSV file for the simulations.")] = None,
    factors_out: Annotated[
        Path | None, Option(help="A CSV file for the factors' forecasts.")
    ] = None,
    plot: Plot = None,
    seed: Seed = 0,
) -> None:
    """Fill the ragged edge and forecast beyond it."""
    import pandas as pd

    inputs = [saved, *(apply or ()), *map(Path, [*(given or ()), *(given_levels or ())])]
    check_outputs(out, plot, *inputs)
    _check_distinct([out, draws_out, factors_out, plot], inputs)
    new_names = pairs("--renamed", renamed) or {}
    if new_names and not apply:
        raise InputError("--renamed needs --apply.")
    loaded: Any = load_fit(saved, "--apply") if apply else sdfm.load(saved)
    result = loaded
    if apply:
        result = loaded.apply(
            sdfm.read_panel(apply, **remembered(loaded, new_names)), renamed=new_names
        )
    known = result.data.columns.tolist()
    chosen = list(dict.fromkeys(names(series) or known))
    if unknown := [name for name in chosen if name not in known]:
        raise InputError(f"--series names {listing(unknown)}, which the fit does not have.")
    shared: dict[str, Any] = {"start": start, "seed": seed, "draws": draws}
    shared |= {"given": _scenario("--given", given)}
    shared |= {"given_levels": _scenario("--given-levels", given_levels)}
    # Unless it must, the choice of series does not change the random numbers.
    own = {"series": chosen if levels or draws_out else None, "levels": levels}

    values = result.forecast(steps, level=level, **shared, **own).sel(series=chosen)
    table = values.to_dataframe(["series", "time"]).reset_index().dropna(subset="estimate")
    if out:
        _save(table, out)
    else:
        unseen = table[~table["observed"]].drop(columns="observed")
        text = unseen.to_string(index=False, float_format="{:.5g}".format)
        print(text if len(unseen) else "Every value is observed. Give --steps to go beyond them.")
    if draws_out:
        drawn = result.predictive_draws(steps, **shared, **own)
        wide = pd.DataFrame(drawn.values.reshape(-1, len(chosen)), columns=chosen)
        wide.index = pd.MultiIndex.from_product([drawn.indexes["draw"], drawn.indexes["time"]])
        _save(wide.dropna(how="all").reset_index(allow_duplicates=True), draws_out)
    if factors_out:
        factors = result.forecast_factors(steps, level=level, **shared)
        _save(factors.to_dataframe(["factor", "time"]).reset_index(), factors_out)
    if plot:
        shown = chosen if series else chosen[:PLOTTED]
        draw(
            sdfm.plot_forecast(result, shown, steps=steps, level=level, levels=levels, **shared),
            plot,
        )
    exit_if_doubtful(loaded)


def _save(table: "pd.DataFrame", path: Path) -> None:
    write_table(table, path)
    print(f"Saved {path}")


def _check_distinct(outputs: list[Path | None], inputs: list[Path]) -> None:
    resolved = [path.resolve() for path in outputs if path]
    for path in filter(None, outputs):
        check_output(path, *inputs)
        if resolved.count(path.resolve()) > 1:
            raise InputError(f"Two outputs name the same file, {path}.")


def _scenario(flag: str, texts: Texts) -> dict[str, dict[str, float]] | None:
    """The values by series and period, from files and from items like gdp:2017Q1=-1."""
    if not texts:
        return None
    import pandas as pd

    from sparse_dfm.reading.dialect import Dialect
    from sparse_dfm.reading.numbers import read_numbers
    from sparse_dfm.reading.specs import read_table, row_labels

    cells: list[tuple[str, str, float]] = []
    for text in texts:
        if os.path.isfile(text):
            table = read_table(text, Dialect())
            periods, body = row_labels(table, 0), table.take(columns=slice(1, None))
            values = read_numbers(body, Dialect(), lambda _: "Write a number, or leave it empty.")
            for name, column in zip(body.names, values.T, strict=True):
                cells += [(name, *x) for x in zip(periods, column, strict=True) if pd.notna(x[1])]
            continue
        for item in names([text]) or ():
            cell, _, number = item.rpartition("=")
            name, _, period = cell.rpartition(":")
            value = pd.to_numeric(number, errors="coerce")
            if not name or pd.isna(value):
                raise InputError(f"{flag} takes {SCENARIO} {item!r} is neither a file nor an item.")
            cells.append((name.strip(), period.strip(), float(value)))
    scenario: dict[str, dict[str, float]] = {}
    for name, period, value in cells:
        if period in scenario.setdefault(name, {}):
            raise InputError(f"{flag} has {name!r} at {period} twice.")
        scenario[name][period] = value
    return scenario
