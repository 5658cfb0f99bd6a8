"""Running a study: find what its folder lacks, compute that, and report on the whole."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import joblib
import pandas as pd

from vi_engine.support.errors import InputError
from vi_engine.support.files import PathLike
from vi_engine.support.progress import progress_bar
from vi_engine.support.tables import write_table

from ..interrupts import interruptible
from ..methods.function import within
from .design import Method, Study
from .entrants import references_of
from .executors import executor
from .pending import Work
from .result import StudyResult
from .revisions import revised
from .specification import narrowed, read_study
from .store import Store

LEADING = ["failed", "converged", "selection_percent", "loading_rmse", "factor_precision_percent"]
TRAILING = ["seconds", "message", "version"]


def run_study(
    study: PathLike | Mapping[str, Any],
    *,
    out: PathLike,
    methods: Mapping[str, Callable[..., Any] | str] | None = None,
    across_priors: bool = False,
    only: Sequence[str] | None = None,
    replicates: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    keep: bool = False,
    keep_references: bool = True,
    references_only: bool = False,
    progress: bool = True,
) -> StudyResult:
    """Run a study, or the part of it that the folder `out` does not yet hold.

    Args:
        study: "experiment1", "experiment2", "approximation", "leaderboard", a TOML file, or its
            content as a dict.
        out: The folder for the records, results.csv, summary.csv and report.html.
        methods: Further methods by name. Each is a function `f(model, data, seed)` that returns a
            fit, a reference or InferenceData, or the text "module:function". One that fails gives
            a failed row. The stored rows of one that has changed are computed again.
        across_priors: Let users' functions return posteriors under other priors, as in `compare`.
        only: Names of problems, of methods or of both, to which this run and its results are
            limited. Those in `methods` always run.
        replicates: Simulations of each cell, in place of the study's own number. Stored ones
            beyond it stay stored, and are left out of the results.
        jobs: Replicates that run at once; by default one for each core, or what the cluster takes.
        scheduler: The address of a Dask scheduler whose workers have sparse-dfm installed.
        keep: Also save each method's InferenceData, under `out`/kept.
        keep_references: Save the references there, so that methods can be added at little cost. A
            kept one is used again, unless a new method shows that it lacks a mode.
        references_only: Draw and keep the references that the methods need, and fit nothing yet.
        progress: Show a progress bar, if standard error is a terminal.

    Returns:
        The rows of results.csv and summary.csv, and counts of what went wrong.
    """
    whole = read_study(study, replicates, methods=methods, references_only=references_only)
    if (keep or references_only) and not keep_references:
        raise InputError("keep_references=False cannot go with keep or references_only.")
    if across_priors and not any(x.users for x in whole.methods):
        raise InputError("across_priors is for users' functions, and the study has none.")
    part = narrowed(whole, only, methods)
    if references_only:
        part = replace(part, methods=tuple(references_of(part.methods)))
    with interruptible() as check, executor(jobs, scheduler) as execute:
        elsewhere = scheduler is not None or (jobs or joblib.cpu_count()) > 1
        sent = {x.name: _packed(x) if elsewhere else x.function for x in part.methods}
        store = Store(out, replace(whole, methods=part.methods))
        chosen = [
            replace(x, across_priors=x.across_priors or across_priors) for x in store.study.methods
        ]
        with revised(chosen, store.folder) as current:
            ready = tuple(replace(x, function=sent[x.name]) for x in current)
            work = Work(replace(part, methods=ready), store, keep, keep_references)
            work.take_stock()
            with progress_bar("Replicates", len(work.tasks), show=progress) as tick:
                work.carry_out(execute, tick, check)
    results = _tabulate(work)
    write_table(results, store.folder / "results.csv")

    from .report import conclude

    return conclude(work.study, results, store.folder, work.notes)


def _packed(method: Method) -> Any:
    with within(f"Method {method.name!r}"):
        return method.function and method.function.packed()


def _tabulate(work: Work) -> pd.DataFrame:
    """A row for each cell, replicate and method, in the specification's order."""
    study: Study = work.study
    leading = dict.fromkeys(LEADING + ["trustworthy"] * bool(study.references), float("nan"))
    table = pd.DataFrame(
        columns
        | {"replicate": replicate, "method": method.name, "seed": cell.seed(study.seed, replicate)}
        | leading
        | work.records[cell, replicate, method.name]
        for cell, columns in study.columns.items()
        for replicate in range(study.replicates)
        for method in study.methods
    )
    table = table.reindex(columns=[*table.columns.difference(TRAILING, sort=False), *TRAILING])
    flags = table.columns.intersection(["converged", "trustworthy", "other_prior"])
    table["message"] = table["message"].astype(object).fillna("")
    # In one piece, which pandas asks for.
    return table.astype(dict.fromkeys(flags, "boolean")).copy()
