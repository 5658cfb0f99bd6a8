"""The convergence gate: whether aligned draws can be trusted, and if not, why."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reference_mcmc.align import informed
from reference_mcmc.kernels.mixing import diagnose
from reference_mcmc.samplers.chains import Batch
from vi_engine.model.problem import Problem

MOST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_BFMI = 0.3
DISAGREEING_R_HAT = 1.05
SEPARATED_R_HAT = 1.2


@dataclass(frozen=True, eq=False)
class Verdict:
    diagnostics: pd.DataFrame  # a row for each variable: its worst r_hat, ess_bulk and ess_tail
    reasons: tuple[str, ...]
    chains_disagree: bool
    separated: bool  # each chain has settled, and not where the others have
    final: bool  # it failed in a way that more draws would not mend
    broken: bool  # some draws are not finite
    only_slow: bool  # nothing but R-hat and effective sizes speaks against the draws


def judge(problem: Problem, batch: Batch, objections: list[str]) -> Verdict:
    """Check every element of every variable. `objections` are the sampler's own."""
    variables = batch.draws.arrays() | {"lp": batch.stats["lp"]}
    variables["factors"] = variables.pop("path")
    if "inclusion_probability" in variables:
        # Rounding error in a probability that is really constant says nothing about mixing.
        variables["inclusion_probability"] = variables["inclusion_probability"].round(10)
    reasons = [
        f"Some draws of {name} are not finite."
        for name, values in variables.items()
        if not np.isfinite(values).all()
    ]
    finite = not reasons
    found = {name: diagnose(values) for name, values in variables.items()}
    table = pd.DataFrame(
        [(x[0].max(), x[1].min(), x[2].min()) for x in found.values()],
        index=pd.Index(list(found), dtype=object, name="variable"),
        columns=["r_hat", "ess_bulk", "ess_tail"],
    )
    several = len(batch.stats["lp"]) > 1
    separated = any(
        ((x[0] > SEPARATED_R_HAT) & (x[3] < DISAGREEING_R_HAT)).any() for x in found.values()
    )
    if not several:
        reasons.append("One chain cannot show whether there are other modes. Run at least two.")
    if (np.ptp(batch.draws.shock_variance, axis=1) == 0).any():
        reasons.append("A chain never moved from its starting point.")
    slow = _mixing_reasons(table, separated and several)
    reasons += slow + _energy_reasons(batch.stats) + objections
    only_slow = len(slow) == len(reasons)
    if reasons and (idle := 1 - informed(problem, batch.draws).mean()) > 0.01:
        reasons.append(
            f"In {idle:.0%} of the draws no series loads on any factor: "
            "the panel may have no common component."
        )
    disagree = several and bool(table["r_hat"].max() > DISAGREEING_R_HAT)
    final = not (several and finite) or _beyond_repair(batch.stats)
    return Verdict(
        table, tuple(reasons), disagree, separated and several, final, not finite, only_slow
    )


def _mixing_reasons(table: pd.DataFrame, separated: bool) -> list[str]:
    reasons = []
    if not (worst := table["r_hat"].max()) < MOST_R_HAT:
        cause = "sit in different modes" if separated else "have not mixed"
        reasons.append(
            f"The chains {cause}: R-hat of {table['r_hat'].idxmax()} is {worst:.3f}, "
            f"and must be under {MOST_R_HAT}."
        )
    for kind in ("bulk", "tail"):
        sizes = table[f"ess_{kind}"]
        if not sizes.min() >= LEAST_ESS:
            reasons.append(
                f"The {kind} effective sample size of {sizes.idxmin()} is {int(sizes.min())}, "
                f"and must be at least {LEAST_ESS}."
            )
    return reasons


def _least_bfmi(stats: dict[str, np.ndarray]) -> float:
    """From the change over single steps: the change between thinned draws would flatter it."""
    spread = stats["energy"].var(axis=1, ddof=1).clip(1e-300)
    return float(((stats["energy_change"] ** 2).mean(axis=1) / spread).min())


def _energy_reasons(stats: dict[str, np.ndarray]) -> list[str]:
    if "energy" not in stats:
        return []
    reasons = []
    if divergences := int(stats["diverging"].sum()):
        reasons.append(f"NUTS diverged in {divergences} of the draws, and must never do so.")
    if not (fraction := _least_bfmi(stats)) > LEAST_BFMI:
        reasons.append(f"A chain's E-BFMI is {fraction:.2f}, and must be over {LEAST_BFMI}.")
    return reasons


def _beyond_repair(stats: dict[str, np.ndarray]) -> bool:
    if "energy" not in stats:
        return False
    return bool(stats["diverging"].any()) or _least_bfmi(stats) < LEAST_BFMI * 2 / 3
