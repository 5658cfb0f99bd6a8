"""A vintage laid over the rows and series of an earlier one, standardised as that one is."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from vi_engine.model.aggregation import aggregation_for
from vi_engine.model.intake.messages import warn
from vi_engine.model.problem import Problem
from vi_engine.model.timeline import period_label
from vi_engine.posterior.predict import observed_periods, reporting_rows
from vi_engine.posterior.scenario import with_data
from vi_engine.support.errors import InputError, listing


def under_new_names(problem: Problem, renamed: Mapping[str, str]) -> Problem:
    """`problem`, whose prior is resolved already, with some series renamed."""
    if not renamed:
        return problem
    model, panel = problem.model, problem.panel
    model = replace(
        model,
        quarterly=[renamed.get(name, name) for name in model.quarterly],
        aggregation={renamed.get(name, name): rule for name, rule in model.aggregation.items()},
    )
    return replace(
        problem, model=model, panel=replace(panel, data=panel.data.rename(columns=renamed))
    )


def joint_index(old: pd.Index, new: pd.Index, *, backwards: bool) -> pd.Index:
    """The `old` periods and the `new` ones after them, and also before them if `backwards`."""
    shared = np.flatnonzero(new.isin(old))
    if not len(shared):
        warn(
            "These data share no period with the earlier ones, so they are taken on their own. "
            "To add periods, give the whole panel, history included."
        )
        return new
    index = old.append(new[shared[-1] + 1 :])
    if backwards and shared[0] and new[shared[0]] == old[0]:
        index = new[: shared[0]].append(index)
    if len(unseen := new[~new.isin(index)]):
        what, where = ("Applying the fit", "before or after") if backwards else ("News", "after")
        warn(
            f"{what} leaves out {listing(map(period_label, unseen), 3)}: new periods count only "
            f"{where} the fitted ones. An update takes them in."
        )
    return index


def laid_over(problem: Problem, new: pd.DataFrame, index: pd.Index) -> Problem:
    """`problem` with the values of `new` on the rows of `index`, if they keep to its calendars."""
    panel = problem.panel
    frame = new.reindex(index=index, columns=panel.data.columns)
    values, old = frame.to_numpy(), panel.data.reindex(index).to_numpy()
    if np.isnan(values).all():
        raise InputError("The new data hold no value of the fitted series.")
    if len(panel.aggregation.kinds) == 1:
        return with_data(problem, frame)
    both = pd.DataFrame(np.where(np.isnan(values), old, values), index, frame.columns)
    aggregation = aggregation_for(problem.model, both)
    if index[0] == panel.data.index[0]:
        aggregation = panel.aggregation
        undue = (
            ~np.isnan(values) & ~reporting_rows(problem, len(index)) & panel.observed.any(axis=0)
        )
        for row, column in np.argwhere(undue)[:1]:
            raise InputError(
                f"{panel.series[column]!r} has a value at {period_label(index[row])}, which is not "
                "one of the periods in which it was reported when it was fitted."
            )
    # A slow series that has lost all its values keeps its periods.
    seen = both.notna().to_numpy()
    phase = np.where(seen.any(axis=0), seen.argmax(axis=0), aggregation.phase)
    panel = replace(panel, aggregation=replace(aggregation, phase=phase))
    return with_data(replace(problem, panel=panel), frame)


def trimmed(problem: Problem) -> Problem:
    """Without the empty rows at its end."""
    return with_data(problem, problem.panel.data.iloc[: observed_periods(problem)])


def same_data(one: Problem, other: Problem) -> bool:
    """Whether they have the same values in the same periods, empty rows at the end aside."""
    rows = observed_periods(one)
    return (
        rows == observed_periods(other)
        and np.array_equal(one.panel.values[:rows], other.panel.values[:rows], equal_nan=True)
        and one.panel.data.index[:rows].equals(other.panel.data.index[:rows])
    )
