"""The groups of options that several commands share."""

import csv
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option

import sparse_dfm as sdfm
from vi_engine.support.errors import InputError
from vi_engine.support.files import check_writable

Text = str | None
Texts = list[str] | None
Seed = Annotated[int, Option(help="Seeds all that is random.")]


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Present each dataclass parameter of `command` as one option for each of its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        k: p.annotation for k, p in parameters.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {k: group(**{x: given.pop(x) for x in members[k]}) for k, group in groups.items()}
        command(**given, **built)

    flat = [p for name, p in parameters.items() if name not in groups]
    flat += [p for fields in members.values() for p in fields.values()]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def names(texts: Texts) -> list[str] | None:
    """The items of options like `A,B`. A name that holds a comma goes in double quotes."""
    if not texts:
        return None
    return [x.strip() for row in csv.reader(texts, skipinitialspace=True) for x in row if x.strip()]


def pairs(flag: str, texts: Texts, bare: str | None = None) -> dict[str, str] | None:
    """The items of options like `A=x,B=y`. An item without `=` gets the key `bare`."""
    found = {}
    for item in names(texts) or ():
        key, equals, value = item.rpartition("=")
        if not equals and bare is None:
            raise InputError(f"{flag} takes items like OLD=NEW, not {item!r}.")
        found[key.strip() if equals else str(bare)] = value.strip()
    return found or None


def check_output(path: Path | None, *inputs: Path | str | None) -> None:
    """Refuse, before any work, an output file that cannot be written or is one of the inputs."""
    if path is None or not check_writable(path).exists():
        return
    if any(x is not None and os.path.exists(x) and path.samefile(x) for x in inputs):
        raise InputError(f"{path} is an input of this command. Write the output to another file.")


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

    def read(self, file: Path, remembered: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Read `file` with these options, and otherwise as an earlier vintage was read."""
        return sdfm.read_panel(file, **{**(remembered or {}), **self.options()})

    def options(self) -> dict[str, Any]:
        """Those that were given, as `read_panel` takes them."""
        options = asdict(self) | {
            "series": names(self.series),
            "transforms": pairs("--transforms", self.transforms, "*"),
            "missing": self.missing or None,
            "skip_absent": self.skip_absent or None,
        }
        return {name: value for name, value in options.items() if value is not None}


@dataclass(frozen=True)
class Modelling:
    """The options of `Model`."""

    factors: Annotated[Text, Option(help="A number, or auto to choose from 1 to 8 by ELBO.")] = None
    lags: Annotated[str, Option(help="A number, or auto to choose from 0 to 2 by ELBO.")] = "0"
    inclusion: Annotated[
        str, Option(help="The prior inclusion probability, learn, or a table by series or group.")
    ] = "0.2"
    groups: Annotated[Path | None, Option(help="The series' groups, for that table.")] = None
    quarterly: Annotated[Texts, Option(help="Quarterly series that no spec marks: A,B.")] = None
    standardize: Annotated[bool, Option(help="Centre and scale each series.")] = True

    def model(self, data: pd.DataFrame, default_factors: int | None) -> "sdfm.Model":
        """The model for `data`, with the smallest size standing in for auto."""
        inclusion = self._inclusion(data)
        tabled = isinstance(inclusion, pd.DataFrame)
        if tabled and self.factors == "auto":
            raise InputError("--factors auto cannot go with a table, which has its own factors.")
        factors = self.factors or (inclusion.shape[1] if tabled else default_factors)
        if factors is None:
            raise InputError("Give --factors: a number, or auto to choose it by ELBO.")
        return sdfm.Model(
            _count("--factors", str(factors), 1),
            lags=_count("--lags", self.lags, 0),
            prior=sdfm.Prior(inclusion=inclusion),
            standardize=self.standardize,
            quarterly=[*data.attrs.get("quarterly", ()), *(names(self.quarterly) or ())],
        )

    def choose(self, model: "sdfm.Model", data: pd.DataFrame, **options: Any) -> "sdfm.Fit | None":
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

    def _inclusion(self, data: pd.DataFrame) -> Any:
        if os.path.isfile(self.inclusion):
            return sdfm.read_inclusion(self.inclusion, data.columns, groups=self.groups)
        if self.groups is not None:
            raise InputError(
                f"--groups needs a table as --inclusion, and {self.inclusion} is no file."
            )
        try:
            return "learn" if self.inclusion == "learn" else float(self.inclusion)
        except ValueError:
            raise InputError(
                f"--inclusion must be a probability, learn or a file, not {self.inclusion!r}."
            ) from None


def _count(flag: str, text: str, least: int) -> int:
    try:
        return least if text == "auto" else int(text)
    except ValueError:
        raise InputError(f"{flag} must be a whole number or auto, not {text!r}.") from None
