"""What a study found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import pandas as pd

from . import accuracy, paper
from .design import Study
from .replicate import LOST
from .summary import count_troubles


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The result of `run_study`.

    Attributes:
        results: The rows of results.csv, one for each cell, replicate and method.
        summary: The rows of summary.csv, one for each cell and method: means, standard errors and
            medians, with the paper's figures where it has them.
    """

    results: pd.DataFrame
    summary: pd.DataFrame
    _study: Study = field(kw_only=True)
    _folder: Path = field(kw_only=True)

    @property
    def failed(self) -> int:
        """How many rows have a fit or a reference that raised an error, or lost their worker."""
        return int(count_troubles(self.results)["failed"].sum())

    @property
    def unconverged(self) -> int:
        """How many rows have a fit that stopped before it converged."""
        return int(count_troubles(self.results)["unconverged"].sum())

    @property
    def untrustworthy(self) -> int:
        """How many rows have a reference that did not pass its convergence checks."""
        return int(count_troubles(self.results)["untrustworthy"].sum())

    def describe(self) -> str:
        """A few lines on what was run, what went wrong and what was found."""
        study = self._study
        troubles = f"Failed: {self.failed:,}. Not converged: {self.unconverged:,}."
        if study.references:
            troubles += f" Without a trustworthy reference: {self.untrustworthy:,}."
        lines = [
            f"{study.title}: {len(self.results):,} fits (cells: {len(study.cells)}, "
            f"replicates: {study.replicates}, methods: {len(study.methods)})",
            troubles,
            *self._lost(),
            *self._findings(),
            f"Wrote results.csv, summary.csv and report.html in {self._folder}",
        ]
        return "\n".join(lines)

    def _lost(self) -> Iterator[str]:
        if lost := int((self.results["message"] == LOST).sum()):
            yield (
                f"Of the failed, {lost:,} lost their worker and are not stored. Run the study "
                "again to compute them."
            )

    def _findings(self) -> Iterator[str]:
        found = paper.against_paper(self._study, self.summary)
        for x in paper.agreements(found):
            yield (
                f"The paper's methods {'with' if x.lagged else 'without'} lags: of {x.compared} "
                f"figures, ours are better in {len(x.better)} and worse in {len(x.worse)} by over "
                f"{paper.DIFFERENT:g} standard errors."
            )
        for name, group in groupby(paper.contests(found), lambda contest: contest.method):
            wins = ", ".join(f"{x.score} in {x.wins} of {x.cells}" for x in group)
            yield f"Cells where {name} beats the paper's best entry: {wins}."
        if self._study.references:
            judged = accuracy.judged_rows(self.results)
            for name, rows in judged.groupby("method", sort=False):
                grades = ", ".join(f"{n} {grade}" for grade, n in accuracy.tally(rows).items())
                yield f"Fits by {name} against MCMC: {grades}."
            if old := accuracy.ungraded(judged):
                yield f"Fits stored without grades: {old:,}. Delete their records to grade them."

    def __repr__(self) -> str:
        return self.describe()
