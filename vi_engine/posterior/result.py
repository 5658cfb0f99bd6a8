"""What a variational fit and an MCMC reference have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import Model
from vi_engine.model.noise import draw_noise
from vi_engine.model.problem import Problem
from vi_engine.model.shapes import BY_LOADING, split_states
from vi_engine.posterior import density, interpret, predict
from vi_engine.posterior.draws import Draws, draws_from_dataset, labelled
from vi_engine.posterior.inference_data import to_inference_data
from vi_engine.posterior.store import Stored, write_stored
from vi_engine.support.errors import InputError, fraction, whole_number
from vi_engine.support.files import PathLike, check_writable
from vi_engine.support.limits import check_draws_size
from vi_engine.support.tables import write_table


@dataclass(frozen=True, eq=False)
class Means:
    """Posterior means on the standardised scale."""

    inclusion: np.ndarray  # (n, s)
    loadings: np.ndarray  # (n, s)
    path: np.ndarray  # (presample + T, r)


class Result(ABC):
    """A posterior, exact or approximate. Members with an underscore are for this project only."""

    _problem: Problem
    _loaded: Stored | None = None  # the file it came from, so that saving it again loses nothing

    @property
    @abstractmethod
    def _means(self) -> Means: ...

    @abstractmethod
    def _common_mean(self) -> np.ndarray:
        """The mean (T, n) of the standardised common component."""

    @abstractmethod
    def _predictive_mean(self, first: int, steps: int) -> np.ndarray:
        """The standardised point forecast from row `first` to `steps` beyond the sample."""

    @abstractmethod
    def _draws(self, count: int | None = None, seed: int = 0) -> Draws:
        """Draws over (chain, draw). A fit makes `count` new ones; a reference gives all it has."""

    @abstractmethod
    def _stored(self, draws: int | None = None) -> Stored:
        """Everything that `save` writes, `posterior` and `sample_stats` included."""

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._problem.model

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data, time by series, in their own units."""
        return self._problem.panel.data.copy()

    @cached_property
    def inclusion(self) -> xr.DataArray:
        """The probability (series, factor, lag) that a loading is not zero."""
        values = split_states(self._means.inclusion.copy(), self.model.factors)
        return labelled(self._problem, values, BY_LOADING).rename("inclusion")

    @cached_property
    def loadings(self) -> xr.DataArray:
        """The mean (series, factor, lag) of z ∘ λ, on the standardised scale."""
        values = split_states(self._means.loadings.copy(), self.model.factors)
        return labelled(self._problem, values, BY_LOADING).rename("loadings")

    @cached_property
    def factors(self) -> xr.DataArray:
        """The mean (time, factor) of the factors."""
        values = self._means.path[self._problem.presample :].copy()
        return labelled(self._problem, values, ("time", "factor")).rename("factors")

    @cached_property
    def common_component(self) -> xr.DataArray:
        """The mean (time, series) of the common component, in the data's units."""
        values = self._common_mean() * self._problem.panel.scale + self._problem.panel.center
        return labelled(self._problem, values, ("time", "series")).rename("common_component")

    @cached_property
    def variance_shares(self) -> xr.DataArray:
        """The share (series, factor) of each series' variance that each factor explains."""
        return interpret.variance_shares(self._problem, self._means.path, self._means.loadings)

    def leading_series(self, count: int = 5) -> pd.DataFrame:
        """The series that each factor explains best.

        Args:
            count: How many to list for each factor.

        Returns:
            A table with a row for each factor and series listed, largest share of variance first.
        """
        count = whole_number("count", count, 1)
        return interpret.leading_series(self.variance_shares, self.loadings, self.inclusion, count)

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

    def forecast(
        self, steps: int = 1, *, level: float = 0.9, start: Any = None, seed: int = 0
    ) -> xr.Dataset:
        """Fill the ragged edge and forecast beyond it, in the data's units.

        The intervals carry factor, parameter, selection and noise uncertainty.

        Args:
            steps: How many periods to go beyond the last row.
            level: The probability that each interval holds.
            start: A period from which gaps are filled too; by default the start of the ragged edge.
            seed: Seeds the simulations behind the intervals.

        Returns:
            `estimate`, `lower`, `upper` and `observed`, over (time, series).
        """
        steps, level = whole_number("steps", steps, 0, predict.MAX_STEPS), fraction("level", level)
        first = predict.first_row(self._problem, start)
        rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
        draws = self._draws(2000, seed).pooled()
        with np.errstate(over="ignore", invalid="ignore"):
            draws = predict.simulate_forward(self._problem, draws, steps, rng)
            if not np.abs(draws.path).max() < 1e150:
                raise InputError(
                    f"The fitted dynamics can be explosive, and overflow within steps={steps}. "
                    "Use fewer steps, and transform series that trend."
                )
        estimate = self._predictive_mean(first, steps)
        return predict.forecast_dataset(self._problem, draws, estimate, first, level, rng)

    def to_inference_data(
        self,
        *,
        draws: int | None = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
    ) -> Any:
        """The posterior's draws and the data, for ArviZ.

        Args:
            draws: How many draws a fit makes for each of its four chains. The default is 250, or
                fewer on a large panel. A reference gives the draws that it has.
            log_likelihood: Add the log-likelihood of each observed value, in the data's units.
            posterior_predictive: Add a replicate of the panel for each draw, in the data's units.

        Returns:
            An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x.
        """
        stored = self._complete(draws, log_likelihood, posterior_predictive)
        return to_inference_data(stored.groups, stored.attrs)

    def save(
        self,
        path: PathLike,
        *,
        draws: int | None = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
    ) -> None:
        """Write the InferenceData to one netCDF file, atomically.

        Args:
            path: The file, which `load` opens. An old one is replaced.
            draws: How many draws a fit makes for each of its four chains. The default is 250, or
                fewer on a large panel. A reference gives the draws that it has.
            log_likelihood: Add the log-likelihood of each observed value, in the data's units.
            posterior_predictive: Add a replicate of the panel for each draw, in the data's units.
        """
        check_writable(path)
        write_stored(self._complete(draws, log_likelihood, posterior_predictive), path)

    def to_csv(self, folder: PathLike) -> None:
        """Write factors.csv, loadings.csv, common_component.csv and variance_shares.csv.

        Args:
            folder: Where to write them. It is made if it does not exist.
        """
        check_writable(folder, folder=True).mkdir(parents=True, exist_ok=True)
        tables = {
            "factors": self.factors.to_pandas(),
            "loadings": xr.merge([self.loadings, self.inclusion]).to_dataframe(BY_LOADING),
            "common_component": self.common_component.to_pandas(),
            "variance_shares": self.variance_shares.to_pandas(),
        }
        for name, table in tables.items():
            write_table(table.reset_index(allow_duplicates=True), Path(folder) / f"{name}.csv")

    def _complete(self, count: int | None, likelihood: bool, predictive: bool) -> Stored:
        if self._loaded is not None and count is None:
            groups = {name: group.copy(deep=True) for name, group in self._loaded.groups.items()}
            stored = Stored(groups, dict(self._loaded.attrs))
        else:
            stored = self._stored(None if count is None else whole_number("draws", count, 1))
        if not (likelihood or predictive):
            return stored
        problem, panel = self._problem, self._problem.panel
        draws = draws_from_dataset(problem, stored.groups["posterior"])
        try:
            check_draws_size(draws.shock_variance[..., 0].size, panel.values.size)
        except InputError as error:
            raise InputError(f"A value for every cell and draw is too much: {error}") from None
        groups = dict(stored.groups)
        if likelihood:
            rows, columns = np.nonzero(panel.observed)
            values = density.pointwise_log_likelihood(problem, draws) - np.log(panel.scale)[columns]
            y = labelled(problem, values, ("chain", "draw", "observation"))
            cells = {
                "observation_time": ("observation", panel.data.index.to_numpy()[rows]),
                "observation_series": ("observation", panel.data.columns.to_numpy()[columns]),
            }
            groups["log_likelihood"] = xr.Dataset({"y": y}, coords=cells)
        if predictive:
            values = problem.common(draws.path, draws.loadings)
            rng = np.random.default_rng(0)
            values += draw_noise(draws.noise_variance[..., None, :], values.shape, rng)
            values[..., ~predict.reporting_rows(problem, len(panel.values))] = np.nan
            dims = ("chain", "draw", "time", "series")
            y = labelled(problem, values * panel.scale + panel.center, dims)
            groups["posterior_predictive"] = xr.Dataset({"y": y})
        return Stored(groups, stored.attrs)
