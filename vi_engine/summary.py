"""A fit in a few lines and tables."""

from typing import Any

import numpy as np
import pandas as pd

from vi_engine.correction.choice import Correction
from vi_engine.model.calendars.rules import rule_as_text
from vi_engine.model.model import Model, rules_of
from vi_engine.model.timeline import period_label
from vi_engine.nowcast.vintages import Changes
from vi_engine.posterior.residuals import MOST_DRAWS, advice_on_errors
from vi_engine.posterior.result import Result
from vi_engine.solution import Settings, Solution
from vi_engine.support.errors import listing
from vi_engine.support.outline import Part, Table

OUTCOMES = {
    "converged": "Converged after {} sweeps",
    "sweep limit": "NOT CONVERGED: stopped at the limit of {} sweeps",
    "ELBO fell": "NOT CONVERGED: the ELBO fell after {} sweeps",
}
# A share of loadings is far from the prior's beyond this ratio of odds, and this many of its sds.
FAR_ODDS, FAR_SDS = 1.75, 3.0
MOST_RULES = 6
NARROW = "These intervals are plain mean field's, which tend to be too narrow"
SPENT = (
    "The search used up its budget of sweeps, so it may have missed a much higher optimum. "
    'Consider search="long" or --search long, which has no budget'
)


def outline_fit(
    fit: Result,
    settings: Settings,
    solution: Solution,
    correction: Correction,
    changes: Changes | None,
) -> list[Part]:
    """The data, the outcome, how far to trust it, a line for each factor, and its loadings."""
    data, model, timings = fit.data, fit.model, solution.timings
    shares, inclusion = fit.variance_shares, fit.inclusion
    doubtful = int(((inclusion > 0.1) & (inclusion < 0.9)).sum())
    order = f"factor_lags={model.factor_lags}, " if model.factor_lags else ""
    return [
        f"Sparse dynamic factor model: factors={model.factors}, lags={model.lags}, {order}"
        f"{settings.family} family" + (", corrected" if correction.result else ""),
        f"{data.shape[1]} series, {len(data)} periods from {period_label(data.index[0])} to "
        f"{period_label(data.index[-1])}, {data.isna().to_numpy().mean():.1%} missing",
        *_slow_series(model),
        f"{OUTCOMES[solution.status].format(len(solution.trace))}, in {timings['seconds']:.2f} s "
        f"(and {timings['compile_seconds']:.1f} s to compile or load kernels). "
        f"ELBO {solution.trace[-1]:,.2f}",
        f"{int((inclusion > 0.5).sum())} of {inclusion.size} loadings are probably not zero; "
        f"{doubtful} have a probability between 0.1 and 0.9",
        f"The factors explain {float(shares.sum('factor').mean()):.1%} of the variance",
        correction.reliability.line(searched=settings.search in ("full", "long")),
        *([SPENT] if solution.budget_spent else []),
        *_advice_on_rates(fit),
        *advice_on_errors(fit._problem, fit._draws(MOST_DRAWS).pooled()),
        _factors(fit),
        *fit._findings(),
        *([] if correction.result else [NARROW]),
        *(_rivals(solution, fit._problem.factor_labels) if settings.search == "long" else []),
        *(["", str(changes)] if changes else []),
    ]


def _slow_series(model: Model) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, rule in rules_of(model).items():
        groups.setdefault(rule_as_text(rule), []).append(name)
    parts = [f"{listing(names, 3)} as {rule}" for rule, names in groups.items()]
    more = f"; and {len(parts) - MOST_RULES} more kinds" * (len(parts) > MOST_RULES)
    return [f"Aggregated: {'; '.join(parts[:MOST_RULES])}{more}"] if parts else []


def _factors(fit: Result) -> Table:
    leaders = fit.leading_series(3).groupby("factor", sort=False)["series"]
    columns = {
        "factor": [str(label) for label in fit._problem.factor_labels],
        "variance": fit.variance_shares.values.mean(axis=0),
        "series": (fit.inclusion.values > 0.5).any(axis=2).sum(axis=0),
        "leading series": [listing(names) for _, names in leaders],
    }
    return Table("", pd.DataFrame(columns), {"variance": ".1%"}, rows=fit.model.factors)


def _rivals(solution: Solution, labels: list[Any]) -> list[Part]:
    if not solution.rivals:
        return ["", "The long search followed no run to another optimum."]
    best = solution.trace[-1]
    rows = [
        (x.elbo, best - x.elbo, str(labels[x.factor]), x.correlation, listing(x.series))
        for x in solution.rivals
    ]
    return [
        Table(
            "Rival optima, each with what it has in place of the factor where it differs most",
            pd.DataFrame(
                rows, columns=["ELBO", "lower by", "factor", "correlation", "leading series"]
            ),
            {"ELBO": ",.2f", "lower by": ".2f", "correlation": ".2f"},
        )
    ]


def _advice_on_rates(fit: Result) -> list[str]:
    """A line if the share of loadings that the fit includes is far from the prior's."""
    hyper, observed = fit._problem.hyper, fit._problem.panel.observed.sum(axis=0) > 0
    free = (hyper.inclusion > 0) & (hyper.inclusion < 1) & observed[:, None]
    if hyper.rate_shape is not None or not free.any():
        return []
    prior = hyper.inclusion[free]
    fitted, expected = fit._means.inclusion[free].mean(), prior.mean()
    odds = sorted([fitted * (1 - expected), expected * (1 - fitted)])
    sd = np.sqrt(prior @ (1 - prior)) / len(prior)
    if odds[1] < FAR_ODDS * odds[0] or abs(fitted - expected) < FAR_SDS * sd:
        return []
    advice = 'Consider learning the rates, with Prior(inclusion="learn") or --inclusion learn'
    if np.ptp(hyper.inclusion):
        advice += ", which replaces the prior's own probabilities"
    which = "loadings" if free.all() else "uncertain loadings"
    return [f"The fit includes {fitted:.1%} of the {which}, and the prior {expected:.1%}. {advice}"]
