"""Gibbs with non-reversible parallel tempering (Syed et al., 2022), and the evidence it gives.

Rung b raises the likelihood to the power b, from the prior at 0 to the posterior at 1. The hottest
rungs also see fewer periods: most dynamics from the prior are explosive, the faintest likelihood of
a long sample rules those out, and so the last step to the prior would otherwise be a cliff.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from reference_mcmc.chains import Batch, Tick
from reference_mcmc.gibbs import GibbsChains
from reference_mcmc.kernels.sweep import Ladder, Replicas
from vi_engine.model.problem import Problem

FIRST_RUNGS = 16
MOST_RUNGS = 200
RUNGS_PER_REJECTION = 2.0  # half of the exchanges rejected gives most round trips for the work
WHOLE_SAMPLE_POWER = 0.1  # below this power the sample shortens in proportion
STAGE_SHARES = np.array([1, 1, 2, 2, 4, 6, 8]) / 24
LEAST_ROUND_TRIPS = 10  # in every chain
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
        power = self.roots**3
        share = np.minimum(power / WHOLE_SAMPLE_POWER, 1)
        return Ladder(np.ceil(share * len(self.problem.panel.values)).astype(np.int64), power, 0.25)

    def warm_up(self, steps: int, tick: Tick) -> None:
        """Respace the ladder after every stage but the last, which centres the bridges."""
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
            f"A chain made {fewest} round trips between the prior and the posterior, and must "
            f"make at least {LEAST_ROUND_TRIPS}."
        ]

    def findings(self) -> dict[str, Any]:
        estimate, error = bridge_estimate(np.array(self.bridges), self.offsets)
        return {
            "log_evidence": estimate,
            "log_evidence_error": error,
            "round_trips": sum(int(replicas.tally[1]) for replicas in self.replicas),
            "powers": self.ladder.power.tolist(),
        }


def bridge_estimate(sums: np.ndarray, offsets: np.ndarray) -> tuple[float, float]:
    """ln p(y) and its standard error, from `sums` (chain, block, 2, pairs of rungs).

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
