"""The figures of a study's report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..comparison import grading
from ..plots import style
from .accuracy import SYMPTOMS
from .design import Study
from .labels import MEASURES, cell_labels
from .paper import DIFFERENT

MOST_NAMED_CELLS = 100


def plot_cells(study: Study, summary: pd.DataFrame, measures: Sequence[str]) -> Figure:
    """A panel for each measure: every cell's means ± 2 standard errors, floors and paper's best."""
    palette = style.colours([method.name for method in study.methods])
    rows = np.arange(len(study.cells))
    height = 1.0 + min(len(rows), MOST_NAMED_CELLS) * (0.17 if len(rows) > 24 else 0.3)
    figure, axes = style.panels(len(measures), len(measures), height, sharey=True)
    offsets = np.linspace(-0.4, 0.4, len(palette) + 2)[1:-1]
    handles = {name: _dot(colour) for name, colour in palette.items()}
    for ax, measure in zip(axes, measures, strict=True):
        marks = {
            f"paper_best_{measure}": ("the paper's best entry", style.INK),
            f"{measure}_floor": ("an exact method", style.GREY),
        }
        for (name, colour), offset in zip(palette.items(), offsets, strict=True):
            own = summary[summary["method"] == name]
            errors = 2 * own[f"{measure}_se"].fillna(0)
            ax.errorbar(own[measure], rows + offset, xerr=errors, fmt="o", ms=3, lw=0.7, c=colour)
            for column in own.columns.intersection(list(marks)):
                meaning, ink = marks[column]
                (handles[meaning],) = ax.plot(own[column], rows, "|", ms=9, color=ink)
        for row in rows[:MOST_NAMED_CELLS:2]:
            ax.axhspan(row - 0.5, row + 0.5, color=style.PALE, alpha=0.3, lw=0, zorder=0)
        ax.tick_params(labeltop=len(rows) > 24, left=False)
        ax.locator_params(axis="x", nbins=5)
        style.title(ax, MEASURES[measure][0].replace(": ", ":\n"))
    names = [style.label(x, 60) for x in cell_labels(study.cells, short=True).values()]
    shown = rows[:: -(-len(rows) // MOST_NAMED_CELLS)]
    axes[0].set_yticks(shown, [names[row] for row in shown], fontsize=8)
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    style.legend(figure, handles)
    return style.finish(figure)


def plot_agreement(study: Study, found: pd.DataFrame) -> Figure:
    """Our runs of the paper's methods less its figures, in standard errors, against its figures."""
    palette = style.colours([method.name for method in study.methods])
    own = found[found["own"]]
    figure, axes = style.panels(own["score"].nunique(), 3, 2.8)
    for ax, (score, rows) in zip(axes, own.groupby("score", sort=False), strict=True):
        colours = rows["method"].map(palette).tolist()
        faces = ["none" if x.lags else c for x, c in zip(rows["cell"], colours, strict=True)]
        ax.axhspan(-DIFFERENT, DIFFERENT, color=style.PALE, alpha=0.5, lw=0)
        ax.scatter(rows["paper"], rows["z"], s=14, lw=0.8, facecolors=faces, edgecolors=colours)
        ax.set_xlabel("The paper's figure", fontsize=9)
        style.title(ax, MEASURES[score][0])
    axes[0].set_ylabel("Ours less the paper's, in standard errors", fontsize=9)
    style.legend(figure, {name: _dot(palette[name]) for name in own["method"].unique()})
    return style.finish(figure)


def plot_symptoms(study: Study, judged: pd.DataFrame) -> Figure:
    """Each fit's errors against what the fit itself shows, where the reference is trustworthy."""
    palette = style.colours([method.name for method in study.methods])
    rows = judged[judged["trusted"]]
    limits = {
        "inclusion_mean_error": grading.INCLUSION_ERROR.typical[0],
        "common_component_clear_mean_error": grading.MEAN_ERROR.typical[0],
    }
    pairs = [(error, symptom) for error in limits if error in rows for symptom in SYMPTOMS]
    figure, axes = style.panels(len(pairs), len(SYMPTOMS), 2.6, sharex="col", sharey="row")
    colours = rows["method"].map(palette).tolist()
    for ax, (error, symptom) in zip(axes, pairs, strict=True):
        ax.scatter(rows[symptom], rows[error], s=9, c=colours, alpha=0.6, lw=0)
        ax.axhline(limits[error], color=style.GREY, lw=0.8)
        ax.set_yscale("symlog", linthresh=limits[error] / 10, linscale=0.3)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(SYMPTOMS[symptom], fontsize=9)
        ax.set_ylabel(MEASURES[error][0].replace(": ", ":\n"), fontsize=9)
        ax.label_outer()
    style.legend(figure, {name: _dot(palette[name]) for name in rows["method"].unique()})
    return style.finish(figure)


def _dot(colour: str) -> Line2D:
    return Line2D([], [], marker="o", ms=5, ls="", color=colour)
