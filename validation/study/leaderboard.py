"""Each method's error against its time, over the problems that have a trustworthy reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from ..plots import style
from .accuracy import judged_rows
from .design import Method, Study
from .labels import cell_labels
from .summary import count_troubles

ERRORS = {
    "inclusion_mean_error": "Inclusion probabilities:\nmean error",
    "common_component_error": "Common component:\nerror of the means, in sds",
    "dynamics_distance": "Dynamics:\ntotal variation distance",
}
BY_PROBLEM = "common_component_error"
LEAST_ERROR = 1e-4  # smaller ones count as this, or one zero would decide a geometric mean
MOST_PROBLEMS = 12  # that get panels of their own


def scored_rows(study: Study, results: pd.DataFrame) -> pd.DataFrame:
    """The rows that a trustworthy reference has judged, with their cell's `position`.

    A fit makes draws only when asked, so their time is added: the other methods' includes theirs.
    """
    position = np.arange(len(results)) // (study.replicates * len(study.methods))
    rows = judged_rows(results.assign(position=position))
    worth = ["equivalent_draws", "equivalent_draws_floor"]
    overlap = ["scaled_transition_accuracy", "scaled_transition_accuracy_floor"]
    needed = rows.columns.union(["compile_seconds", "draw_seconds", *worth, *overlap, *ERRORS])
    rows = rows[rows["trusted"]].reindex(columns=needed).copy()
    rows[[BY_PROBLEM, f"{BY_PROBLEM}_floor"]] = rows[worth].to_numpy(float) ** -0.5
    rows[["dynamics_distance", "dynamics_distance_floor"]] = 1 - rows[overlap].to_numpy(float)
    return rows.assign(seconds=rows["seconds"] + rows["draw_seconds"].fillna(0))


def standings(study: Study, results: pd.DataFrame) -> pd.DataFrame:
    """A row for each method that a reference can judge: counts, and geometric means."""
    rows, table = scored_rows(study, results), []
    for name in (x.name for x in study.methods if x.judged):
        own, every = rows[rows["method"] == name], results[results["method"] == name]
        table.append(
            {
                "method": name,
                "scored": len(own),
                "failed": int(every["failed"].sum()),
                "unconverged": int(count_troubles(own)["unconverged"].sum()),
                "good": int((own["grade"] == "good").sum()),
                "seconds": _typical(own["seconds"]),
                "compile_seconds": own["compile_seconds"].mean(),
                **{x: _typical(own[x]) for x in ERRORS},
            }
        )
    return pd.DataFrame(table)


def _typical(values: pd.Series) -> float:
    return float(np.exp(np.log(values.astype(float).clip(LEAST_ERROR)).mean()))


def floor_of(rows: pd.DataFrame, error: str) -> float:
    """What noise alone would score: in each replicate, the least floor of any of its methods."""
    if f"{error}_floor" not in rows:
        return np.nan
    return _typical(rows.groupby(["position", "replicate"])[f"{error}_floor"].min())


def plot_leaderboard(study: Study, results: pd.DataFrame) -> Figure:
    """Above, three errors over all the problems. Below, one of them for each problem."""
    rows = scored_rows(study, results)
    errors, marks = [x for x in ERRORS if rows[x].notna().any()], _marks(study.methods)
    labels = list(cell_labels(study.cells, short=True).values())
    shown = len(labels) if 1 < len(labels) <= MOST_PROBLEMS else 0
    lines = -(-shown // 4)
    figure = Figure(figsize=(style.WIDTH, 4.3 + 2.2 * lines), layout="constrained")
    grid = figure.add_gridspec(
        1 + bool(shown), 1, height_ratios=[3.4, 2.2 * lines][: 1 + bool(shown)]
    )
    large = grid[0].subgridspec(1, max(len(errors), 1))
    for position, error in enumerate(errors):
        _panel(figure.add_subplot(large[position]), rows, error, marks, ERRORS[error], 7.5)
    first = None
    for position, label in enumerate(labels[:shown]):
        if first is None:
            small = grid[1].subgridspec(lines, min(shown, 4))
        ax = figure.add_subplot(small[position], sharex=first, sharey=first)
        first = first or ax
        own = rows[rows["position"] == position]
        _panel(ax, own, BY_PROBLEM, marks, style.label(label), 6)
        if own.empty:
            why = "No trustworthy reference,\nor no result"
            ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center", color=style.GREY, size=9)
        if position % 4 == 0:
            ax.set_ylabel("Common component:\nerror of the means", fontsize=9)
    for ax in figure.axes:
        _tick(ax)
    _legend(figure, rows, marks)
    figure.supxlabel("Seconds, without compilation", fontsize=10)
    return style.finish(figure)


def _marks(methods: Sequence[Method]) -> dict[str, dict[str, Any]]:
    """A shape for each kind of method, and the colour that it has throughout the report."""
    colours, marks = style.colours([x.name for x in methods]), {}
    for x in (x for x in methods if x.judged):
        shape = "o" if x.variational else "s" if x.svi else "^" if x.sample else "D"
        marks[x.name] = {"marker": shape, "color": colours[x.name], "ls": "", "mew": 1.4}
    return marks


def _panel(
    ax: Axes, rows: pd.DataFrame, error: str, marks: dict[str, Any], title: str, size: float
) -> None:
    ax.set(xscale="log", yscale="log")
    rows = rows[rows[error].notna()]
    for name, own in rows.groupby("method", sort=False):
        hollow: Any = {"mfc": "none"} if count_troubles(own)["unconverged"].any() else {}
        ax.plot(_typical(own["seconds"]), _typical(own[error]), **marks[name], ms=size, **hollow)
    if np.isfinite(floor := floor_of(rows, error)):
        ax.axhline(floor, color=style.GREY, lw=1, ls="--")
    ax.margins(0.1)
    style.restyle(ax)
    style.title(ax, title)


def _tick(ax: Axes) -> None:
    """At least two plain numbers on each axis."""
    for axis, (low, high), limit in (
        (ax.xaxis, ax.get_xlim(), ax.set_xlim),
        (ax.yaxis, ax.get_ylim(), ax.set_ylim),
    ):
        spare = max(12 * low / high, 1) ** 0.5
        limit(low / spare, high * spare)
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 3), numticks=9))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure, rows: pd.DataFrame, marks: dict[str, Any]) -> None:
    """A method that was not scored everywhere says so, as its mean is over other problems."""
    counts, handles = rows["method"].value_counts(), {}
    total = len(rows[["position", "replicate"]].drop_duplicates())
    for name, mark in marks.items():
        count = counts.get(name, 0)
        suffix = f" ({count} of {total})" if count < total else ""
        handles[style.label(name) + suffix] = Line2D([], [], **mark)
    if count_troubles(rows)["unconverged"].any():
        hollow: Any = {"marker": "o", "ls": "", "mfc": "none", "color": style.GREY}
        handles["hollow: a run did not converge"] = Line2D([], [], **hollow)
    handles["noise floor"] = Line2D([], [], color=style.GREY, lw=1, ls="--")
    style.legend(figure, handles)
