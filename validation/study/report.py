"""A study's summary and its report: one HTML file that needs nothing else."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from vi_engine.support.files import write_atomically
from vi_engine.support.tables import write_table
from vi_engine.support.version import __version__

from ..comparison import grading
from ..pictures import embedded_picture
from ..plots.style import colours
from ..report import format_number
from . import accuracy, labels, leaderboard, paper, plots
from .design import Study
from .result import StudyResult
from .summary import summarize

PLOTTED = [
    "inclusion_mean_error",
    "common_component_clear_mean_error",
    "common_component_clear_sd_ratio",
]
LISTED_MESSAGES = 20


def conclude(
    study: Study, results: pd.DataFrame, folder: Path, notes: Sequence[str] = ()
) -> StudyResult:
    """Write summary.csv and report.html."""
    summary = summarize(results)
    found = paper.against_paper(study, summary)
    result = StudyResult(
        results, paper.with_paper(summary, found), _study=study, _folder=folder, _notes=notes
    )
    write_table(result.summary, folder / "summary.csv")
    write_atomically(folder / "report.html", _render(study, result, found))
    return result


def _render(study: Study, result: StudyResult, found: pd.DataFrame) -> str:
    results, summary = result.results, result.summary
    judged = accuracy.judged_rows(results) if study.references else results.iloc[:0]
    by_method = dict(list(judged.groupby("method", sort=False)))
    figures: dict[str, Callable[[Any], Figure]] = {}
    fits = accuracy.with_symptoms(judged)
    if study.simulated and not results["failed"].all():
        figures["scores"] = partial(plots.plot_cells, summary=summary, measures=list(paper.SCORES))
    if found.loc[found["own"], "z"].notna().any():
        figures["agreement"] = partial(plots.plot_agreement, found=found)
    measures = [name for name in PLOTTED if name in summary]
    if measures and judged["trusted"].any():
        figures["distances"] = partial(plots.plot_cells, summary=summary, measures=measures)
        figures["leaderboard"] = partial(leaderboard.plot_leaderboard, results=results)
        if fits["trusted"].any():
            figures["symptoms"] = partial(plots.plot_symptoms, judged=fits)

    packages = __package__, __package__.rpartition(".")[0]
    loaders = [jinja2.PackageLoader(package) for package in packages]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"number": format_number, "described": labels.describe_method}
    environment.tests["known"] = lambda value: not pd.isna(value)
    keys = product(study.cells, [method.name for method in study.methods])
    subject: Any = study
    return environment.get_template("study.html").render(
        version=__version__,
        study=study,
        result=result,
        rows=dict(zip(keys, summary.to_dict("records"), strict=True)),
        cells=labels.cell_labels(study.cells),
        measures={name: x for name, x in labels.MEASURES.items() if name in summary},
        colours=colours([method.name for method in study.methods]),
        failures=results.loc[results["failed"], "message"].value_counts().head(LISTED_MESSAGES),
        paper=paper,
        agreements=paper.agreements(found),
        contests=paper.contests(found),
        rules=grading,
        tallies={name: accuracy.tally(rows) for name, rows in by_method.items()},
        ungraded=accuracy.ungraded(judged) if by_method else 0,
        by_quantity={name: accuracy.by_quantity(rows) for name, rows in by_method.items()},
        symptoms=accuracy.SYMPTOMS,
        by_symptom={name: accuracy.by_symptom(x) for name, x in fits.groupby("method", sort=False)},
        standings=result.leaderboard.to_dict("records") if "leaderboard" in figures else [],
        errors=leaderboard.ERRORS,
        other_priors=accuracy.other_priors(results),
        pictures={name: embedded_picture(plot, subject) for name, plot in figures.items()},
    )
