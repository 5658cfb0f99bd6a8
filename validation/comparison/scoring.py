"""Scoring approximations against a reference."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import thinned
from vi_engine.posterior.symmetry import symmetry_of
from vi_engine.support.errors import InputError, whole_number

from . import metrics
from .cost import costs
from .metrics import Score, Scorer
from .posteriors import Posterior, aligned, as_reference, default_name, read_posterior, reconciled
from .quantities import quantities, sample_cells, undecided
from .result import Comparison
from .screening import Screen
from .witnesses import cross_examined

COLUMNS = ["approximation", "quantity", "metric", *Score._fields]

Scores = dict[str, dict[str, Score]]  # by quantity, then by metric


def compare(
    approximation: Any,
    reference: Any,
    *,
    draws: int = 4000,
    seed: int = 0,
    across_priors: bool = False,
) -> Comparison:
    """Score an approximation against a reference for the same model and data.

    The approximation is also a witness: if exact sweeps from it settle in a mode of weight that
    the reference lacks, the comparison is not `trustworthy` and gives no verdict.

    Args:
        approximation: A fit, a reference, a result of `svi`, InferenceData in the stored format,
            or a dict of these by name, to set them side by side.
        reference: A result of `sample`, or its InferenceData.
        draws: The most draws that a fit makes, and the most of each posterior on which whole
            distributions are compared. Means, sds and inclusion probabilities use every draw.
        seed: Seeds a fit's draws and the simulated forecasts.
        across_priors: Allow posteriors under other priors, over the quantities that both have. They
            need only `loadings` and `factors`. Their scores are differences between models, not
            errors, and get no grade. A fit or a reference for the same prior is judged as usual.

    Returns:
        The scores, their grades and the verdict.
    """
    draws, seed = whole_number("draws", draws, metrics.MIN_DRAWS), whole_number("seed", seed, 0)
    reference = as_reference(reference)
    problem = reference._problem
    # Both of ArviZ's containers are mappings too.
    named = isinstance(approximation, dict)
    sources = approximation if named else {default_name(approximation): approximation}
    if not sources or not all(isinstance(name, str) for name in sources):
        raise InputError("A dict of approximations needs at least one entry, and names as text.")
    if not isinstance(across_priors, bool):
        raise InputError(f"across_priors must be True or False, not {across_priors!r}.")
    exact, posteriors = read_posterior(reference, problem, draws, seed), {}
    for name, source in sources.items():
        try:
            read = read_posterior(source, problem, draws, seed, across_priors=across_priors)
        except InputError as error:
            raise InputError(f"In {name!r}: {error}" if len(sources) > 1 else str(error)) from None
        posteriors[name] = reconciled(aligned(read, reference), reference)
    inclusion = _score_inclusion(problem, posteriors, exact)
    marginals = _score_marginals(problem, posteriors, exact, draws, seed)
    screen, findings, rows = Screen(problem, exact, seed), {}, []
    for name, posterior in posteriors.items():
        screened = screen(posterior)
        findings[name] = [x for x in screened.findings if x.quantity not in posterior.lacking]
        scores = inclusion[name] | marginals[name]
        for quantity, own in screened.scores.items():
            scores[quantity] = scores.get(quantity, {}) | own
        truth = screen.exact["common_component"]
        scores["posterior"] = _score_whole(posterior, reference)
        scores["run"] = costs(posterior, screened.common, exact, truth, screen.cells.common)
        rows += [
            (name, quantity, metric, *map(float, score))
            for quantity, by_metric in scores.items()
            if quantity not in posterior.lacking
            for metric, score in by_metric.items()
        ]
    summary = pd.DataFrame(rows, columns=COLUMNS)
    scored = Comparison(summary, reference, _posteriors=posteriors, _screened=findings)
    return cross_examined(scored, seed)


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
    cells = sample_cells(problem)

    def drawn(posterior: Posterior, stream: int) -> dict[str, np.ndarray]:
        rng = np.random.default_rng([seed, stream])
        return quantities(
            posterior.other_prior or problem, thinned(posterior.draws, most), cells, rng
        )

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
