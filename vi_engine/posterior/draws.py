"""Draws of every parameter, as plain arrays and as the stored `posterior` group."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.support.errors import InputError, listing

BY_LOADING = ("series", "factor", "lag")
DIMS = {
    "loadings": BY_LOADING,
    "included": BY_LOADING,
    "factors": ("time", "factor"),
    "transition": ("factor", "source", "transition_lag"),
    "noise_variance": ("series",),
    "shock_variance": ("factor",),
    "initial_factors": ("presample", "factor"),
    "inclusion_probability": BY_LOADING,
    "inclusion_rate": ("factor", "lag"),
}
REQUIRED = tuple(DIMS)[:6]
OVER_STATES = ("loadings", "included", "transition", "inclusion_probability", "inclusion_rate")


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters on the standardised scale. The leading axes are usually (chain, draw)."""

    loadings: np.ndarray  # (..., n, s): z ∘ λ
    included: np.ndarray  # (..., n, s): z, as int8
    path: np.ndarray  # (..., presample + T, r)
    transition: np.ndarray  # (..., r, s)
    noise_variance: np.ndarray  # (..., n)
    shock_variance: np.ndarray  # (..., r)
    inclusion_probability: np.ndarray | None = None  # (..., n, s): E[z | the draw's path]
    inclusion_rate: np.ndarray | None = None  # (..., s), when it is learned

    def arrays(self) -> dict[str, np.ndarray]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Draws":
        """Apply `change` to every array, to index or reshape the leading axes."""
        return Draws(**{name: change(value) for name, value in self.arrays().items()})

    def pooled(self) -> "Draws":
        """Merge the (chain, draw) axes into one."""
        return self.map(lambda x: x.reshape(-1, *x.shape[2:]))


def values_per_draw(problem: Problem) -> int:
    """How many numbers one draw holds."""
    periods, series = problem.panel.values.shape
    r, s = problem.model.factors, problem.model.states
    return series * (2 * s + 1) + r * (problem.presample + periods + s + 1)


def split_states(values: np.ndarray, factors: int) -> np.ndarray:
    """(..., s) → (..., factor, lag)."""
    return np.swapaxes(values.reshape(*values.shape[:-1], -1, factors), -1, -2)


def join_states(values: np.ndarray) -> np.ndarray:
    """(..., factor, lag) → (..., s)."""
    return np.swapaxes(values, -1, -2).reshape(*values.shape[:-2], -1)


def labelled(problem: Problem, values: np.ndarray, dims: tuple[str, ...]) -> xr.DataArray:
    """`values` with the problem's labels on each of `dims` that it knows."""
    depth = problem.model.lags + 1
    known: dict[str, Callable[[], Any]] = {
        "series": lambda: np.array(problem.panel.series, dtype=object),
        "time": problem.panel.data.index.to_numpy,
        "factor": lambda: problem.factor_labels,
        "source": lambda: problem.factor_labels,
        "lag": lambda: np.arange(depth),
        "transition_lag": lambda: np.arange(1, depth + 1),
        "presample": lambda: np.arange(-problem.presample, 0),
    }
    coords = {
        dim: known[dim]() if dim in known else np.arange(size)
        for dim, size in zip(dims, values.shape, strict=True)
    }
    return xr.DataArray(values, dims=dims, coords=coords)


def draws_to_dataset(problem: Problem, draws: Draws) -> xr.Dataset:
    """The `posterior` group of draws whose leading axes are (chain, draw)."""
    arrays = draws.arrays()
    arrays["initial_factors"], arrays["factors"] = np.split(
        arrays.pop("path"), [problem.presample], axis=-2
    )
    for name in arrays.keys() & set(OVER_STATES):
        arrays[name] = split_states(arrays[name], problem.model.factors)
    return xr.Dataset(
        {
            name: labelled(problem, arrays[name], ("chain", "draw", *dims))
            for name, dims in DIMS.items()
            if name in arrays
        }
    )


def draws_from_dataset(problem: Problem, posterior: xr.Dataset) -> Draws:
    """The inverse of `draws_to_dataset`. Without `initial_factors` those rows are zero."""
    if absent := [name for name in REQUIRED if name not in posterior]:
        raise InputError(f"The posterior group lacks {listing(absent)}.")
    periods, series = problem.panel.values.shape
    r, depth = problem.model.factors, problem.model.lags + 1
    sizes = {"series": series, "time": periods, "factor": r, "source": r, "lag": depth}
    sizes |= {"transition_lag": depth, "presample": problem.presample}
    if "series" in posterior.indexes:
        posterior = posterior.assign_coords(series=[str(x) for x in posterior.indexes["series"]])
        if odd := set(posterior.indexes["series"]) ^ set(problem.panel.series):
            raise InputError(f"The posterior and the data differ in {listing(sorted(odd))}.")
        posterior = posterior.sel(series=problem.panel.series)
    arrays = {}
    for name, dims in DIMS.items():
        if name not in posterior:
            continue
        variable, expected = posterior[name], {dim: sizes[dim] for dim in dims}
        found = {dim: n for dim, n in variable.sizes.items() if dim not in ("chain", "draw")}
        if found != expected or variable.ndim != len(dims) + 2:
            raise InputError(
                f"Posterior variable {name!r} has sizes {dict(variable.sizes)}; this model needs "
                f"chain, draw and {expected}."
            )
        values = variable.transpose("chain", "draw", *dims).values
        arrays[name] = join_states(values) if name in OVER_STATES else values
    factors = arrays.pop("factors")
    initial = arrays.pop("initial_factors", np.zeros((*factors.shape[:2], problem.presample, r)))
    return Draws(path=np.concatenate([initial, factors], axis=-2), **arrays)
