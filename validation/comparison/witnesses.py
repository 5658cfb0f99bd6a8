"""The reference's own trial: each approximation's mode is weighed against those that it holds."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reference_mcmc.gate import LEAST_ESS, MOST_R_HAT
from reference_mcmc.modes.audit import described, heavier_by
from reference_mcmc.modes.challenge import Challenge, challenge

from . import verdict
from .convergence import convergence_by_quantity
from .posteriors import Posterior
from .result import Comparison


def cross_examined(comparison: Comparison, seed: int) -> Comparison:
    """`comparison` with the modes, and with its verdict limited to what the reference can show."""
    reference, posteriors = comparison.reference, _witnesses(comparison)
    if reference._audit is None and not reference.trustworthy:
        return comparison
    found = challenge(reference, {name: x.draws for name, x in posteriors.items()}, seed)
    if reference.scope == "local":
        return _locally(comparison, found)
    reasons = _elbo_reasons(reference, posteriors) + _mode_reasons(reference, found)
    lighter = {
        name: [f"It lies in a mode that the reference gives no weight, {_gap(found, name)}."]
        for name, mode in found.places.items()
        if not found.audit.held(mode) and found.audit.home.outweighs(mode)
    }
    return replace(comparison, _challenge=found, _objections=reasons, _remarks=lighter)


def _witnesses(comparison: Comparison) -> dict[str, Posterior]:
    """A posterior under another prior says nothing of where this one has its mass."""
    return {name: x for name, x in comparison._posteriors.items() if not x.other_prior}


def _gap(found: Challenge, name: str) -> str:
    gap = found.places[name].log_mass - found.audit.home.log_mass
    return f"{heavier_by(gap)} than that of most of the reference's draws"


def _elbo_reasons(reference: Any, posteriors: Mapping[str, Posterior]) -> list[str]:
    evidence, error = reference.log_evidence, reference.log_evidence_error
    return [
        f"The ELBO of {name!r} is {x.elbo - evidence:.1f} nats above the reference's estimate of "
        f"ln p(y), whose Monte Carlo error is {error:.1f}. An ELBO is a lower bound, so the "
        "reference has missed some of the posterior."
        for name, x in posteriors.items()
        if evidence is not None and not x.foreign_elbo and x.elbo > evidence + error
    ]


def _mode_reasons(reference: Any, found: Challenge) -> list[str]:
    reasons = [x for x in found.audit.objections(reference._problem) if x not in reference.reasons]
    return reasons + [
        f"Exact sweeps from {name!r} settle in a mode that is {_gap(found, name)}, so the "
        "difference between the two is not counted against it."
        for name, mode in found.places.items()
        if mode in found.audit.wanting
    ]


def _locally(comparison: Comparison, found: Challenge) -> Comparison:
    reference, audit = comparison.reference, found.audit
    start = reference._details["settings"].get("start_elbo")
    places = {
        name: audit.home if x.elbo == start and not audit.held(found.places[name]) else mode
        for (name, x), mode in zip(
            _witnesses(comparison).items(), found.places.values(), strict=True
        )
    }
    found = Challenge(audit, places)
    elsewhere = {
        name: ([f"Not judged: it lies in another mode, {_gap(found, name)}."], "undecided")
        for name, mode in places.items()
        if not audit.held(mode)
    }
    withheld, judged = _unconverged(reference)
    return replace(
        comparison,
        _challenge=found,
        _opening=[_scope(judged if withheld else None), _other_modes(reference, found)],
        _withheld=withheld,
        _in_part=bool(judged),
        _replaced=elsewhere,
    )


def _unconverged(reference: Any) -> tuple[dict[str, str], list[str]]:
    """Where slow mixing is a run's only fault: the quantities to withhold, and those to judge."""
    if reference.trustworthy or not reference._details["verdict"].get("only_slow"):
        return {}, []
    passed = convergence_by_quantity(reference)["passed"]
    reason = f"R-hat of {MOST_R_HAT} or more, or under {LEAST_ESS} effective draws, in some cell"
    judged = [x for x in verdict.LABELS if passed.get(x, False)]
    withheld = {x: reason for x in verdict.LABELS if not passed.get(x, True)}
    # The noise variances settle long before anything that a user came for.
    enough = {"common_component", "forecast", "inclusion"} & set(judged)
    return (withheld, judged) if enough else ({}, [])


def _scope(judged: list[str] | None) -> str:
    what = "the approximations" if judged is None else f"the {verdict.listed(judged)}"
    rest = "" if judged is None else "the other quantities, nor "
    return (
        f"This verdict is local: it judges {what} against exact chains that began in one fit's "
        f"mode, and does not judge {rest}whether that mode is the posterior's only or heaviest one."
    )


def _other_modes(reference: Any, found: Challenge) -> str:
    audit = found.audit
    others = [x for x in audit.modes if not audit.held(x) and np.isfinite(x.log_mass)]
    if not others:
        return "The search met no mode beyond those of the chains."
    gap = heavier_by(others[0].log_mass - audit.home.log_mass)
    about = (
        "" if audit.home.outweighs(others[0]) else f": {described(others[0], reference._problem)}"
    )
    return f"Beyond the chains' draws, the heaviest mode that the search met is {gap}{about}."
