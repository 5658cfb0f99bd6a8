"""What a comparison found: scores, grades and the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from reference_mcmc.modes.challenge import Challenge
from reference_mcmc.modes.record import modes_table
from vi_engine.support.files import PathLike
from vi_engine.support.outline import Part, Table, as_html

from . import priors, verdict
from .posteriors import Posterior
from .screening import Finding


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How far each approximation is from the reference.

    Attributes:
        summary: One row for each approximation, quantity and metric, with its `value`, its
            `mc_error`, and the `noise_floor` that an exact method would be expected to score.
        reference: The reference that they were scored against.
    """

    summary: pd.DataFrame
    reference: Any
    _posteriors: dict[str, Posterior] = field(kw_only=True)
    _screened: dict[str, list[Finding]] = field(kw_only=True)
    _challenge: Challenge | None = field(default=None, kw_only=True)
    # What the approximations showed to be wrong with the reference.
    _objections: Sequence[str] = field(default=(), kw_only=True)
    # Sentences that open an approximation's paragraph.
    _remarks: Mapping[str, Sequence[str]] = field(default_factory=dict, kw_only=True)
    # Sentences that come before the paragraphs.
    _opening: Sequence[str] = field(default=(), kw_only=True)
    # Quantities that are not judged, each with a clause that says why.
    _withheld: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # What is not withheld is judged, although the reference as a whole failed its checks.
    _in_part: bool = field(default=False, kw_only=True)
    # Approximations that get these sentences, and this grade throughout, in place of their own.
    _replaced: Mapping[str, tuple[Sequence[str], str]] = field(default_factory=dict, kw_only=True)
    # Methods that gave nothing to score, each with the cause.
    _failures: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # What was decided on the way to the reference.
    _notes: Sequence[str] = field(default=(), kw_only=True)

    @property
    def trustworthy(self) -> bool:
        """Whether the reference passed its checks, and stood up to the approximations' modes."""
        return not self.reasons

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the reference is not trustworthy: its own reasons, then those of the comparison."""
        return (*self.reference.reasons, *self._objections)

    @property
    def modes(self) -> pd.DataFrame:
        """The reference's `modes` and any that were added here, with their `approximations`."""
        if self._challenge is None:
            return modes_table(None, self.reference._problem).assign(approximations="")
        audit, places = self._challenge.audit, self._challenge.places
        names = [", ".join(x for x in places if places[x] is mode) for mode in audit.modes]
        return modes_table(audit, self.reference._problem).assign(approximations=names)

    @property
    def grades(self) -> pd.DataFrame:
        """A `grade` for each `approximation`, `quantity` and `aspect`.

        It is "good", "rough" or "poor" where the draws show that, and otherwise "undecided". The
        aspects are `mean`, `sd`, `worst_mean` and `worst_sd`; for loadings and the common
        component they have `clear_`, `doubtful_` or `null_` in front.
        """
        rows = [
            (name, x.quantity, x.aspect, self._grade(name, x))
            for name, findings in self._screened.items()
            for group in verdict.grouped(findings).values()
            for x in group.values()
        ]
        return pd.DataFrame(rows, columns=["approximation", "quantity", "aspect", "grade"])

    @property
    def verdict(self) -> str:
        """A paragraph on each approximation, or only the reasons to distrust the reference."""
        failed = [f"{name}: {verdict.failure(cause)}" for name, cause in self._failures.items()]
        if not self._judges:
            return "\n\n".join([verdict.no_verdict(self.reasons), *failed])
        paragraphs = [f"{name}: {' '.join(x)}" for name, x in self._findings().items()]
        return "\n\n".join(filter(None, [" ".join(self._preface()), *paragraphs, *failed]))

    def save(self, folder: PathLike) -> None:
        """Write report.html, summary.csv, reference.nc, and vi-NAME.nc for each approximation.

        Args:
            folder: Where to write them. It is made if it does not exist, and no old file is
                replaced until all the new ones are complete.
        """
        from ..saving import save_comparison

        save_comparison(self, folder, notes=self._notes)

    @property
    def _other_priors(self) -> list[str]:
        return [name for name, x in self._posteriors.items() if x.other_prior]

    @property
    def _judges(self) -> bool:
        return self.trustworthy or self._in_part

    def _grade(self, name: str, finding: Finding) -> str:
        if not self._judges or finding.quantity in self._withheld or name in self._other_priors:
            return "undecided"
        return self._replaced[name][1] if name in self._replaced else finding.mark.grade

    def _preface(self) -> list[str]:
        across = [priors.opening(self._other_priors)] if self._other_priors else []
        return [*self._opening, *across, *verdict.withholding(self._withheld)]

    def _findings(self) -> dict[str, list[str]]:
        return {name: self._paragraph(name) for name in self._posteriors}

    def _paragraph(self, name: str) -> list[str]:
        if name in self._replaced:
            return list(self._replaced[name][0])
        judged = [x for x in self._screened[name] if x.quantity not in self._withheld]
        posterior = self._posteriors[name]
        if posterior.other_prior:
            return verdict.differences(judged, posterior.lacking, posterior.converged)
        values, foreign = self._values(name), posterior.foreign_elbo
        own = verdict.paragraph(judged, values, posterior.converged, foreign_elbo=foreign)
        return [*self._remarks.get(name, ()), *own]

    def _values(self, name: str) -> dict[tuple[str, str], float]:
        rows = self.summary[self.summary["approximation"] == name]
        return {(row.quantity, row.metric): row.value for row in rows.itertuples()}

    def _outline(self) -> list[Part]:
        grades, keys = self.grades, ["quantity", "aspect"]
        wide = grades.set_index([*keys, "approximation"])["grade"].unstack(sort=False)
        return [repr(self), Table("Grades", wide.reset_index(allow_duplicates=True), rows=120)]

    def _repr_html_(self) -> str:
        return as_html(self._outline())

    def __repr__(self) -> str:
        return f"Comparison with the {self.reference.sampler} reference\n\n{self.verdict}"


def with_failures(comparison: Comparison, causes: Mapping[str, str]) -> Comparison:
    """`comparison` with a row, and a sentence, for each method that gave nothing to score."""
    if not causes:
        return comparison
    rows = {"approximation": list(causes), "quantity": "run", "metric": "failed", "value": 1.0}
    failed = pd.DataFrame(rows).assign(message=list(causes.values()))
    summary = pd.concat([comparison.summary, failed], ignore_index=True)
    return replace(comparison, summary=summary, _failures={**comparison._failures, **causes})
