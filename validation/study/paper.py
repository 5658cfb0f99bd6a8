"""The paper's published figures, and how a study's means stand against them."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t as student

from .design import Cell, Method, Study

# Each score, and 1 if more of it is better.
SCORES = {"selection_percent": 1, "loading_rmse": -1, "factor_precision_percent": 1}
DIFFERENT = 3.0  # standard errors; experiment 1 makes hundreds of comparisons


class Entry(NamedTuple):
    """A printed figure: the mean of `simulations` scores, rounded to `unit`."""

    value: float
    unit: float
    simulations: int


@cache
def published() -> dict[tuple[Cell, str], dict[float | str, Entry]]:
    """By cell and score, the entry for each prior inclusion probability and for "ml"."""
    text = resources.files(__package__).joinpath("builtin/paper.csv").read_text("utf-8")
    entries: dict[tuple[Cell, str], dict[float | str, Entry]] = {}
    for row in csv.DictReader(line for line in text.splitlines() if not line.startswith("#")):
        n, periods, r, p = (int(row[key]) for key in ("series", "periods", "factors", "lags"))
        missing, column = (
            x if x.isalpha() else float(x) for x in (row["missing"], row["prior_inclusion"])
        )
        cell = Cell(n, periods, r, p, float(row["true_share"]), missing=missing)
        for score in filter(row.get, SCORES):
            unit = 10.0 ** -len(row[score].partition(".")[2])
            entry = Entry(float(row[score]), unit, int(row["simulations"]))
            entries.setdefault((cell, score), {})[column] = entry
    return entries


def paper_column(method: Method, cell: Cell) -> float | str | None:
    """The column of the paper's tables that `method` would fill; None if it is not the paper's."""
    if method.options or not method.variational:
        return "ml" if method.inclusion is None and not method.options else None
    same = (method.family, method.search) == ("factorized", "reruns")
    return method.inclusion_in(cell) if same and method.inclusion != "learn" else None


def combined_error(error: float, count: int, entry: Entry, step: float = 0.0) -> float:
    """The error √(s²/count + s²/simulations + unit²/12) of our mean − entry; s² = count · error².

    The paper gives no errors, so its simulations are taken to vary as ours do. A score that moves
    in multiples of `step` has s² ≥ f(1 − f) step², with f the fractional part of its mean in
    steps. That bound matters when every one of our replicates scored exactly 100%.
    """
    part = entry.value / step % 1 if step else 0.0
    variance = np.maximum(count * error**2, part * (1 - part) * step**2)
    sampling = variance * (1 / max(count, 1) + 1 / entry.simulations)
    return float(np.sqrt(sampling + entry.unit**2 / 12))


class Difference(NamedTuple):
    """Our `mean` of `fits` scores beside a figure of the `paper`'s.

    The paper's `own` methods meet their own entries, and the others the cell's best entry. `gain`
    is 1 if ours is better, −1 if it is worse, and 0 if it would be printed as the same figure.
    """

    position: int  # in the summary
    cell: Cell
    method: str
    score: str
    own: bool
    fits: int
    mean: float
    paper: float
    error: float
    z: float
    gain: float


def against_paper(study: Study, summary: pd.DataFrame) -> pd.DataFrame:
    """A `Difference` for each row of `summary` and each score that the paper has a figure for."""
    rows = []
    pairs = product(study.cells, study.methods)
    for (cell, method), (position, ours) in zip(pairs, summary.iterrows(), strict=True):
        if not isinstance(cell, Cell):
            continue
        column, fits = paper_column(method, cell), ours["replicates"] - ours["failed"]
        own, loadings = column is not None, cell.series * cell.factors * (cell.lags + 1)
        for score, sign in SCORES.items():
            entries = published().get((cell, score), {})
            if not entries or (own and column not in entries):
                continue
            best = (max if sign > 0 else min)(entries.values())
            entry = best if column is None else entries[column]
            step = 100 / loadings if score == "selection_percent" else 0.0
            error = combined_error(ours[f"{score}_se"], fits, entry, step)
            gap = ours[score] - entry.value
            gain = 0.0 if abs(gap) < entry.unit / 2 else np.sign(sign * gap)
            figures = (ours[score], entry.value, error, gap / error, gain)
            rows.append(Difference(position, cell, method.name, score, own, fits, *figures))
    return pd.DataFrame(rows, columns=Difference._fields).astype({"own": bool})


def with_paper(summary: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Add `paper_X` or `paper_best_X` for each score X, and the difference from it, `..._z`."""
    columns: dict[str, pd.Series] = {}
    for (own, score), rows in found.set_index("position").groupby(["own", "score"], sort=False):
        name = f"paper_{score}" if own else f"paper_best_{score}"
        columns |= {name: rows["paper"], f"{name}_z": rows["z"]}
    return summary.assign(**columns)


