"""A fit's parameters on other data."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine import sampling
from vi_engine.following import Following
from vi_engine.model.model import Model
from vi_engine.model.timeline import period_label
from vi_engine.nowcast.frozen import Frozen, Independent
from vi_engine.nowcast.placing import same_data, trimmed
from vi_engine.nowcast.vintages import Changes
from vi_engine.nowcast.weighted import intercepts
from vi_engine.posterior.draws import Draws, labelled
from vi_engine.posterior.predict import Tail, affordable
from vi_engine.support.outline import as_html

if TYPE_CHECKING:
    from vi_engine.result import Fit


class Applied(Following):
    """The result of `Fit.apply`: forecasts, factors and news from other data, with no refit.

    It is no posterior of these data, so it has no ELBO, no reliability and no file of its own.

    Attributes:
        fit: The `Fit` whose parameters and standardisation these are.
        changes: How the data differ from those of the object that `apply` was called on.
    """

    def __init__(self, fit: "Fit", frozen: Frozen, first: int, changes: Changes) -> None:
        self.fit, self.changes = fit, changes
        self._given, self._problem = frozen, frozen.problem
        self._first = first  # rows before this one are the fit's, and are empty here

    @property
    def _fitted(self) -> "Fit":
        return self.fit

    @property
    def _frozen(self) -> Frozen:
        return self._given

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.fit.model

    @property
    def data(self) -> pd.DataFrame:
        """A copy of these data, for the fitted series. One that they lack is empty."""
        return self._problem.panel.data.iloc[self._first :].copy()

    @cached_property
    def factors(self) -> xr.DataArray:
        """The mean (time, factor) of the factors given these data, on the scale of the fit's."""
        values = self._frozen.mean[self._problem.presample :] * self._factor_scale()
        return self._shown(values, "factor").rename("factors")

    @cached_property
    def common_component(self) -> xr.DataArray:
        """The mean (time, series) of the common component and any intercept, in data units."""
        panel = self._problem.panel
        values = self._frozen.signal(self._frozen.mean) * panel.scale + panel.center
        return self._shown(values, "series").rename("common_component")

    def _shown(self, values: np.ndarray, dim: str) -> xr.DataArray:
        return labelled(self._problem, values, ("time", dim))[self._first :]

    def summary(self) -> str:
        """Which periods the parameters and the data are of, and how the data differ."""
        fitted, own = (
            f"{period_label(x[0])} to {period_label(x[-1])}"
            for x in (self.fit._problem.panel.data.index, self.data.index)
        )
        return f"The parameters of a fit to {fitted}, applied to data from {own}\n{self.changes}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html([self.summary()])

    def _tail(self, count: int, seed: int, first: int, *, factors: bool = False) -> Tail:
        """Mean-field draws, centred and scaled as the fit's corrections have it."""
        fit, frozen, problem = self.fit, self._frozen, self._problem
        if same_data(problem, fit._problem):
            return replace(fit._tail(count, seed, first, factors=factors), problem=problem)
        rng, q = np.random.default_rng(seed), fit._solution.q
        count = affordable(problem, count, first)
        if frozen.known < len(problem.panel.values):
            frozen = self._freeze(trimmed(problem))
        if isinstance(frozen, Independent):
            last = len(fit._problem.panel.values) - 1
            draws = sampling.draw(fit._problem, q, count, rng, density=False, first=last)[0]
            draws = replace(draws, path=frozen.paths(count, first, rng))
        else:
            own = replace(frozen.q, path_mean=frozen.mean, loading_mean=q.loading_mean)
            draws = sampling.draw(frozen.problem, own, count, rng, density=False, first=first)[0]
        draws = replace(draws, loadings=draws.loadings + frozen.q.loading_mean - q.loading_mean)
        if draws.intercept is not None:
            moved = intercepts(frozen.q) - intercepts(q)
            draws = replace(draws, intercept=draws.intercept + moved)
        return Tail(problem, _rescaled(draws, self._factor_scale()), first)


def _rescaled(draws: Draws, scale: np.ndarray) -> Draws:
    """The same predictions from factors that are `scale` times as large."""
    by_state, by_predictor = (
        np.tile(scale, x.shape[-1] // len(scale)) for x in (draws.loadings, draws.transition)
    )
    return replace(
        draws,
        path=draws.path * scale,
        loadings=draws.loadings / by_state,
        transition=draws.transition * scale[:, None] / by_predictor,
        shock_variance=draws.shock_variance * scale**2,
    )
