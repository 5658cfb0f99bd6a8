"""Sampling until the draws pass the gate or the budget is spent."""

from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from reference_mcmc.align import align
from reference_mcmc.gate import LEAST_ESS, SEPARATED_R_HAT, Verdict, judge
from reference_mcmc.kernels.mixing import diagnose
from reference_mcmc.modes.audit import audit
from reference_mcmc.modes.drift import drift_objections
from reference_mcmc.modes.leads import Leads, check_start
from reference_mcmc.modes.record import shortened
from reference_mcmc.patterns import HAMILTONIAN, check_enumerable
from reference_mcmc.result import Reference
from reference_mcmc.samplers.chains import Batch, Chains, combine
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare
from vi_engine.posterior.draws import values_per_draw
from vi_engine.posterior.store import library_versions
from vi_engine.support.compiling import announcing
from vi_engine.support.errors import InputError, one_of, whole_number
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
# A path of volatility for every series makes a draw so large that even a first batch is thinned.
VOLATILE_VALUES, LEAST_KEPT_DRAWS = 200_000_000, 250
FAIR_TRIAL = {"global": 4000, "local": 16_000}  # draws, before a run may be given up as too slow


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `sample`. None stands for the sampler's default."""

    sampler: str = "nuts"
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    thin: int | None = None
    max_draws: int | None = None
    seed: int = 0
    threads: int | None = None
    progress: bool = True


