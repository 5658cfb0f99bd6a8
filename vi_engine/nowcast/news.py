"""Why a nowcast moved: its change between two vintages, split over the cells that changed."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.approximation import Approximation
from vi_engine.kernels import windows
from vi_engine.model.aggregation import aggregation_for, window_map
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import extend, period_label, rows_of
from vi_engine.nowcast.frozen import Frozen
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior.predict import MAX_STEPS, reporting_rows
from vi_engine.support.errors import DataWarning, InputError, listing


@dataclass(frozen=True, eq=False)
class News:
    """A nowcast before and after a new vintage, in the target's units.

    Attributes:
        target: The series that is nowcast.
        period: The row of the panel that is nowcast.
        before: The nowcast from the fit's own data.
        after: The nowcast from the new vintage, at the same parameters.
        impacts: A row for each new or changed value, largest impact first, with its series,
            period, kind ("release" or "revision"), actual and expected values, weight and impact.
            For a revision, `expected` is the earlier value. The impacts add up to after − before.
            Each is weight × (actual − expected), except for a small pull towards the mean with
            which uncertain loadings discount a release.
        changes: How the vintages differ. Added series have no parameters, and so no impact.
    """

    target: str
    period: Any
    before: float
    after: float
    impacts: pd.DataFrame
    changes: Changes

    def summary(self) -> str:
        """The change, its split into releases and revisions, and the ten largest impacts."""
        totals = self.impacts.groupby("kind")["impact"].sum()
        lines = [
            f"{self.target} in {period_label(self.period)}: {self.before:.6g} before, "
            f"{self.after:.6g} after, a change of {self.after - self.before:+.4g}",
            f"Releases {totals.get('release', 0):+.4g}, revisions {totals.get('revision', 0):+.4g}",
            str(self.changes),
        ]
        if len(self.impacts):
            lines += [
                "",
                self.impacts.head(10).to_string(index=False, float_format="{:.4g}".format),
            ]
        return "\n".join(lines)


def decompose(
    problem: Problem,
    q: Approximation,
    new: pd.DataFrame,
    changes: Changes,
    target: str,
    period: Any,
) -> News:
    """Apply the revisions, and then the releases, at fixed parameters and standardisation."""
    panel = problem.panel
    names = [changes.renamed.get(name, name) for name in panel.series]
    target = changes.renamed.get(str(target), str(target))
    if target not in names:
        raise InputError(f"target {target!r} is not among the fitted series: {listing(names)}.")
    column = names.index(target)
    index, row = _timeline(problem, new, column, period)
    old = panel.data.reindex(index).to_numpy()
    latest = new.reindex(index=index, columns=names).to_numpy()
    combined = pd.DataFrame(np.where(np.isnan(latest), old, latest), index, panel.series)
    aggregation_for(problem.model, combined)  # checks the new values' calendar
    stages = [old, np.where(np.isnan(old), np.nan, latest), latest]
    fits = [Frozen(problem, q, (values - panel.center) / panel.scale) for values in stages]
    means = [problem.common(x.mean, q.loading_mean) * panel.scale + panel.center for x in fits]
    nowcasts = [
        np.where(np.isnan(x), m, x)[row, column] for x, m in zip(stages, means, strict=True)
    ]

    tables = []
    for k, kind in enumerate(("revision", "release")):
        earlier, later = stages[k : k + 2]
        cells = np.nonzero((earlier != later) & ~(np.isnan(earlier) & np.isnan(later)))
        weight, impact = _impacts(problem, q, fits[k], fits[k + 1], cells, (row, column))
        own = (cells[0] == row) & (cells[1] == column)
        if not (np.isnan(earlier[row, column]) and np.isnan(later[row, column])):
            # A published target is its own nowcast, so nothing else can move it.
            weight, impact = own * 1.0, own * (nowcasts[k + 1] - nowcasts[k])
        table = {
            "series": np.array(names, dtype=object)[cells[1]],
            "period": index[cells[0]],
            "kind": kind,
            "actual": later[cells],
            "expected": (earlier if kind == "revision" else means[k])[cells],
            "weight": weight,
            "impact": impact,
        }
        tables.append(pd.DataFrame(table))
    impacts = pd.concat(tables).sort_values("impact", key=lambda x: -x.abs(), kind="stable")
    before, after = float(nowcasts[0]), float(nowcasts[2])
    return News(target, index[row], before, after, impacts.reset_index(drop=True), changes)


def _timeline(
    problem: Problem, new: pd.DataFrame, column: int, period: Any
) -> tuple[pd.Index, int]:
    """Periods that cover both vintages and the target's, and the target's row among them."""
    fitted = problem.panel.data.index
    shared = np.flatnonzero(new.index.isin(fitted))
    both = fitted.append(new.index[shared[-1] + 1 :])
    if len(unseen := new.index[~new.index.isin(both)]):
        warnings.warn(
            f"News leaves out {listing(map(period_label, unseen), 3)}: new periods count only "
            "after the fitted ones. An update takes them in.",
            DataWarning,
            stacklevel=4,
        )
    index = extend(both, MAX_STEPS)
    rows = rows_of(index, period)
    rows = rows[reporting_rows(problem, len(index))[rows, column]]
    if not len(rows):
        kind = problem.panel.aggregation.kind(column)
        which = f" in which this {kind.name} series is reported" if kind.every > 1 else ""
        raise InputError(
            f"period {period!r} is not a period{which} from {period_label(index[0])} to "
            f"{period_label(index[-1])}."
        )
    return index[: max(len(both), rows[-1] + 1)], int(rows[-1])


def _impacts(
    problem: Problem,
    q: Approximation,
    earlier: Frozen,
    later: Frozen,
    cells: tuple[np.ndarray, ...],
    target_cell: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and impacts, in the data's units, of the cells that differ between two stages.

    A cell adds h y to the shift of q(F) and H to its precision, with h = E[b/σ²], H = E[bb′/σ²].
    So the mean moves by exactly P⁻¹ Σ (h Δy − Δa H x), where a marks an observed cell, P is the
    later precision and x the cell's regressors at the earlier mean.
    """
    panel, r, (periods, series) = problem.panel, problem.model.factors, cells
    row, column = target_cell
    to_regressors = window_map(panel.aggregation.kind(column), r, problem.shapes.depth)
    window = q.loading_mean[[column]] @ to_regressors
    target = np.zeros(later.mean.size)
    windows.add_vectors(target, window * panel.scale[column], problem.presample + row, r)

    def regressors(path: np.ndarray) -> np.ndarray:
        states = np.empty((len(series), problem.shapes.states))
        for kind, members in panel.aggregation.members(series):
            states[members] = problem.regressors(path, kind)[periods[members]]
        return states

    influence = regressors(later.solve(target))
    weight = np.einsum("ck,ck->c", influence, q.weighted_mean[series])
    before, after = (x.space.problem.panel.values[cells] for x in (earlier, later))
    impact = weight * (np.nan_to_num(after) - np.nan_to_num(before))
    arrived = np.isnan(before) * 1.0 - np.isnan(after)
    moved = arrived != 0
    pull = q.weighted_square[series[moved]] @ regressors(earlier.mean)[moved][:, :, None]
    impact[moved] -= arrived[moved] * (influence[moved] * pull[:, :, 0]).sum(axis=1)
    return weight / panel.scale[series], impact
