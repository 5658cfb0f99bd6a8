"""A prior resolved against a panel: one checked array for each hyperparameter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.model import Model
from vi_engine.model.prior import Prior, by_label
from vi_engine.model.shapes import shapes_of
from vi_engine.support.errors import InputError, listing

DEFAULTS = Prior()


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The prior for n series, r factors, s states and v predictors, as in `shapes`.

    The arrays may be read-only broadcast views. When the inclusion rates are learned,
    `rate_shape` is not None and `inclusion` holds their prior mean. Users' copies of the
    NumPyro model take every field as an argument, so a further field would break them.
    """

    inclusion: np.ndarray  # (n, s)
    rate_shape: tuple[float, float] | None
    loading_variance: np.ndarray  # (n, s, s)
    noise_df: np.ndarray  # (n,)
    noise_scale: np.ndarray  # (n,)
    transition_variance: np.ndarray  # (r, v, v)
    shock_df: np.ndarray  # (r,)
    shock_scale: np.ndarray  # (r,)
    initial_variance: np.ndarray  # (v, v)


def factor_labels(prior: Prior, factors: int) -> list[Any]:
    """The names that an inclusion table gives the factors, or else their numbers from 0."""
    table, names = prior.inclusion, []
    if isinstance(table, pd.DataFrame):
        names = table.columns.tolist()
    elif isinstance(table, xr.DataArray) and "factor" in table.indexes:
        names = table.indexes["factor"].tolist()
    named = len(names) == len(set(names)) == factors and all(isinstance(n, str) for n in names)
    return names if named else list(range(factors))


def resolve(model: Model, series: Sequence[str]) -> Hyperparameters:
    """Expand the prior to full arrays, or say which part of it does not suit the panel."""
    prior, shapes = model.prior, shapes_of(model)
    labels = factor_labels(prior, model.factors)
    states, predictors = _Layout(labels, shapes.depth), _Layout(labels, shapes.order)
    equations = [str(label) for label in labels]
    learned = isinstance(prior.inclusion, str)
    a, b = (float(shape) for shape in prior.rate_shape)

    def rows(name: str, read: Callable[..., np.ndarray], shared_ndim: int = 0) -> np.ndarray:
        owner = "factor" if name.startswith(("transition", "shock")) else "series"
        value = a / (a + b) if name == "inclusion" and learned else getattr(prior, name)
        names = equations if owner == "factor" else series
        return _stack_rows(name, value, owner, names, partial(read, name), shared_ndim)

    if by_label("initial_variance", prior.initial_variance) is not None:
        raise InputError("Prior initial_variance must be a number, an array or a DataArray.")
    return Hyperparameters(
        inclusion=rows("inclusion", states.probabilities),
        rate_shape=(a, b) if learned else None,
        loading_variance=rows("loading_variance", states.covariance, 2),
        noise_df=rows("noise_df", _number),
        noise_scale=rows("noise_scale", _number),
        transition_variance=rows("transition_variance", predictors.covariance, 2),
        shock_df=rows("shock_df", _number),
        shock_scale=rows("shock_scale", _number),
        initial_variance=predictors.covariance("initial_variance", prior.initial_variance),
    )


def split_rows(
    name: str, value: Any, owner: str, labels: Sequence[str], shared_ndim: int
) -> dict[str, Any] | None:
    """Each series' (or factor's) own value by label, or None if one value serves them all."""
    if isinstance(value, xr.DataArray):
        if owner not in value.dims:
            return None
        value = value.transpose(owner, ...)
        if owner in value.indexes:
            return by_label(name, pd.Series(list(value), index=value.indexes[owner], dtype=object))
    elif (rows := by_label(name, value)) is not None:
        return rows
    elif np.ndim(value) <= shared_ndim:
        return None
    if len(value) not in (1, len(labels)):
        raise InputError(
            f"Prior {name} has shape {np.shape(value)}, but its first axis must run over the "
            f"{len(labels)} {'series' if owner == 'series' else 'factors'}."
        )
    return {label: value[i % len(value)] for i, label in enumerate(labels)}


