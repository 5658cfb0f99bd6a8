"""The groups of options that several commands share."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, CallbackParam, Context, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.flags import FURTHER, Seed, Text, Texts, check_output, expanded, names, pairs
from vi_engine.support.errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Modelling",
    "Reading",
    "Seed",
    "Text",
    "Texts",
    "check_output",
    "expanded",
    "names",
    "pairs",
]


@dataclass(frozen=True)
class Reading:
    """The options of `read_panel`."""

    series: Annotated[Texts, Option(help="The series to keep: A,B,C.")] = None
    start: Annotated[Text, Option(help="The first period, such as 1985 or 1985-03.")] = None
    end: Annotated[Text, Option(help="The last period.")] = None
    spec: Annotated[Path | None, Option(help="A table of transforms and frequencies.")] = None
    transforms: Annotated[Texts, Option(help="One for all, or NAME=TRANSFORM items.")] = None
    outliers: Annotated[float | None, Option(help="Mask values this many IQRs out.")] = None
    skip_absent: Annotated[bool, Option("--skip-absent", help="Let named series lack.")] = False
    encoding: Annotated[Text, Option(help="The text encoding, such as cp1250.")] = None
    separator: Annotated[Text, Option(help="The character between cells, or tab.")] = None
    decimal: Annotated[Text, Option(help="The decimal mark.")] = None
    missing: Annotated[Texts, Option(help="A further spelling of missing. Repeatable.")] = None
    sheet: Annotated[Text, Option(help="A workbook's sheet, by name or number from 1.")] = None
    header_row: Annotated[int | None, Option(help="The row of names from 1, or 0.")] = None
    date_column: Annotated[Text, Option(help="The dates' column by name or number, or none.")] = (
        None
    )
    date_order: Annotated[Text, Option(help="dmy, mdy or ymd.")] = None
    layout: Annotated[Text, Option(help="wide, long, or across for dates along a row.")] = None
    value_column: Annotated[Text, Option(help="A long table's column of values.")] = None
    frequency: Annotated[Text, Option(help="Of stacked ones: year, half, quarter, month, day.")] = (
        None
    )
    also: Annotated[list[Path] | None, Argument(help=FURTHER, metavar="more")] = None

    def files(self, file: Path | list[Path]) -> list[Path]:
        return [*(file if isinstance(file, list) else [file]), *(self.also or ())]

    def read(
        self, file: Path | list[Path], remembered: Mapping[str, Any] | None = None
    ) -> "pd.DataFrame":
        """Read `file` with these options, and otherwise as an earlier vintage was read."""
        return sdfm.read_panel(self.files(file), **{**(remembered or {}), **self.options()})

    def options(self) -> dict[str, Any]:
        """Those that were given, as `read_panel` takes them."""
        options = asdict(self) | {
            "series": names(self.series),
            "transforms": pairs("--transforms", self.transforms, "*"),
            "also": None,
            "missing": self.missing or None,
            "skip_absent": self.skip_absent or None,
        }
        return {name: value for name, value in options.items() if value is not None}


def _if_given(context: Context, parameter: CallbackParam, value: Text) -> Text:
    """None in place of an option's default, which the help still shows."""
    source = context.get_parameter_source(str(parameter.name))
    return None if source is not None and source.name == "DEFAULT" else value


