"""Plain sentences on what an approximation gets right and wrong. Each number is in the summary."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from .grading import BLAME, GRADES, worst_grade
from .screening import Finding

LABELS = {
    "inclusion": "inclusion probabilities",
    "common_component": "common component",
    "forecast": "forecasts",
    "scaled_factors": "factors",
    "scaled_loadings": "loadings",
    "noise_variance": "log noise variances",
    "scaled_transition": "dynamics",
    "shock_variance": "factors' scale (log shock variances)",
    "intercept": "intercepts",
    "error_persistence": "errors' persistence",
    "noise_log_volatility": "errors' log volatility",
    "shock_log_volatility": "shocks' log volatility",
    "factors": "unscaled factors",
    "loadings": "unscaled loadings",
    "transition": "unscaled dynamics",
    "scaled_shock_variance": "scaled log shock variances",
}
JUDGED = tuple(LABELS)[:12]  # the others have a sentence only when they are at fault
UNCONVERGED = "The fit stopped before it converged."
FOLLOW_THE_SCALE = ("factors", "loadings", "transition")
SERIES = {
    "clear": "series with a clear loading",
    "doubtful": "series whose likeliest loading is doubtful",
    "null": "series with only null loadings",
}

Values = Mapping[tuple[str, str], float]  # by quantity and metric
Group = dict[str, Finding]  # by kind


class Detail(str):
    """A sentence on one quantity, which a report may fold away beside its table."""


def label(quantity: str, part: str = "") -> str:
    """A quantity, or a part of it, in words."""
    if not part:
        return LABELS[quantity]
    if quantity == "common_component":
        return f"common component of {SERIES[part]}"
    if quantity == "inclusion":
        return f"inclusion probabilities of {part} loadings"
    return LABELS[quantity].replace("loadings", f"{part} loadings")


def listed(quantities: Sequence[str]) -> str:
    return _join([label(quantity) for quantity in quantities])


def grouped(findings: Sequence[Finding]) -> dict[tuple[str, str], Group]:
    """The findings by quantity and part, in the order of LABELS."""
    ordered = sorted(findings, key=lambda x: list(LABELS).index(x.quantity))
    return {
        key: {x.kind: x for x in group}
        for key, group in groupby(ordered, lambda x: (x.quantity, x.part))
    }


def no_verdict(reasons: Sequence[str]) -> str:
    sentences = [reason if reason.endswith(".") else f"{reason}." for reason in reasons]
    return " ".join(["No verdict: the reference is not trustworthy.", *sentences])


def withholding(reasons: Mapping[str, str]) -> list[str]:
    """One sentence that names the quantities that are not judged, by reason."""
    by_reason: dict[str, list[str]] = {}
    for quantity, reason in reasons.items():
        by_reason.setdefault(reason.rstrip("."), []).append(label(quantity))
    parts = [f"the {_join(names)} ({reason})" for reason, names in by_reason.items()]
    return [f"Not judged: {'; '.join(parts)}."] if parts else []


def failure(cause: str) -> str:
    return f"It failed, and is not judged. {cause}"


def differences(
    findings: Sequence[Finding], lacking: Collection[str], converged: bool
) -> list[str]:
    """The sentences on a posterior under another prior, which neither praise nor blame."""
    sentences, groups = [] if converged else [UNCONVERGED], grouped(findings)
    for (quantity, part), group in groups.items():
        if not _always_told(quantity, part, groups):
            continue
        (usual, most), subject = (group[x] for x in ("mean", "worst_mean")), label(quantity, part)
        what, form = ("they", "{:.3f}") if quantity == "inclusion" else ("means", "{:.2f} sd")
        text = f"{subject[0].upper()}{subject[1:]}: {what} differ by "
        text += form.format(usual.mark.score.value)
        if most.cells > 1:
            text += f" on average, and by {form.format(most.mark.score.value)} for {most.where}"
        if "sd" in group:
            text += f"; sds are × {group['sd'].mark.score.value:.2f} at the median"
        sentences.append(f"{text}.")
    if absent := [x for x in JUDGED if x in lacking]:
        sentences.append(f"Its draws do not give the {listed(absent)}.")
    return sentences


def paragraph(
    findings: Sequence[Finding], values: Values, converged: bool, *, foreign_elbo: bool = False
) -> list[str]:
    """The sentences on one approximation."""
    sentences = [] if converged else [UNCONVERGED]
    groups = grouped(findings)
    blamed = {key for key, x in groups.items() if any(y.mark.grade in BLAME for y in x.values())}
    told: list[Finding] = []
    with_scale, details = [], []
    for (quantity, part), group in groups.items():
        if quantity in FOLLOW_THE_SCALE and ("shock_variance", "") in blamed:
            with_scale += [label(quantity)] * ((quantity, part) in blamed)
        elif (quantity, part) in blamed or _always_told(quantity, part, groups):
            details.append(Detail(_sentence(quantity, part, group)))
            told += group.values()
    sentences += _overview(told) + details
    if with_scale:
        sentences.append(
            f"The factors' scale enters the {_join(list(dict.fromkeys(with_scale)))}, which are "
            "rough or poor in some respect. Elsewhere factors, loadings and dynamics are those of "
            "factors with a mean square of one."
        )
    return sentences + _undecided(told) + _evidence(values, foreign_elbo)


def _overview(findings: Sequence[Finding]) -> list[str]:
    """Each quantity under the worst of its grades."""
    names: dict[str, list[str]] = {grade: [] for grade in GRADES}
    for key, group in grouped(findings).items():
        names[worst_grade(x.mark.grade for x in group.values())].append(label(*key))
    heads = {
        "good": "Good in the typical and the worst cell",
        "undecided": "Undecided in part or whole",
    }
    return [
        f"{heads.get(grade, f'{grade.capitalize()} in some respect')}: {', '.join(names[grade])}."
        for grade in ("good", "rough", "poor", "undecided")
        if names[grade]
    ]


def _always_told(quantity: str, part: str, groups: Mapping[tuple[str, str], Group]) -> bool:
    if quantity == "common_component":  # its first part, which is the clear one if there is any
        return part == next(x for name, x in groups if name == quantity)
    return quantity in JUDGED and not (quantity == "inclusion" and part)


def _sentence(quantity: str, part: str, group: Group) -> str:
    subject = label(quantity, part)
    subject = subject[0].upper() + subject[1:]
    if quantity == "inclusion":
        return f"{subject}: {_clause(group, 'mean', 'off by {:.3f}', 'on average')}."
    clauses = [f"means {_clause(group, 'mean', 'off by {:.2f} sd', 'on average')}"]
    if "sd" in group:
        clauses.append(f"sds {_clause(group, 'sd', '× {:.2f}', 'at the median')}")
    return f"{subject}: {', and '.join(clauses)}."


def _clause(group: Group, kind: str, form: str, typically: str) -> str:
    typical, worst = group[kind], group.get(f"worst_{kind}")
    usual = form.format(typical.mark.score.value)
    if worst is None:
        return f"{_word(typical)} {typically} ({usual})"
    if worst.cells == 1:
        return f"{_word(worst)} ({usual}, for {worst.where})"
    most = form.format(worst.mark.score.value)
    at_worst = "at the worst that noise cannot explain" if worst.mark.outdone else "at worst"
    if _word(typical) == _word(worst):
        most = most.removeprefix("off by ")
        return f"{_word(worst)} ({usual} {typically}; {most} {at_worst}, for {worst.where})"
    return (
        f"{_word(typical)} {typically} ({usual}), "
        f"{_word(worst)} {at_worst} ({most}, for {worst.where})"
    )


def _word(finding: Finding) -> str:
    grade = finding.mark.grade
    if grade in BLAME and finding.kind.endswith("sd"):
        return f"{grade} and {'understated' if finding.mark.score.value < 1 else 'overstated'}"
    return grade


def draws_to_decide(findings: Sequence[Finding]) -> tuple[int, int] | None:
    """Of the approximation and the reference, for the undecided, rounded up to two digits."""
    needed = [x.mark.needed for x in findings if x.mark.grade == "undecided"]
    needed = [x for x in needed if math.isfinite(sum(x))]
    if not needed:
        return None
    own, reference = (_rounded_up(max(x)) for x in zip(*needed, strict=True))
    return own, reference


def _rounded_up(count: float) -> int:
    step = 10 ** max(0, len(str(int(count))) - 2)
    return math.ceil(count / step) * step


def _undecided(findings: Sequence[Finding]) -> list[str]:
    """Loadings that are often zero take far more draws than the rest, so they are set apart."""
    spiked = ("doubtful", "null")
    main = draws_to_decide([x for x in findings if x.part not in spiked])
    rest = draws_to_decide([x for x in findings if x.part in spiked])
    if not (first := main or rest):
        return []
    text = (
        "Where it is undecided, Monte Carlo noise leaves the grade open: about "
        f"{first[0]:,} draws, against {first[1]:,} of the reference, should decide"
    )
    if main and rest and (rest[0] > main[0] or rest[1] > main[1]):
        text += f", or {rest[0]:,} against {rest[1]:,} for doubtful and null loadings"
    return [f"{text}."]


def _evidence(values: Values, foreign: bool) -> list[str]:
    if ("posterior", "evidence_gap") not in values:
        return []
    gap, symmetry = values["posterior", "evidence_gap"], values["posterior", "symmetry_gap"]
    if gap < 0 and foreign:
        return [
            f"The ELBO that it states is {-gap:.1f} nats above the estimate of ln p(y), which it "
            "should bound from below. Check that it has every constant, and is for the "
            "standardised data."
        ]
    if gap < 0:  # by more, it would have voided the reference
        return ["The ELBO equals ln p(y), within the Monte Carlo error of that."]
    return [
        f"The ELBO is {gap:.1f} nats below ln p(y); the symmetry of signs and order accounts for "
        f"up to {min(symmetry, gap):.1f} of them."
    ]


def _join(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
