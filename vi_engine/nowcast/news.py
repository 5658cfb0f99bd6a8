"""Why nowcasts moved: their changes between two vintages, split over the cells that changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vi_engine.model.timeline import period_label
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior.periods import rows_in
from vi_engine.support.errors import InputError, one_of
from vi_engine.support.outline import Table, as_html, as_text

REWEIGHTING = "reweighting"
OTHER, SHOCKS = "other", "factors' shocks"  # the groups of what was given none


def checked_key(impacts: pd.DataFrame, by: Any) -> str:
    """The column by which to add `impacts` up."""
    if one_of("by", by, ("series", "group", "kind")) not in impacts:
        raise InputError("Totals by group need groups= (--groups) in the call of news.")
    return by


@dataclass(frozen=True, eq=False)
class News:
    """A nowcast before and after a new vintage, in the target's units.

    Attributes:
        target: The series that is nowcast.
        period: The row of the panel that is nowcast.
        before: The nowcast from the earlier data.
        after: The nowcast from the new vintage, at the same parameters.
        impacts: A row for each new or changed value, largest impact first, with its series,
            period, kind ("release" or "revision"), actual and expected values, weight and impact.
            For a revision, `expected` is the earlier value. The impacts add up to after − before.
            Each is weight × (actual − expected), except for a small pull towards the mean with
            which uncertain loadings discount a release. With Student-t tails or stochastic
            volatility, rows of the kind "reweighting" hold what follows from new weights on a
            series' older values or on a factor's shocks, and a revision's impact includes the
            change in its own weight.
        changes: How the vintages differ. Added series have no parameters, and so no impact.
    """

    target: str
    period: Any
    before: float
    after: float
    impacts: pd.DataFrame
    changes: Changes

    def totals(self, by: str = "series") -> pd.Series:
        """The impacts added up, largest first.

        Args:
            by: "series", "kind", or "group" if `news` was given groups.

        Returns:
            The impact of each, which together make the whole change.
        """
        totals = self.impacts.groupby(checked_key(self.impacts, by), sort=False)["impact"].sum()
        return totals.sort_values(key=lambda x: -x.abs(), kind="stable")

    def _heading(self) -> str:
        totals = self.totals("kind")
        split = (
            f"Releases {totals.get('release', 0):+.4g}, revisions {totals.get('revision', 0):+.4g}"
        )
        if REWEIGHTING in totals:
            split += f", new weights on older values and on shocks {totals[REWEIGHTING]:+.4g}"
        return (
            f"{self.target} in {period_label(self.period)}: {self.before:.6g} before, "
            f"{self.after:.6g} after, a change of {self.after - self.before:+.4g}\n"
            f"{split}\n{self.changes}"
        )

    def _tables(self) -> list[Table]:
        tables = [Table("Largest impacts", self.impacts, rows=10)]
        if "group" in self.impacts:
            tables.insert(0, Table("By group", self.totals("group").reset_index()))
        return tables if len(self.impacts) else []

    def summary(self) -> str:
        """The change, its split by kind and by any groups, and the ten largest impacts."""
        return as_text([self._heading(), *self._tables()])

    def _repr_html_(self) -> str:
        return as_html([self._heading(), *self._tables()])


@dataclass(frozen=True, eq=False, repr=False)
class NewsTable:
    """The news of several targets or periods. `table[target, period]` is one `News`.

    Attributes:
        parts: The `News` of each target in each period. Iterating over the table gives them too.
    """

    parts: tuple[News, ...]

    def __iter__(self) -> Iterator[News]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, key: tuple[str, Any]) -> News:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"Pick news by [target, period], not by {key!r}.")
        own = [news for news in self.parts if news.target == str(key[0])]
        index = pd.Index([news.period for news in own])
        monthly = isinstance(index, pd.DatetimeIndex) and all(
            index.is_month_start | index.is_month_end
        )
        if not own or not len(rows := rows_in(index, key[1], int(monthly))):
            raise InputError(f"There is no news of {key[0]!r} in {period_label(key[1])} here.")
        return max((own[k] for k in rows), key=lambda news: news.period)

    @property
    def changes(self) -> Changes:
        """How the vintages differ."""
        return self.parts[0].changes

    @property
    def nowcasts(self) -> pd.DataFrame:
        """A row for each `target` and `period`, with its `before`, `after` and `change`."""
        rows = [(x.target, x.period, x.before, x.after, x.after - x.before) for x in self]
        return pd.DataFrame(rows, columns=["target", "period", "before", "after", "change"])

    @property
    def impacts(self) -> pd.DataFrame:
        """All the tables of impacts, one under another, after a `target` and a `target_period`."""
        keys, names = [(x.target, x.period) for x in self], ["target", "target_period"]
        joined = pd.concat([x.impacts for x in self], keys=keys, names=[*names, None])
        return joined.reset_index(names).reset_index(drop=True)

    def totals(self, by: str = "series") -> pd.DataFrame:
        """The impacts added up.

        Args:
            by: "series", "kind", or "group" if `news` was given groups.

        Returns:
            A row for each, and a column for each target and period that adds up to its change.
        """
        columns = {(x.target, x.period): x.totals(by) for x in self}
        return pd.concat(columns, axis=1, names=["target", "period"], sort=False).fillna(0.0)

    def _tables(self) -> list[Table]:
        by = "group" if "group" in self.parts[0].impacts else "series"
        totals = self.totals(by)
        totals.columns = [f"{target} {period_label(period)}" for target, period in totals.columns]
        shares = (totals.abs() / totals.abs().sum()).max(axis=1)
        totals = totals.loc[shares.sort_values(ascending=False, kind="stable").index]
        tables = [Table("Nowcasts", self.nowcasts, rows=len(self))]
        tables.append(Table(f"Largest impacts, by {by}", totals.reset_index(), rows=10))
        return tables[: 2 if len(totals) else 1]

    def summary(self) -> str:
        """Each nowcast's change, and the largest impacts by group or else by series."""
        return as_text([str(self.changes), *self._tables()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html([str(self.changes), *self._tables()])
