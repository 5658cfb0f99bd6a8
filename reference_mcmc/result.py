"""The result of every sampler."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from reference_mcmc.align import has_data, informed, mean_loadings, mean_path
from reference_mcmc.modes import record
from reference_mcmc.modes.audit import Audit, heavier_by
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws, draws_from_dataset, draws_to_dataset, labelled
from vi_engine.posterior.predict import BLOCK_VALUES, simulate_forward
from vi_engine.posterior.result import Means, Result
from vi_engine.posterior.store import Stored, restore_problem, store_problem
from vi_engine.support.errors import InputError
from vi_engine.support.outline import Table, as_html, as_text

DETAILS = ("settings", "seed", "versions", "timings", "verdict")


class Reference(Result):
    """Aligned MCMC draws from the exact posterior, and whether they can be trusted.

    Attributes:
        sampler: The sampler's name.
        scope: "global" for the whole posterior, or "local" for the mode in which the chains began.
        trustworthy: The draws passed the convergence gate and, if global, the search for modes.
        reasons: Why they did not, in plain sentences.
        chains_disagree: Some R-hat is above 1.05, as when chains sit in different modes.
        diagnostics: Each variable's worst `r_hat`, `ess_bulk` and `ess_tail`.
        modes: A row for each mode that the search met, heaviest first: its estimated `log_mass`,
            which an ELBO is comparable with, and the `error` of that; its estimated share of their
            `mass`; its share of the `draws`; and the `leading_series` of its factors.
        timings: `compile_seconds`, and `seconds` for all the rest.
        log_evidence: ln p(y) of the standardised data, which an ELBO bounds; "tempered" only.
        log_evidence_error: Its Monte Carlo standard error.
        round_trips: Journeys from the hottest rung to the posterior and back; "tempered" only.
    """

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        stats: dict[str, np.ndarray],
        details: dict[str, Any],
        audit: Audit | None = None,
    ) -> None:
        self._problem, self._stats, self._details, self._audit = problem, stats, details, audit
        # One order in memory, so that a loaded reference sums to the very same means.
        self._kept = draws.map(np.ascontiguousarray)
        verdict = details["verdict"]
        self.sampler: str = details["settings"]["sampler"]
        self.scope: str = details["settings"].get("scope", "global")
        self.modes = record.modes_table(audit, problem)
        self.reasons: tuple[str, ...] = tuple(verdict["reasons"])
        self.trustworthy: bool = not self.reasons
        self.chains_disagree: bool = verdict["chains_disagree"]
        self.diagnostics = pd.DataFrame(verdict["diagnostics"]).rename_axis("variable")
        self.timings: dict[str, float] = dict(details["timings"])
        self.log_evidence: float | None = verdict.get("log_evidence")
        self.log_evidence_error: float | None = verdict.get("log_evidence_error")
        self.round_trips: int | None = verdict.get("round_trips")

    def summary(self) -> str:
        """A few lines on the run and its verdict, and the leading loadings with their intervals."""
        return as_text([*self._lines(), *self._findings()])

    def _repr_html_(self) -> str:
        formats = {"r_hat": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f"}
        table = Table("Diagnostics", self.diagnostics.reset_index(), formats)
        return as_html([*self._lines(), *self._findings(), table])

    def _lines(self) -> list[str]:
        (chains, kept), model, worst = self._stats["lp"].shape, self.model, self.diagnostics
        periods, series = self._problem.panel.values.shape
        lines = [
            f"MCMC reference ({self.sampler}): {series} series, {periods} periods, "
            f"factors={model.factors}, lags={model.lags}",
            f"{chains} chains of {kept:,} kept draws in {self.timings['seconds']:.1f} s, "
            f"after {self.timings['compile_seconds']:.1f} s of compilation",
            f"Worst R-hat {worst['r_hat'].max():.3f}, bulk ESS {worst['ess_bulk'].min():,.0f}, "
            f"tail ESS {worst['ess_tail'].min():,.0f}",
        ]
        if self.log_evidence is not None:
            lines.append(
                f"ln p(y) = {self.log_evidence:.2f} ± {self.log_evidence_error:.2f}, "
                f"from {self.round_trips:,} round trips"
            )
        lines.append(self._on_modes())
        within = " within the mode where the chains began" if self.scope == "local" else ""
        lines.append(f"Trustworthy{within}." if self.trustworthy else "Not trustworthy:")
        lines += [f"- {reason}" for reason in self.reasons]
        if self.chains_disagree and self.sampler != "tempered" and self.scope == "global":
            lines.append('The sampler "tempered" can cross between modes.')
        return lines

    def _on_modes(self) -> str:
        if (found := self._audit) is None:
            return "The file records no search for heavier modes. compare makes one."
        others = [mode for mode in found.modes if mode is not found.home]
        if not others:
            return "The search for modes met one."
        gap = heavier_by(others[0].log_mass - found.home.log_mass)
        return f"Beside the mode with most draws, the heaviest that the search met is {gap}."

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    @cached_property
    def _means(self) -> Means:
        problem, draws = self._problem, self._kept
        inclusion = draws.arrays().get("inclusion_probability", draws.included).mean(axis=(0, 1))
        # A series without observations keeps its prior, given the rates if those are learned.
        rate = draws.inclusion_rate
        prior = problem.hyper.inclusion if rate is None else rate.mean(axis=(0, 1))
        inclusion = np.where(has_data(problem)[:, None], inclusion, prior)
        return Means(inclusion, mean_loadings(problem, draws), mean_path(problem, draws))

    def _average_common(self, draws: Draws, first: int = 0) -> np.ndarray:
        """The mean common component and intercept of pooled `draws`, from row `first` on."""
        problem, panel = self._problem, self._problem.panel
        path, count = draws.path[:, first:], len(draws.path)
        total = np.zeros((path.shape[1] - problem.presample, len(panel.series)))
        step = max(1, BLOCK_VALUES // (path.shape[1] * self.model.states))
        for block in np.array_split(np.flatnonzero(informed(problem, draws)), count // step + 1):
            for kind, members in panel.aggregation.members():
                series = members & has_data(problem)
                states = problem.regressors(path[block], kind, first)
                loadings = draws.loadings[block][:, series]
                total[:, series] += np.tensordot(states, loadings, axes=([0, 2], [0, 2]))
        if draws.intercept is not None:  # an empty series' draws are Cauchy-like about zero
            total += draws.intercept.sum(axis=0) * has_data(problem)
        return total / count

    def _common_mean(self) -> np.ndarray:
        return self._average_common(self._kept.pooled())

    def _predictive_mean(self, first: int, steps: int) -> np.ndarray:
        forward = simulate_forward(self._problem, self._draws().pooled(), steps, None)
        return self._average_common(forward, first)

    def _draws(self, count: int | None = None, seed: int = 0) -> Draws:
        return self._kept

    def _stored(self, draws: int | None = None) -> Stored:
        stored = store_problem(self._problem, "reference", self._details)
        stats = {k: labelled(self._problem, x, ("chain", "draw")) for k, x in self._stats.items()}
        posterior = draws_to_dataset(self._problem, self._kept)
        groups = {"posterior": posterior, "sample_stats": xr.Dataset(stats), **stored.groups}
        if self._audit is not None:
            groups["modes"] = record.to_dataset(self._audit, self._problem)
        return replace(stored, groups=groups)


def restore_reference(stored: Stored) -> Reference:
    """The reference that was saved as `stored`."""
    absent = [name for name in DETAILS if name not in stored.attrs]
    absent += [name for name in ("posterior", "sample_stats") if name not in stored.groups]
    if absent:
        raise InputError(f"This is not a whole reference: it lacks {', '.join(absent)}.")
    problem = restore_problem(stored)
    draws = draws_from_dataset(problem, stored.groups["posterior"])
    stats = {str(name): x.values for name, x in stored.groups["sample_stats"].items()}
    audit = (
        record.from_dataset(stored.groups["modes"], problem) if "modes" in stored.groups else None
    )
    return Reference(problem, draws, stats, {name: stored.json(name) for name in DETAILS}, audit)
