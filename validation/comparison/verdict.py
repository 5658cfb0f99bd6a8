"""Plain sentences on what an approximation gets right and wrong, from stated thresholds."""

from collections.abc import Mapping, Sequence

import numpy as np

GRADES = ("good", "rough", "poor")
# The largest error that is still good, and still rough.
INCLUSION_ERROR = (0.02, 0.05)
MEAN_ERROR = (0.1, 0.3)  # in the reference's sds
SD_ERROR = (0.1, 0.25)  # one minus the smaller sd over the larger
# A good mean error can hide one loading that is plainly wrong.
WORST_INCLUSION_ERROR = 0.25

JUDGED = {
    "common_component": "common component",
    "forecast": "forecasts",
    "scaled_factors": "factors",
    "scaled_loadings": "loadings",
    "noise_variance": "noise variances",
    "scaled_transition": "dynamics",
}

Values = Mapping[tuple[str, str], float]  # by quantity and metric


def grade(quantity: str, metric: str, value: float) -> str | None:
    """One of GRADES, or None for a metric that has no thresholds."""
    if np.isnan(value) or metric not in ("mean_error", "sd_ratio"):
        return None
    limits = INCLUSION_ERROR if quantity == "inclusion" else MEAN_ERROR
    if metric == "sd_ratio":
        value, limits = 1 - (value if value <= 1 else 1 / value), SD_ERROR
    return GRADES[sum(value > limit for limit in limits)]


def no_verdict(reasons: Sequence[str]) -> str:
    sentences = [reason if reason.endswith(".") else f"{reason}." for reason in reasons]
    return " ".join(["No verdict: the reference is not trustworthy.", *sentences])


def findings(values: Values, converged: bool) -> list[str]:
    """The sentences on one approximation."""
    sentences = [] if converged else ["The fit stopped before it converged."]
    for part in (_inclusion, _means, _spreads, _scale, _evidence):
        sentences += part(values)
    return sentences


def _inclusion(values: Values) -> list[str]:
    if ("inclusion", "mean_error") not in values:
        return []
    error, worst, stuck = (
        values["inclusion", metric] for metric in ("mean_error", "max_error", "overconfidence")
    )
    mark = grade("inclusion", "mean_error", error)
    word = {"good": "accurate", "rough": "rough"}.get(str(mark), "unreliable")
    if mark == "good" and worst > WORST_INCLUSION_ERROR:
        word = "mostly accurate"
    text = (
        f"Inclusion probabilities are {word}: off by {error:.3f} on average, {worst:.2f} at worst"
    )
    if stuck >= 0.01:
        text += f", and {stuck:.0%} are near 0 or 1 where the reference is in doubt"
    return [f"{text}."]


def _by_grade(values: Values, metric: str) -> dict[str | None, dict[str, float]]:
    groups: dict[str | None, dict[str, float]] = {mark: {} for mark in (*GRADES, None)}
    for quantity, label in JUDGED.items():
        value = values.get((quantity, metric), np.nan)
        groups[grade(quantity, metric, value)][label] = value
    return groups


def _means(values: Values) -> list[str]:
    groups, parts = _by_grade(values, "mean_error"), []
    if groups["good"]:
        parts.append(f"accurate (within {MEAN_ERROR[0]} sd) for the {_join(list(groups['good']))}")
    for mark, word in (("rough", "rough"), ("poor", "wrong")):
        if groups[mark]:
            named = [f"{label} ({value:.2f} sd)" for label, value in groups[mark].items()]
            parts.append(f"{word} for the {_join(named)}")
    return [f"Means are {'; '.join(parts)}."] if parts else []


def _spreads(values: Values) -> list[str]:
    groups, parts = _by_grade(values, "sd_ratio"), []
    if groups["good"]:
        parts.append(f"right (within {SD_ERROR[0]:.0%}) for the {_join(list(groups['good']))}")
    off = groups["rough"] | groups["poor"]
    for word, narrow in (("understated", True), ("overstated", False)):
        if named := [f"{label} (sds × {x:.2f})" for label, x in off.items() if (x < 1) == narrow]:
            parts.append(f"{word} for the {_join(named)}")
    return [f"Uncertainty is {'; '.join(parts)}."] if parts else []


def _scale(values: Values) -> list[str]:
    """Factors, loadings and dynamics are judged free of scale, so say when the scale is off."""
    error, ratio = (values.get(("shock_variance", x), np.nan) for x in ("mean_error", "sd_ratio"))
    if "poor" not in (grade("", "mean_error", error), grade("", "sd_ratio", ratio)):
        return []
    return [
        "This is with the factors scaled to unit size. Their own scale, which the data hardly "
        f"fix, is not captured (shock variances: off by {error:.2f} sd, sds × {ratio:.2f})."
    ]


def _evidence(values: Values) -> list[str]:
    if ("posterior", "evidence_gap") not in values:
        return []
    gap, symmetry = values["posterior", "evidence_gap"], values["posterior", "symmetry_gap"]
    if gap < 0:
        return [f"The ELBO is {-gap:.1f} nats above the estimate of ln p(y), so that is too low."]
    return [
        f"The ELBO is {gap:.1f} nats below ln p(y); the symmetry of signs and order accounts for "
        f"up to {min(symmetry, gap):.1f} of them."
    ]


def _join(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
