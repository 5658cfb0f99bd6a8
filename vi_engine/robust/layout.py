"""A problem with real errors laid out for the engine: each series over its own periods."""

import numpy as np

from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.robust.kernels.walks import Walks
from vi_engine.support.threads import Workers
from vi_engine.updates.sums import Sums
from vi_engine.workspace import Workspace


class Runs:
    """The unbroken runs of G gap cells in an array (m, K), series by series.

    Attributes:
        cells: (G,), the flat places of the cells.
        run: (G,), the run that each is in.
        first: (runs,), which of the cells begins each run; `last` likewise.
        series: (runs,), rows of the array.
        ends: (runs, 2), the columns of the observed cells before and after.
        owners: Each row that has gaps, with the slice of the runs that are its.
    """

    def __init__(self, gaps: np.ndarray) -> None:
        self.cells = cells = np.flatnonzero(gaps)
        begins = np.diff(cells, prepend=-2) > 1
        self.run, self.first = np.cumsum(begins) - 1, np.flatnonzero(begins)
        self.last = np.append(self.first[1:], len(cells)) - 1
        self.series, before = np.divmod(cells[self.first] - 1, gaps.shape[1])
        self.ends = np.stack([before, before + self.last - self.first + 2], axis=1)
        rows, starts, counts = np.unique(self.series, return_index=True, return_counts=True)
        self.owners = [(i, slice(a, a + n)) for i, a, n in zip(rows, starts, counts, strict=True)]


class Strand:
    """m series of one kind, over the K `rows` of the panel that end their periods.

    Attributes:
        values: (m, K), zero where missing.
        observed: (m, K) bool, as are `active` and `first` of `Steps`.
        linked: (m, K − 1), the steps that follow another, from the second column on.
        runs: The gaps whose errors are unknowns, if there are any.
    """

    def __init__(self, problem: Problem, series: np.ndarray, rows: np.ndarray) -> None:
        panel, steps = problem.panel, problem.steps
        self.series, self.rows, self.kind = series, rows, panel.aggregation.kind(series[0])
        self.sums = Sums(problem.shapes, self.kind, rows)
        self.observed, self.active = self.take(panel.observed), self.take(steps.active)
        self.values = np.where(self.observed, self.take(panel.values), 0.0)
        self.linked = self.active[:, 1:] & self.active[:, :-1]
        gaps, begin = self.take(steps.gaps), self.active.argmax(axis=1)
        self.first = np.arange(len(series)), begin
        self.runs = Runs(gaps) if gaps.any() else None
        bounds = np.stack([begin, begin + self.active.sum(axis=1)], axis=1)
        self.walks = _walks(problem, self.observed | gaps, bounds, 0, self.kind.every)

    def take(self, cells: np.ndarray) -> np.ndarray:
        """The strand's part (m, K) of an array over the panel (T, n)."""
        return np.ascontiguousarray(cells[np.ix_(self.rows, self.series)].T)

    def put(self, values: np.ndarray, cells: np.ndarray) -> None:
        """The reverse of `take`."""
        cells[np.ix_(self.rows, self.series)] = values.T


def _walks(
    problem: Problem, counted: np.ndarray, bounds: np.ndarray, early: int, every: int
) -> Walks:
    model = problem.model
    df = model.prior.tail_df if model.tails == "student" else 0.0
    variance = every * model.prior.volatility_variance if model.volatility == "stochastic" else 0.0
    return Walks(counted, bounds, early, df, variance)


class RobustSpace(Workspace):
    """A workspace in which each series weighs its cells in its own way.

    Attributes:
        strands: They hold every series that has an observation.
        walks: Those of each strand, and last those of the factors' shocks.
    """

    def __init__(self, problem: Problem, workers: Workers | None = None) -> None:
        super().__init__(problem, workers)
        panel, r = problem.panel, self.factors
        self.group, self.groups = np.arange(self.series), self.series
        self.persistent = problem.model.error_lags > 0
        due = panel.aggregation.reporting(panel.data, self.periods).T
        members: dict[tuple[int, bytes], list[int]] = {}
        for i in np.flatnonzero(self.counts).tolist():
            members.setdefault((panel.aggregation.row[i], due[i].tobytes()), []).append(i)
        self.strands = [
            Strand(problem, np.array(series), np.flatnonzero(due[series[0]]))
            for series in members.values()
        ]
        for strand in self.strands if self.persistent else []:
            reach = self.depth + len(strand.kind.weights) - 1 + np.diff(strand.rows).max(initial=0)
            self.bandwidth = max(self.bandwidth, r * int(reach))
        early = self.transitions - self.periods
        counted, bounds = np.ones((r, self.transitions), bool), [[early, self.transitions]] * r
        shocks = _walks(problem, counted, np.array(bounds), early, 1)
        self.walks = [*(strand.walks for strand in self.strands), shocks]


def workspace_for(problem: Problem, workers: Workers | None = None) -> Workspace:
    """The workspace that suits the problem's errors."""
    return (RobustSpace if error_options(problem.model) else Workspace)(problem, workers)
