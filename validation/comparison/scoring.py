"""Scoring approximations against a reference."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.problem import Problem
from vi_engine.posterior.symmetry import symmetry_of
from vi_engine.support.errors import InputError, whole_number

from . import metrics
from .metrics import Score, Scorer
from .posteriors import Posterior, aligned, as_reference, default_name, read_posterior
from .quantities import choose_cells, quantities, thinned
from .verdict import findings, no_verdict

COLUMNS = ["approximation", "quantity", "metric", *Score._fields]

Scores = dict[str, dict[str, Score]]  # by quantity, then by metric


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How far each approximation is from the reference.

    Attributes:
        summary: One row for each approximation, quantity and metric, with its `value`, its
            `mc_error`, and the `noise_floor` that an exact method would be expected to score.
        reference: The reference that they were scored against.
    """

    summary: pd.DataFrame
    reference: Any
    _posteriors: dict[str, Posterior] = field(kw_only=True)

    @property
    def trustworthy(self) -> bool:
        """Whether the reference passed its convergence checks."""
        return bool(self.reference.trustworthy)

    @property
    def verdict(self) -> str:
        """A paragraph on each approximation, or only the reasons to distrust the reference."""
        if not self.trustworthy:
            return no_verdict(self.reference.reasons)
        return "\n\n".join(f"{name}: {' '.join(x)}" for name, x in self._findings().items())

    def _findings(self) -> dict[str, list[str]]:
        return {
            name: findings(self._values(name), getattr(posterior.source, "converged", True))
            for name, posterior in self._posteriors.items()
        }

    def _values(self, name: str) -> dict[tuple[str, str], float]:
        rows = self.summary[self.summary["approximation"] == name]
        return {(row.quantity, row.metric): row.value for row in rows.itertuples()}

    def __repr__(self) -> str:
        return f"Comparison with the {self.reference.sampler} reference\n\n{self.verdict}"


def compare(approximation: Any, reference: Any, *, draws: int = 4000, seed: int = 0) -> Comparison:
    """Score an approximation against a reference for the same model and data.

    Args:
        approximation: A fit, a reference, InferenceData in the stored format, or a dict of
            these by name, to set them side by side.
        reference: A result of `sample`, or its InferenceData.
        draws: The most draws of each posterior that are scored. Inclusion probabilities are
            exact for a fit, and otherwise use every draw.
        seed: Seeds a fit's draws and the simulated forecasts.
    """
    draws, seed = whole_number("draws", draws, metrics.MIN_DRAWS), whole_number("seed", seed, 0)
    reference = as_reference(reference)
    problem = reference._problem
    # Both of ArviZ's containers are mappings too.
    named = isinstance(approximation, dict)
    sources = approximation if named else {default_name(approximation): approximation}
    if not sources or not all(isinstance(name, str) for name in sources):
        raise InputError("A dict of approximations needs at least one entry, and names as text.")
    exact = read_posterior(reference, problem, draws, seed)
    posteriors = {
        name: aligned(read_posterior(source, problem, draws, seed), reference)
        for name, source in sources.items()
    }
    inclusion = _score_inclusion(problem, posteriors, exact)
    marginals = _score_marginals(problem, posteriors, exact, draws, seed)
    rows = [
        (name, quantity, metric, *map(float, score))
        for name, posterior in posteriors.items()
        for quantity, scores in {
            **inclusion[name],
            **marginals[name],
            "posterior": _score_whole(posterior, reference),
            "run": _cost(posterior, "") | _cost(exact, "reference_"),
        }.items()
        for metric, score in scores.items()
    ]
    return Comparison(pd.DataFrame(rows, columns=COLUMNS), reference, _posteriors=posteriors)


def undecided(problem: Problem) -> np.ndarray:
    """(n, s): the loadings whose inclusion the prior leaves open."""
    return (problem.hyper.inclusion > 0) & (problem.hyper.inclusion < 1)


def _score_inclusion(
    problem: Problem, posteriors: Mapping[str, Posterior], exact: Posterior
) -> dict[str, Scores]:
    free = undecided(problem)
    if not free.any():
        return {name: {} for name in posteriors}
    scorer, scores = Scorer(metrics.inclusion_metrics, exact.inclusion_draws[:, free].T), {}
    for name, posterior in posteriors.items():
        # Exact probabilities have no noise, and indicators have more than smoothed draws.
        q = posterior.inclusion_draws[:, free].T
        scores[name] = {"inclusion": scorer(q, metrics.split_noise(scorer.metrics, q))}
    return scores


def _score_marginals(
    problem: Problem, posteriors: Mapping[str, Posterior], exact: Posterior, most: int, seed: int
) -> dict[str, Scores]:
    cells = choose_cells(problem)

    def drawn(posterior: Posterior, stream: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([seed, stream])
        return quantities(problem, thinned(posterior.draws, most), cells, rng)

    approximate = {name: drawn(posterior, 1) for name, posterior in posteriors.items()}
    scores: dict[str, Scores] = {name: {} for name in posteriors}
    for quantity, p in drawn(exact, 2).items():
        scaled = metrics.in_sds(p, p)
        if not len(scaled):
            continue
        scorer = Scorer(metrics.marginal_metrics, scaled)
        for name, posterior in posteriors.items():
            q = metrics.in_sds(approximate[name][quantity], p)
            noise = scorer.matched_noise(q, independent=posterior.independent)
            scores[name][quantity] = scorer(q, noise)
    return scores


def _score_whole(posterior: Posterior, reference: Any) -> dict[str, Score]:
    """k̂ and, where ln p(y) is known, the divergence KL(q ‖ p) = ln p(y) − ELBO."""
    ratios = posterior.log_ratios
    scores = {"pareto_k": Score(np.nan if ratios is None else metrics.pareto_k(ratios))}
    if np.isnan(posterior.elbo):
        return scores
    scores["elbo"] = Score(posterior.elbo)
    evidence = getattr(reference, "log_evidence", None)
    if evidence is None or np.isnan(evidence):
        return scores
    gap, error = evidence - posterior.elbo, reference.log_evidence_error
    symmetry = symmetry_of(reference._problem.hyper).log_size
    return scores | {
        "log_evidence": Score(evidence, error),
        "evidence_gap": Score(gap, error),
        "symmetry_gap": Score(symmetry),
        "remaining_gap": Score(gap - symmetry, error),
    }


def _cost(posterior: Posterior, prefix: str) -> dict[str, Score]:
    seconds = posterior.timings.get("seconds", np.nan)
    if posterior.independent:
        effective = float(len(posterior.draws.path))
    elif hasattr(posterior.source, "diagnostics"):
        effective = posterior.source.diagnostics["ess_bulk"].min()
    else:
        effective = np.nan
    return {
        f"{prefix}seconds": Score(seconds),
        f"{prefix}compile_seconds": Score(posterior.timings.get("compile_seconds", np.nan)),
        f"{prefix}ess_per_second": Score(effective / seconds if seconds > 0 else np.nan),
    }
