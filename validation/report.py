"""The report: one HTML file that needs nothing else."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np

from vi_engine.model.model import Model
from vi_engine.model.timeline import period_label
from vi_engine.support.version import __version__

from .comparison import cost, grading, quantities, screening, verdict
from .comparison.result import Comparison
from .pictures import Pictures, begin_pictures
from .plots.style import colours

LISTED_LOADINGS = 8


def render_report(
    comparison: Comparison, notes: Sequence[str] = (), begun: Pictures | None = None
) -> str:
    """The page for a comparison, some of whose pictures may have been `begun`."""
    reference, names = comparison.reference, list(comparison._posteriors)
    problem = reference._problem
    time = problem.panel.data.index
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = format_number
    environment.tests["detail"] = lambda sentence: isinstance(sentence, verdict.Detail)
    return environment.get_template("report.html").render(
        version=__version__,
        model=problem.model,
        shape=problem.panel.values.shape,
        span=(period_label(time[0]), period_label(time[-1])),
        missing=1 - problem.panel.observed.mean(),
        reference=reference,
        drawn=reference._draws().path.shape[:2],
        notes=notes,
        reasons=comparison.reasons,
        modes=comparison.modes,
        colours=colours(names),
        findings=comparison._findings() if comparison._judges else None,
        preface=comparison._preface(),
        failures={name: verdict.failure(cause) for name, cause in comparison._failures.items()},
        other_priors=comparison._other_priors,
        options=_options(problem.model),
        graded=_graded(comparison),
        label=verdict.label,
        judged=verdict.JUDGED,
        accuracy=cost.ACCURACY,
        classes=(screening.NULL, screening.CLEAR),
        scores={
            (row.approximation, row.quantity, row.metric): row
            for row in comparison.summary.itertuples()
        },
        scored=set(zip(comparison.summary["quantity"], comparison.summary["metric"], strict=True)),
        rules=grading,
        sampled=(quantities.MAX_CELLS, quantities.MAX_DATED_CELLS),
        disagreements=_disagreements(comparison),
        pictures=(begun or begin_pictures(comparison))(),
    )


def _options(model: Model) -> list[str]:
    """How the model differs from the paper's, in words."""
    words = {
        "intercepts": model.intercept,
        "AR(1) errors": model.error_lags,
        "Student-t tails": model.tails == "student",
        "stochastic volatility": model.volatility == "stochastic",
        f"factors in a VAR({model.factor_lags})": model.factor_lags,
    }
    return [word for word in words if words[word]]


def _graded(comparison: Comparison) -> dict[tuple[str, str], dict[str, dict[str, Any]]]:
    """By quantity and part, approximation and kind: the finding, and its grade if it is judged."""
    table: dict[tuple[str, str], dict[str, dict[str, Any]]] = {}
    for name, findings in comparison._screened.items():
        graded = comparison._judges and name not in comparison._other_priors
        for key, group in verdict.grouped(findings).items():
            table.setdefault(key, {})[name] = {
                kind: (x, comparison._grade(name, x) if graded else None)
                for kind, x in group.items()
            }
    return table


def _disagreements(comparison: Comparison) -> list[dict[str, Any]]:
    """The loadings whose inclusion probabilities are furthest from the reference's."""
    problem, posteriors = comparison.reference._problem, comparison._posteriors.values()
    exact = comparison.reference._means.inclusion
    values = np.array([exact, *(x.inclusion for x in posteriors)])
    errors = np.nanmax(np.abs(values - exact), axis=0)
    worst = np.argsort(-errors, axis=None, kind="stable")[:LISTED_LOADINGS]
    return [
        {
            "series": problem.panel.series[i],
            "factor": problem.factor_labels[state % problem.model.factors],
            "lag": state // problem.model.factors,
            "probabilities": values[:, i, state],
        }
        for i, state in zip(*np.unravel_index(worst, errors.shape), strict=True)
        if errors[i, state] >= 0.005
    ]


def format_number(value: float, digits: int = 2) -> str:
    if np.isnan(value):
        return "–"
    return f"{value:,.{digits}f}".replace("-", "−").replace("inf", "∞")
