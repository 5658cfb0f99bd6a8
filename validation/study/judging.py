"""A replicate's reference: drawing it, keeping it, and recording the fits' distances from it."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from reference_mcmc.modes.leads import Leads
from reference_mcmc.result import restore_reference
from reference_mcmc.sampling import Plan, carry_out
from vi_engine.model.problem import Problem
from vi_engine.posterior.store import read_stored
from vi_engine.support.errors import InputError

from ..comparison.grading import worst_grade
from ..comparison.result import Comparison
from ..comparison.verdict import JUDGED
from ..interrupts import is_interrupt
from ..saving import _save_draws
from .estimates import Record

OTHER_PRIOR = "Its prior is another, so its scores are differences between models, and not errors."
UNPREFIXED = ("pareto_k", "remaining_gap", "equivalent_draws")


class Kept(NamedTuple):
    """A reference's netCDF file, and the seconds of all the samplers tried, if they are known."""

    file: bytes
    seconds: float | None


def as_file(name: str, result: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "result.nc"
        _save_draws(name, result, path)
        return path.read_bytes()


def restored(kept: Kept | None) -> tuple[Any, float] | None:
    """A kept reference and its seconds, or None if there is none or it is damaged."""
    if kept is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "reference.nc"
        path.write_bytes(kept.file)
        try:
            reference = restore_reference(read_stored(path))
        except InputError as error:
            if is_interrupt(error):
                raise
            return None
    return reference, kept.seconds or reference.timings["seconds"]


def draw_reference(
    problem: Problem, samplers: Sequence[dict[str, Any]], seed: int, leads: Leads
) -> tuple[Any, float]:
    """The first trustworthy run, or else the last, and the seconds of them all."""
    seconds = 0.0
    for options in samplers:
        reference = carry_out(Plan(**options, seed=seed, threads=1, progress=False), problem, leads)
        leads = replace(leads, modes=reference._audit.modes) if reference._audit else leads
        seconds += reference.timings["seconds"]
        if reference.trustworthy:
            break
    return reference, seconds


def modes_met(comparison: Comparison) -> list[Any]:
    """Those that the approximations showed the reference to lack, heaviest first."""
    wanting = comparison._challenge.audit.wanting if comparison._challenge else ()
    return sorted((x for x in wanting if x.vectors is not None), key=lambda x: -x.log_mass)


def fault_of(comparison: Comparison) -> str:
    """What the approximations showed of a reference that had passed its own checks."""
    if comparison._challenge and comparison._challenge.audit.wanting:
        return "lacked a mode"
    return "put ln p(y) below an ELBO, which is a lower bound on it"


def standing(reference: Any, seconds: float) -> Record:
    """What every record says of its reference."""
    return {
        "trustworthy": reference.trustworthy,
        "message": " ".join(reference.reasons),
        "sampler": reference.sampler,
        "reference_r_hat": float(reference.diagnostics["r_hat"].max()),
        "reference_ess": float(reference.diagnostics[["ess_bulk", "ess_tail"]].min().min()),
        "reference_seconds": seconds,
    }


def distances(comparison: Comparison) -> dict[str, Record]:
    """Each approximation's scores and grades."""
    records: dict[str, Record] = {name: {} for name in comparison._posteriors}
    for row in comparison.summary.itertuples():
        record, column = records.get(row.approximation, {}), f"{row.quantity}_{row.metric}"
        if row.quantity in JUDGED:
            record |= {column: row.value, f"{column}_floor": row.noise_floor}
        elif row.metric in UNPREFIXED:
            record[row.metric] = row.value
        elif row.metric == "reference_equivalent_draws":
            record["equivalent_draws_floor"] = row.value
    grades = comparison.grades
    for name, rows in grades[grades["quantity"].isin(JUDGED)].groupby("approximation"):
        own = {f"grade_{x.quantity}_{x.aspect}": x.grade for x in rows.itertuples()}
        records[name] |= {"grade": _overall(own), **own}
        records[name] |= {
            "trustworthy": comparison.trustworthy,
            "message": " ".join(comparison.reasons),
        }
    for name in comparison._other_priors:
        records[name]["message"] = " ".join([OTHER_PRIOR, *comparison.reasons])
    return records


def _overall(grades: dict[str, str]) -> str:
    """The worst grade of the inclusion probabilities, clear loadings and clear common component."""
    clear = "grade_common_component_clear_mean" in grades
    counted = ("inclusion_mean", "inclusion_worst", "scaled_loadings_clear")
    counted_too = "common_component_clear" if clear else "common_component"
    prefixes = tuple(f"grade_{x}" for x in (*counted, counted_too))
    return worst_grade(
        [x for name, x in grades.items() if name.startswith(prefixes)] or ["undecided"]
    )
