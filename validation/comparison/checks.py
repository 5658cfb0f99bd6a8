"""Whether an approximation is for the reference's model and data, and its draws make sense."""

import numpy as np
import xarray as xr

from vi_engine.model.model import Model
from vi_engine.model.problem import Problem
from vi_engine.model.sameness import data_difference, model_differences
from vi_engine.posterior.draws import Draws, variables_of
from vi_engine.support.errors import InputError, listing

from .metrics import MIN_DRAWS
from .quantities import OF_ERRORS

ACROSS = "pass across_priors=True"


def checked(draws: Draws) -> Draws:
    if (count := len(draws.path)) < MIN_DRAWS:
        raise InputError(f"A comparison needs at least {MIN_DRAWS} draws in all, not {count}.")
    for name, values in draws.arrays().items():
        rule, good = "real numbers", values.dtype.kind in "fiub"
        if good:
            rule, good = "finite", bool(np.isfinite(values).all())
        if good and name.endswith("variance"):
            rule, good = "positive", values.min() > 0
        elif good and name.startswith("inclu"):
            rule, good = "between 0 and 1", values.min() >= 0 and values.max() <= 1
        elif good and name == "error_persistence":
            rule, good = "strictly between −1 and 1", np.abs(values).max() < 1
        if not good:
            raise InputError(f"Draws of {'factors' if name == 'path' else name} must be {rule}.")
    return draws


def check_model(model: Model, problem: Problem, *, across_priors: bool) -> bool:
    """Refuse another model. If another prior is allowed, say whether this is one."""
    differing = model_differences(problem.model, model)
    if differing == ["prior"] and across_priors:
        return True
    if differing:
        advice = "Run both with the same Model"
        if differing == ["prior"]:
            advice += f", or {ACROSS} to see what the prior changes"
        elif across_priors:
            advice = "Across priors, nothing but the prior may differ"
        raise InputError(
            "The approximation and the reference are for different models: they differ in "
            f"{', '.join(differing)}. {advice}."
        )
    return False


def check_parts(posterior: xr.Dataset, problem: Problem) -> None:
    """Draws that record no model still show by their variables if it has other errors."""
    if extra := [x for x in OF_ERRORS if x in posterior and x not in variables_of(problem)]:
        raise InputError(
            "The approximation and the reference are for different models: it has "
            f"{listing(extra)}, which the reference's lacks. Run both with the same Model."
        )


def check_data(series: list[str], values: np.ndarray, problem: Problem) -> None:
    if difference := data_difference(series, values, problem.panel):
        _refuse_data(difference)


def check_time(time: np.ndarray, problem: Problem) -> None:
    ours = problem.panel.data.index.to_numpy()
    if time.dtype.kind == ours.dtype.kind == "M" and not np.array_equal(time, ours):
        _refuse_data("their dates")


def check_scaling(center: np.ndarray, scale: np.ndarray, problem: Problem) -> None:
    """Parameters are compared on the standardised scale, so both must have the same one."""
    panel = problem.panel
    if not (
        np.allclose(scale, panel.scale, 1e-5, 0)
        and np.allclose((center - panel.center) / panel.scale, 0, 0, 1e-4)
    ):
        _refuse_data("their standardisation")


def _refuse_data(what: str) -> None:
    raise InputError(
        f"The approximation and the reference are for different data: they differ in {what}. "
        "Run both on the same panel."
    )
