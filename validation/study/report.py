"""A study's summary and its report: one HTML file that needs nothing else."""

from pathlib import Path

import pandas as pd

from validation.study.design import Study
from validation.study.result import StudyResult
from validation.study.summary import summarize
from vi_engine.model.tables import write_table


def conclude(study: Study, results: pd.DataFrame, folder: Path) -> StudyResult:
    """Write summary.csv."""
    summary = summarize(results)
    write_table(summary, folder / "summary.csv")
    return StudyResult(results, summary, _study=study, _folder=folder)
