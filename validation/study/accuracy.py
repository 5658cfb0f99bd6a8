"""Which fits were close to their reference, and whether a fit alone could have told."""

import pandas as pd

from ..comparison import verdict
from .summary import count_troubles

SYMPTOMS = {
    "factor_uncertainty": "Uncertainty of the worst factor",
    "doubtful_share": "Share of doubtful loadings",
    "weakest_factor_share": "Variance share of the weakest factor",
    "weakest_factor_series": "Series on the weakest factor",
}
CRITERIA = (
    ("inclusion", "mean_error"),
    ("common_component", "mean_error"),
    ("common_component", "sd_ratio"),
)
BINS = 4


def judged_rows(results: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a reference, with `trusted` and their worst `grade` over CRITERIA."""
    rows = results[results["trustworthy"].notna() & ~results["failed"]]
    trusted = ~count_troubles(rows)["untrustworthy"]
    grades = [
        _worst_grade(row) if good else None
        for row, good in zip(rows.to_dict("records"), trusted, strict=True)
    ]
    return rows.assign(trusted=trusted, grade=grades)


def _worst_grade(row: dict[str, float]) -> str | None:
    grades = [verdict.grade(*x, row.get("_".join(x), float("nan"))) for x in CRITERIA]
    return max(filter(None, grades), key=verdict.GRADES.index, default=None)


def tally(rows: pd.DataFrame) -> dict[str, int]:
    """How many of the judged rows have each grade, and how many have no trustworthy reference."""
    counts = {grade: int((rows["grade"] == grade).sum()) for grade in verdict.GRADES}
    return counts | {"unknown": int((~rows["trusted"]).sum())}


def by_symptom(rows: pd.DataFrame) -> dict[str, list[tuple[float, float, dict[str, int]]]]:
    """For each symptom, one method's rows in quartiles: the lowest value, highest and tally."""
    return {
        symptom: [
            (part[symptom].min(), part[symptom].max(), tally(part))
            for _, part in rows.groupby(-(-rows[symptom].rank(method="min") * BINS // len(rows)))
        ]
        for symptom in SYMPTOMS
    }
