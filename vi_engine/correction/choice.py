"""Whether a fit is corrected, and the fall back to mean field where it cannot be."""

import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from vi_engine.correction.corrected import Corrected, correct
from vi_engine.posterior.store import Stored
from vi_engine.reliability import BROKEN, UNCONVERGED, UNCORRECTED, Reliability, assess
from vi_engine.solution import Solution
from vi_engine.support.errors import InputError, one_of
from vi_engine.support.machine import stopwatch
from vi_engine.support.threads import workers
from vi_engine.workspace import Workspace

CORRECTIONS = ("full", "none")


@dataclass(frozen=True)
class Correction:
    """The setting that was asked for, the result unless there is none, and the trust it earns."""

    setting: str = "none"
    result: Corrected | None = None
    reliability: Reliability = UNCORRECTED

    @classmethod
    def restored(cls, stored: Stored) -> "Correction":
        """That of a stored fit. One from before there were corrections has none."""
        setting = stored.json("settings").get("correction", "none")
        if one_of("correction", setting, CORRECTIONS) == "none":
            return cls()
        found = stored.json("reliability")
        reliability = Reliability(found["verdict"], tuple(found["reasons"]))
        if not found["corrected"]:
            return cls(setting, None, reliability)
        return cls(setting, Corrected.from_dataset(stored.groups["correction"]), reliability)

    @property
    def details(self) -> dict[str, Any]:
        """The stored attribute `reliability`."""
        return asdict(self.reliability) | {"corrected": self.result is not None}


def chosen_correction(asked: str | None, family: str, inherited: str | None) -> str:
    """The setting for a fit in `family`: as asked, or else as `inherited` from a start."""
    if asked is None:
        return (inherited or "full") if family == "joint" else "none"
    if one_of("correction", asked, CORRECTIONS) == "full" and family != "joint":
        raise InputError(
            'correction="full" needs family="joint". The factorized family is the paper\'s, and '
            "stays as the paper has it."
        )
    return asked


def apply_correction(
    space: Workspace, solution: Solution, setting: str, threads: int | None
) -> tuple[Solution, Correction]:
    """The solution with the corrections' time added, and what came of `setting`.

    The corrections expand around an optimum, so a run that stopped short of one gets none.
    """
    if setting == "none":
        return solution, Correction()
    if solution.status != "converged":
        return solution, Correction(setting, None, UNCONVERGED)
    correction = Correction(setting, None, BROKEN)
    with (
        stopwatch(time.perf_counter()) as timings,
        workers(threads) as team,
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError),
    ):
        space.workers = team
        result = correct(space, solution.q)
        if result.finite:
            correction = Correction(setting, result, assess(space.problem, solution, result))
    totals = {name: x + timings.get(name, 0.0) for name, x in solution.timings.items()}
    return replace(solution, timings=totals), correction
