"""Which fits were close to their reference, and whether a fit alone could have told."""

from itertools import product

import pandas as pd

from ..comparison import verdict
from ..comparison.grading import worst_grade
from .design import EXACT
from .summary import COUNTED, count_troubles

SYMPTOMS = {
    "factor_uncertainty": "Uncertainty of the worst factor",
    "doubtful_share": "Share of doubtful loadings",
    "weakest_factor_share": "Variance share of the weakest factor",
    "weakest_factor_series": "Series on the weakest factor",
}
BINS = 4
PARTS = ("", "clear", "doubtful", "null")
KINDS = ("mean", "worst_mean", "sd", "worst_sd")


def judged_rows(results: pd.DataFrame) -> pd.DataFrame:
    """The fits that have a reference, with `trusted`, and a `grade` unless they are too old."""
    flags = results.reindex(columns=["trustworthy", "other_prior"]).notna()
    fits = flags["trustworthy"] & ~flags["other_prior"] & ~results["method"].str.startswith(EXACT)
    rows = results[fits & ~results["failed"]]
    trusted = ~count_troubles(rows)["untrustworthy"]
    return pd.concat(
        [rows.reindex(columns=rows.columns.union(["grade"])), trusted.rename("trusted")], axis=1
    )


def other_priors(results: pd.DataFrame) -> list[str]:
    """The methods that gave posteriors under another prior."""
    flags = results.reindex(columns=["other_prior"]).notna()
    return list(results.loc[flags["other_prior"], "method"].unique())


def tally(rows: pd.DataFrame) -> dict[str, int]:
    """How many of the judged rows have each grade, and how many have no trustworthy reference."""
    counts = {grade: int((rows["trusted"] & (rows["grade"] == grade)).sum()) for grade in COUNTED}
    return counts | {"unknown": int((~rows["trusted"]).sum())}


def ungraded(rows: pd.DataFrame) -> int:
    """How many of the judged rows were stored before there were grades."""
    return int((rows["trusted"] & rows["grade"].isna()).sum())


def by_quantity(rows: pd.DataFrame) -> dict[str, dict[str, int]]:
    """For each quantity and part, how many fits have each grade as the worst of its aspects."""
    table = {}
    for quantity, part in product(verdict.JUDGED, PARTS):
        names = ["_".join(filter(None, ("grade", quantity, part, kind))) for kind in KINDS]
        found = rows.loc[rows["trusted"], rows.columns.intersection(names)].dropna(how="all")
        worst = [worst_grade(filter(pd.notna, row)) for row in found.to_numpy()]
        if worst:
            table[verdict.label(quantity, part)] = {x: worst.count(x) for x in COUNTED}
    return table


def with_symptoms(rows: pd.DataFrame) -> pd.DataFrame:
    """Only the engine's own fits have them."""
    return rows[rows.reindex(columns=list(SYMPTOMS)).notna().all(axis=1)]


def by_symptom(rows: pd.DataFrame) -> dict[str, list[tuple[float, float, dict[str, int]]]]:
    """For each symptom, one method's rows in quartiles: the lowest value, highest and tally."""
    return {
        symptom: [
            (part[symptom].min(), part[symptom].max(), tally(part))
            for _, part in rows.groupby(-(-rows[symptom].rank(method="min") * BINS // len(rows)))
        ]
        for symptom in SYMPTOMS
    }
