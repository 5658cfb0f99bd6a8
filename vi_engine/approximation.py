"""The exact parameters of a fitted q, and their place in the stored format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.kernels.arguments import Regressions
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import labelled
from vi_engine.sweep import State, regressions
from vi_engine.updates.loadings import pattern_probabilities, written_out
from vi_engine.updates.path import natural_parameters
from vi_engine.workspace import Workspace

Dims = Mapping[str, tuple[str, ...]]

VECTOR, MATRIX = ("series", "state"), ("series", "state", "other_state")
CELLS, SHOCKS = ("period", "series"), ("shock_row", "factor")
DIMS = {
    "path_mean": ("path_row", "factor"),
    "path_precision": ("path_entry", "band_offset"),
    "transition_mean": ("factor", "state"),
    "transition_covariance": ("factor", "state", "other_state"),
    "shock_df": ("factor",),
    "shock_scale": ("factor",),
    "noise_df": ("series",),
    "inclusion": VECTOR,
    "loading_mean": VECTOR,
    "weighted_mean": VECTOR,
    "weighted_square": MATRIX,
    "rate_shape": ("beta_shape", "state"),
    "slab_mean": VECTOR,
    "slab_covariance": MATRIX,
    "noise_scale": ("series",),
    "gram": MATRIX,
    "cross": VECTOR,
    "pattern_count": ("series",),
    "patterns": ("pattern", "pattern_byte"),
    "pattern_probability": ("pattern",),
    "inverse_noise": ("series",),
    "squares": ("series",),
    "cell_weight": CELLS,
    "shock_weight": SHOCKS,
    "intercept_offset": ("series",),
    "intercept_slope": VECTOR,
    "intercept_spread": ("series",),
    "persistence_shift": ("series",),
    "persistence_precision": ("series",),
    "persistence_mean": ("series",),
    "persistence_square": ("series",),
    "noise_log_volatility": CELLS,
    "noise_volatility_precision": CELLS,
    "shock_log_volatility": ("period", "factor"),
    "shock_volatility_precision": ("period", "factor"),
    "noise_tail_weight": CELLS,
    "shock_tail_weight": SHOCKS,
}
# In place of those, where the factors' equations have another number of lags than the series
OWN_ORDER = {
    "transition_mean": ("factor", "predictor"),
    "transition_covariance": ("factor", "predictor", "other_predictor"),
}


@dataclass(frozen=True, eq=False)
class Approximation:
    """All of q, as arrays with the dimensions in `DIMS`. docs/format.md defines each."""

    path_mean: np.ndarray
    path_precision: np.ndarray
    transition_mean: np.ndarray
    transition_covariance: np.ndarray
    shock_df: np.ndarray
    shock_scale: np.ndarray
    noise_df: np.ndarray
    inclusion: np.ndarray
    loading_mean: np.ndarray
    weighted_mean: np.ndarray
    weighted_square: np.ndarray
    # Learned rates only
    rate_shape: np.ndarray | None = None
    # The factorized family only
    slab_mean: np.ndarray | None = None
    slab_covariance: np.ndarray | None = None
    noise_scale: np.ndarray | None = None
    # The joint family only
    gram: np.ndarray | None = None
    cross: np.ndarray | None = None
    pattern_count: np.ndarray | None = None
    patterns: np.ndarray | None = None
    pattern_probability: np.ndarray | None = None
    # Errors other than the paper's only, and then those of the model's parts
    inverse_noise: np.ndarray | None = None
    squares: np.ndarray | None = None
    cell_weight: np.ndarray | None = None
    shock_weight: np.ndarray | None = None
    intercept_offset: np.ndarray | None = None
    intercept_slope: np.ndarray | None = None
    intercept_spread: np.ndarray | None = None
    persistence_shift: np.ndarray | None = None
    persistence_precision: np.ndarray | None = None
    persistence_mean: np.ndarray | None = None
    persistence_square: np.ndarray | None = None
    noise_log_volatility: np.ndarray | None = None
    noise_volatility_precision: np.ndarray | None = None
    shock_log_volatility: np.ndarray | None = None
    shock_volatility_precision: np.ndarray | None = None
    noise_tail_weight: np.ndarray | None = None
    shock_tail_weight: np.ndarray | None = None

    @property
    def intercept_mean(self) -> np.ndarray | None:
        """E μ (n,), or None without intercepts."""
        if self.intercept_offset is None:
            return None
        return self.intercept_offset - (self.intercept_slope * self.loading_mean).sum(axis=1)

    @classmethod
    def of(cls, space: Workspace, state: State) -> "Approximation":
        assert state.source is not None, "a start has no q(F)"
        data = regressions(space, state.path, state.rates)
        return cls.assembled(space, state, data, natural_parameters(space, state.source)[0])

    @classmethod
    def assembled(
        cls, space: Workspace, state: State, data: Regressions, precision: np.ndarray
    ) -> "Approximation":
        """All but the errors' parts, given the series' regressions and the path's precision."""
        moments, dynamics = state.loadings.moments, state.dynamics
        slab, trees = state.loadings.slab, state.loadings.trees
        if slab is not None:
            own = dict(zip(("slab_mean", "slab_covariance", "noise_scale"), slab, strict=True))
        else:
            assert trees is not None
            starts, patterns = written_out(trees)
            own = {
                "gram": state.path.gram[space.group],
                "cross": state.path.cross,
                "pattern_count": np.diff(starts),
                "patterns": patterns,
                "pattern_probability": pattern_probabilities(space, data, state.loadings),
            }
        shape = state.rates.shape
        prior = space.hyper.inclusion if shape is None else shape[0] / shape.sum(axis=0)
        return cls(
            path_mean=state.path.mean,
            path_precision=precision,
            transition_mean=dynamics.mean,
            transition_covariance=dynamics.covariance,
            shock_df=dynamics.df,
            shock_scale=dynamics.scale,
            noise_df=space.df,
            inclusion=np.where(space.counts[:, None] > 0, moments.inclusion.clip(0, 1), prior),
            loading_mean=moments.mean,
            weighted_mean=moments.linear,
            weighted_square=moments.quadratic,
            rate_shape=shape,
            **own,
        )

    def to_dataset(self, problem: Problem) -> xr.Dataset:
        alike = problem.shapes.predictors == problem.shapes.states
        return arrays_to_dataset(problem, vars(self), DIMS if alike else DIMS | OWN_ORDER)

    @classmethod
    def from_dataset(cls, group: xr.Dataset) -> "Approximation":
        dims = DIMS | OWN_ORDER if "predictor" in group.dims else DIMS
        return cls(**arrays_from_dataset(group, dims))


def arrays_to_dataset(problem: Problem, arrays: Mapping[str, Any], dims: Dims) -> xr.Dataset:
    """Copies of those `arrays` that are not None, with the labels of the series and the factors."""
    named = {name: (dims[name], x.copy()) for name, x in arrays.items() if x is not None}
    cells = np.empty((len(problem.panel.series), problem.model.factors))
    return xr.Dataset(named, coords=labelled(problem, cells, ("series", "factor")).coords)


def arrays_from_dataset(group: xr.Dataset, dims: Dims) -> dict[str, Any]:
    """The inverse of `arrays_to_dataset`."""
    present = (name for name in dims if name in group)
    return {x: np.array(group[x].transpose(*dims[x]).values, order="C") for x in present}
