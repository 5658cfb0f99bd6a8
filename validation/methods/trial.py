"""Running a user's method and scoring it, so that whatever is wrong with it costs it alone."""

import os
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import chdir
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from vi_engine.model.problem import Problem, prepare
from vi_engine.model.sameness import model_differences
from vi_engine.support.errors import InputError
from vi_engine.support.machine import stopwatch

from ..comparison.posteriors import Posterior, is_fit, is_reference, read_posterior
from ..comparison.result import Comparison, with_failures
from ..comparison.scoring import compare
from ..interrupts import is_interrupt, message_of
from .finding import is_users_file, searching
from .function import Function
from .timing import timed

DRAWS = 4000  # of a fit, as in `compare`
LARGEST = 1e60  # the comparison takes fourth powers
LONGEST_CAUSE = 600
# Code that cloudpickle sent to a worker, and code that was typed at a prompt.
WITHOUT_FILE = ("<dynamic-code>", "<ipython-input", "<python-input", "<stdin>")
# An exit, a cancelled future and a panic in Rust are no Exceptions. `cause_of` lets Ctrl-C through.
FAULTS = BaseException


class Seeds(NamedTuple):
    """With the comparison's own seed for `scoring`, a user's fit scores exactly as ours would."""

    method: int
    scoring: int


def attempt(
    function: Function, problem: Problem, data: Any, seeds: Seeds, *, across_priors: bool = False
) -> Posterior:
    """The function's result on its own copy of the model and data, checked, with our timings."""
    call, model, own = function.ready, deepcopy(problem.model), deepcopy(data)
    with searching(function.folders), chdir(os.getcwd()), timed() as timings:
        result = call(model, own, seeds.method)
    if changed := _changed(problem, model, own):
        raise InputError(f"It changed the {changed} that it was given. Let it work on a copy.")
    posterior = read_result(_single(result), problem, seeds.scoring, across_priors=across_priors)
    drawing = {x: posterior.timings[x] for x in ["draw_seconds"] if is_fit(posterior.source)}
    return replace(posterior, timings=timings | drawing)


def read_result(
    result: Any, problem: Problem, seed: int, *, across_priors: bool = False
) -> Posterior:
    """A fit's draws are timed. A sampler's run has converged if it passed its own checks."""
    with stopwatch(time.perf_counter()) as drawing:
        posterior = read_posterior(result, problem, DRAWS, seed, across_priors=across_priors)
    if is_fit(result):
        return replace(posterior, timings={**result.timings, "draw_seconds": drawing["seconds"]})
    for name, values in posterior.draws.arrays().items():
        if (size := float(np.abs(values).max(initial=0))) > LARGEST:
            what = "factors" if name == "path" else name
            raise InputError(f"Draws of {what} reach {size:.1e}, which is too large to score.")
    return replace(posterior, converged=result.trustworthy) if is_reference(result) else posterior


def _single(result: Any) -> Any:
    if not isinstance(result, dict):
        return result
    if len(result) == 1 and not hasattr(only := next(iter(result.values())), "shape"):
        return only
    raise InputError(
        "It returned a dict. A method gives one posterior: a fit, a reference or InferenceData, "
        "which from_numpyro makes of a dict of NumPyro's draws."
    )


def _changed(problem: Problem, model: Any, data: Any) -> str | None:
    try:
        if model_differences(model, problem.model):
            return "model"
        with warnings.catch_warnings(action="ignore"):
            return None if prepare(model, data).panel.data.equals(problem.panel.data) else "data"
    except InputError:
        return "model or data"


def cause_of(error: BaseException) -> str:
    """What went wrong and at which line of the user's code. An interrupt is raised again."""
    if is_interrupt(error):
        raise KeyboardInterrupt from error
    if isinstance(error, SystemExit):
        text = f"It called exit({'' if error.code is None else repr(error.code)})"
    else:
        text = f"{type(error).__name__}: {message_of(error)}".removesuffix(": ")
    text = text.encode(errors="backslashreplace").decode()
    text = text if len(text) <= LONGEST_CAUSE else f"{text[:LONGEST_CAUSE]}…"
    own = [
        f"{text} ({where}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if (where := _users_place(frame))
    ]
    return own[-1] if own else text


def _users_place(frame: FrameType) -> str | None:
    """The file of a frame of the user's code, or its function if that is in no file."""
    file, function = frame.f_code.co_filename, frame.f_code.co_name
    if file.startswith(WITHOUT_FILE) and not (file := frame.f_globals.get("__file__", "")):
        return function
    if not is_users_file(file):
        return None
    return function if Path(file).stem.isdigit() else Path(file).name  # a notebook numbers cells


def compare_apart(
    sources: Mapping[str, Any], suspects: Collection[str], reference: Any, seed: int
) -> tuple[Comparison | None, dict[str, str]]:
    """The comparison of all that can be scored, and the cause for each suspect that cannot."""

    def scored(keep: Callable[[str], bool]) -> Comparison | None:
        chosen = {name: x for name, x in sources.items() if keep(name)}
        return compare(chosen, reference, seed=seed) if chosen else None

    try:
        return scored(lambda name: True), {}
    except Exception as error:
        if not suspects or is_interrupt(error):
            raise
    causes = {}
    for suspect in suspects:
        try:
            scored(suspect.__eq__)
        except Exception as error:
            causes[suspect] = f"Its draws could not be scored. {cause_of(error)}"
    rest = scored(lambda name: name not in causes)
    return rest and with_failures(rest, causes), causes
