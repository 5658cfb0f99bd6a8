"""Stochastic VI from start to finish: checks, the descent, its verdict and the draws."""

import math
import warnings
from numbers import Real
from time import perf_counter
from typing import Any

import jax
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from reference_mcmc.bridge.converting import packaged
from reference_mcmc.patterns import check_enumerable
from reference_mcmc.samplers.enumerated import PlainTarget, summed_potential
from reference_mcmc.samplers.nuts import CollapsedTarget
from reference_mcmc.samplers.target import Target, flatten, unflatten
from reference_mcmc.stochastic.descent import DRAWN, descend, log_densities, programs, report
from reference_mcmc.stochastic.guides import GUIDES
from reference_mcmc.stochastic.starts import starting_draws
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare
from vi_engine.posterior.draws import values_per_draw
from vi_engine.posterior.inference_data import to_inference_data
from vi_engine.posterior.store import library_versions
from vi_engine.support.errors import ConvergenceWarning, InputError, one_of, whole_number
from vi_engine.support.limits import check_draws_size
from vi_engine.support.progress import progress_bar

STEPS = 20_000
PARTICLES = 8
LEARNING_RATE = 0.03
MOST_PARTICLE_VALUES = 100_000_000


def svi(
    model: Model,
    data: Any,
    *,
    guide: str = "mean-field",
    collapse: bool = True,
    steps: int | None = None,
    particles: int | None = None,
    learning_rate: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    progress: bool = True,
) -> Any:
    """Approximate the posterior by NumPyro's stochastic VI, as a baseline for `compare`.

    It starts from principal components. It gives a `ConvergenceWarning` unless the loss settles
    and the gradient is small. That shows a local optimum, and not that the guide is accurate.

    Args:
        model: The model and its prior.
        data: A DataFrame, DataArray or 2-D array, time by series, NaN where missing.
        guide: "mean-field", "low-rank", "full-rank" or "flow".
        collapse: Integrate the loadings, the variances and the transition out, and draw them
            exactly afterwards. With False the guide covers every continuous site of
            `numpyro_model`, as an autoguide does. The indicators are summed out either way.
        steps: The most steps of Adam, by default 20,000.
        particles: Draws from the guide at each step, by default 8.
        learning_rate: The first rate, by default 0.03. It falls each time that the loss settles.
        draws: How many independent draws the result holds, as one chain.
        seed: Fixes the result.
        progress: Show a progress bar, if standard error is a terminal.

    Returns:
        An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x. Its group `optimization`
        has each step's `loss`. Its attributes are `converged`, as 0 or 1, and in JSON
        `convergence`, `timings` and `settings`.
    """
    if not isinstance(collapse, bool | np.bool_):
        raise InputError(f"collapse must be True or False, not {collapse!r}.")
    settings: dict[str, Any] = {
        "guide": one_of("guide", guide, list(GUIDES)),
        "collapse": bool(collapse),
        "steps": STEPS if steps is None else whole_number("steps", steps, 1),
        "particles": PARTICLES if particles is None else whole_number("particles", particles, 1),
        "learning_rate": _rate(learning_rate),
        "draws": whole_number("draws", draws, 1),
        "seed": whole_number("seed", seed, 0),
    }
    problem = prepare(model, data)
    check_enumerable(problem, "svi", collapsed=settings["collapse"])
    check_draws_size(settings["draws"], values_per_draw(problem))
    with threadpool_limits(1), jax.enable_x64(True):
        groups, attrs, reasons = _fitted(problem, settings, progress)
    if reasons:
        message = f'svi(guide="{guide}") did not converge. {" ".join(reasons)}'
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return to_inference_data(groups, attrs | {"converged": int(not reasons)})


def _rate(value: Any) -> float:
    if value is None:
        return LEARNING_RATE
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"learning_rate must be a positive number, not {value!r}.")
    return float(value)


