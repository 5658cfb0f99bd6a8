"""What a study found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from vi_engine.support.errors import InputError, listing
from vi_engine.support.outline import Part, Table, as_html, shortened

from . import accuracy, labels, paper
from .design import Study
from .replicate import ENDED, LOST
from .summary import count_troubles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LISTED_FAILURES = 5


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
    _notes: Sequence[str] = field(default=(), kw_only=True)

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

    @property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each method that a reference can judge.

        It counts the rows that `failed` and those `scored` by a trustworthy reference, and of
        these the `unconverged` and the `good`. Over them it has the geometric means of `seconds`
        and of three errors, and the mean of `compile_seconds`.
        """
        from .leaderboard import standings

        return standings(self._study, self.results)

    def plot(self) -> "Figure":
        """Plot each method's error against its time, as in `leaderboard`, and by problem.

        Returns:
            A Matplotlib figure.
        """
        from .leaderboard import plot_leaderboard, scored_rows

        if scored_rows(self._study, self.results).empty:
            raise InputError("There is nothing to plot: no row has a trustworthy reference.")
        return plot_leaderboard(self._study, self.results)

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
            *self._failures(),
            *self._notes,
            *self._findings(),
            f"Wrote results.csv, summary.csv and report.html in {self._folder}",
        ]
        return "\n".join(lines)

    def _failures(self) -> Iterator[str]:
        failed = self.results[self.results["failed"]]
        for name, rows in list(failed.groupby("method", sort=False))[:LISTED_FAILURES]:
            first = shortened(rows["message"].iloc[0], 300)
            yield f"Failed rows of {name}: {len(rows):,}. The first: {first}"
        if lost := int(failed["message"].isin([LOST, ENDED]).sum()):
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
            if other := accuracy.other_priors(self.results):
                yield (
                    f"Not graded: {listing(other)}. Under another prior, scores are differences "
                    "between models, and not errors."
                )

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        study, summary = self._study, self.summary
        cells = labels.cell_labels(study.cells, short=True).values()
        shown = [x for x in labels.HEADLINES if x in summary and summary[x].notna().any()]
        means = summary[["method", *shown]].rename(columns=lambda x: labels.MEASURES.get(x, [x])[0])
        means.insert(0, "cell", [label for label in cells for _ in study.methods])
        outline: list[Part] = [self.describe(), Table("Means by cell and method", means)]
        return as_html(outline)
