"""Each observed value's distribution given a draw and all the other values.

This is what leave-one-out needs. With independent errors it is the error's own distribution. An
AR(1) error e_t enters two innovations, a = e_t − ρ e_{t−1} and b = e_{t+1} − ρ e_t, and its
neighbours fix d = ρa + b. So its density is p(a) p(b) / p(d), and a new one is a draw of a given d.

Student-t innovations are normal with the variances A / w₁ and B / w₂, for Gamma weights. Given the
share u = w₁ / (w₁ + w₂), which is Beta(ν/2, ν/2), d is a Student-t with 2ν degrees of freedom. The
trapezoid rule integrates over logit u.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from vi_engine.model.problem import Problem
from vi_engine.posterior import errors
from vi_engine.posterior.draws import Draws

NEGLIGIBLE = 16.0  # nats below the top of the integrand


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The innovations a and b of the errors that have a successor, with their squared scales."""

    rho: np.ndarray
    own: np.ndarray
    own_variance: np.ndarray
    next: np.ndarray
    next_variance: np.ndarray

    @property
    def fixed(self) -> np.ndarray:
        return self.rho * self.own + self.next

    def variance(self, share: np.ndarray | float) -> np.ndarray:
        """Of d, if the weights are `share` and 1 − `share`."""
        return self.rho**2 * self.own_variance / share + self.next_variance / (1 - share)


def log_density(problem: Problem, draws: Draws) -> np.ndarray:
    """ln p(y_ti | draw, all other y) of the standardised data: (draws, observations), row-major."""
    model = problem.model
    own, variance, linked, pairs = _innovations(problem, draws)
    density = errors.log_innovation(model, own, variance)
    if pairs is None:
        return density
    if model.tails == "normal":
        of_fixed = errors.log_innovation(model, pairs.fixed, pairs.variance(0.5) / 2)
    else:
        of_fixed = np.full(pairs.own.shape, -np.inf)
        for _, term in _terms(pairs, model.prior.tail_df):
            of_fixed = np.logaddexp(of_fixed, term)
    density[:, linked] += errors.log_innovation(model, pairs.next, pairs.next_variance) - of_fixed
    return density


def replicates(problem: Problem, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """One draw from each of the distributions of `log_density`."""
    model, panel = problem.model, problem.panel
    own, variance, linked, pairs = _innovations(problem, draws)
    new = np.sqrt(variance) * errors.draw_innovations(model, own.shape, rng)
    if pairs is not None:
        share, total = np.full(pairs.own.shape, 0.5), np.full(pairs.own.shape, 2.0)
        if model.tails == "student":
            df, best = model.prior.tail_df, np.full(share.shape, -np.inf)
            for node, term in _terms(pairs, df):
                raced = term + rng.gumbel(size=term.shape)
                share, best = np.where(raced > best, node, share), np.maximum(raced, best)
            rate = (df + pairs.fixed**2 / pairs.variance(share)) / 2
            total = rng.gamma(df + 0.5, 1 / rate)
        gain = pairs.own_variance / share / pairs.variance(share)
        sd = np.sqrt(gain * pairs.next_variance / (1 - share) / total)
        new[:, linked] = gain * pairs.rho * pairs.fixed + sd * rng.standard_normal(sd.shape)
    return panel.values[panel.observed] - own + new


def _innovations(
    problem: Problem, draws: Draws
) -> tuple[np.ndarray, np.ndarray, np.ndarray, _Pairs | None]:
    """The observed cells' innovations and squared scales, which have a successor, and those."""
    values, variance = errors.noise_innovations(problem, draws)
    rows, series = np.nonzero(problem.panel.observed)
    own = values[:, rows, series], variance[:, rows, series]
    following = np.full(problem.panel.values.shape, -1)
    later, members = np.nonzero(problem.steps.previous >= 0)
    following[problem.steps.previous[later, members], members] = later
    linked = following[rows, series] >= 0
    if draws.error_persistence is None or not linked.any():
        return *own, linked, None
    after, series = following[rows, series][linked], series[linked]
    pairs = _Pairs(
        draws.error_persistence[:, series],
        *(x[:, linked] for x in own),
        *(x[:, after, series] for x in (values, variance)),
    )
    return *own, linked, pairs


def _terms(pairs: _Pairs, df: float) -> Iterator[tuple[float, np.ndarray]]:
    """Each node u of the rule, and ln p(u, d) there."""
    squares = pairs.fixed**2
    # A far d is put down to one of the two innovations, whose weight is then about ν / d².
    reach = math.log1p(4 * float((squares / pairs.variance(0.5)).max()) / df)
    reach += 2 * math.acosh(math.exp(NEGLIGIBLE / df))
    step = min(0.7, 1.5 / math.sqrt(df))
    nodes = scipy.special.expit(
        step * np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1)
    )
    nodes = nodes[nodes < 1]
    weights = df / 2 * (np.log(nodes) + np.log1p(-nodes))
    constant = math.lgamma(df + 0.5) - math.lgamma(df) - math.log(df * math.pi) / 2
    for node, weight in zip(
        nodes, weights - scipy.special.logsumexp(weights) + constant, strict=True
    ):
        variance = pairs.variance(node)
        yield node, weight - np.log(variance) / 2 - (df + 0.5) * np.log1p(squares / (df * variance))
