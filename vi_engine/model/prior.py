"""The prior as users state it, and its form as JSON."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.support.errors import InputError, listing

PER_SERIES = ("inclusion", "loading_variance", "noise_df", "noise_scale")
OF_ERRORS = ("intercept_variance", "tail_df", "volatility_variance")


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """The hyperparameters, at the paper's values by default.

    Each is a number, an array, or labelled (a dict, Series, DataFrame or DataArray). Series that
    a labelled value leaves out take the default. With r factors and p lags there are
    s = r(p + 1) states, ordered with the factor varying fastest.

    Attributes:
        inclusion: β, the probability that a loading is not zero; 0 and 1 are allowed. Arrays are
            (series,), (series, factor), (series, state) or (series, factor, lag). "learn" gives
            each state one unknown rate, with the prior Beta(`rate_shape`).
        rate_shape: The two shapes of that Beta prior.
        loading_variance: V_λ, the covariance of a series' loadings in units of its noise
            variance. Arrays are a diagonal (s,), a matrix (s, s) or (series, s, s).
        noise_df: ν of each series' scaled inverse-χ² noise variance.
        noise_scale: τ² of the same.
        transition_variance: V_φ, as `loading_variance`, for each factor's equation.
        shock_df: ν of each factor's scaled inverse-χ² shock variance.
        shock_scale: τ² of the same.
        initial_variance: V_F0, the covariance of the state before the sample: (s,) or (s, s).
        intercept_variance: The variance of an intercept, in units of its series' noise variance.
            It is one number, as are the next two.
        tail_df: The degrees of freedom of Student-t errors and shocks, above 2.
        volatility_variance: The variance of a log variance's change over one row of the panel.
    """

    inclusion: Any = 0.2
    rate_shape: tuple[float, float] = (1.0, 1.0)
    loading_variance: Any = 2.0
    noise_df: Any = 1.0
    noise_scale: Any = 1.0
    transition_variance: Any = 2.0
    shock_df: Any = 1.0
    shock_scale: Any = 1.0
    initial_variance: Any = 2.0
    intercept_variance: float = 100.0
    tail_df: float = 6.0
    volatility_variance: float = 0.02

    def __post_init__(self) -> None:
        for field in fields(self):
            value = copy.deepcopy(getattr(self, field.name))
            object.__setattr__(self, field.name, value)
            if not (field.name == "inclusion" and isinstance(value, str) and value == "learn"):
                _check_range(field.name, value)
        if np.shape(self.rate_shape) != (2,):
            raise InputError("Prior rate_shape must be two positive numbers, such as (1, 1).")
        for name in OF_ERRORS:
            if isinstance(getattr(self, name), Mapping) or np.ndim(getattr(self, name)):
                raise InputError(f"Prior {name} must be one number, which all series share.")
            object.__setattr__(self, name, float(getattr(self, name)))
        if not 2 < self.tail_df <= 1e6:
            raise InputError(
                f"Prior tail_df must be above 2, for a finite variance, and at most 1e6, not "
                f"{self.tail_df:g}."
            )
        if not 1e-8 <= self.volatility_variance <= 1:
            raise InputError(
                "Prior volatility_variance must be from 1e-8 to 1, not "
                f"{self.volatility_variance:g}."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and encode_prior(self) == encode_prior(other)

    def __hash__(self) -> int:
        return hash(repr(encode_prior(self)))


def by_label(name: str, value: Any) -> dict[str, Any] | None:
    """The rows of a dict, Series or DataFrame under their labels as text; else None."""
    if isinstance(value, pd.DataFrame):
        if isinstance(value.columns, pd.MultiIndex):
            raise InputError(f"Prior {name} has columns in levels. For lags, use a DataArray.")
        if set(value.columns) == set(range(value.shape[1])):
            rows = list(zip(value.index, value.sort_index(axis=1).to_numpy(), strict=True))
        else:
            rows = list(value.iterrows())
    elif isinstance(value, Mapping | pd.Series):
        rows = list(value.items())
    else:
        return None
    labels = pd.Index([str(label) for label, _ in rows])
    if labels.has_duplicates:
        raise InputError(f"Prior {name} repeats {listing(labels[labels.duplicated()])}.")
    return dict(zip(labels, (row for _, row in rows), strict=True))


def _check_range(name: str, value: Any, where: str = "") -> None:
    rows = None if where else by_label(name, value)
    if rows is not None:
        for label, row in rows.items():
            _check_range(name, row, f" for {label!r}")
        return
    try:
        if isinstance(value, str | None):
            raise TypeError
        numbers = np.asarray(
            [*value.values()] if isinstance(value, Mapping) else value, dtype=float
        )
    except (TypeError, ValueError):
        also = " or 'learn'" if name == "inclusion" else ""
        raise InputError(f"Prior {name}{where} must be numbers{also}, not {value!r}.") from None
    if name == "inclusion":
        good, rule = (numbers >= 0) & (numbers <= 1), "between 0 and 1"
    elif name.endswith("variance") and numbers.ndim > 1:
        good, rule = np.abs(numbers) <= 1e30, "finite, at most 1e30"
    else:
        good, rule = (numbers >= 1e-30) & (numbers <= 1e30), "positive, from 1e-30 to 1e30"
    if not good.all():
        raise InputError(f"Prior {name}{where} must be {rule}, but holds {numbers[~good][0]}.")


def encode_prior(prior: Prior) -> dict[str, Any]:
    """The prior as plain lists and dicts. What version 1 lacked is left out at its default."""
    return {
        field.name: _encode(field.name, getattr(prior, field.name))
        for field in fields(prior)
        if field.name not in OF_ERRORS or getattr(prior, field.name) != field.default
    }


def decode_prior(encoded: Mapping[str, Any]) -> Prior:
    """The inverse of `encode_prior`."""
    values = {name: _decode(value) for name, value in encoded.items()}
    return Prior(**{**values, "rate_shape": tuple(values["rate_shape"])})


def _encode(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, xr.DataArray):
        coords = {dim: value[dim].values.tolist() for dim in value.dims if dim in value.coords}
        return {"dims": list(value.dims), "coords": coords, "values": _encode(name, value.values)}
    if isinstance(value, pd.DataFrame):
        return {
            "index": [str(label) for label in value.index],
            "columns": [c if isinstance(c, int) else str(c) for c in value.columns.tolist()],
            "values": _encode(name, value.to_numpy()),
        }
    rows = by_label(name, value)
    if rows is not None:
        return {"rows": {label: _encode(name, row) for label, row in rows.items()}}
    return np.asarray(value, dtype=float).tolist()


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "dims" in value:
        return xr.DataArray(value["values"], dims=value["dims"], coords=value["coords"])
    if "columns" in value:
        return pd.DataFrame(value["values"], index=value["index"], columns=value["columns"])
    return {label: _decode(row) for label, row in value["rows"].items()}
