"""Running a study: find what its folder lacks, compute that, and report on the whole."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from vi_engine.support.files import PathLike
from vi_engine.support.progress import progress_bar
from vi_engine.support.tables import write_table

from .design import Cell, Study
from .executors import executor
from .interrupts import interruptible
from .judging import Record
from .replicate import LOST, Task
from .result import StudyResult
from .specification import read_study
from .store import Store

Records = dict[tuple[Cell, int, str], Record]

LEADING = ["failed", "converged", "selection_percent", "loading_rmse", "factor_precision_percent"]
TRAILING = ["seconds", "message", "version"]


def run_study(
    study: PathLike | Mapping[str, Any],
    *,
    out: PathLike,
    replicates: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep: bool = False,
    references_only: bool = False,
    progress: bool = True,
) -> StudyResult:
    """Run a simulation study, or the part of it that the folder `out` does not yet hold.

    Args:
        study: "experiment1", "experiment2", "approximation", a TOML file, or its content as a dict.
        out: The folder for the records, results.csv, summary.csv and report.html.
        replicates: Simulations of each cell, in place of the study's own number. Stored ones
            beyond it stay stored, and are left out of the results.
        jobs: Replicates that run at once; by default one for each core, or what the cluster takes.
        scheduler: The address of a Dask scheduler whose workers have sparse-dfm installed.
        keep: Also save each fit's and reference's InferenceData, under `out`/kept. A reference
            that is kept there is used again, unless a new fit shows that it lacks a mode.
        references_only: Draw and keep the references that the methods need, and fit nothing yet.
        progress: Show a progress bar, if standard error is a terminal.

    Returns:
        The rows of results.csv and summary.csv, and counts of what went wrong.
    """
    checked = read_study(study, replicates, references_only)
    with interruptible() as check, executor(jobs, scheduler) as execute:
        store = Store(out, checked)
        checked = store.study
        records, tasks = _take_stock(checked, store, keep or references_only)
        with (
            progress_bar("Replicates", len(tasks), show=progress) as tick,
            closing(execute(map(store.with_references, tasks))) as outcomes,
        ):
            for outcome in outcomes:
                check()
                task = outcome.task
                if outcome.lost:
                    where = f"Replicate {task.replicate} of {task.cell.key} is missing."
                    warnings.warn(f"{where} {LOST}", RuntimeWarning, stacklevel=2)
                finished = outcome.records if outcome.lost else store.write(outcome)
                records |= {(task.cell, task.replicate, name): x for name, x in finished.items()}
                tick(1)
    results = _tabulate(checked, records)
    write_table(results, store.folder / "results.csv")

    from .report import conclude

    return conclude(checked, results, store.folder)


def _take_stock(study: Study, store: Store, keep: bool) -> tuple[Records, list[Task]]:
    """The stored records, and tasks for the rest: replicate by replicate, across the cells."""
    records: Records = {}
    tasks = []
    for replicate in range(study.replicates):
        for cell in study.cells:
            lacking = []
            for method in study.methods:
                record = store.read(cell, replicate, method)
                if record is None or (
                    keep and not record["failed"] and store.lacks_file(cell, replicate, method)
                ):
                    lacking.append(method)
                else:
                    records[cell, replicate, method.name] = record
            if lacking:
                seed = cell.seed(study.seed, replicate)
                tasks.append(Task(cell, replicate, seed, tuple(lacking), study.references, keep))
    return records, tasks


def _tabulate(study: Study, records: Records) -> pd.DataFrame:
    """A row for each cell, replicate and method, in the specification's order."""
    leading = dict.fromkeys(LEADING + ["trustworthy"] * bool(study.references), float("nan"))
    table = pd.DataFrame(
        cell.columns
        | {"replicate": replicate, "method": method.name, "seed": cell.seed(study.seed, replicate)}
        | leading
        | records[cell, replicate, method.name]
        for cell in study.cells
        for replicate in range(study.replicates)
        for method in study.methods
    )
    table = table.reindex(columns=[*table.columns.difference(TRAILING, sort=False), *TRAILING])
    flags = dict.fromkeys(table.columns.intersection(["converged", "trustworthy"]), "boolean")
    table["message"] = table["message"].astype(object).fillna("")
    return table.astype(flags).copy()  # in one piece, which pandas asks for
