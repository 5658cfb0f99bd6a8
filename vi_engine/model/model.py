"""The specification of a sparse dynamic factor model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from vi_engine.model.calendars.rules import QUARTERLY_GROWTH, Rule, Rules
from vi_engine.model.prior import Prior, decode_prior, encode_prior
from vi_engine.model.recommended import recommended
from vi_engine.support.errors import InputError, listing, one_of, whole_number
from vi_engine.support.limits import MAX_STATES

TAILS, VOLATILITIES = ("normal", "student"), ("constant", "stochastic")
OF_ERRORS = ("intercept", "error_lags", "tails", "volatility")


@dataclass(frozen=True)
class Model:
    """y_t = (Z ∘ Λ) F_t + ε_t and f_t = Φ F_{t−1} + u_t, where F_t = (f_t, …, f_{t−p}).

    Attributes:
        factors: The number of factors, r.
        lags: The number of lagged factors that a series may load on, p.
        prior: The hyperparameters.
        standardize: Centre each series and scale it to unit variance before fitting.
        quarterly: Series that are quarterly growth rates in a monthly panel, observed in every
            third row. They load on (F_t + 2F_{t−1} + 3F_{t−2} + 2F_{t−3} + F_{t−4}) / 3.
        aggregation: How other slow series sum the factors, as `{"gdp": ("quarter", "growth")}`.
            The period is "month", "quarter", "half" or "year", or a fiscal one with its last
            month, such as "year-jun". The measure is "growth" on the period before, "year_growth"
            on the year before, "average", "sum" or "last". A list of weights, newest first, may
            replace the measure or the pair.
        intercept: Learn an intercept for each series.
        error_lags: 1 lets each series' error follow an AR(1); with 0 they are independent.
        tails: "normal", or "student" for Student-t errors and shocks.
        volatility: "constant", or "stochastic" for errors and shocks whose log variances follow
            random walks.
        factor_lags: The order of the factors' vector autoregression; by default p + 1.
    """

    factors: int
    _: KW_ONLY
    lags: int = 0
    prior: Prior = field(default_factory=Prior)
    standardize: bool = True
    quarterly: Sequence[str] = ()
    aggregation: Mapping[str, Any] = field(default_factory=dict)
    intercept: bool = False
    error_lags: int = 0
    tails: str = "normal"
    volatility: str = "constant"
    factor_lags: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", whole_number("factors", self.factors, 1))
        object.__setattr__(self, "lags", whole_number("lags", self.lags, 0))
        if self.states > MAX_STATES:
            raise InputError(
                f"factors × (lags + 1) is {self.states:,}, beyond the limit of {MAX_STATES}."
            )
        if not isinstance(self.prior, Prior):
            raise InputError(f"prior must be a Prior, not {type(self.prior).__name__}.")
        for name in ("standardize", "intercept"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}.")
            object.__setattr__(self, name, bool(value))
        object.__setattr__(self, "error_lags", whole_number("error_lags", self.error_lags, 0, 1))
        one_of("tails", self.tails, TAILS)
        one_of("volatility", self.volatility, VOLATILITIES)
        if self.factor_lags is not None:
            order = whole_number("factor_lags", self.factor_lags, 1, MAX_STATES // self.factors)
            object.__setattr__(self, "factor_lags", order)
        names = [self.quarterly] if isinstance(self.quarterly, str) else self.quarterly
        if not isinstance(names, Iterable):
            raise InputError(f"quarterly must be a list of series names, not {names!r}.")
        object.__setattr__(self, "quarterly", tuple(dict.fromkeys(map(str, names))))
        rules = Rules(self.aggregation)
        object.__setattr__(self, "aggregation", rules)
        if both := [x for x in self.quarterly if x in rules and rules[x] != QUARTERLY_GROWTH]:
            raise InputError(
                f"quarterly makes {listing(both)} a quarterly growth rate, and aggregation "
                "something else. Name each series in only one of them."
            )

    @classmethod
    def robust(cls, factors: int, **options: Any) -> "Model":
        """The model that we recommend for real data.

        It has intercepts, AR(1) errors, Student-t tails and stochastic volatility, and an order of
        its own for the factors' vector autoregression.

        Args:
            factors: The number of factors.
            options: Any other argument of `Model`. It replaces the recommended value.

        Returns:
            A `Model`.
        """
        return cls(factors, **recommended() | options)

    @property
    def states(self) -> int:
        """The length of F_t, s = r(p + 1)."""
        return self.factors * (self.lags + 1)


def rules_of(model: Model) -> dict[str, Rule]:
    """The rule of each series that `quarterly` or `aggregation` names."""
    return {**dict.fromkeys(model.quarterly, QUARTERLY_GROWTH), **model.aggregation}


def error_options(model: Model) -> dict[str, Any]:
    """The options by which the errors differ from the paper's. Empty if they do not."""
    return _changed(model, OF_ERRORS)


def _changed(model: Model, names: Sequence[str]) -> dict[str, Any]:
    defaults = {x.name: x.default for x in fields(model)}
    return {name: getattr(model, name) for name in names if getattr(model, name) != defaults[name]}


def encode_model(model: Model) -> dict[str, Any]:
    """The model as plain lists and dicts. What version 1 lacked is left out at its default."""
    return {
        "factors": model.factors,
        "lags": model.lags,
        "prior": encode_prior(model.prior),
        "standardize": model.standardize,
        "quarterly": list(model.quarterly),
        **({"aggregation": dict(model.aggregation)} if model.aggregation else {}),
        **_changed(model, (*OF_ERRORS, "factor_lags")),
    }


def decode_model(encoded: dict[str, Any]) -> Model:
    """The inverse of `encode_model`."""
    return Model(**{**encoded, "prior": decode_prior(encoded["prior"])})
