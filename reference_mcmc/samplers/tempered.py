"""Gibbs with non-reversible parallel tempering (Syed et al., 2022), and the evidence it gives.

Rung b raises the likelihood to the power b, from 0 to the posterior at 1. That alone makes a poor
ladder, so the rungs between differ in three more ways, each of which keeps the sampler conjugate:

- Pseudo-observations anchor the noise variances where scouting runs found them. A power alone
  inflates the variances, which melts a narrow mode into a different one that never turns back.
  With the variances held, the factors fade smoothly, as principal components do.
- They favour inclusion. Otherwise a cooling factor appears all at once, out of a state in which
  nothing loads on it, and replicas almost never cross that rung.
- The hottest see fewer periods. Most dynamics from the prior are explosive, and the faintest
  likelihood of a long sample rules those out.

At b = 0 every sweep is a fresh draw, and the normalising constant is known.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit

from reference_mcmc.kernels.arrays import Target
from reference_mcmc.kernels.layout import split_state
from reference_mcmc.kernels.sweep import Ladder, Replicas
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.modes.scouting import SCOUTS, scout
from reference_mcmc.modes.search import follow_leads
from reference_mcmc.patterns import free_indicators
from reference_mcmc.samplers.chains import Batch, Tick
from reference_mcmc.samplers.gibbs import GibbsChains
from vi_engine.model.problem import Problem

FIRST_RUNGS = 16
MOST_RUNGS = 200
RUNGS_PER_REJECTION = 2.0  # half of the exchanges rejected gives most round trips for the work
WHOLE_SAMPLE_POWER = 0.03  # below this power the sample shortens in proportion
HOT_LOG_ODDS = 4.0  # of inclusion, which the tilt rises towards as the power falls
ANCHOR = 3.0  # pseudo-observations on the hottest rung, for each real one
STAGE_SHARES = np.array([1, 1, 2, 2, 4, 6, 8]) / 24
LEAST_ROUND_TRIPS = 2  # in every chain
SEGMENTS = 5  # of each chain, for the error of the evidence


class TemperedChains(GibbsChains):
    """Each chain is a whole ladder of its own, so R-hat still compares independent runs."""

    default_warmup = 1200
    default_thin = 2
    budget = 32_000
    patience = 4

    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        # The ladder is spaced and interpolated in the cube root of the power.
        self.roots = np.linspace(0, 1, FIRST_RUNGS)
        self.offsets = np.zeros(FIRST_RUNGS - 1)
        self.bridges: list[list[np.ndarray]] = [[] for _ in range(chains)]
        super().__init__(problem, chains, seed, threads)

    def _build_ladder(self) -> Ladder:
        power, inclusion = self.roots**3, self.problem.hyper.inclusion
        periods = np.ceil(
            np.minimum(power / WHOLE_SAMPLE_POWER, 1) * len(self.problem.panel.values)
        )
        odds = logit(inclusion[free_indicators(inclusion)])
        peak = max(HOT_LOG_ODDS - np.median(odds), 0.0) if odds.size else 0.0
        tilt = peak * (1 - power) * power / (power + WHOLE_SAMPLE_POWER / 2)
        anchor, moves = ANCHOR * (1 - power), self.space.moves * np.where(power < 1, 0.5, 2)
        return Ladder(periods.astype(np.int64), power, anchor, tilt, moves, len(power) // 6)

    def warm_up(self, steps: int, tick: Tick) -> None:
        """Respace the ladder after every stage but the last, which centres the bridges."""
        with self.searching():
            self._start_from(self._scouted(steps))
        stages = np.diff(np.round(np.cumsum([0, *STAGE_SHARES]) * steps).astype(int))
        for stage, size in enumerate(stages, 1):
            records = self.discard(int(size), tick)
            if size < 4:
                continue
            ratios = np.concatenate([record.log_ratios for record in records], axis=1)
            if stage < len(stages):
                acceptance = np.exp(np.minimum(ratios[0] - ratios[1], 0))
                self._respace(1 - np.nanmean(acceptance, axis=0))
            else:
                self.offsets = np.nanmedian(ratios, axis=(0, 1))
        for replicas in self.replicas:
            replicas.tally[1] = 0

    def _scouted(self, warmup: int) -> list[np.ndarray]:
        """Each chain's good states, from a search of its own. The audit learns of all."""
        atlases = [Atlas(self.problem, rng) for rng in self.rngs]

        def search(chain: int) -> np.ndarray:
            atlases[chain].allow(warmup)
            return scout(atlases[chain], self.fresh_replicas(self.rngs[chain], SCOUTS).vectors)

        found, met = self.each(search), [mode for atlas in atlases for mode in atlas.modes]
        follow_leads(self.atlas, replace(self.leads, modes=[*met, *self.leads.modes]))
        return found

    def _start_from(self, found: list[np.ndarray]) -> None:
        """Fill each ladder with its chain's good states, and anchor the noise among them all."""
        noise = split_state(self.target, np.concatenate(found)).noise
        counts = self.target.counts[-1] = self.target.counts[-2]
        self.target.squares[-1] = counts * np.exp(np.log(noise).mean(axis=0))
        for replicas, vectors in zip(self.replicas, found, strict=True):
            replicas.vectors[:] = vectors[np.arange(len(replicas.vectors)) % len(vectors)]

    def _respace(self, rejection: np.ndarray) -> None:
        """Place the rungs so that neighbours reject equally often. Each takes the nearest state."""
        barrier = np.cumsum([0, *np.maximum(rejection, 1e-3)])
        rungs = int(np.clip(np.ceil(RUNGS_PER_REJECTION * barrier[-1]) + 1, 3, MOST_RUNGS))
        places = np.interp(np.linspace(0, barrier[-1], rungs), barrier, np.arange(len(barrier)))
        self.roots = np.interp(places, np.arange(len(barrier)), self.roots)
        self.ladder, self.offsets = self._build_ladder(), np.zeros(rungs - 1)
        for chain, old in enumerate(self.replicas):
            vectors = old.vectors[old.on_rung[np.round(places).astype(int)]]
            self.replicas[chain] = Replicas(
                vectors, np.arange(rungs), np.zeros(rungs, int), old.tally
            )

    def _block(self, chain: int, draws: int, thin: int) -> Batch:
        record = self.run(chain, draws, thin)
        upward, downward = record.log_ratios - self.offsets
        self.bridges[chain].append(np.nansum([expit(upward), expit(-downward)], axis=1))
        return self._batch(record)

    def objections(self, batch: Batch) -> list[str]:
        fewest = min(int(replicas.tally[1]) for replicas in self.replicas)
        if fewest >= LEAST_ROUND_TRIPS:
            return []
        return [
            f"A chain made {fewest} round trips between the hottest rung and the posterior, "
            f"and must make at least {LEAST_ROUND_TRIPS}."
        ]

    def findings(self) -> dict[str, Any]:
        estimate, error = bridge_estimate(np.array(self.bridges), self.offsets)
        return {
            "log_evidence": estimate + _hottest_log_constant(self.target),
            "log_evidence_error": error,
            "round_trips": sum(int(replicas.tally[1]) for replicas in self.replicas),
            "powers": self.ladder.power.tolist(),
        }


