"""Means, standard errors and medians of a study's rows, by cell and method."""

import pandas as pd

from .design import CELL_COLUMNS
from .replicate import METRICS

KEYS = [*CELL_COLUMNS, "method"]
# These say nothing about a fit unless its reference is trustworthy.
AGAINST_REFERENCE = (
    *(f"{quantity}_" for quantity in METRICS),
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
    return results.assign(**{name: results[name].where(trusted) for name in judged})


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """Counts, and for each measure X its mean `X`, `X_se` and `X_median`; of floors, the mean."""
    keys = [results[key] for key in KEYS]
    counts = count_troubles(results).groupby(keys, sort=False)
    measures = usable(results).drop(columns=[*KEYS, "replicate", "seed"]).select_dtypes("number")
    groups = measures.groupby(keys, sort=False)
    mean, error, median = groups.mean(), groups.sem(), groups.median()
    columns = {"replicates": counts.size(), **counts.sum()}
    for name in measures:
        columns[name] = mean[name]
        if not name.endswith("_floor"):
            columns |= {f"{name}_se": error[name], f"{name}_median": median[name]}
    return pd.DataFrame(columns).reset_index()
