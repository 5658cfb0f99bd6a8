"""The methods of a result that look ahead."""

import numpy as np
import xarray as xr

from vi_engine.posterior import interpret, predict
from vi_engine.posterior.base import Posterior
from vi_engine.posterior.outlook import Outlook
from vi_engine.posterior.predict import Tail
from vi_engine.posterior.predicting import Predicting
from vi_engine.support.errors import fraction, whole_number


class Forecasting(Predicting, Posterior):
    """Forecasts and impulse responses."""

    def impulse_responses(
        self, steps: int = 12, *, level: float = 0.9, seed: int = 0
    ) -> xr.Dataset:
        """Each series' response to a shock of one sd to each factor, in the data's units.

        Args:
            steps: How many periods to follow the shock for.
            level: The probability that each interval holds.
            seed: Seeds a fit's draws.

        Returns:
            The median `estimate`, `lower` and `upper`, over (horizon, series, factor).
        """
        steps, level = whole_number("steps", steps, 0, predict.MAX_STEPS), fraction("level", level)
        draws = self._draws(1000, whole_number("seed", seed, 0)).pooled()
        return interpret.impulse_responses(self._problem, draws, steps, level)

    def _tail(self, count: int, seed: int, first: int, *, factors: bool = False) -> Tail:
        return Tail(self._problem, self._draws(count, seed).pooled()).cut(first)

    def _expected(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """The average over draws of their conditional means."""
        problem, begin, scenario = self._problem, outlook.begin, outlook.given.any()
        tail = outlook.conditioned[1]
        if not scenario:
            tail = self._tail(len(tail.draws.path), outlook.seed, tail.first)
        tail, skipped = tail.forward(outlook.periods, None), begin - tail.first
        factors = tail.draws.path[:, problem.presample + skipped :].mean(axis=0)
        values = np.zeros((len(factors), len(problem.panel.series)))
        if scenario or problem.model.error_lags:
            for block, means in tail.blocks(outlook.columns, begin, None):
                values[:, outlook.columns[block]] = means.mean(axis=0)
            return factors, values
        return factors, self._predictive_mean(begin, outlook.periods - len(problem.panel.values))
