"""What a study found."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from validation.study.design import Study
from validation.study.summary import count_troubles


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
        """How many rows have a fit or a reference that raised an error."""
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
            f"Wrote results.csv, summary.csv and report.html in {self._folder}",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.describe()
