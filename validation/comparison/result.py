"""What a comparison found: scores, grades and the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from reference_mcmc.modes.challenge import Challenge
from reference_mcmc.modes.record import modes_table

from . import verdict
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
        if not self._judges:
            return verdict.no_verdict(self.reasons)
        paragraphs = [f"{name}: {' '.join(x)}" for name, x in self._findings().items()]
        return "\n\n".join(filter(None, [" ".join(self._preface()), *paragraphs]))

    @property
    def _judges(self) -> bool:
        return self.trustworthy or self._in_part

    def _grade(self, name: str, finding: Finding) -> str:
        if not self._judges or finding.quantity in self._withheld:
            return "undecided"
        return self._replaced[name][1] if name in self._replaced else finding.mark.grade

    def _preface(self) -> list[str]:
        return [*self._opening, *verdict.withholding(self._withheld)]

    def _findings(self) -> dict[str, list[str]]:
        return {name: self._paragraph(name) for name in self._posteriors}

    def _paragraph(self, name: str) -> list[str]:
        if name in self._replaced:
            return list(self._replaced[name][0])
        judged = [x for x in self._screened[name] if x.quantity not in self._withheld]
        converged = getattr(self._posteriors[name].source, "converged", True)
        own = verdict.paragraph(judged, self._values(name), converged)
        return [*self._remarks.get(name, ()), *own]

    def _values(self, name: str) -> dict[tuple[str, str], float]:
        rows = self.summary[self.summary["approximation"] == name]
        return {(row.quantity, row.metric): row.value for row in rows.itertuples()}

    def __repr__(self) -> str:
        return f"Comparison with the {self.reference.sampler} reference\n\n{self.verdict}"
