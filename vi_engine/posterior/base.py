"""The posterior means that a variational fit and an MCMC reference both give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import Model, error_options
from vi_engine.model.problem import Problem
from vi_engine.model.shapes import BY_LOADING, split_states
from vi_engine.posterior import interpret
from vi_engine.posterior.draws import Draws, labelled
from vi_engine.posterior.errors import ErrorMeans, average_errors
from vi_engine.posterior.store import Stored
from vi_engine.support.errors import whole_number


@dataclass(frozen=True, eq=False)
class Means:
    """Posterior means on the standardised scale."""

    inclusion: np.ndarray  # (n, s)
    loadings: np.ndarray  # (n, s)
    path: np.ndarray  # (presample + T, r)


class Posterior(ABC):
    """A posterior, exact or approximate. Members with an underscore are for this project only."""

    _problem: Problem
    _loaded: Stored | None = None  # the file it came from, so that saving it again loses nothing

    @property
    @abstractmethod
    def _means(self) -> Means: ...

    @abstractmethod
    def _common_mean(self) -> np.ndarray:
        """The mean (T, n) of the standardised common component, with any intercepts."""

    @abstractmethod
    def _predictive_mean(self, first: int, steps: int) -> np.ndarray:
        """The standardised point forecast from row `first` to `steps` beyond the sample."""

    @abstractmethod
    def _draws(self, count: int | None = None, seed: int = 0) -> Draws:
        """Draws over (chain, draw). A fit makes `count` new ones; a reference gives all it has."""

    @abstractmethod
    def _stored(self, draws: int | None = None) -> Stored:
        """Everything that `save` writes, `posterior` and `sample_stats` included."""

    def _error_means(self) -> ErrorMeans:
        return average_errors(self._problem, self._draws().pooled())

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
        """The mean (time, series) of the common component and any intercept, in data units."""
        values = self._common_mean() * self._problem.panel.scale + self._problem.panel.center
        return labelled(self._problem, values, ("time", "series")).rename("common_component")

    @cached_property
    def errors(self) -> xr.Dataset:
        """Posterior means of the parts of the errors that the model has; the paper's has none.

        They are each series' `intercept` in the data's units, its error's `persistence`, the
        `noise_volatility` and `shock_volatility` as multiples of the typical scale, exp(E h / 2),
        and the `noise_weight` and `shock_weight` of Student-t tails, which are near 1 for a usual
        value and near 0 for one that was discounted.
        """
        problem = self._problem
        means = self._error_means() if error_options(self.model) else ErrorMeans()
        cells, shocks = ("time", "series"), ("time", "factor")
        parts = {
            "intercept": (means.intercept, ("series",)),
            "persistence": (means.persistence, ("series",)),
            "noise_volatility": (means.noise_log_volatility, cells),
            "shock_volatility": (means.shock_log_volatility, shocks),
            "noise_weight": (means.noise_weight, cells),
            "shock_weight": (means.shock_weight, shocks),
        }
        found = {}
        for name, (values, dims) in parts.items():
            if values is not None:
                if name == "intercept":
                    values = values * problem.panel.scale + problem.panel.center
                values = np.exp(values / 2) if name.endswith("volatility") else values.copy()
                found[name] = labelled(problem, values, dims)
        return xr.Dataset(found)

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
