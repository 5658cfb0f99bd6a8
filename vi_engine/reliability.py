"""How far a fit can be trusted, judged from the fit alone."""

from dataclasses import dataclass

import numpy as np

from vi_engine.correction.corrected import Corrected
from vi_engine.correction.response import CAP
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.solution import Solution
from vi_engine.support.errors import listing

# The limits of a reliable fit. docs/results/accuracy.md says how they were set and tested.
LARGEST_MOVE = 0.15  # of any inclusion probability, by the correction
MEAN_MOVE = 0.015
LARGEST_RESPONSE = 0.85  # eigenvalue
LEAST_LEAD = 10.0  # nats over the best rival
LEAST_SIGNAL = 21.0  # of each factor, as `PinnedPath` measures it
UNTESTED = "its signs of trust were set on the paper's errors, and are untested on this model's"


@dataclass(frozen=True)
class Reliability:
    """A verdict, "reliable", "doubtful" or "unknown", and the reasons for the last two."""

    verdict: str
    reasons: tuple[str, ...] = ()

    def line(self, *, searched: bool) -> str:
        """The summary's line, for a fit that has or has not `searched` for other optima."""
        blind = "It cannot see a mode that the search missed"
        blind += "" if searched else ", and this fit tried only one start"
        if self.verdict == "reliable":
            return (
                "Trust: reliable for inclusion, clear loadings and their series' common component, "
                f"as the correction is small. {blind}"
            )
        return (
            f"Trust: {self.verdict}, as {'; '.join(self.reasons)}. Check the fit with "
            f"sample(model, data, start=fit) or validate. {blind}"
        )


UNCORRECTED = Reliability("unknown", ("only a corrected fit can estimate its own error",))
UNCONVERGED = Reliability("doubtful", ("it has not converged, and so is left uncorrected",))
BROKEN = Reliability("doubtful", ("rounding broke the correction, so it is left uncorrected",))


def assess(problem: Problem, solution: Solution, corrected: Corrected) -> Reliability:
    """Judge a corrected fit by the size of its correction, and by the rivals that it beat."""
    reasons = _fallbacks(problem, corrected)
    fell_back = bool(reasons)
    if len(faint := np.flatnonzero((corrected.signal < LEAST_SIGNAL) & (corrected.scale_unit > 0))):
        reasons.append(f"the data say little about {_factors(problem, faint)}")
    prior = problem.hyper.inclusion
    moves = np.abs(corrected.inclusion - solution.q.inclusion)[(prior > 0) & (prior < 1)]
    if moves.size and (moves.max() > LARGEST_MOVE or moves.mean() > MEAN_MOVE):
        reasons.append(
            f"the correction moved inclusion probabilities by {moves.mean():.3f} on average and "
            f"up to {moves.max():.3f}"
        )
    if LARGEST_RESPONSE < (largest := corrected.eigenvalues[-1]) <= CAP:
        reasons.append(
            f"the correction multiplied an sd of the factors by {(1 - largest) ** -0.5:.1f}"
        )
    if solution.rivals and (lead := solution.trace[-1] - solution.rivals[0].elbo) < LEAST_LEAD:
        reasons.append(f"the search met another optimum only {lead:.1f} nats lower")
    if error_options(problem.model) and not fell_back:
        return Reliability("unknown", (UNTESTED, *reasons))
    return Reliability("doubtful" if reasons else "reliable", tuple(reasons))


def _fallbacks(problem: Problem, corrected: Corrected) -> list[str]:
    """Where the correction was left out or cut short."""
    reasons = []
    if len(weak := np.flatnonzero(corrected.scale_unit == 0)):
        reasons.append(f"the scale of {_factors(problem, weak)} is too weakly seen to correct")
    if limited := int(corrected.limited.sum()):
        reasons.append(f"the correction had to be limited for {limited} series")
    if corrected.eigenvalues[-1] > CAP:
        reasons.append("the factors are so loosely held that their widening had to be limited")
    return reasons


def _factors(problem: Problem, chosen: np.ndarray) -> str:
    labels = listing([problem.factor_labels[j] for j in chosen], 3)
    return f"factor {labels}" if len(chosen) == 1 else f"factors {labels}"
