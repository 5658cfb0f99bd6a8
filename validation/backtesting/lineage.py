"""Follow the series through a run of vintages, as they come, go and change their names."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.intake.frames import with_dates
from vi_engine.model.intake.messages import warn
from vi_engine.model.model import Model, rules_of
from vi_engine.model.outliers import unmasked
from vi_engine.model.panel import as_frame, labelled_frame
from vi_engine.model.timeline import period_label
from vi_engine.nowcast.vintages import new_names
from vi_engine.support.errors import InputError


@contextmanager
def in_vintage(label: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In vintage {period_label(label)}: {error}") from None


def lined_up(model: Model, vintages: Mapping[Any, Any]) -> dict[Any, Any]:
    """The vintages with each series under its first name, and with the model's slow series.

    A slow series that only some vintages have is empty in the others.
    """
    found, before = dict(vintages), None
    first_names: dict[str, str] = {}
    for label, data in vintages.items():
        with in_vintage(label):
            if (frame := labelled_frame(data)) is None:
                continue
            frame = _under(first_names, with_dates(unmasked(frame)).rename(columns=str))
            checked = as_frame(frame)
        renamed: dict[str, str] = {} if before is None else new_names(before, checked, {})
        for old, new in renamed.items():
            warn(f"From vintage {period_label(label)} on, {new!r} is scored as {old!r}.")
        back = {new: old for old, new in renamed.items()}
        found[label], before = _under(back, frame), _under(back, checked)
        first_names |= back
    frames = {label: x for label, x in found.items() if isinstance(x, pd.DataFrame)}
    slow = [name for name in rules_of(model) if any(name in x for x in frames.values())]
    for label, frame in frames.items():
        found[label] = frame.assign(**{name: np.nan for name in slow if name not in frame})
    return found


def _under(names: Mapping[str, str], frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with these new names, where it has no series of that name already."""
    names = {old: new for old, new in names.items() if new not in frame}
    result = frame.rename(columns=names)
    if "quarterly" in frame.attrs:
        result.attrs["quarterly"] = [names.get(x, x) for x in frame.attrs["quarterly"]]
    if isinstance(rules := frame.attrs.get("aggregation"), Mapping):
        result.attrs["aggregation"] = {names.get(x, x): rule for x, rule in rules.items()}
    return result