@dataclass(frozen=True, eq=False)
class Agreement:
    """How our runs of the paper's methods agree with its figures, in cells with or without lags."""

    lagged: bool
    compared: int
    by_chance: float  # how many would be expected to differ if the methods were the same
    better: pd.DataFrame
    worse: pd.DataFrame
    pooled: dict[str, dict[str, tuple[float, float]]]


def agreements(found: pd.DataFrame) -> list[Agreement]:
    own = found[found["own"] & found["z"].notna()]
    return [
        Agreement(
            bool(lagged),
            len(rows),
            float(2 * student.sf(DIFFERENT, rows["fits"] - 1).sum()),
            better=rows[(rows["z"].abs() > DIFFERENT) & (rows["gain"] > 0)],
            worse=rows[(rows["z"].abs() > DIFFERENT) & (rows["gain"] < 0)],
            pooled=_pooled(rows),
        )
        for lagged, rows in own.groupby(own["cell"].map(lambda cell: cell.lags > 0))
    ]


def _pooled(rows: pd.DataFrame) -> dict[str, dict[str, tuple[float, float]]]:
    """By method and score, ours less the paper's on average over the cells, and its error.

    Scores are skewed by rare bad fits, so a cell that met none has too good a mean and too small
    an error. The average over independent cells is far closer to normal.
    """
    pooled: dict[str, dict[str, tuple[float, float]]] = {}
    for (method, score), x in rows.groupby(["method", "score"], sort=False):
        error = float(np.linalg.norm(x["error"])) / len(x)
        pooled.setdefault(method, {})[score] = ((x["mean"] - x["paper"]).mean(), error)
    return pooled


@dataclass(frozen=True, eq=False)
class Contest:
    """One of our methods against the paper's best entry for one score, over the cells.

    Attributes:
        clear_wins: Wins by more than DIFFERENT standard errors; `clear_losses` likewise.
        paired_wins: Cells, of `paired`, where it beats every one of our runs of the paper's
            methods. These saw the same data, so the luck of the simulations largely cancels.
    """

    method: str
    score: str
    cells: int
    wins: int
    ties: int
    losses: pd.DataFrame
    clear_wins: int
    clear_losses: int
    paired: int
    paired_wins: int


def contests(found: pd.DataFrame) -> list[Contest]:
    found = found[found["mean"].notna()]
    merit = found.assign(merit=found["mean"] * found["score"].map(SCORES).astype(float))
    best = merit[merit["own"]].groupby(["score", "cell"], sort=False)["merit"].max().to_dict()
    outcomes = []
    for (method, score), rows in merit[~merit["own"]].groupby(["method", "score"], sort=False):
        gain, clear = rows["gain"], rows["z"].abs() > DIFFERENT
        rivals = np.array([best.get((score, cell), np.nan) for cell in rows["cell"]])
        outcomes.append(
            Contest(
                method,
                score,
                cells=len(rows),
                wins=int((gain > 0).sum()),
                ties=int((gain == 0).sum()),
                losses=rows[gain < 0],
                clear_wins=int((clear & (gain > 0)).sum()),
                clear_losses=int((clear & (gain < 0)).sum()),
                paired=int(np.isfinite(rivals).sum()),
                paired_wins=int((rows["merit"] > rivals).sum()),
            )
        )
    return sorted(outcomes, key=lambda contest: contest.method)
