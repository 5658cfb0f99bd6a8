"""Means, standard errors and medians of a study's rows, by cell and method."""

import pandas as pd

from ..comparison.verdict import JUDGED

COUNTED = ("good", "rough", "poor", "undecided")
# These say nothing about a fit unless its reference is trustworthy.
AGAINST_REFERENCE = (
    *(f"{quantity}_" for quantity in JUDGED),
    "grade",
    "equivalent_draws",
    "reference_selection",
    "reference_loading",
    "reference_factor",
    "remaining_gap",
)


def count_troubles(results: pd.DataFrame) -> pd.DataFrame:
    """For each row, whether it `failed`, is `unconverged` and is `untrustworthy`."""
    flags = results.reindex(columns=["converged", "trustworthy"]).astype("boolean")
    bad = ~flags.fillna(True).astype(bool)
    return pd.DataFrame(
        {
            "failed": results["failed"],
            "unconverged": bad["converged"],
            "untrustworthy": bad["trustworthy"],
        }
    )


def usable(results: pd.DataFrame) -> pd.DataFrame:
    """The rows, with distances from an untrustworthy reference blanked."""
    judged = [name for name in results if name.startswith(AGAINST_REFERENCE)]
    trusted = ~count_troubles(results)["untrustworthy"]
    blanked = results[judged].where(trusted, axis=0)
    return pd.concat([results.drop(columns=judged), blanked], axis=1)[results.columns]


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """Counts, and for each measure X its mean `X`, `X_se` and `X_median`; of floors, the mean.

    For each column G of grades, `G_good` and so on count the fits that have that grade.
    """
    names = [*results.columns[: results.columns.get_loc("replicate")], "method"]
    keys = results.groupby(names, sort=False, dropna=False).ngroup()
    counts = count_troubles(results).groupby(keys, sort=False)
    rows = usable(results)
    grades = rows.filter(regex="^grade")
    measures = rows.drop(columns=[*names, "replicate", "seed", *grades]).select_dtypes("number")
    groups = measures.groupby(keys, sort=False)
    mean, error, median = groups.mean(), groups.sem(), groups.median()
    shown = measures.columns[~measures.columns.str.endswith("_floor")]
    tables = [mean, error[shown].add_suffix("_se"), median[shown].add_suffix("_median")]
    tables += [
        grades.isin([x]).groupby(keys, sort=False).sum().add_suffix(f"_{x}") for x in COUNTED
    ]
    order = [x + end for x in measures for end in ("", "_se", "_median") if not end or x in shown]
    order += [f"{name}_{x}" for name in grades for x in COUNTED]
    scores = pd.concat(tables, axis=1)[order]
    cells = results[names].groupby(keys, sort=False).first()
    table = pd.concat([cells, counts.size().rename("replicates"), counts.sum(), scores], axis=1)
    return table.copy().reset_index(drop=True)  # the copy is in one piece, which pandas asks for
