"""News for some targets: the revisions and then the releases, at fixed parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.messages import warn
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend
from vi_engine.nowcast.frozen import Frozen
from vi_engine.nowcast.impacts import Impacts, Step
from vi_engine.nowcast.news import OTHER, REWEIGHTING, SHOCKS, News
from vi_engine.nowcast.placing import joint_index, laid_over, same_data, under_new_names
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior.periods import Periods, columns_of, several
from vi_engine.posterior.scenario import with_data
from vi_engine.support.errors import InputError, listing

KINDS = ("revision", "release")


@dataclass(frozen=True)
class Asked:
    """The arguments of `news` that say what to explain."""

    target: Any
    period: Any
    groups: Any


def decompose(
    problem: Problem,
    freeze: Callable[[Problem], Frozen],
    new: pd.DataFrame,
    changes: Changes,
    asked: Asked,
) -> list[News]:
    """The `News` of each target in each period, from the data of `problem` to the vintage `new`."""
    problem = under_new_names(problem, changes.renamed)
    group_of = _groups(asked.groups, problem.panel.series, changes.renamed)
    index = joint_index(problem.panel.data.index, new.index, backwards=False)
    latest = laid_over(problem, new, index)
    cells = _targets(latest, asked, changes.renamed)
    index = extend(index, max(0, *(row + 1 - len(index) for row, _ in cells)))
    old, last = problem.panel.data.reindex(index), latest.panel.data.reindex(index)
    revised = last.where(old.notna())
    if revised.isna().all(axis=None):
        raise InputError("The new vintage keeps none of the earlier values. Give the whole panel.")
    problems = [with_data(latest, frame) for frame in (old, revised, last)]
    stages = [freeze(problems[0])]
    for later in problems[1:]:
        stages.append(stages[-1] if same_data(stages[-1].problem, later) else freeze(later))
    steps = {
        k: Step(*stages[k : k + 2]) for k in range(len(KINDS)) if stages[k] is not stages[k + 1]
    }
    panel, results = latest.panel, []
    data = [x.panel.data.to_numpy() for x in problems]
    means = [
        np.where(np.isnan(y), x.forecast(len(index))[1] * panel.scale + panel.center, y)
        for x, y in zip(stages, data, strict=True)
    ]
    for row, column in cells:
        nowcasts = [float(x[row, column]) for x in means]
        parts, tables = [], [_table(latest, index, (np.zeros(0, int),) * 2, "release", [[]] * 4)]
        for k, step in steps.items():
            at, scale = step.changed, panel.scale[column]
            if np.isnan(data[k][row, column]) and np.isnan(data[k + 1][row, column]):
                parts.append(found := step.impacts(row, column))
                weight, impact = found.weight * scale / panel.scale[at[1]], found.impact * scale
            else:  # A published target is its own nowcast, so nothing else can move it.
                weight = ((at[0] == row) & (at[1] == column)) * 1.0
                impact = weight * (nowcasts[k + 1] - nowcasts[k])
            numbers = [data[k + 1][at], means[k][at], weight, impact]
            tables.append(_table(latest, index, at, KINDS[k], numbers))
        impacts = _joined(tables, _reweighting(latest, parts) * panel.scale[column])
        if group_of is not None:
            known = impacts["series"].isin(panel.series)
            impacts["group"] = impacts["series"].map(group_of).fillna(OTHER).where(known, SHOCKS)
        target, period = panel.series[column], index[row]
        results.append(News(target, period, nowcasts[0], nowcasts[2], impacts, changes))
    return results


def _targets(problem: Problem, asked: Asked, renamed: Mapping[str, str]) -> list[tuple[int, int]]:
    """The (row, column) of each target in each period."""
    targets, wanted = (list(x) if several(x) else [x] for x in (asked.target, asked.period))
    names = [renamed.get(str(name), str(name)) for name in targets]
    columns, periods = columns_of(problem.panel.series, names, "target"), Periods(problem)
    if not wanted:
        raise InputError("period names no period.")
    cells = [(int(periods.rows(x, column)[-1]), int(column)) for column in columns for x in wanted]
    return list(dict.fromkeys(cells))


def _table(
    problem: Problem, index: pd.Index, at: tuple[np.ndarray, ...], kind: str, numbers: list[Any]
) -> pd.DataFrame:
    labels = {"series": problem.panel.data.columns.to_numpy()[at[1]], "period": index[at[0]]}
    columns = zip(("actual", "expected", "weight", "impact"), numbers, strict=True)
    return pd.DataFrame({**labels, "kind": kind, **{k: np.array(x, float) for k, x in columns}})


def _reweighting(problem: Problem, parts: list[Impacts]) -> pd.Series:
    """The impact of new weights on each series' older values and on each factor's shocks."""
    names = problem.panel.series + [f"shocks to factor {x}" for x in problem.factor_labels]
    total = sum((np.r_[x.of_series, x.of_shocks] for x in parts), np.zeros(len(names)))
    return pd.Series(total, names)[total != 0]


def _joined(tables: list[pd.DataFrame], reweighting: pd.Series) -> pd.DataFrame:
    """One table, largest impact first. The first of `tables` is empty, and gives the columns."""
    impacts = pd.concat(tables[1:] or tables, ignore_index=True)
    if count := len(reweighting):
        if impacts["period"].dtype.kind == "i":
            impacts["period"] = impacts["period"].astype("Int64")
        rows = np.arange(len(impacts), len(impacts) + count)
        impacts = impacts.reindex(np.arange(rows[-1] + 1))
        impacts.loc[rows, "series"], impacts.loc[rows, "kind"] = reweighting.index, REWEIGHTING
        impacts.loc[rows, "impact"] = reweighting.to_numpy()
    impacts = impacts.sort_values("impact", key=lambda x: -x.abs(), kind="stable")
    return impacts.reset_index(drop=True)


def _groups(given: Any, series: list[str], renamed: Mapping[str, str]) -> dict[str, str] | None:
    """The group of each series that has one, from a mapping in either direction."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            "groups must be a dict from series to groups, or from groups to lists of series, not "
            f"{type(given).__name__}."
        )
    groups: dict[str, str] = {}
    for key, value in given.items():
        for name, group in [(x, key) for x in value] if several(value) else [(key, value)]:
            name = renamed.get(str(name), str(name))
            if not pd.isna(group) and groups.setdefault(name, str(group)) != str(group):
                raise InputError(f"groups puts {name!r} in both {groups[name]!r} and {group!r}.")
    unknown = sorted(groups.keys() - set(series))
    if len(unknown) == len(groups):
        raise InputError(f"groups names none of the fitted series: {listing(series)}.")
    if unknown:
        warn(f"groups names {listing(unknown)}, which the fit does not have.")
    return groups
