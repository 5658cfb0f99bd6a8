"""Every cell of every quantity, set against the reference by its mean and its sd."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, values_per_draw
from vi_engine.posterior.errors import signal

from . import grading
from .grading import Mark, Pair
from .metrics import Score
from .moments import Moments, autocorrelation_times, moments
from .posteriors import Posterior
from .quantities import Index, cell_name, choose_cells, parameters_at, predictive_at, undecided

NULL, CLEAR = 0.1, 0.9  # the reference's inclusion probabilities that bound the doubtful
METRICS = {
    "mean": "mean_error",
    "worst_mean": "worst_mean_error",
    "sd": "sd_ratio",
    "worst_sd": "worst_sd_ratio",
}


@dataclass(frozen=True)
class Finding:
    """A mark for one `kind` of METRICS, on a quantity or on its clear, doubtful or null `part`."""

    quantity: str
    part: str
    kind: str
    mark: Mark
    cells: int
    where: str  # the worst of them

    @property
    def aspect(self) -> str:
        return f"{self.part}_{self.kind}".lstrip("_")

    @property
    def metric(self) -> str:
        return f"{self.part}_{METRICS[self.kind]}".lstrip("_")


@dataclass(frozen=True, eq=False)
class Screening:
    """The graded findings, scores of whole quantities, and the common component's moments."""

    findings: list[Finding]
    scores: dict[str, dict[str, Score]]
    common: Moments


def parts_of(probabilities: np.ndarray) -> dict[str, np.ndarray]:
    clear, null = probabilities >= CLEAR, probabilities <= NULL
    return {"clear": clear, "doubtful": ~clear & ~null, "null": null}


class Screen:
    """Holds the reference's side, which every approximation shares."""

    def __init__(self, problem: Problem, exact: Posterior, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.cells, self.free = choose_cells(problem, None), undecided(problem)
        self.inclusion = exact.inclusion_draws.mean(axis=0)
        self.exact = self._moments(exact, 2)

    def __call__(self, posterior: Posterior) -> Screening:
        findings: list[Finding] = []
        own, scores, least = self._moments(posterior, 1), {}, None
        if not posterior.independent:
            # Nothing mixes faster than the noise variances do.
            times = autocorrelation_times(own["noise_variance"].mean_noise, 1.0)
            least = float(times.min()) if len(times) else 1.0
        for quantity, p in self.exact.items():
            pair = Pair(own[quantity], p, least)
            if quantity == "inclusion":
                findings += self._inclusion(pair, posterior)
            elif (varies := p.variance > 0).any():
                whole = _marks(pair if varies.all() else pair[varies], np.sqrt(p.variance[varies]))
                scores[quantity] = {METRICS[kind]: whole[kind].score for kind in ("mean", "sd")}
                if (chances := self._chances(quantity)) is None:
                    findings += self._named(quantity, "", whole, varies)
                else:
                    findings += self._by_part(quantity, pair, chances)
        for x in findings:
            scores.setdefault(x.quantity, {})[x.metric] = x.mark.score
        return Screening(findings, scores, own["common_component"])

    def _moments(self, posterior: Posterior, stream: int) -> dict[str, Moments]:
        problem, cells, draws = posterior.other_prior or self.problem, self.cells, posterior.draws
        rng, count = np.random.default_rng([self.seed, stream]), len(draws.path)
        shape = problem.panel.values.shape

        def small(some: slice) -> dict[str, np.ndarray]:
            part: Draws = draws.map(itemgetter(some))
            return {
                "inclusion": posterior.inclusion_draws[some][:, self.free].T.astype(float),
                **parameters_at(problem, part, cells),
                "forecast": predictive_at(problem, part, cells.forecast, rng),
            }

        def common(some: slice) -> dict[str, np.ndarray]:
            values = signal(problem, draws.map(itemgetter(some)))
            return {"all": values.reshape(len(values), -1).T}

        found = moments(small, count, values_per_draw(problem))
        whole = moments(common, count, shape[0] * shape[1])["all"]
        return found | {"common_component": whole[np.ravel_multi_index(cells.common, shape)]}

    def _index(self, quantity: str) -> Index:
        return np.nonzero(self.free) if quantity == "inclusion" else self.cells.of(quantity)

    def _chances(self, quantity: str) -> np.ndarray | None:
        """For cells with a point mass at zero, the inclusion probability that classes each."""
        if quantity == "common_component":
            return self.inclusion.max(axis=1)[self.cells.common[1]]
        return self.inclusion[self.cells.loadings] if quantity.endswith("loadings") else None

    def _by_part(self, quantity: str, pair: Pair, chances: np.ndarray) -> Iterator[Finding]:
        variance = pair.p.variance
        for part, chosen in parts_of(chances).items():
            # What the reference never or hardly drew has the sd that one usual draw would give it.
            least = 0.0 if part == "clear" else variance.mean() / pair.p.count
            unit = np.sqrt(np.maximum(variance, least))
            if (chosen := chosen & (unit > 0)).any():
                yield from self._named(quantity, part, _marks(pair[chosen], unit[chosen]), chosen)

    def _inclusion(self, pair: Pair, posterior: Posterior) -> Iterator[Finding]:
        q, p = pair.q, pair.p
        variance = np.zeros(len(p.mean))  # a fit's probabilities are exact
        if not posterior.independent:
            smoothed = posterior.draws.inclusion_probability is not None
            variance = np.maximum(q.variance, p.variance if smoothed else p.mean * (1 - p.mean))
        for part, chosen in ({"": np.ones(len(p.mean), bool)} | parts_of(p.mean)).items():
            if chosen.any():
                doubtful = part == "doubtful"
                limits = grading.DOUBTFUL_INCLUSION_ERROR if doubtful else grading.INCLUSION_ERROR
                typical, worst = pair[chosen].means(np.ones(1), variance[chosen], limits)
                marks = {"mean": typical} | ({} if part else {"worst_mean": worst})
                yield from self._named("inclusion", part, marks, chosen)

    def _named(
        self, quantity: str, part: str, marks: dict[str, Mark], chosen: np.ndarray
    ) -> Iterator[Finding]:
        for kind, mark in marks.items():
            where = ""
            if mark.cell is not None:
                cell = tuple(int(x[chosen][mark.cell]) for x in self._index(quantity))
                where = cell_name(self.problem, quantity, cell)
                if chosen.sum() == 1:  # one cell has one grade
                    typical = marks[kind.removeprefix("worst_")]
                    mark = replace(typical, cell=mark.cell)
            yield Finding(quantity, part, kind, mark, int(chosen.sum()), where)


def _marks(pair: Pair, unit: np.ndarray) -> dict[str, Mark]:
    """By kind. Only cells that the reference varies have a ratio of sds."""
    means = pair.means(unit, np.maximum(pair.q.variance, unit**2), grading.MEAN_ERROR)
    marks = dict(zip(("mean", "worst_mean"), means, strict=True))
    if len(varies := np.flatnonzero(pair.p.variance)):
        marks["sd"], worst = (pair if len(varies) == len(unit) else pair[varies]).sds()
        marks["worst_sd"] = replace(worst, cell=int(varies[worst.cell]))
    return marks
