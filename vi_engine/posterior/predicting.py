"""The methods that look ahead, which fits, references and applied fits share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.posterior.outlook import Outlook, Question
from vi_engine.posterior.predict import Tail
from vi_engine.support.errors import fraction


class Predicting(ABC):
    """Forecasts, scenarios and predictive draws."""

    _problem: Problem

    @abstractmethod
    def _tail(self, count: int, seed: int, first: int, *, factors: bool = False) -> Tail:
        """About `count` draws from row `first` on, or all that a reference has.

        Unless they are for the `factors`, they need serve only to predict the series.
        """

    @abstractmethod
    def _expected(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """Point forecasts of the factors and the standardised series, from `outlook.begin` on."""

    def forecast(
        self,
        steps: int = 1,
        *,
        level: float = 0.9,
        start: Any = None,
        seed: int = 0,
        series: Any = None,
        given: Any = None,
        given_levels: Any = None,
        levels: bool = False,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Fill the ragged edge and forecast beyond it, in the data's units.

        The intervals carry factor, parameter, selection and noise uncertainty.

        Args:
            steps: How many periods to go beyond the last row. A longer scenario is shown whole.
            level: The probability that each interval holds.
            start: A period from which gaps are filled too; by default the start of the ragged edge.
            seed: Seeds the simulations behind the intervals.
            series: A name or a list of names; by default all.
            given: A scenario: a DataFrame of periods by series with NaN where nothing is assumed,
                or a dict such as `{"gdp": {"2017Q1": -1.0}}`. It is in the units that were fitted,
                after any transform, whatever `levels` is.
            given_levels: The same in the file's levels, before its transforms.
            levels: Undo the transforms of `read_panel`, draw by draw.
            draws: How many simulations to make; by default 2,000, or one for each of a reference's
                draws.

        Returns:
            `estimate`, `lower`, `upper` and `observed`, over (time, series). With a scenario,
            `given` marks its cells.
        """
        level = fraction("level", level)
        question = Question(steps, draws, series, start, given, given_levels, levels, seed)
        outlook = Outlook(self, question)
        estimate = outlook.estimate()
        bounds = np.empty((2, *estimate.shape))
        for block, values in outlook.blocks():
            bounds[..., block] = _interval(values, level)
        cells = np.s_[outlook.first :, outlook.columns]
        parts = {"estimate": estimate, "lower": bounds[0], "upper": bounds[1]}
        parts["observed"] = outlook.observed[cells]
        if given is not None or given_levels is not None:
            parts["given"] = outlook.given[cells]
        return xr.Dataset(
            {k: outlook.labelled(x) for k, x in parts.items()}, attrs={"level": level}
        )

    def predictive_draws(
        self,
        steps: int = 1,
        *,
        draws: int | None = None,
        series: Any = None,
        start: Any = None,
        given: Any = None,
        given_levels: Any = None,
        levels: bool = False,
        seed: int = 0,
    ) -> xr.DataArray:
        """Simulated futures, each joint over the periods and the series, in the data's units.

        The intervals of `forecast`, with the same arguments, are their quantiles.

        Args:
            steps, draws, series, start, given, given_levels, levels, seed: As in `forecast`.

        Returns:
            Values over (draw, time, series). Those observed or given are the same in all draws,
            and a slow series is NaN between its periods.
        """
        question = Question(steps, draws, series, start, given, given_levels, levels, seed)
        outlook = Outlook(self, question)
        values = outlook.draws()
        outlook.checked(values.values[0])
        return values.rename("y")

    def forecast_factors(
        self,
        steps: int = 1,
        *,
        level: float = 0.9,
        start: Any = None,
        given: Any = None,
        given_levels: Any = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """The factors over the ragged edge and beyond it, on the scale of `factors`.

        Args:
            steps, level, start, given, given_levels, draws, seed: As in `forecast`.

        Returns:
            `estimate`, `lower` and `upper`, over (time, factor).
        """
        level = fraction("level", level)
        question = Question(steps, draws, None, start, given, given_levels, seed=seed, factors=True)
        outlook = Outlook(self, question)
        future = outlook.future
        path = future.draws.path[:, self._problem.presample + outlook.first - future.first :]
        parts = (self._expected(outlook)[0], *_interval(path, level))
        names = ("estimate", "lower", "upper")
        return xr.Dataset(
            {name: (("time", "factor"), x) for name, x in zip(names, parts, strict=True)},
            coords={"time": outlook.time.to_numpy(), "factor": self._problem.factor_labels},
            attrs={"level": level},
        )

    def _predict(self, steps: int, **options: Any) -> tuple[xr.DataArray, xr.DataArray]:
        """`forecast`'s estimate and `predictive_draws`, from one simulation."""
        outlook = Outlook(self, Question(steps, **options))
        return outlook.labelled(outlook.estimate()), outlook.draws()


def _interval(values: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
