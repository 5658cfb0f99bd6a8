"""Values that a forecast is to assume, checked and put into the panel."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.frames import TIME_NAMES
from vi_engine.model.intake.messages import option, warn
from vi_engine.model.intake.words import keyword
from vi_engine.model.levels import from_levels
from vi_engine.model.problem import Problem
from vi_engine.model.tables import LARGEST_VALUE, one_frame
from vi_engine.model.timeline import period_label
from vi_engine.posterior.periods import Periods, columns_of
from vi_engine.posterior.predict import resized
from vi_engine.support.errors import InputError, listing

FAR = 10  # standard deviations beyond all of a series' data
SAME = 1e-9


def with_data(problem: Problem, frame: pd.DataFrame) -> Problem:
    """`problem` with other data of the same series and first row, standardised as its own."""
    panel = problem.panel
    values = (frame.to_numpy() - panel.center) / panel.scale
    return replace(problem, panel=replace(panel, data=frame, values=values))


def assume(problem: Problem, given: Any, given_levels: Any) -> Problem:
    """`problem` with the assumed values as data, and rows up to the last of them."""
    if given is None and given_levels is None:
        return problem
    panel, periods = problem.panel, Periods(problem)
    cells = {} if given is None else _cells(periods, given, option("given"))
    if given_levels is not None:
        levels = _transformed(periods, _cells(periods, given_levels, option("given_levels")))
        for row, column in cells.keys() & levels.keys():
            raise InputError(
                f"{option('given')} and {option('given_levels')} both have "
                f"{_cell(periods, row, column)}."
            )
        cells |= levels
    length = max(len(panel.values), *(row + 1 for row, _ in cells))
    data, new = resized(panel.data.to_numpy(), length), False
    for (row, column), value in cells.items():
        if np.isnan(seen := data[row, column]):
            data[row, column], new = value, True
        elif abs(value - seen) > SAME * panel.scale[column]:
            raise InputError(
                f"The scenario has {value:.10g} for {_cell(periods, row, column)}, which was "
                f"observed as {seen:.10g}. Leave it out, or revise the data and use apply."
            )
    if not new:
        return problem
    assumed = with_data(problem, pd.DataFrame(data, periods.index[:length], panel.data.columns))
    _warn_of_units(problem, assumed, sorted({column for _, column in cells}))
    return assumed


def _cell(periods: Periods, row: int, column: int) -> str:
    return f"{periods.problem.panel.series[column]!r} at {period_label(periods.index[row])}"


def _by_period(frame: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """`frame` with its periods for an index, if they are in a column."""
    dates = [x for x in frame if str(x) not in series and keyword(str(x)) in TIME_NAMES]
    return frame.set_index(dates[0]) if len(dates) == 1 else frame


def _cells(periods: Periods, given: Any, where: str) -> dict[tuple[int, int], float]:
    """The value at each (row, column) of a frame, or of a dict of series."""
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, pd.Series | Mapping) and (frame := one_frame(given)) is not None:
        given = _by_period(frame, periods.problem.panel.series)
    if not isinstance(given, pd.DataFrame | Mapping) or not all(
        isinstance(values, pd.Series | Mapping) for _, values in given.items()
    ):
        raise InputError(
            f"{where} must be a DataFrame of periods by series, or a dict such as "
            '{"gdp": {"2017Q1": -1.0}}.'
        )
    panel, cells = periods.problem.panel, {}
    for name, values in given.items():
        (column,) = columns_of(panel.series, str(name), f"In {where}, series")
        for period, value in values.items():
            if np.ndim(value) == 0 and pd.isna(value):
                continue
            if not isinstance(value, Real) or not abs(float(value)) < LARGEST_VALUE:
                raise InputError(
                    f"{where} has {value!r} for {name!r} at {period_label(period)}, which is not a "
                    "finite number."
                )
            row, *others = periods.rows(period, column).tolist()
            if others:
                raise InputError(
                    f"{where} has one value for {name!r} in {period_label(period)}, where it has "
                    f"{len(others) + 1} periods. Give a value for each that is assumed."
                )
            if (row, column) in cells:
                raise InputError(f"{where} has {_cell(periods, row, column)} twice.")
            if not panel.observed[:, column].any():
                raise InputError(
                    f"{where} has a value for {name!r}, but the data have none, so nothing ties "
                    "it to the other series."
                )
            cells[row, column] = float(value)
    if not cells:
        raise InputError(f"{where} holds no value.")
    return cells


def _transformed(
    periods: Periods, levels: dict[tuple[int, int], float]
) -> dict[tuple[int, int], float]:
    panel, cells = periods.problem.panel, {}
    for column in sorted({column for _, column in levels}):
        own = {row: value for (row, other), value in levels.items() if other == column}
        stated = np.full(max(len(panel.values), max(own) + 1), np.nan)
        stated[list(own)] = list(own.values())
        values = from_levels(panel, panel.series[column], stated)
        for row in own:
            if not np.isfinite(values[row]):
                raise InputError(
                    f"The level of {_cell(periods, row, column)} cannot be transformed. The "
                    "earlier levels that it is compared with must be published or given too, and "
                    "a logarithm needs them positive."
                )
            cells[row, column] = float(values[row])
    return cells


def _warn_of_units(problem: Problem, assumed: Problem, columns: list[int]) -> None:
    seen, stated = (x.panel.data.iloc[:, columns] for x in (problem, assumed))
    beyond = np.maximum(stated.max() - seen.max(), seen.min() - stated.min())
    if far := seen.columns[beyond > FAR * seen.std()].tolist():
        warn(
            f"The scenario puts {listing(far)} more than {FAR} standard deviations beyond any "
            f"value in the data. {option('given')} is in the units that were fitted, after any "
            f"transform, and {option('given_levels')} in the file's levels."
        )
