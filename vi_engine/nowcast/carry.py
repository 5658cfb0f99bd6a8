"""The model carried from one vintage to the next, as series come, go and change their names."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vi_engine.model.calendars.marks import marked_rules
from vi_engine.model.calendars.rules import QUARTERLY_GROWTH
from vi_engine.model.hyper import DEFAULTS, split_rows
from vi_engine.model.model import Model
from vi_engine.model.prior import PER_SERIES, Prior
from vi_engine.model.problem import Problem
from vi_engine.support.errors import DataWarning, listing


def carry_model(
    problem: Problem, new: pd.DataFrame, renamed: Mapping[str, str], prior: Prior | None
) -> Model:
    """The model for the vintage `new`. Without a `prior`, the old one follows its series."""
    model, series = problem.model, problem.panel.series
    names = {old: renamed.get(old, old) for old in series if renamed.get(old, old) in new}
    newcomers = new.columns[~new.columns.isin(list(names.values()))].tolist()
    quarterly = [names[old] for old in model.quarterly if old in names]
    rules = {names[old]: rule for old, rule in model.aggregation.items() if old in names}
    marked = marked_rules(new)
    for name in filter(marked.__contains__, newcomers):
        if marked[name] == QUARTERLY_GROWTH and name in new.attrs.get("quarterly", ()):
            quarterly.append(name)
        else:
            rules[name] = marked[name]
    if prior is None:
        same = new.columns.tolist() == series and not renamed
        prior = model.prior if same else _carry_prior(problem, names, newcomers)
    return replace(model, prior=prior, quarterly=quarterly, aggregation=rules)


def _carry_prior(problem: Problem, names: Mapping[str, str], newcomers: list[str]) -> Prior:
    prior, series, labels = problem.model.prior, problem.panel.series, problem.factor_labels
    changed: dict[str, Any] = {}
    for field in PER_SERIES:
        value, shared = getattr(prior, field), 2 if field == "loading_variance" else 0
        rows = split_rows(field, value, "series", series, shared)
        if rows is not None and not (
            isinstance(value, list | tuple | np.ndarray) and len(value) == 1
        ):
            resolved = dict(zip(series, getattr(problem.hyper, field), strict=True))
            changed[field] = {names[old]: resolved[old] for old in rows if old in names}
    if changed and newcomers:
        warnings.warn(
            f"The prior's {listing(changed)} went series by series, so the new series "
            f"{listing(newcomers)} take the default. Pass a prior to choose otherwise.",
            DataWarning,
            stacklevel=4,
        )
    if "inclusion" in changed and isinstance(labels[0], str):  # keep the factors' names
        kept = changed["inclusion"]
        kept = kept or {
            next(iter(names.values())): np.full(problem.model.states, DEFAULTS.inclusion)
        }
        table = np.reshape(list(kept.values()), (len(kept), -1, len(labels)))
        coords = {"series": list(kept), "factor": labels}
        changed["inclusion"] = xr.DataArray(table, dims=("series", "lag", "factor"), coords=coords)
    return replace(prior, **changed)
