"""Draws of every parameter, as plain arrays and as the stored `posterior` group."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.model.shapes import BY_LOADING as BY_LOADING
from vi_engine.model.shapes import join_states, split_states
from vi_engine.support.errors import InputError, listing

# The axes that are stored as two dimensions. They come last in a variable.
SPLIT = {"state": ("factor", "lag"), "predictor": ("source", "transition_lag")}


def _over(*axes: str, signed: bool = False) -> dict[str, Any]:
    """A variable's axes, and whether it changes sign with the factors that they run over."""
    return {"axes": axes, "signed": signed}


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters on the standardised scale, after leading axes that are usually (chain, draw).

    Storing and relabelling follow from each field's axes. The path also covers the presample.
    """

    loadings: np.ndarray = field(metadata=_over("series", "state", signed=True))  # z ∘ λ
    included: np.ndarray = field(metadata=_over("series", "state"))  # z, as int8
    path: np.ndarray = field(metadata=_over("time", "factor", signed=True))
    transition: np.ndarray = field(metadata=_over("factor", "predictor", signed=True))
    noise_variance: np.ndarray = field(metadata=_over("series"))
    shock_variance: np.ndarray = field(metadata=_over("factor"))
    # E[z | the draw's path]
    inclusion_probability: np.ndarray | None = field(
        default=None, metadata=_over("series", "state")
    )
    inclusion_rate: np.ndarray | None = field(default=None, metadata=_over("state"))  # if learned
    # The parts of `errors`, each present if the model has it. Student-t weights are integrated out.
    intercept: np.ndarray | None = field(default=None, metadata=_over("series"))
    error_persistence: np.ndarray | None = field(default=None, metadata=_over("series"))
    # The errors in `Steps.gaps`, in row-major order. None if there are no gaps.
    gap_errors: np.ndarray | None = field(default=None, metadata=_over("gap"))
    # Over the T periods, and for the noise as `Steps.held` leaves it
    noise_log_volatility: np.ndarray | None = field(default=None, metadata=_over("time", "series"))
    shock_log_volatility: np.ndarray | None = field(default=None, metadata=_over("time", "factor"))

    def arrays(self) -> dict[str, np.ndarray]:
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Draws":
        """Apply `change` to every array, to index or reshape the leading axes."""
        return type(self)(**{name: change(value) for name, value in self.arrays().items()})

    def pooled(self) -> "Draws":
        """Merge the (chain, draw) axes into one."""
        return self.map(lambda x: x.reshape(-1, *x.shape[2:]))


def _stored_dims(*, optional: bool) -> dict[str, tuple[str, ...]]:
    return {
        "factors" if x.name == "path" else x.name: tuple(
            dim for axis in x.metadata["axes"] for dim in SPLIT.get(axis, (axis,))
        )
        for x in fields(Draws)
        if (x.default is None) == optional
    }


REQUIRED = tuple(_stored_dims(optional=False))
DIMS = {
    **_stored_dims(optional=False),
    "initial_factors": ("presample", "factor"),
    **_stored_dims(optional=True),
}
OVER_STATES = tuple(x.name for x in fields(Draws) if SPLIT.keys() & x.metadata["axes"])


def sizes_of(problem: Problem) -> dict[str, int]:
    """The length of each stored dimension."""
    (periods, series), shapes = problem.panel.values.shape, problem.shapes
    return {
        "series": series,
        "time": periods,
        "presample": shapes.presample,
        "factor": shapes.factors,
        "source": shapes.factors,
        "lag": shapes.depth,
        "transition_lag": shapes.order,
        "gap": int(problem.steps.gaps.sum()) if problem.model.error_lags else 0,
    }


def variables_of(problem: Problem) -> tuple[str, ...]:
    """The stored variables without which a draw of this model is not complete."""
    model, stochastic = problem.model, problem.model.volatility == "stochastic"
    needed = {
        "intercept": model.intercept,
        "error_persistence": model.error_lags,
        "gap_errors": sizes_of(problem)["gap"],
        "noise_log_volatility": stochastic,
        "shock_log_volatility": stochastic,
    }
    return (*REQUIRED, *(name for name in needed if needed[name]))


def thinned(draws: Draws, most: int) -> Draws:
    """At most `most` of the pooled draws, evenly spaced."""
    count = len(draws.path)
    return draws if count <= most else draws.map(lambda x: x[np.arange(most) * count // most])


def values_per_draw(problem: Problem) -> int:
    """How many numbers one draw holds, without its optional variables."""
    sizes, names = sizes_of(problem), (*variables_of(problem), "initial_factors")
    return sum(math.prod(sizes[dim] for dim in DIMS[x]) for x in names)


def labelled(problem: Problem, values: np.ndarray, dims: tuple[str, ...]) -> xr.DataArray:
    """`values` with the problem's labels on each of `dims` that it knows."""
    known: dict[str, Callable[[], Any]] = {
        "series": lambda: np.array(problem.panel.series, dtype=object),
        "time": problem.panel.data.index.to_numpy,
        "factor": lambda: problem.factor_labels,
        "source": lambda: problem.factor_labels,
        "lag": lambda: np.arange(problem.shapes.depth),
        "transition_lag": lambda: np.arange(1, problem.shapes.order + 1),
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
    if absent := [name for name in variables_of(problem) if name not in posterior]:
        raise InputError(f"The posterior group lacks {listing(absent)}.")
    r, sizes = problem.model.factors, sizes_of(problem)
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