def _hottest_log_constant(target: Target) -> float:
    """ln ∫ p(Σ_ε) N(ỹ | 0, Σ_ε)^ANCHOR dΣ_ε."""
    df, spread = target.series.df, target.series.spread
    count, squares = ANCHOR * target.counts[-1], ANCHOR * target.squares[-1]
    logs = df * np.log(spread) - count * np.log(np.pi) - (df + count) * np.log(spread + squares)
    return float((gammaln((df + count) / 2) - gammaln(df / 2) + logs / 2).sum())


def bridge_estimate(sums: np.ndarray, offsets: np.ndarray) -> tuple[float, float]:
    """ln(Z_last / Z_first) and its error, from `sums` (chain, block, 2, pairs of rungs).

    With w the log ratio of two rungs' densities and any offset c, Bennett's bridge is
    Z_{k+1} / Z_k = exp(c) E_k[expit(w − c)] / E_{k+1}[expit(c − w)]. The error comes from the
    spread of the linearised estimate over stretches of the chains, or over whole chains if that
    is larger, so it allows for correlation in time and between rungs.
    """
    totals = np.maximum(sums.sum(axis=(0, 1)), 1e-300)
    estimate = (offsets + np.log(totals[0]) - np.log(totals[1])).sum()
    shares = (sums / totals).sum(axis=-1)
    influence = shares[..., 0] - shares[..., 1]
    stretches = np.array_split(influence, min(SEGMENTS, influence.shape[1]), axis=1)
    groupings = np.concatenate([x.sum(axis=1) for x in stretches]), influence.sum(axis=1)
    variances = [len(x) * x.var(ddof=1) for x in groupings if len(x) > 1]
    return float(estimate), float(np.sqrt(max(variances, default=np.inf)))
