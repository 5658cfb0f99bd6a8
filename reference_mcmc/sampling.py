"""Sampling until the draws pass the gate or the budget is spent."""

from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from reference_mcmc.align import align
from reference_mcmc.gate import Verdict, judge
from reference_mcmc.kernels.mixing import diagnose
from reference_mcmc.patterns import check_enumerable
from reference_mcmc.result import Reference
from reference_mcmc.samplers.chains import Batch, Chains, combine
from vi_engine.model.model import Model
from vi_engine.model.problem import prepare
from vi_engine.posterior.draws import values_per_draw
from vi_engine.posterior.store import library_versions
from vi_engine.support.errors import one_of, whole_number
from vi_engine.support.limits import check_draws_size
from vi_engine.support.machine import cores
from vi_engine.support.progress import progress_bar

# Imported on use, so that the Gibbs samplers never load JAX.
SAMPLERS = {
    "nuts": "CollapsedChains",
    "enumerated": "EnumeratedChains",
    "gibbs": "GibbsChains",
    "tempered": "TemperedChains",
}
MOST_CHAINS = 256
KEPT_DRAWS = 2000  # for each chain; a longer run is thinned to this, or to `draws` if that is more
KEPT_VALUES = 50_000_000


def sample(
    model: Model,
    data: Any,
    *,
    sampler: str = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = True,
) -> Reference:
    """Draw from the exact posterior by MCMC. Check `trustworthy` on the result before using it.

    Args:
        model: The model and its prior.
        data: A DataFrame, DataArray or 2-D array, time by series, NaN where missing.
        sampler: "nuts", "enumerated", "gibbs" or "tempered". All target the same posterior.
        chains: Independent chains, from random starts.
        draws: Draws for each chain in the first batch. The run then doubles until it passes the
            convergence gate, reaches `max_draws`, or its chains plainly sit in different modes.
        warmup: Steps that each chain takes, and tunes itself in, before the first draw.
        thin: Steps for each draw.
        max_draws: The budget for each chain. A long run is thinned, so fewer draws may be kept.
        seed: Fixes the result, whatever the number of threads.
        threads: Chains that run at once; by default one for each core.
        progress: Show progress bars, if standard error is a terminal.
    """
    one_of("sampler", sampler, list(SAMPLERS))
    chains, draws = whole_number("chains", chains, 1, MOST_CHAINS), whole_number("draws", draws, 4)
    seed = whole_number("seed", seed, 0)
    threads = min(chains, cores() if threads is None else whole_number("threads", threads, 1))
    warmup = None if warmup is None else whole_number("warmup", warmup, 0)
    thin = None if thin is None else whole_number("thin", thin, 1)
    max_draws = None if max_draws is None else whole_number("max_draws", max_draws, draws)
    problem = prepare(model, data)
    check_draws_size(chains * draws, values_per_draw(problem))
    if sampler in ("nuts", "enumerated"):
        check_enumerable(problem, sampler)

    kind = getattr(import_module(f"reference_mcmc.samplers.{sampler}"), SAMPLERS[sampler])
    warmup = kind.default_warmup if warmup is None else warmup
    thin, max_draws = thin or kind.default_thin, max_draws or max(kind.budget, draws)
    start = perf_counter()
    with threadpool_limits(1):
        runner: Chains = kind(problem, chains, seed, threads)
        with runner.compiling():
            diagnose(np.zeros((1, 4)))
        with progress_bar(f"Warming up {sampler}", warmup, show=progress) as tick:
            runner.warm_up(warmup, tick)
        batch, verdict, run = _sample_on(runner, draws, thin, max_draws, progress)
    seconds = perf_counter() - start - runner.compile_seconds
    settings = {"sampler": sampler, "chains": chains, "draws": draws, "warmup": warmup}
    details = {
        "settings": settings | {"thin": thin, "max_draws": max_draws},
        "seed": seed,
        "versions": library_versions(*runner.libraries),
        "timings": {"compile_seconds": runner.compile_seconds, "seconds": seconds},
        "verdict": {
            "trustworthy": not verdict.reasons,
            "reasons": list(verdict.reasons),
            "chains_disagree": verdict.chains_disagree,
            "diagnostics": verdict.diagnostics.to_dict(),
            **run,
            **runner.findings(),
        },
    }
    return Reference(problem, batch.draws, batch.stats, details)


def _sample_on(
    runner: Chains, draws: int, thin: int, max_draws: int, progress: bool
) -> tuple[Batch, Verdict, dict[str, int]]:
    """Double the run until it is done. Only one in `stride` of its draws is kept."""
    problem = runner.problem
    room = KEPT_VALUES // (len(runner.rngs) * values_per_draw(problem))
    most_kept = max(draws, min(KEPT_DRAWS, room))
    earlier: list[Batch] = []
    count, stride, spent, separated = draws, 1, 0, 0
    while True:
        with progress_bar(f"Sampling from draw {spent:,}", count, show=progress) as tick:
            fresh = runner.draw(count, thin * stride, tick)
        spent += count * stride
        batch = combine([*earlier, fresh], lambda parts: np.concatenate(parts, axis=1))
        del earlier, fresh
        if max_draws - spent >= draws and runner.must_restart():
            earlier, count, stride = [], draws, 1
            continue
        batch = Batch(align(problem, batch.draws), batch.stats)
        verdict = judge(problem, batch, runner.objections(batch))
        separated = separated + 1 if verdict.separated else 0
        kept = batch.stats["lp"].shape[1]
        count = min(kept, (max_draws - spent) // stride)
        crowded = kept + count > most_kept
        count //= 1 + crowded
        if not verdict.reasons or verdict.final or separated >= runner.patience or not count:
            return batch, verdict, {"draws_made": spent, "steps_per_kept_draw": thin * stride}
        earlier = [batch.map(_every_second) if crowded else batch]
        stride *= 1 + crowded


def _every_second(values: np.ndarray) -> np.ndarray:
    """Ending on the last draw, so that the next batch follows at the same spacing."""
    return values[:, 1 - values.shape[1] % 2 :: 2]