def sample(
    model: Model,
    data: Any,
    *,
    sampler: str = "nuts",
    start: Any = None,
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
        sampler: "nuts", "enumerated", "gibbs" or "tempered". All target the same posterior. With
            the options for real errors, "gibbs" is by far the quickest.
        start: A fit or a reference of the same model and data. The chains then start dispersed
            within its mode and do not leap to heavier ones, so the result's `scope` is "local".
        chains: Independent chains, by default from random starts.
        draws: Draws for each chain in the first batch. The run then doubles until it passes the
            convergence gate, reaches `max_draws`, or its chains plainly sit in different modes.
        warmup: Steps that each chain takes, and tunes itself in, before the first draw.
        thin: Steps for each draw.
        max_draws: The budget for each chain. A long run is thinned, so fewer draws may be kept;
            with stochastic volatility on a large panel, so is the first batch.
        seed: Fixes the result, whatever the number of threads.
        threads: Chains that run at once; by default one for each core.
        progress: Show progress bars, if standard error is a terminal.

    Returns:
        The aligned draws, with their diagnostics and the modes that the search met.
    """
    one_of("sampler", sampler, list(SAMPLERS))
    draws = whole_number("draws", draws, 4)
    plan = Plan(
        sampler=sampler,
        chains=whole_number("chains", chains, 1, MOST_CHAINS),
        draws=draws,
        warmup=None if warmup is None else whole_number("warmup", warmup, 0),
        thin=None if thin is None else whole_number("thin", thin, 1),
        max_draws=None if max_draws is None else whole_number("max_draws", max_draws, draws),
        seed=whole_number("seed", seed, 0),
        threads=None if threads is None else whole_number("threads", threads, 1),
        progress=progress,
    )
    problem = prepare(model, data)
    if start is None:
        return carry_out(plan, problem, Leads())
    check_start(start, problem, sampler)
    return carry_out(plan, problem, Leads().within(start, plan.seed))


def carry_out(plan: Plan, problem: Problem, leads: Leads) -> Reference:
    """Search for modes, sample, and audit the draws against the modes that were met."""
    sampler, chains, draws = plan.sampler, plan.chains, plan.draws
    _check_room(problem, chains, draws)
    if sampler in HAMILTONIAN:
        check_enumerable(problem, sampler)
    kind = getattr(import_module(f"reference_mcmc.samplers.{sampler}"), SAMPLERS[sampler])
    warmup = kind.default_warmup if plan.warmup is None else plan.warmup
    thin, max_draws = plan.thin or kind.default_thin, plan.max_draws or max(kind.budget, draws)
    began, scope = perf_counter(), "global" if leads.start is None else "local"
    with threadpool_limits(1), announcing("MCMC", "a minute or two", show=plan.progress):
        runner: Chains = kind(problem, chains, plan.seed, min(chains, plan.threads or cores()))
        runner.leads = leads
        with runner.compiling():
            diagnose(np.zeros((1, 4)))
        with progress_bar(
            f"Finding modes, warming up {sampler}", warmup, show=plan.progress
        ) as tick:
            runner.warm_up(warmup, tick)
        batch, verdict, run = _sample_on(runner, draws, thin, max_draws, plan.progress)
        with runner.searching():
            found = None if verdict.broken else shortened(audit(runner.atlas, batch.draws.pooled()))
            reasons = list(verdict.reasons)
            if found and scope == "global":
                reasons += found.objections(problem)
                if not reasons and sampler in HAMILTONIAN and problem.model.states > 1:
                    reasons += drift_objections(runner.atlas, batch.draws)
    seconds = perf_counter() - began - runner.compile_seconds
    settings = {"sampler": sampler, "scope": scope, "chains": chains, "draws": draws}
    settings |= {} if leads.start is None else {"start_elbo": leads.start_elbo}
    details = {
        "settings": settings | {"warmup": warmup, "thin": thin, "max_draws": max_draws},
        "seed": plan.seed,
        "versions": library_versions(*runner.libraries),
        "timings": {"compile_seconds": runner.compile_seconds, "seconds": seconds},
        "verdict": {
            "trustworthy": not reasons,
            "reasons": reasons,
            "chains_disagree": verdict.chains_disagree,
            "only_slow": verdict.only_slow,
            "diagnostics": verdict.diagnostics.to_dict(),
            "search_seconds": runner.search_seconds,
            **run,
            **runner.findings(),
        },
    }
    return Reference(problem, batch.draws, runner.final_stats(batch.stats), details, found)


def _first_stride(problem: Problem, chains: int, draws: int) -> int:
    if problem.model.volatility == "constant":
        return 1
    room = max(VOLATILE_VALUES // (chains * values_per_draw(problem)), LEAST_KEPT_DRAWS)
    return -(-draws // room)


def _check_room(problem: Problem, chains: int, draws: int) -> None:
    kept = draws // _first_stride(problem, chains, draws)
    try:
        check_draws_size(chains * kept, values_per_draw(problem))
    except InputError as error:
        if problem.model.volatility == "constant":
            raise
        raise InputError(
            f'{error} With volatility="stochastic" a draw has a value for every cell of the panel.'
        ) from None


def _sample_on(
    runner: Chains, draws: int, thin: int, max_draws: int, progress: bool
) -> tuple[Batch, Verdict, dict[str, int]]:
    """Double the run until it is done. Only one in `stride` of its draws is kept."""
    problem = runner.problem
    room = KEPT_VALUES // (len(runner.rngs) * values_per_draw(problem))
    first = _first_stride(problem, len(runner.rngs), draws)
    most_kept = max(draws // first, min(KEPT_DRAWS, room))
    earlier: list[Batch] = []
    count, stride, spent, separated = draws // first, first, 0, 0
    while True:
        with progress_bar(f"Sampling from draw {spent:,}", count, show=progress) as tick:
            fresh = runner.draw(count, thin * stride, tick)
        spent += count * stride
        batch = combine([*earlier, fresh], lambda parts: np.concatenate(parts, axis=1))
        del earlier, fresh
        if max_draws - spent >= draws and runner.must_restart():
            earlier, count, stride = [], draws // first, first
            continue
        batch = Batch(align(problem, batch.draws), batch.stats)
        verdict = judge(problem, batch, runner.objections(batch))
        # Local chains that part along a rotation may still come to agree on everything else.
        separated = separated + 1 if verdict.separated and runner.leads.start is None else 0
        kept = batch.stats["lp"].shape[1]
        count = min(kept, (max_draws - spent) // stride)
        crowded = kept + count > most_kept
        count //= 1 + crowded
        patience = 1 if runner.scattered else runner.patience
        stuck = separated >= patience or _hopeless(runner, verdict, spent, max_draws)
        if not verdict.reasons or verdict.final or stuck or not count:
            return batch, verdict, {"draws_made": spent, "steps_per_kept_draw": thin * stride}
        earlier = [batch.map(_every_second) if crowded else batch]
        stride *= 1 + crowded


def _hopeless(runner: Chains, verdict: Verdict, spent: int, max_draws: int) -> bool:
    """Whether the chains are far apart, and at this pace would stay well short of the gate."""
    worst, fair = (
        verdict.diagnostics,
        FAIR_TRIAL["global" if runner.leads.start is None else "local"],
    )
    reach = worst["ess_bulk"].min() * max_draws / spent
    return bool(spent >= fair and worst["r_hat"].max() > SEPARATED_R_HAT and reach < LEAST_ESS / 2)


def _every_second(values: np.ndarray) -> np.ndarray:
    """Ending on the last draw, so that the next batch follows at the same spacing."""
    return values[:, 1 - values.shape[1] % 2 :: 2]
