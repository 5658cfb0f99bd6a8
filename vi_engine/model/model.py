"""The specification of a sparse dynamic factor model."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from vi_engine.model.prior import Prior, decode_prior, encode_prior
from vi_engine.support.errors import InputError, whole_number
from vi_engine.support.limits import MAX_STATES


@dataclass(frozen=True)
class Model:
    """y_t = (Z ∘ Λ) F_t + ε_t and f_t = Φ F_{t−1} + u_t, where F_t = (f_t, …, f_{t−p}).

    Attributes:
        factors: The number of factors, r.
        lags: The number of lagged factors that a series may load on, p. The factors follow a
            vector autoregression of order p + 1.
        prior: The hyperparameters.
        standardize: Centre each series and scale it to unit variance before fitting.
        quarterly: Series that are quarterly growth rates in a monthly panel, observed in every
            third row. They load on (F_t + 2F_{t−1} + 3F_{t−2} + 2F_{t−3} + F_{t−4}) / 3.
    """

    factors: int
    _: KW_ONLY
    lags: int = 0
    prior: Prior = field(default_factory=Prior)
    standardize: bool = True
    quarterly: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", whole_number("factors", self.factors, 1))
        object.__setattr__(self, "lags", whole_number("lags", self.lags, 0))
        if self.states > MAX_STATES:
            raise InputError(
                f"factors × (lags + 1) is {self.states:,}, beyond the limit of {MAX_STATES}."
            )
        if not isinstance(self.prior, Prior):
            raise InputError(f"prior must be a Prior, not {type(self.prior).__name__}.")
        if not isinstance(self.standardize, bool | np.bool_):
            raise InputError(f"standardize must be True or False, not {self.standardize!r}.")
        object.__setattr__(self, "standardize", bool(self.standardize))
        names = [self.quarterly] if isinstance(self.quarterly, str) else self.quarterly
        if not isinstance(names, Iterable):
            raise InputError(f"quarterly must be a list of series names, not {names!r}.")
        object.__setattr__(self, "quarterly", tuple(dict.fromkeys(map(str, names))))

    @property
    def states(self) -> int:
        """The length of F_t, s = r(p + 1)."""
        return self.factors * (self.lags + 1)


def encode_model(model: Model) -> dict[str, Any]:
    """The model as plain lists and dicts."""
    return {
        "factors": model.factors,
        "lags": model.lags,
        "prior": encode_prior(model.prior),
        "standardize": model.standardize,
        "quarterly": list(model.quarterly),
    }


def decode_model(encoded: dict[str, Any]) -> Model:
    """The inverse of `encode_model`."""
    return Model(**{**encoded, "prior": decode_prior(encoded["prior"])})
