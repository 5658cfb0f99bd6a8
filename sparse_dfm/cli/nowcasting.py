"""The commands that use a saved fit: forecast, update, news and export."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.fitting import DOUBTFUL, Folder, finish_fit
from sparse_dfm.cli.options import Reading, Seed, Text, Texts, check_output, names, pairs
from sparse_dfm.cli.pictures import Plot, check_outputs, draw
from vi_engine.support.errors import InputError, listing
from vi_engine.support.files import check_writable
from vi_engine.support.tables import write_table

Saved = Annotated[Path, Argument(help="A file that fit or update wrote.")]
Vintage = Annotated[Path, Argument(help="The new vintage, read as the fitted one was.")]
Table = Annotated[Path | None, Option(help="The CSV file to write.")]
Level = Annotated[float, Option(help="The probability inside the intervals.")]
Renamed = Annotated[Texts, Option(help="Series with new names and other values: OLD=NEW.")]
PLOTTED = 6


def forecast(
    saved: Saved,
    steps: Annotated[int, Option(help="Periods beyond the sample.")] = 1,
    level: Level = 0.9,
    series: Annotated[Texts, Option(help="The series to show: A,B,C.")] = None,
    start: Annotated[Text, Option(help="Also fill the gaps from this period on.")] = None,
    out: Table = None,
    plot: Plot = None,
    seed: Seed = 0,
) -> None:
    """Fill the ragged edge and forecast beyond it."""
    check_outputs(out, plot, saved)
    result = sdfm.load(saved)
    chosen = names(series) or result.data.columns.tolist()
    if unknown := [name for name in chosen if name not in result.data]:
        raise InputError(f"--series names {listing(unknown)}, which the fit does not have.")
    values = result.forecast(steps, level=level, start=start, seed=seed).sel(series=chosen)
    table = values.to_dataframe(["series", "time"]).reset_index().dropna(subset="estimate")
    if out:
        write_table(table, out)
        print(f"Saved {out}")
    else:
        unseen = table[~table["observed"]].drop(columns="observed")
        text = unseen.to_string(index=False, float_format="{:.5g}".format)
        print(text if len(unseen) else "Every value is observed. Give --steps to go beyond them.")
    if plot:
        shown = chosen if series else chosen[:PLOTTED]
        figure = sdfm.plot_forecast(result, shown, steps=steps, level=level, start=start, seed=seed)
        draw(figure, plot)
    _exit_if_doubtful(result)


def update(
    saved: Saved,
    file: Vintage,
    out: Annotated[Path, Option(help="The netCDF file to write; it may be the old fit's.")],
    reading: Reading,
    renamed: Renamed = None,
) -> None:
    """Refit to a new vintage, starting from a saved fit, and say what changed."""
    check_output(out, file, reading.spec)
    earlier, new_names = _load_fit(saved), pairs("--renamed", renamed) or {}
    data = reading.read(file, _remembered(earlier, new_names))
    finish_fit(earlier.update(data, renamed=new_names), out)


def news(
    saved: Saved,
    file: Vintage,
    target: Annotated[str, Option(help="The series to nowcast.")],
    period: Annotated[str, Option(help="Its period, such as 2016Q4 or 2016-12.")],
    reading: Reading,
    renamed: Renamed = None,
    out: Table = None,
    plot: Plot = None,
) -> None:
    """Split the change in a nowcast over the releases and revisions in a new vintage."""
    check_outputs(out, plot, saved, file, reading.spec)
    earlier, new_names = _load_fit(saved), pairs("--renamed", renamed) or {}
    data = reading.read(file, _remembered(earlier, new_names))
    result = earlier.news(data, target=target, period=period, renamed=new_names)
    print(result.summary())
    if out:
        write_table(result.impacts, out)
        print(f"Saved {out}")
    if plot:
        draw(sdfm.plot_news(result), plot)
    _exit_if_doubtful(earlier)


def export(
    saved: Saved,
    out: Folder,
    steps: Annotated[int, Option(help="The horizon of the impulse responses.")] = 12,
    level: Level = 0.9,
    plots: Annotated[bool, Option("--plots", help="Draw PNG files too.")] = False,
    seed: Seed = 0,
) -> None:
    """Write factors, loadings, variance shares, leading series and impulse responses as CSV."""
    check_writable(out, folder=True)
    result = sdfm.load(saved)
    responses = result.impulse_responses(steps, level=level, seed=seed)
    result.to_csv(out)
    write_table(result.leading_series(), out / "leading_series.csv")
    table = responses.to_dataframe(["series", "factor", "horizon"]).reset_index()
    write_table(table, out / "impulse_responses.csv")
    print(f"{result.summary()}\n\nSaved the tables in {out}")
    if plots:
        draw(sdfm.plot_factors(result), out / "factors.png")
        draw(sdfm.plot_inclusion(result), out / "inclusion.png")
        draw(sdfm.plot_variance_shares(result), out / "variance_shares.png")
        draw(
            sdfm.plot_impulse_responses(result, steps=steps, level=level, seed=seed),
            out / "impulse_responses.png",
        )
    _exit_if_doubtful(result)


def _load_fit(path: Path) -> "sdfm.Fit":
    result = sdfm.load(path)
    if not isinstance(result, sdfm.Fit):
        raise InputError(f"{path} holds an MCMC reference, and this command needs a fit.")
    return result


def _remembered(fit: "sdfm.Fit", renamed: dict[str, str]) -> dict[str, Any]:
    """How the fit's file was read, with the renamed series under their new names."""
    options = dict(fit.data.attrs.get("reading", {}))
    for key in options.keys() & {"spec", "transforms"}:
        options[key] = {renamed.get(name, name): value for name, value in options[key].items()}
    if "series" in options:
        options["series"] = [renamed.get(name, name) for name in options["series"]]
    return options


def _exit_if_doubtful(result: "sdfm.Fit | sdfm.Reference") -> None:
    if not (result.converged if isinstance(result, sdfm.Fit) else result.trustworthy):
        print("The saved result had not converged, so these figures are doubtful.")
        raise Exit(DOUBTFUL)
