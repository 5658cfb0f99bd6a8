"""Running a backtest: find what its folder lacks, compute that, and score the whole."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from vi_engine.correction.choice import chosen_correction
from vi_engine.model.model import Model
from vi_engine.model.timeline import period_label
from vi_engine.posterior.predict import MAX_STEPS
from vi_engine.support.errors import InputError, fraction, listing, one_of, whole_number
from vi_engine.support.files import PathLike, check_writable, write_atomically
from vi_engine.support.machine import cores
from vi_engine.support.progress import progress_bar
from vi_engine.support.tables import write_table

from ..interrupts import interruptible
from ..study.executors import executor
from .blocks import Block, Settings
from .origins import History, Origin, history_of
from .result import Backtest

COLUMNS = [
    "origin",
    "series",
    "period",
    "horizon",
    "method",
    "actual",
    "estimate",
    "lower",
    "upper",
]
COLUMNS += ["crps", "interval_score", "converged"]
TABLES = {"forecasts.csv": "forecasts", "scores.csv": "scores", "summary.csv": "table"}


def backtest(
    model: Model,
    data: Any,
    *,
    start: Any = None,
    end: Any = None,
    every: int = 1,
    steps: int = 1,
    series: str | Sequence[str] | None = None,
    delays: Mapping[str, int] | None = None,
    outcomes: str = "latest",
    refit: int = 12,
    between: str = "update",
    correction: str | None = None,
    level: float = 0.9,
    draws: int = 1000,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Backtest:
    """Forecast from past origins with what was then known, beside an AR(1) and the mean.

    Args:
        model: The model.
        data: Vintages, oldest first, as a list of panels or a dict of them by label. Or one panel,
            whose ragged edge is moved back to each origin; that ignores revisions.
        start: The first origin's period. By default it is that of the first vintage, or it leaves
            the last quarter of a single panel.
        end: The last origin's period.
        every: Use every so many origins.
        steps: How many periods to forecast beyond each origin. Its ragged edge is always filled.
        series: The series to score; by default all.
        delays: For a single panel, the rows by which series are late, in place of their delays at
            its end.
        outcomes: With vintages, score against each value's "latest" or "first" release.
        refit: Fit afresh, with the full search, at every so many origins.
        between: At the other origins, "update" the last fit, or only "apply" its parameters.
        correction: As in `fit`.
        level: The probability that each interval holds.
        draws: The predictive draws behind each interval and CRPS.
        out: A folder for forecasts.csv, scores.csv and summary.csv. A run that was stopped resumes
            from the last fresh fits that it did not finish.
        jobs: How many fresh fits are carried forward at once; by default one for each core.
        scheduler: The address of a Dask scheduler whose workers have sparse-dfm installed.
        seed: Seeds the fits and the draws.
        progress: Show a progress bar, if standard error is a terminal.

    Returns:
        A `Backtest`: the forecasts and their scores, which do not depend on `jobs` or `scheduler`.
    """
    every, refit = whole_number("every", every, 1), whole_number("refit", refit, 1)
    outcomes = one_of("outcomes", outcomes, ("latest", "first"))
    history = history_of(model, data, start, end, delays, outcomes)
    settings = Settings(
        series=_series(series, history.outcomes.columns),
        steps=whole_number("steps", steps, 0, MAX_STEPS),
        between=one_of("between", between, ("update", "apply")),
        correction=chosen_correction(correction, "joint", None),
        level=fraction("level", level),
        draws=whole_number("draws", draws, 20),
        seed=whole_number("seed", seed, 0),
    )
    origins = history.origins[::every]
    groups = [origins[k : k + refit] for k in range(0, len(origins), refit)]
    folder = None if out is None else _folder(out)
    if jobs is None and scheduler is None:
        jobs = min(cores(), len(groups))
    done: dict[int, dict[str, list[Any]]] = {}
    with (
        interruptible() as check,
        executor(jobs, scheduler) as execute,
        progress_bar("Origins", len(origins), show=progress) as tick,
    ):

        def lacking() -> Iterator[Block]:
            for number, group in enumerate(groups):
                alone = jobs == 1 and scheduler is None
                block = _block(number, model, settings, group, history, None if alone else 1)
                if rows := _stored(folder, block):
                    done[number] = rows
                    tick(len(group))
                else:
                    yield block

        with closing(execute(lacking())) as finished:
            for outcome in finished:
                check()
                done[outcome.task.number] = _kept(outcome, folder)
                tick(len(outcome.task.labels))
    result = Backtest(_tabulate([done[k] for k in sorted(done)], history), settings.level)
    if folder is not None:
        for file, name in TABLES.items():
            write_table(getattr(result, name), folder / file)
    return result


def _series(series: Any, columns: pd.Index) -> tuple[str, ...]:
    if series is None:
        return tuple(columns)
    names = [*map(str, series)] if pd.api.types.is_list_like(series) else [str(series)]
    if unknown := [name for name in names if name not in columns]:
        raise InputError(f"series names {listing(unknown)}, which the data lack.")
    if not names:
        raise InputError("series must name at least one series.")
    return tuple(dict.fromkeys(names))


def _block(
    number: int,
    model: Model,
    settings: Settings,
    group: list[Origin],
    history: History,
    threads: int | None,
) -> Block:
    """Only the outcomes that it can reach go with it, so that later ones do not outdate it."""
    reach = history.outcomes.index.get_loc(group[-1].period) + settings.steps + 1
    labels, known = [x.label for x in group], [x.known() for x in group]
    return Block(number, model, settings, labels, known, history.outcomes.iloc[:reach], threads)


def _folder(out: PathLike) -> Path:
    folder = check_writable(out, folder=True)
    check_writable(folder / "origins", folder=True).mkdir(parents=True, exist_ok=True)
    for file in TABLES:
        check_writable(folder / file)
    return folder


def _stored(folder: Path | None, block: Block) -> dict[str, list[Any]] | None:
    """A record that is damaged counts as missing."""
    if folder is not None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            rows = json.loads((folder / "origins" / f"{block.key}.json").read_bytes())
            return pd.DataFrame(rows)[COLUMNS].to_dict("list")
    return None


def _kept(outcome: Any, folder: Path | None) -> dict[str, list[Any]]:
    if outcome.lost:
        again = "" if folder is None else " What was finished is stored: run it again to resume."
        raise InputError(
            f"The worker for the origins from {outcome.task.labels[0]} died, perhaps for lack of "
            f"memory. Use fewer jobs.{again}"
        )
    if outcome.refusal:
        raise InputError(outcome.refusal)
    if folder is not None:
        write_atomically(folder / "origins" / f"{outcome.task.key}.json", json.dumps(outcome.rows))
    return outcome.rows


def _tabulate(parts: list[dict[str, list[Any]]], history: History) -> pd.DataFrame:
    table = pd.DataFrame({name: [x for part in parts for x in part[name]] for name in COLUMNS})
    if table.empty:
        raise InputError(
            "There is nothing to score: no value that was unknown at an origin came to be known. "
            "Start earlier, or use more steps."
        )
    periods = {period_label(x): x for x in history.outcomes.index}
    return table.assign(period=table["period"].map(periods))
