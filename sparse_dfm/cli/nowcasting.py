"""The commands that use a saved fit: forecast, update, news, track and export."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.fitting import Folder, finish_fit
from sparse_dfm.cli.forecasting import forecast as forecast
from sparse_dfm.cli.options import Reading, Seed, Text, check_output, names, pairs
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
from vi_engine.support.errors import InputError, one_of
from vi_engine.support.files import check_writable
from vi_engine.support.tables import write_table

if TYPE_CHECKING:
    import pandas as pd

Vintage = Annotated[Path, Argument(help="The new vintage, read as the fitted one was.")]


@dataclass(frozen=True)
class Totals:
    """The options by which impacts are added up."""

    groups: Annotated[Path | None, Option(help="A table of series with a column named group.")] = (
        None
    )
    by: Annotated[Text, Option(help="Add the impacts up by series, group or kind.")] = None

    def __post_init__(self) -> None:
        by = self.by and one_of("--by", self.by, ("series", "group", "kind"))
        if by == "group" and not self.groups:
            raise InputError("--by group needs --groups.")

    def groups_of(self, fit: "sdfm.Fit") -> dict[str, str] | None:
        """The groups of the fitted series. A publisher's table lists others too."""
        from sparse_dfm.reading.specs import read_groups

        if self.groups is None:
            return None
        series = fit.data.columns.tolist()
        return {x: group for x, group in read_groups(self.groups, series).items() if x in series}


def update(
    saved: Saved,
    file: Vintage,
    out: Annotated[Path, Option(help="The netCDF file to write; it may be the old fit's.")],
    reading: Reading,
    renamed: Renamed = None,
) -> None:
    """Refit to a new vintage, starting from a saved fit, and say what changed."""
    check_output(out, file, reading.spec)
    earlier, new_names = load_fit(saved), pairs("--renamed", renamed) or {}
    data = reading.read(file, remembered(earlier, new_names))
    finish_fit(earlier.update(data, renamed=new_names), out)


def news(
    saved: Saved,
    file: Vintage,
    target: Annotated[str, Option(help="The series to nowcast, or several: A,B.")],
    period: Annotated[str, Option(help="Its period, such as 2016Q4 or 2016-12, or several.")],
    reading: Reading,
    totals: Totals,
    renamed: Renamed = None,
    out: Table = None,
    plot: Plot = None,
) -> None:
    """Split the change in nowcasts over the releases and revisions in a new vintage."""
    import pandas as pd

    from vi_engine.support.outline import Table as Shown
    from vi_engine.support.outline import as_text

    check_outputs(out, plot, saved, file, reading.spec, totals.groups)
    earlier, new_names = load_fit(saved), pairs("--renamed", renamed) or {}
    data = reading.read(file, remembered(earlier, new_names))
    known = [*earlier.data.columns, *data.columns]
    targets, periods = _one_or_several(target, known), _one_or_several(period, [])
    grouped, by = totals.groups_of(earlier), totals.by
    result = earlier.news(data, target=targets, period=periods, renamed=new_names, groups=grouped)
    figure = sdfm.plot_news(result, by=by) if plot else None
    print(result.summary())
    table = result.impacts
    if by:
        parts = [result] if isinstance(result, sdfm.News) else list(result)
        sums = {(x.target, x.period): x.totals(by) for x in parts}
        table = pd.concat(sums, names=["target", "target_period"]).reset_index()
        print(as_text([Shown(f"All impacts, by {by}", table, rows=len(table))]))
    if out:
        write_table(table, out)
        print(f"Saved {out}")
    if plot:
        draw(figure, plot)
    exit_if_doubtful(earlier)


def track(
    saved: Saved,
    files: Annotated[list[Path], Argument(help="The later vintages, oldest first.")],
    target: Annotated[str, Option(help="The series to nowcast.")],
    period: Annotated[str, Option(help="Its period, such as 2016Q4 or 2016-12.")],
    reading: Reading,
    totals: Totals,
    renamed: Renamed = None,
    out: Table = None,
    plot: Plot = None,
) -> None:
    """Follow a nowcast through a run of vintages, at a saved fit's parameters."""
    import pandas as pd

    from sparse_dfm.reading.vintages import vintages_among
    from vi_engine.support.outline import Table as Shown
    from vi_engine.support.outline import as_text

    check_outputs(out, plot, saved, *files, reading.spec, totals.groups)
    earlier, new_names = load_fit(saved), pairs("--renamed", renamed) or {}
    groups = vintages_among(files, remembered(earlier, {}) | reading.options(), new_names)
    if reading.also and len(groups) > 1:
        raise InputError("--with would join the same file to every vintage. List each one's files.")
    vintages = {k: _read(reading, x, earlier, new_names) for k, x in groups.items()}
    grouped, by = totals.groups_of(earlier), totals.by
    run = earlier.track(vintages, target=target, period=period, renamed=new_names, groups=grouped)
    rows = [
        {"vintage": label, "before": x.before, "after": x.after, **x.totals("kind")}
        for label, x in run.items()
    ]
    path = Shown("", pd.DataFrame(rows).fillna(0.0), {"before": ".6g", "after": ".6g"}, len(rows))
    print(as_text([f"{target} in {period}", path]))
    table = pd.concat(
        {k: x.totals(by) if by else x.impacts for k, x in run.items()}, names=["vintage"]
    )
    table = table.reset_index(None if by else "vintage")
    if out:
        write_table(table, out)
        print(f"Saved {out}")
    elif by:
        print(as_text([Shown(f"Impacts, by {by}", table, rows=len(table))]))
    if plot:
        draw(sdfm.plot_vintages(run, by=by), plot)
    exit_if_doubtful(earlier)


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
        if result.model.volatility == "stochastic":
            draw(sdfm.plot_volatility(result), out / "volatility.png")
        if result.model.tails == "student":
            draw(sdfm.plot_discounted(result), out / "discounted.png")
    exit_if_doubtful(result)


def _one_or_several(text: str, known: list[str]) -> Any:
    """The items of A,B. A series may have a comma in its name."""
    items = [text] if text in known else names([text]) or []
    return items[0] if len(items) == 1 else items


def _read(
    reading: Reading, file: list[Path], fit: "sdfm.Fit", renamed: dict[str, str]
) -> "pd.DataFrame":
    """One of a run of vintages, which may or may not have the new names yet."""
    due: dict[str, str] = {}
    if renamed:
        options = {**remembered(fit, {}), **reading.options()}
        options = {k: x for k, x in options.items() if k not in ("spec", "series", "transforms")}
        with warnings.catch_warnings(action="ignore"):
            present = sdfm.read_panel(reading.files(file), **options, transforms="level")
        due = {old: new for old, new in renamed.items() if old not in present}
    return reading.read(file, remembered(fit, due))
