"""A variational fit: what users read, forecast from, update and save."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine import sampling
from vi_engine.approximation import Approximation
from vi_engine.correction.choice import Correction, apply_correction
from vi_engine.correction.drawing import GivenPatterns, draw_corrected
from vi_engine.correction.recent import draw_recent
from vi_engine.model.problem import Problem
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior import density, interpret
from vi_engine.posterior.draws import Draws, draws_to_dataset, labelled, values_per_draw
from vi_engine.posterior.errors import ErrorMeans
from vi_engine.posterior.result import Means, Result
from vi_engine.posterior.store import Stored, library_versions, restore_problem, store_problem
from vi_engine.robust.layout import workspace_for
from vi_engine.robust.parts import error_means
from vi_engine.routine import Routine
from vi_engine.solution import Rival, Settings, Solution, rival_table
from vi_engine.summary import outline_fit
from vi_engine.support.errors import ConvergenceWarning
from vi_engine.support.limits import check_draws_size
from vi_engine.support.outline import Part, as_html, as_text
from vi_engine.support.threads import workers
from vi_engine.workspace import Workspace

CHAINS = 4
STORED_VALUES = 5_000_000  # about 40 MB of draws in a file, unless more are asked for
HELD_VALUES = 100_000_000


@dataclass(eq=False, repr=False)
class Fit(Routine, Result):
    """The result of `fit`: an approximate posterior in closed form.

    Attributes:
        changes: After `update`, how the data differ from the earlier vintage; otherwise None.
    """

    _problem: Problem
    _settings: Settings
    _solution: Solution
    changes: Changes | None = None
    _correction: Correction = field(default_factory=Correction)
    _threads: int | None = None  # the limit that it was fitted under, which its draws keep to
    _given: GivenPatterns | None = field(default=None, init=False)
    _held: tuple[Draws, np.ndarray] | None = field(default=None, init=False)

    @property
    def family(self) -> str:
        """The variational family: "joint" or "factorized"."""
        return self._settings.family

    @property
    def search(self) -> str:
        """The search that found it: "full", "long", "reruns" or "none"."""
        return self._settings.search

    @property
    def correction(self) -> str:
        """Either "full", if the results are corrected, or "none", if they are mean field's."""
        return "none" if self._correction.result is None else "full"

    @property
    def reliability(self) -> str:
        """The fit's estimate of its own error: "reliable", "doubtful" or "unknown".

        "reliable" vouches for the inclusion probabilities, and for the means and sds of the clear
        loadings and their series' common component. It cannot see a mode that the search missed.
        `summary` gives the reasons for a doubt. It is "unknown" for an uncorrected fit, and for a
        model with other errors than the paper's unless a correction fell back.
        """
        return self._correction.reliability.verdict

    @property
    def elbo(self) -> float:
        """The mean-field bound on ln p(y) of the standardised data, with all its constants."""
        return float(self._solution.trace[-1])

    @property
    def elbo_trace(self) -> np.ndarray:
        """The ELBO after each sweep of the run that won."""
        return self._solution.trace.copy()

    @property
    def rivals(self) -> pd.DataFrame:
        """Other optima that the search met, best first. There may be more that it did not meet.

        Each has its `elbo` and its `elbo_loss` against this fit. It differs most in this fit's
        `factor`. What it has in that one's place has the absolute `correlation` with it, and
        explains the three `leading_series` best.
        """
        return rival_table(self._solution.rivals, self.elbo, self._problem.factor_labels)

    @property
    def converged(self) -> bool:
        """False if that run reached its limit of sweeps, or its ELBO fell."""
        return self._solution.status == "converged"

    @property
    def timings(self) -> dict[str, float]:
        """`seconds` for the fit, and `compile_seconds` for compiling or loading its kernels."""
        return dict(self._solution.timings)

    def summary(self) -> str:
        """A few readable lines on the fit, its factors and their leading loadings."""
        return as_text(self._outline())

    def _repr_html_(self) -> str:
        return as_html(self._outline())

    def _outline(self) -> list[Part]:
        return outline_fit(self, self._settings, self._solution, self._correction, self.changes)

    def __repr__(self) -> str:
        periods, series = self._problem.panel.values.shape
        return (
            f"<Fit of {series} series × {periods} periods: factors={self.model.factors}, "
            f"lags={self.model.lags}, {self.family}, ELBO {self.elbo:.2f}, {self._solution.status}>"
        )

    @cached_property
    def variance_shares(self) -> xr.DataArray:
        """The share (series, factor) of each series' variance that each factor explains."""
        point = self._point
        return interpret.variance_shares(self._problem, point.path_mean, point.loading_mean)

    def _with_correction(
        self, setting: str, threads: int | None, space: Workspace | None = None
    ) -> "Fit":
        """This mean-field fit under `setting`."""
        space = space or workspace_for(self._problem)
        solution, correction = apply_correction(space, self._solution, setting, threads)
        return replace(self, _solution=solution, _correction=correction, _threads=threads)

    @property
    def _inherited_correction(self) -> str | None:
        """The setting for a fit that starts here. The paper's family has none to pass on."""
        return self._correction.setting if self.family == "joint" else None

    def _warned(self) -> "Fit":
        if not self.converged:
            cause = {
                "sweep limit": f"it reached max_sweeps={self._settings.max_sweeps}",
                "ELBO fell": "rounding made its ELBO fall; standardise the data or ease the prior",
            }[self._solution.status]
            warnings.warn(f"The fit has not converged: {cause}.", ConvergenceWarning, stacklevel=3)
        return self

    @property
    def _means(self) -> Means:
        q = self._correction.result or self._solution.q
        return Means(q.inclusion, q.loading_mean, q.path_mean)

    @property
    def _point(self) -> Approximation:
        """q(F) and the mean loadings that go with it, for all in which the scale cancels."""
        q, corrected = self._solution.q, self._correction.result
        return replace(q, loading_mean=corrected.pinned_loading_mean) if corrected else q

    def _common_mean(self) -> np.ndarray:
        point = self._point
        common = self._problem.common(point.path_mean, point.loading_mean)
        return common if point.intercept_mean is None else common + point.intercept_mean

    def _error_means(self) -> ErrorMeans:
        return error_means(self._problem, self._point)

    def _draws(self, count: int | None = None, seed: int = 0) -> Draws:
        count = min(count or 1000, max(200, HELD_VALUES // values_per_draw(self._problem)))
        return self._sample(-(-count // CHAINS), seed, with_density=False)[0]

    def _recent_draws(self, count: int, seed: int, first: int) -> Draws:
        """Pooled draws that leave out the `first` rows of all that runs over time."""
        problem, rng = self._problem, np.random.default_rng(seed)
        q, corrected = self._solution.q, self._correction.result
        if corrected is None:
            return sampling.draw(problem, q, count, rng, density=False, first=first)[0]
        return draw_recent(problem, q, corrected, count, rng, first)

    def _sample(self, per_chain: int, seed: int, *, with_density: bool) -> tuple[Draws, np.ndarray]:
        check_draws_size(CHAINS * per_chain, values_per_draw(self._problem))
        rng, q, count = np.random.default_rng(seed), self._solution.q, CHAINS * per_chain
        if corrected := self._correction.result:
            with workers(self._threads) as team:
                given = self._given or GivenPatterns(self._problem, q, corrected)
                draws, log_q = draw_corrected(given, count, rng, team)
        else:
            draws, log_q = sampling.draw(self._problem, q, count, rng, density=with_density)
        return draws.map(lambda x: x.reshape(CHAINS, -1, *x.shape[1:])), log_q.reshape(CHAINS, -1)

    @property
    def _stored_per_chain(self) -> int:
        return min(250, max(10, STORED_VALUES // (CHAINS * values_per_draw(self._problem))))

    def _stored_sample(self, per_chain: int | None = None) -> tuple[Draws, np.ndarray]:
        if self._held and not per_chain:
            return self._held
        per_chain = per_chain or self._stored_per_chain
        return self._sample(per_chain, self._settings.seed, with_density=True)

    @contextmanager
    def _holding_sample(self) -> Iterator[None]:
        """Make the stored draws, and what any draws need, only once for a file and a summary."""
        try:
            if corrected := self._correction.result:
                with workers(1):
                    self._given = GivenPatterns(self._problem, self._solution.q, corrected)
            self._held = self._stored_sample()
            yield
        finally:
            self._given = self._held = None

    def _summary_draws(self, least: int) -> Draws:
        enough = CHAINS * self._stored_per_chain >= least
        return self._stored_sample()[0] if enough else self._draws(least)

    def _stored(self, draws: int | None = None) -> Stored:
        problem, solution = self._problem, self._solution
        sample, log_q = self._stored_sample(draws)
        details = {
            "settings": asdict(self._settings) | {"correction": self._correction.setting},
            "reliability": self._correction.details,
            "status": solution.status,
            "timings": solution.timings,
            "rivals": [asdict(rival) for rival in solution.rivals],
            "budget_spent": solution.budget_spent,
            "versions": library_versions("numpy", "numba"),
            "changes": self.changes and asdict(self.changes),
        }
        stored = store_problem(problem, "fit", details)
        chains = (sample.map(itemgetter(k)) for k in range(CHAINS))
        with workers(self._threads) as team:
            lp = np.array(team.each([partial(density.log_joint, problem, x) for x in chains]))
        statistics = {"lp": lp, "log_q": log_q}
        groups = {
            "posterior": draws_to_dataset(problem, sample),
            "sample_stats": xr.Dataset(
                {name: labelled(problem, x, ("chain", "draw")) for name, x in statistics.items()}
            ),
            **stored.groups,
            "variational": solution.q.to_dataset(problem).assign(elbo=("sweep", self.elbo_trace)),
        }
        if corrected := self._correction.result:
            groups["correction"] = corrected.to_dataset(problem)
        return Stored(groups, stored.attrs)


def restore_fit(stored: Stored) -> Fit:
    """The fit that `stored` holds."""
    group, changes = stored.groups["variational"], stored.json("changes")
    rivals = stored.json("rivals") if "rivals" in stored.attrs else []
    solution = Solution(
        Approximation.from_dataset(group),
        group["elbo"].values,
        stored.json("status"),
        stored.json("timings"),
        tuple(Rival(**x | {"series": tuple(x["series"])}) for x in rivals),
        "budget_spent" in stored.attrs and stored.json("budget_spent"),
    )
    settings = Settings(**{k: x for k, x in stored.json("settings").items() if k != "correction"})
    changes, correction = changes and Changes(**changes), Correction.restored(stored)
    return Fit(restore_problem(stored), settings, solution, changes, correction)
