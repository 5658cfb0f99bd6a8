"""What differs between two vintages of a panel, and what cannot be a vintage at all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.placing import placed
from vi_engine.model.calendars.rules import Rule
from vi_engine.model.intake.frames import KEPT_LABELS, time_order
from vi_engine.model.intake.messages import warn
from vi_engine.model.panel import as_frame, labelled_frame, take_in
from vi_engine.model.timeline import extend, period_label
from vi_engine.support.errors import InputError, listing

SAME_SERIES = 0.1  # the largest root mean square revision, in sds, under a new name


@dataclass(frozen=True)
class Changes:
    """How a new vintage differs. The counts of values cover the series that both vintages have.

    Attributes:
        added_periods: Periods that only the new vintage has.
        dropped_periods: Periods that only the old one has.
        added_series: Series that only the new vintage has.
        dropped_series: Series that only the old one has.
        renamed: Old names to new ones.
        new_values: How many values were missing, and are now observed.
        revised_values: How many observed values have changed.
        withdrawn_values: How many values were observed, and are now missing.
    """

    added_periods: list[str]
    dropped_periods: list[str]
    added_series: list[str]
    dropped_series: list[str]
    renamed: dict[str, str]
    new_values: int
    revised_values: int
    withdrawn_values: int

    def __str__(self) -> str:
        lines = [
            f"{self.new_values:,} values are new, {self.revised_values:,} revised and "
            f"{self.withdrawn_values:,} withdrawn."
        ]
        for what, names in (
            ("Added periods", self.added_periods),
            ("Dropped periods", self.dropped_periods),
            ("Added series", self.added_series),
            ("Dropped series", self.dropped_series),
        ):
            if names:
                lines.append(f"{what}: {listing(names)}.")
        lines += [f"Renamed: {old!r} is now {new!r}." for old, new in self.renamed.items()]
        return "\n".join(lines)


def compare_vintages(
    old: pd.DataFrame,
    data: Any,
    renamed: Mapping[str, str] | None,
    rules: Mapping[str, Rule],
    *,
    overlapping: bool = True,
) -> tuple[pd.DataFrame, Changes]:
    """The new vintage as a checked frame, and its changes. A bare array keeps the old labels.

    The slow series of `rules`, by their old names, are moved to their periods' last rows.
    """
    if not isinstance(renamed, Mapping | None):
        raise InputError(f"renamed must be a dict from old names to new, not {renamed!r}.")
    rules = {(renamed or {}).get(name, name): rule for name, rule in rules.items()}
    new = placed(_new_vintage(old, data), rules)
    rows = old.index.get_indexer(new.index)
    if overlapping and (rows < 0).all():
        spans = [f"{period_label(x.index[0])} to {period_label(x.index[-1])}" for x in (old, new)]
        raise InputError(
            f"The vintages share no period: the fit has {spans[0]}, and the new data {spans[1]}. "
            "Give the whole panel, history included, dated in the same way."
        )
    _check_calendar(old.index, new.index, rows)
    names = new_names(old, new, renamed or {})
    columns = new.columns.get_indexer([names.get(name, name) for name in old.columns])
    if (columns < 0).all():
        raise InputError(
            f"The vintages share no series: the fit has {listing(old.columns, 3)}, and the new "
            f"data {listing(new.columns, 3)}. Map old names to new with `renamed`."
        )
    before, after = old.to_numpy()[:, columns >= 0], new.to_numpy()[:, columns[columns >= 0]]
    earlier, later = before[rows[rows >= 0]], after[rows >= 0]
    both = ~np.isnan(earlier) & ~np.isnan(later)
    revisions = np.sum((later - earlier) ** 2, axis=0, where=both)
    spread = np.sum(
        (earlier - np.sum(earlier, 0, where=both) / np.maximum(both.sum(0), 1)) ** 2, 0, where=both
    )
    if rewritten := old.columns[columns >= 0][(revisions > spread) & (spread > 0)].tolist():
        warn(
            f"The history of {listing(rewritten)} has changed by more than its own spread. Check "
            "that both vintages have the same units and transforms."
        )
    if "reading" in old.attrs:
        new.attrs.setdefault("reading", old.attrs["reading"])
    return new, Changes(
        added_periods=[period_label(x) for x in new.index[rows < 0]],
        dropped_periods=[period_label(x) for x in old.index[~old.index.isin(new.index)]],
        added_series=new.columns.delete(columns[columns >= 0]).tolist(),
        dropped_series=old.columns[columns < 0].tolist(),
        renamed=names,
        new_values=int((~np.isnan(after)).sum() - both.sum()),
        revised_values=int((both & (earlier != later)).sum()),
        withdrawn_values=int((~np.isnan(before)).sum() - both.sum()),
    )


def _new_vintage(old: pd.DataFrame, data: Any) -> pd.DataFrame:
    """Fits of the first release kept dates that were text or numbers as labels, in any order."""
    given = labelled_frame(data)
    given = _labelled_like(old, as_frame(data)) if given is None else given
    if isinstance(old.index, pd.DatetimeIndex) or (order := time_order(old.index)) is None:
        return take_in(given)
    if (np.diff(order) < 0).any():
        raise InputError(
            f"The fit took its rows as they came, from {period_label(old.index[0])} to "
            f"{period_label(old.index[-1])}, which is not the order of time. Fit the data anew."
        )
    years = old.index.dtype.kind in "if" and old.index[-1] < 2300
    if not years and (order := time_order(given.index)) is not None:
        given = given.iloc[order]
        given.attrs = given.attrs | {KEPT_LABELS: True}
    return take_in(given)


def _check_calendar(old: pd.Index, new: pd.Index, rows: np.ndarray) -> None:
    """`rows` holds each new period's place among the old ones, or −1."""
    if (np.diff(rows[rows >= 0]) < 0).any():
        raise InputError("The new data have their periods in another order. Put the oldest first.")
    if isinstance(old, pd.DatetimeIndex) and isinstance(new, pd.DatetimeIndex) and len(new) > 1:
        before, after = (
            np.median(np.diff(x.to_numpy()) / np.timedelta64(1, "D")) for x in (old, new)
        )
        if not 0.5 < after / before < 2:
            raise InputError(
                f"The fit's periods are about {before:.3g} days apart, and the new data's "
                f"{after:.3g}. A vintage must have the same frequency."
            )


