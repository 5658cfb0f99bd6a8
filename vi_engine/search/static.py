"""Which groups of series get a factor, searched in a cheap stand-in for the model.

A real panel has more groups than the model has factors, and each choice among them is an optimum.
Ordinary factor analysis has much the same optima, needs no rotation, and takes many steps in
the time of one sweep. Its choices are only proposals: the ELBO judges them.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from vi_engine.kernels.analysing import improve
from vi_engine.search.blocks import broad_guess, residuals, standardized, tight_guesses
from vi_engine.search.components import alike, components_of, varimax
from vi_engine.search.refilter import are_levels, as_changes
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

BLOCKS = 7  # tried in each factor's place
MOST_REPLACED = 10
FIRST_STEPS, FURTHER_STEPS = 8, 25  # for every trade, and for the better ones
MOST_TRADES = 12
GAIN = 5.0  # nats for which a trade is made
AT_ONCE = 10_000  # loadings, beyond which two threads share the analyses


class Analysis(NamedTuple):
    """A static factor analysis of series of unit variance."""

    value: float  # its log likelihood, plus what the factors' own past would add
    loadings: np.ndarray  # (r, n)
    noise: np.ndarray  # (n,)
    weights: np.ndarray  # (r, n), that give the factors


class StaticSearch:
    """Factor analyses of the panel, with its gaps filled from `state`.

    In those of the `changes`, a persistent series can share a factor with its own differences.
    """

    def __init__(self, space: Workspace, state: State, *, changes: bool = False) -> None:
        self.space, self.found = space, list[Analysis]()
        residual = residuals(space, state)
        filled = space.problem.common(state.path.mean, state.loadings.moments.mean).T + residual
        unseen = (residual**2).sum(axis=1) * (space.periods / np.maximum(space.counts, 1) - 1)
        if changes:
            unseen, filled = unseen * ~are_levels(filled), as_changes(filled)
        squares = (filled**2).sum(axis=1) + unseen
        squares[squares == 0] = 1.0
        self.sd = np.sqrt(squares / space.periods)[:, None]
        self.values, self.unseen = filled / self.sd, unseen / squares
        self.floor = (space.squares - space.sum_of_squares) / squares + 1e-6
        self.single, self.covariance = self.values.astype(np.float32), None
        if space.series < 2 * space.periods:
            self.covariance = self.values @ self.values.T / space.periods + np.diag(self.unseen)

    def trade_from(self, scores: np.ndarray) -> None:
        """From the factors `scores` (T, r), trade one for a left-over block while that gains."""
        space, periods = self.space, self.space.periods
        basis = np.linalg.qr(scores)[0]
        (best,) = self._analyse(0.97 * (self.values @ basis).T[None] / periods**0.5, FURTHER_STEPS)
        self.found.append(best)
        for _ in range(MOST_TRADES):
            left = self.values - best.loadings.T @ (best.weights @ self.values)
            residual = standardized(space, left * self.sd * space.problem.panel.observed.T)
            guesses = [broad_guess(space, residual), *tight_guesses(space, residual, BLOCKS)]
            entering = 0.97 * np.array([x.scores for x in guesses]) @ left.T / periods
            sparse = varimax((best.loadings / np.sqrt(best.noise)).T).T @ best.loadings
            leaving = np.argsort(np.log1p(sparse**2 / best.noise).sum(axis=1))[:MOST_REPLACED]
            trades = np.tile(sparse, (len(leaving), len(guesses), 1, 1))
            trades[np.arange(len(leaving)), :, leaving] = entering
            first = self._analyse(trades.reshape(-1, *sparse.shape), FIRST_STEPS)
            better = np.array([x.loadings for x in first[: max(8, len(first) // 4)]])
            self.found += (second := self._analyse(better, FURTHER_STEPS))
            if not second[0].value > best.value + GAIN:
                break
            best = second[0]

    def proposals(self, count: int) -> list[np.ndarray]:
        """The `count` best sets of factors (T, r) that are not alike, each turned to be sparse."""
        chosen: list[tuple[np.ndarray, np.ndarray]] = []
        for analysis in sorted(self.found, key=lambda x: -x.value):
            scores = analysis.weights @ self.values
            if not any(alike(scores.T, other.T) for other, _ in chosen):
                chosen.append((scores, analysis.noise))
            if len(chosen) == count:
                break
        return [self._sparse(*x) for x in chosen]

    def _analyse(self, loadings: np.ndarray, steps: int) -> list[Analysis]:
        """Parameter-expanded EM from each of `loadings` (k, r, n). The best result comes first."""
        parts = np.array_split(loadings, min(1 + (loadings.size > AT_ONCE), len(loadings)))
        found = self.space.workers.each([partial(self._ascend, x, steps) for x in parts])
        return sorted(chain(*found), key=lambda x: -x.value)

    def _ascend(self, loadings: np.ndarray, steps: int) -> list[Analysis]:
        (count, r, n), periods = loadings.shape, self.space.periods
        loadings, weighted, noise = loadings.copy(), np.empty((count, r, n)), np.empty((count, n))
        pulls = np.empty((0, r, n))
        for _ in range(steps + 1):
            if not improve(loadings, weighted, pulls, noise, self.floor):
                raise np.linalg.LinAlgError("A factor analysis broke down.")
            pulls = self._times_covariance(weighted.reshape(-1, n)).reshape(-1, r, n)
        spread = np.linalg.inv(weighted @ loadings.mT + np.eye(r))
        weights, cross = spread @ weighted, spread @ pulls
        misfit = (np.log(noise) + (1 + self.floor) / noise).sum(axis=1)
        misfit -= np.linalg.slogdet(spread)[1] + np.einsum("krn,krn->k", weighted, cross)
        scores = (weights.reshape(-1, n).astype(np.float32) @ self.single).reshape(-1, r, periods)
        now, before = scores[..., 1:], scores[..., :-1]
        lagged = now @ before.mT
        moments = np.block([[now @ now.mT, lagged], [lagged.mT, before @ before.mT]])
        moments = (moments + np.eye(2 * r)) / periods
        misfit += np.linalg.slogdet(moments)[1] - 2 * np.linalg.slogdet(moments[:, r:, r:])[1]
        return list(map(Analysis, -periods * misfit / 2, loadings, noise, weights))

    def _times_covariance(self, rows: np.ndarray) -> np.ndarray:
        if self.covariance is not None:
            return rows @ self.covariance
        return (rows @ self.values) @ self.values.T / self.space.periods + rows * self.unseen

    def _sparse(self, factors: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Varimax among the turns that leave the shocks unrelated, as the model has them."""
        scores = components_of(factors, self.space.factors)[0]
        shocks = scores[1:] - scores[:-1] @ np.linalg.lstsq(scores[:-1], scores[1:], rcond=None)[0]
        sizes, axes = np.linalg.eigh(shocks.T @ shocks / len(shocks))
        scores = scores @ (axes / np.sqrt(sizes + 1 / len(shocks))) @ axes.T
        loadings = np.linalg.solve(scores.T @ scores, (self.values @ scores).T).T
        return scores @ varimax(loadings / np.sqrt(noise)[:, None])


def static_choices(
    space: Workspace,
    state: State,
    count: int,
    restarts: Iterable[np.ndarray] = (),
    *,
    changes: bool = False,
) -> list[np.ndarray]:
    """Up to `count` sets of factors (T, r), from trades that begin at `state`'s and at `restarts`.

    Those of the panel's `changes` begin at their principal components.
    """
    if space.periods > 2 * space.factors + 1:
        with suppress(np.linalg.LinAlgError):  # the fit does not depend on its stand-in
            static, first = StaticSearch(space, state, changes=changes), state.path.mean
            first = components_of(static.values, space.factors)[0] if changes else first
            for scores in [first[-space.periods :], *restarts]:
                static.trade_from(scores)
            return static.proposals(count)
    return []