@dataclass(frozen=True)
class Modelling:
    """The options of `Model`."""

    factors: Annotated[Text, Option(help="A number, or auto to choose from 1 to 8 by ELBO.")] = None
    lags: Annotated[str, Option(help="A number, or auto to choose from 0 to 2 by ELBO.")] = "0"
    inclusion: Annotated[
        Text,
        Option(
            help="The prior inclusion probability, learn, or a table by series or group.",
            callback=_if_given,
        ),
    ] = "0.2"
    groups: Annotated[Path | None, Option(help="The series' groups, for that table.")] = None
    quarterly: Annotated[Texts, Option(help="Quarterly series that no spec marks: A,B.")] = None
    aggregation: Annotated[
        Texts, Option(help="Slow series: A=quarter:year_growth,B=year:sum, or weights: C=1:2:1.")
    ] = None
    standardize: Annotated[bool, Option(help="Centre and scale each series.")] = True
    robust: Annotated[
        bool, Option("--robust", help="The model for real data. Other flags override its parts.")
    ] = False
    intercept: Annotated[bool | None, Option(help="Learn an intercept for each series.")] = None
    error_lags: Annotated[int | None, Option(help="1 for AR(1) errors, or 0.")] = None
    tails: Annotated[Text, Option(help="normal or student.")] = None
    volatility: Annotated[Text, Option(help="constant or stochastic.")] = None
    factor_lags: Annotated[int | None, Option(help="The order of the factors' VAR.")] = None
    intercept_variance: Annotated[
        float | None, Option(help="An intercept's prior variance, in noise variances.")
    ] = None
    tail_df: Annotated[float | None, Option(help="Student's degrees of freedom.")] = None
    volatility_variance: Annotated[
        float | None, Option(help="The variance of a log variance's change in one period.")
    ] = None

    def model(self, data: "pd.DataFrame", default_factors: int | None) -> "sdfm.Model":
        """The model for `data`, with the smallest size standing in for auto."""
        inclusion = self._inclusion(data)
        tabled = not isinstance(inclusion, str | float | None)
        if tabled and self.factors == "auto":
            raise InputError("--factors auto cannot go with a table, which has its own factors.")
        factors = self.factors or (inclusion.shape[1] if tabled else default_factors)
        if factors is None:
            raise InputError("Give --factors: a number, or auto to choose it by ELBO.")
        model = (sdfm.Model.robust if self.robust else sdfm.Model)(
            _count("--factors", str(factors), 1),
            lags=_count("--lags", self.lags, 0),
            standardize=self.standardize,
            **self._slow_series(data),
            **self._given("intercept", "error_lags", "tails", "volatility", "factor_lags"),
        )
        needs = {
            "intercept_variance": (model.intercept, "--intercept"),
            "tail_df": (model.tails == "student", "--tails student"),
            "volatility_variance": (model.volatility == "stochastic", "--volatility stochastic"),
        }
        prior = self._given(*needs)
        for name in prior:
            if not needs[name][0]:
                raise InputError(f"--{name.replace('_', '-')} needs {needs[name][1]}.")
        prior |= {} if inclusion is None else {"inclusion": inclusion}
        return replace(model, prior=replace(model.prior, **prior))

    def _given(self, *fields: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in fields if getattr(self, name) is not None}

    def _slow_series(self, data: "pd.DataFrame") -> dict[str, Any]:
        """What the flags say, and otherwise the spec or the files."""
        from vi_engine.model.calendars.advice import MEASURES, flag_for
        from vi_engine.model.calendars.marks import marked_rules
        from vi_engine.model.calendars.rules import QUARTERLY_GROWTH, rule_from_text
        from vi_engine.model.intake.messages import warn

        read, flagged = marked_rules(data), names(self.quarterly) or []
        given = {
            name: rule_from_text(text, f"--aggregation of {name!r}")
            for name, text in (pairs("--aggregation", self.aggregation) or {}).items()
        }
        read = {x: rule for x, rule in read.items() if x not in given and x not in flagged}
        if assumed := {x: read[x] for x in data.attrs.get("assumed", ()) if x in read}:
            warn(
                f"No transform says how {listing(assumed)} aggregate over time, so this is "
                f"assumed: {flag_for(assumed)}. Give that flag, or another measure: {MEASURES}"
            )
        plain = [x for x in data.attrs.get("quarterly", ()) if read.get(x) == QUARTERLY_GROWTH]
        quarterly = [*plain, *flagged]
        others = {name: rule for name, rule in read.items() if name not in plain}
        return {"quarterly": quarterly, "aggregation": others | given}

    def choose(
        self, model: "sdfm.Model", data: "pd.DataFrame", **options: Any
    ) -> "sdfm.Fit | None":
        """If a size is auto, print the ranking of the candidates and return the best fit."""
        if "auto" not in (self.factors, self.lags):
            return None
        factors = None if self.factors == "auto" else [model.factors]
        lags = range(3) if self.lags == "auto" else None
        ranking = sdfm.rank_models(model, data, factors=factors, lags=lags, **options)
        print(ranking.table.to_string(index=False, float_format="{:.3f}".format), end="\n\n")
        if factors is None and ranking.best.model.factors == ranking.table["factors"].max():
            print("The most factors tried came first, so more may be better still.\n")
        return ranking.best

    def _inclusion(self, data: "pd.DataFrame") -> Any:
        if self.inclusion is not None and os.path.isfile(self.inclusion):
            return sdfm.read_inclusion(self.inclusion, data.columns, groups=self.groups)
        if self.groups is not None:
            given = f", and {self.inclusion} is no file" if self.inclusion else ""
            raise InputError(f"--groups needs a table as --inclusion{given}.")
        if self.inclusion is None or self.inclusion == "learn":
            return self.inclusion
        try:
            return float(self.inclusion)
        except ValueError:
            raise InputError(
                f"--inclusion must be a probability, learn or a file, not {self.inclusion!r}."
            ) from None


def _count(flag: str, text: str, least: int) -> int:
    try:
        return least if text == "auto" else int(text)
    except ValueError:
        raise InputError(f"{flag} must be a whole number or auto, not {text!r}.") from None
