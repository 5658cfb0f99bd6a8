"""The methods that follow the data at fixed parameters, which fits and applied fits share."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vi_engine.model.calendars.merging import frames_in
from vi_engine.model.intake.messages import warn
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import period_label
from vi_engine.nowcast.decompose import Asked, decompose
from vi_engine.nowcast.frozen import Frozen, freeze
from vi_engine.nowcast.news import News, NewsTable
from vi_engine.nowcast.placing import joint_index, laid_over, same_data, trimmed, under_new_names
from vi_engine.nowcast.vintages import compare_vintages
from vi_engine.posterior.outlook import Outlook
from vi_engine.posterior.periods import several
from vi_engine.posterior.predicting import Predicting
from vi_engine.robust.frozen import settle
from vi_engine.support.errors import InputError, listing

if TYPE_CHECKING:
    from vi_engine.applied import Applied
    from vi_engine.result import Fit


class Following(Predicting):
    """A fit's parameters, and one vintage of the data."""

    if TYPE_CHECKING:

        @property
        def _fitted(self) -> "Fit": ...

        @property
        def _frozen(self) -> Frozen: ...

        @property
        def data(self) -> pd.DataFrame: ...

    def apply(self, data: Any, *, renamed: Mapping[str, str] | None = None) -> "Applied":
        """Take other data at the same parameters and standardisation, with no refit.

        With Student-t tails or stochastic volatility, the weights and the volatility are inferred
        again, so an outlier in a release is discounted.

        Args:
            data: A whole panel, history included: a new vintage, or other periods of the same
                series. Series that the fit has not seen are left out, with a warning.
            renamed: Old names to new ones. A series whose values reappear under a new name is
                recognised without it.

        Returns:
            An `Applied`, whose forecasts are the `after` of `news` for the same data.
        """
        from vi_engine.applied import Applied

        rules = self._problem.model.aggregation
        frame, changes = compare_vintages(self.data, data, renamed, rules, overlapping=False)
        if changes.added_series:
            warn(
                f"The fit has no parameters for {listing(changes.added_series)}, so they are left "
                "out. An update takes them in."
            )
        problem = under_new_names(self._problem, changes.renamed)
        index = joint_index(problem.panel.data.index, frame.index, backwards=True)
        own = np.flatnonzero(index.isin(frame.index))
        problem = laid_over(problem, frame, index[: own[-1] + 1])
        return Applied(self._fitted, self._freeze(problem), int(own[0]), changes)

    def news(
        self,
        data: Any,
        *,
        target: Any,
        period: Any,
        renamed: Mapping[str, str] | None = None,
        groups: Any = None,
    ) -> Any:
        """How a new vintage moves nowcasts, and why. The parameters stay as fitted.

        Args:
            data: The whole new vintage, history included.
            target: The series to nowcast, or a list of them.
            period: Its period, or a list of them. One that spans several rows, such as "2016Q4" in
                a monthly panel, means the last of them in which the target is reported.
            renamed: Old names to new ones. A series whose values reappear under a new name is
                recognised without it.
            groups: A dict from series to groups, or from groups to lists of series. The impacts
                then have a column `group`, which is "other" for a series that it leaves out.

        Returns:
            A `News`: the nowcast before and after, and the impact of each new or revised value.
            If `target` or `period` is a list, a `NewsTable` of each target in each period.
        """
        rules = self._problem.model.aggregation
        frame, changes = compare_vintages(self.data, data, renamed, rules)
        found = decompose(
            self._problem, self._freeze, frame, changes, Asked(target, period, groups)
        )
        return NewsTable(tuple(found)) if several(target) or several(period) else found[0]

    def track(
        self,
        vintages: Mapping[Any, Any] | Iterable[Any],
        *,
        target: str,
        period: Any,
        renamed: Mapping[str, str] | None = None,
        groups: Any = None,
    ) -> dict[Any, News]:
        """Follow one nowcast through a run of vintages, at fixed parameters.

        Args:
            vintages: The later vintages, oldest first: a dict by date or name, or a list.
            target, period, groups: As in `news`, for one target and one period.
            renamed: Old names to new ones. Each counts in the vintage that first lacks the old.

        Returns:
            The `News` of each vintage against the one before, for `plot_vintages`. Those of a
            list are numbered from 1.
        """
        if several(target) or several(period):
            raise InputError("track follows one target in one period. news takes several.")
        if isinstance(vintages, list | tuple):
            vintages = dict(enumerate(vintages, 1))
        if not isinstance(vintages, Mapping) or not vintages:
            raise InputError("vintages must be a dict or a list of one or more whole panels.")
        current, run, waiting = self, {}, dict(renamed or {})
        for label, data in vintages.items():
            try:
                names = {str(name) for frame in frames_in(data) or () for name in frame}
                names |= set(map(str, getattr(data, "columns", ())))
                due = {old: waiting.pop(old) for old in list(waiting) if str(old) not in names}
                news = current.news(data, target=target, period=period, renamed=due, groups=groups)
                current = current.apply(data, renamed=due)
            except InputError as error:
                raise InputError(f"Vintage {period_label(label)}: {error}") from None
            run[label], target = news, news.target
            groups = _regrouped(groups, news.changes.renamed)
        if waiting:
            raise InputError(f"renamed has {listing(waiting)}, which the last vintage still has.")
        return run

    def _freeze(self, problem: Problem) -> Frozen:
        """The factors given the data of `problem`. Its weights always start from the fit's."""
        fitted, q = self._fitted._problem, self._fitted._point
        if error_options(problem.model) and not same_data(problem, fitted):
            if same_data(problem, self._problem):
                q = self._frozen.q
            else:
                found = settle(fitted, self._fitted._solution.q, trimmed(problem))
                q = replace(found, loading_mean=q.loading_mean)
        return freeze(fitted, q, problem)

    def _factor_scale(self) -> np.ndarray:
        """(r,): what the fit's corrections multiply the mean-field factors by."""
        fit = self._fitted
        own, shown = (x[fit._problem.presample :] for x in (fit._point.path_mean, fit._means.path))
        size = (own**2).sum(axis=0)
        return np.divide((own * shown).sum(axis=0), size, out=np.ones_like(size), where=size > 0)

    def _expected(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        frozen = self._freeze(outlook.assumed) if outlook.given.any() else self._frozen
        factors, values = (x[outlook.begin :] for x in frozen.forecast(outlook.periods))
        return factors * self._factor_scale(), values


def _regrouped(groups: Any, renamed: Mapping[str, str]) -> Any:
    """Checked `groups`, in either direction, with the series under their new names."""
    if groups is None or not renamed:
        return groups
    pairs = [
        pair
        for key, value in groups.items()
        for pair in ([(x, key) for x in value] if several(value) else [(key, value)])
    ]
    return {renamed.get(str(name), name): group for name, group in pairs}
