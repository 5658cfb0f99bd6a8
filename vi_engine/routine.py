"""The methods of a fit that meet new data."""

# Each method's `self` is a `Fit`.
# mypy: disable-error-code="misc"

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vi_engine.following import Following
from vi_engine.model.model import error_options
from vi_engine.model.prior import Prior
from vi_engine.model.problem import prepare
from vi_engine.nowcast.carry import carry_model
from vi_engine.nowcast.frozen import Frozen, freeze
from vi_engine.nowcast.vintages import compare_vintages
from vi_engine.posterior.outlook import DRAWS
from vi_engine.posterior.predict import Tail, affordable
from vi_engine.support.errors import whole_number

if TYPE_CHECKING:
    from vi_engine.result import Fit


class Routine(Following):
    """The part of `Fit` that a nowcaster calls with each vintage."""

    def update(
        self: "Fit",
        data: Any,
        *,
        renamed: Mapping[str, str] | None = None,
        prior: Prior | None = None,
        max_sweeps: int = 10_000,
        threads: int | None = None,
        progress: bool = True,
    ) -> "Fit":
        """Refit to a new vintage, starting from this fit and keeping its factors' order and signs.

        Args:
            data: The whole new vintage, history included. Periods and series may come and go, and
                values may be revised.
            renamed: Old names to new ones. A series whose values reappear under a new name is
                recognised without it.
            prior: A prior to replace the old one.
            max_sweeps: The limit on sweeps. A fit that reaches it has not converged.
            threads: How many cores to use; by default up to eight. The result is the same.
            progress: Show progress on standard error, if that is a terminal.

        Returns:
            A new `Fit`, whose `changes` says how the data differ. This one is left as it is.
            The setting of `correction` is kept.
        """
        # Only here, so that a saved fit opens without the search.
        from vi_engine.search.warm import WarmStart
        from vi_engine.solve import solve

        began = time.perf_counter()
        frame, changes = compare_vintages(self.data, data, renamed, self.model.aggregation)
        problem = prepare(carry_model(self._problem, frame, changes.renamed, prior), frame)
        settings = replace(
            self._settings, search="none", max_sweeps=whole_number("max_sweeps", max_sweeps, 1)
        )
        warm = WarmStart(self._problem, self._solution.q, changes.renamed)
        solution, space = solve(problem, settings, warm, threads, progress, began)
        updated = type(self)(problem, settings, solution, changes)
        return updated._with_correction(self._correction.setting, threads, space)._warned()

    @property
    def _fitted(self: "Fit") -> "Fit":
        return self

    @cached_property
    def _frozen(self: "Fit") -> Frozen:
        return freeze(self._problem, self._point, self._problem)

    def _tail(self: "Fit", count: int, seed: int, first: int, *, factors: bool = False) -> Tail:
        problem = self._problem
        # The quick draws hold the factors' scale still, and would change a seed's released bands.
        plain = self._correction.result is None and not error_options(problem.model)
        if factors or (plain and count == DRAWS):
            return Tail(problem, self._draws(count, seed).pooled()).cut(first)
        count = affordable(problem, count, first)
        return Tail(problem, self._recent_draws(count, seed, first), first)

    def _predictive_mean(self: "Fit", first: int, steps: int) -> np.ndarray:
        return self._frozen.forecast(len(self._problem.panel.values) + steps)[1][first:]