def _check_size(problem: Problem, target: Target, size: int, settings: dict[str, Any]) -> None:
    guide, particles = settings["guide"], settings["particles"]
    if size > GUIDES[guide].most_size:
        smaller = [name for name, family in GUIDES.items() if size <= family.most_size]
        remedy = f'guide="{smaller[-1]}", or ' if smaller else ""
        raise InputError(
            f'guide="{guide}" would cover {size:,} unknowns, beyond its limit of '
            f"{GUIDES[guide].most_size:,}. Use {remedy}a smaller model or panel."
        )
    each = (
        size + problem.panel.values.size + sum(np.size(x) for x in jax.tree.leaves(target.inputs))
    )
    if not settings["collapse"]:
        each += problem.panel.values.size * target.inputs["patterns"].shape[1]
    if particles * each > MOST_PARTICLE_VALUES:
        raise InputError(
            f"particles={particles:,} would take {particles * each:,} values at every step, beyond "
            f"the limit of {MOST_PARTICLE_VALUES:,}. Use fewer, or a smaller model or panel."
        )


def _fitted(
    problem: Problem, settings: dict[str, Any], progress: bool
) -> tuple[dict[str, xr.Dataset], dict[str, Any], list[str]]:
    began, rng = perf_counter(), np.random.default_rng(settings["seed"])
    target: Target
    if settings["collapse"]:
        target = CollapsedTarget(problem, np.eye(problem.model.factors)[None])
    else:
        target = PlainTarget(problem, summed_potential)
    starts = [flatten(target.position(draw)) for draw in starting_draws(problem, rng)]
    (first, shapes), count = starts[0], settings["draws"]
    _check_size(problem, target, len(first), settings)

    def key() -> np.ndarray:
        return rng.integers(2**32, size=2, dtype=np.uint32)

    def drawn(state: Any) -> list[np.ndarray]:
        vectors, log_q = program.draw(state, key())
        log_p = log_densities(target.potential, shapes)(vectors, inputs)
        return [np.asarray(x) for x in (vectors, log_p, log_q)]

    compiling = perf_counter()
    program = programs(target.potential, shapes, settings["guide"], settings["particles"])
    inputs, states = jax.device_put(target.inputs), [program.start(key(), x) for x, _ in starts]
    jax.block_until_ready(program.run(states[0], 0.0, 0, inputs))
    drawn(states[0])
    compiling = perf_counter() - compiling

    with progress_bar(f"Fitting a {settings['guide']} guide", None, show=progress) as tick:

        def run(state: Any, rate: float, steps: int) -> Any:
            tick(steps)
            return program.run(state, rate, steps, inputs)

        descent, spent = descend(states, run, settings["learning_rate"], settings["steps"])
        verdict = report(descent, spent, run)
    blocks = [drawn(descent.state) for _ in range(0, count, DRAWN)]
    vectors, log_p, log_q = (np.concatenate(x)[:count] for x in zip(*blocks, strict=True))
    if not np.isfinite(log_p - log_q).all():
        raise InputError(
            f"svi diverged at learning_rate={settings['learning_rate']:g}: the density of its "
            "draws is not finite. Use a lower rate, and standardised data."
        )
    draws = target.complete(unflatten(vectors, shapes), rng).map(lambda x: x[None])
    error = float((log_p - log_q).std(ddof=1) / np.sqrt(count)) if count > 1 else None
    verdict |= {"elbo": float((log_p - log_q).mean()), "elbo_error": error}
    seconds = perf_counter() - began - compiling
    details = {
        "settings": settings,
        "convergence": verdict,
        "timings": {"compile_seconds": compiling, "seconds": seconds},
        "versions": library_versions("jax", "numpy", "numpyro"),
    }
    stats = {"lp": log_p[None], "log_q": log_q[None]}
    trace = xr.Dataset({"loss": ("step", descent.losses), "learning_rate": ("step", descent.rates)})
    groups, attrs = packaged(problem, "svi", details, draws, stats, {"optimization": trace})
    return groups, attrs, verdict["reasons"]