def _stack_rows(
    name: str,
    value: Any,
    owner: str,
    labels: Sequence[str],
    read: Callable[..., np.ndarray],
    shared_ndim: int,
) -> np.ndarray:
    rows = split_rows(name, value, owner, labels, shared_ndim)
    if rows is None:
        shared = read(value)
        return np.broadcast_to(shared, (len(labels), *shared.shape))
    if unknown := sorted(set(rows) - set(labels)):
        raise InputError(
            f"Prior {name} has unknown {owner} labels: {listing(unknown)}. "
            f"The known ones are {listing(labels)}."
        )
    default = read(getattr(DEFAULTS, name))
    return np.stack([read(rows[x], f" for {x!r}") if x in rows else default for x in labels])


def _number(name: str, value: Any, where: str = "") -> np.ndarray:
    if np.ndim(value):
        raise InputError(f"Prior {name}{where} must be one number, not shape {np.shape(value)}.")
    return np.asarray(value, dtype=float)


@dataclass(frozen=True)
class _Layout:
    """Reads one row of a prior into the order of the states, or of the predictors."""

    factors: list[Any]
    depth: int

    def probabilities(self, name: str, value: Any, where: str = "") -> np.ndarray:
        r, depth = len(self.factors), self.depth
        row = self._plain(name, value)
        if row.shape == (r * depth,):
            return row
        try:
            return np.broadcast_to(row.T, (depth, r)).ravel()
        except ValueError:
            raise InputError(
                f"Prior {name}{where} has shape {row.shape}. Give one number, one for each of "
                f"the {r} factors, or a (factor, lag) table of shape {(r, depth)}."
            ) from None

    def covariance(self, name: str, value: Any, where: str = "") -> np.ndarray:
        s = len(self.factors) * self.depth
        matrix = self._plain(name, value)
        if matrix.shape in ((), (s,)):
            positive, matrix = matrix.min() > 0, np.eye(s) * matrix
            if positive:
                return matrix
        if matrix.shape != (s, s):
            raise InputError(
                f"Prior {name}{where} has shape {matrix.shape}. Give one number, a diagonal of "
                f"{s} or a {s} by {s} matrix; a dict gives each series or factor its own."
            )
        sd = np.sqrt(np.abs(np.diag(matrix)))
        scaled = matrix / np.outer(sd, sd) if sd.all() else np.zeros_like(matrix)
        if np.abs(scaled - scaled.T).max() > 1e-10 or np.linalg.eigvalsh(scaled)[0] < 1e-12:
            raise InputError(f"Prior {name}{where} must be symmetric and positive definite.")
        return (matrix + matrix.T) / 2

    def _plain(self, name: str, value: Any) -> np.ndarray:
        """A row labelled by factor, or by factor and lag, becomes a vector over the states."""
        if isinstance(value, Mapping | pd.Series):
            row, known = by_label(name, value) or {}, [str(label) for label in self.factors]
            if set(row) == set(known):
                return np.tile(np.array([row[label] for label in known], dtype=float), self.depth)
            if isinstance(self.factors[0], str):
                raise InputError(
                    f"Prior {name} names {listing(row)}, not the factors {listing(known)}."
                )
            value = list(row.values())
        if not isinstance(value, xr.DataArray):
            return np.asarray(value, dtype=float)
        across, lag, first = ("factor", "lag", 0)
        if name == "transition_variance":
            across, lag, first = ("source", "transition_lag", 1)
        grid: dict[str, list[Any]] = {
            lag: [*range(first, first + self.depth)],
            across: self.factors,
        }
        for dim in map(str, value.dims):
            if dim not in grid or value.sizes[dim] != len(grid[dim]):
                raise InputError(
                    f"Prior {name} has a dimension {dim!r} of size {value.sizes[dim]}; expected "
                    f"{across!r} of size {len(self.factors)} or {lag!r} of size {self.depth}."
                )
            if dim in value.indexes:
                if set(value.indexes[dim]) != set(grid[dim]):
                    raise InputError(f"Prior {name} must label {dim!r} {listing(grid[dim])}.")
                value = value.sel({dim: grid[dim]})
        absent = {dim: len(labels) for dim, labels in grid.items() if dim not in value.dims}
        full = value.reset_coords(drop=True).expand_dims(absent)
        return full.transpose(lag, across).values.astype(float).ravel()