def _labelled_like(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    if new.shape[1] != old.shape[1]:
        raise InputError(
            f"The fit has {old.shape[1]} series and the new array {new.shape[1]}. Pass a "
            "DataFrame, so that series can be matched by name."
        )
    index = extend(old.index, max(len(new) - len(old), 0))[: len(new)]
    return pd.DataFrame(new.to_numpy(), index=index, columns=old.columns)


def new_names(old: pd.DataFrame, new: pd.DataFrame, given: Mapping[str, str]) -> dict[str, str]:
    """The `given` new names, and those of vanished series whose values one newcomer repeats."""
    names = {str(before): str(after) for before, after in given.items()}
    unknown = [x for x in names if x not in old] + [x for x in names.values() if x not in new]
    if unknown:
        raise InputError(
            f"renamed maps old names to new, but {listing(unknown)} is in neither role."
        )
    taken = pd.Index([names.get(name, name) for name in old.columns])
    if taken.has_duplicates:
        raise InputError(f"renamed gives two series the name {listing(taken[taken.duplicated()])}.")
    gone, come = old.columns[~taken.isin(new.columns)], new.columns[~new.columns.isin(taken)]
    if len(gone) and len(come):
        newcomers = new[come].reindex(old.index).to_numpy()
        for name in gone:
            errors = (newcomers - old[[name]].to_numpy()) ** 2
            overlap = (~np.isnan(errors)).sum(axis=0)
            mean = np.nansum(errors, axis=0) / np.maximum(overlap, 1)
            close = come[(overlap >= 8) & (mean < SAME_SERIES**2 * old[name].var())]
            if len(close) == 1 and close[0] not in names.values():
                names[name] = close[0]
    return names
