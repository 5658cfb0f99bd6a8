"""The generative model, written plainly in NumPyro. Copy this file to try another prior."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import xlog1py, xlogy

from reference_mcmc.bridge.distributions import (
    FactorPath,
    Persistent,
    SummedOut,
    innovation,
    inverse_chi2,
    normal,
)
from reference_mcmc.bridge.guiding import guided_plate, is_summed_out
from reference_mcmc.patterns import check_enumerable, enumerate_patterns
from vi_engine.model.aggregation import DIRECT, QUARTERLY
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare


def numpyro_model(
    *,
    y: Any,
    observed: Any,
    quarterly: Any,
    patterns: Any,
    possible: Any,
    inclusion: Any,
    rate_shape: Any,
    loading_variance: Any,
    noise_df: Any,
    noise_scale: Any,
    transition_variance: Any,
    shock_df: Any,
    shock_scale: Any,
    initial_variance: Any,
    aggregation: Any = None,
    intercept_variance: Any = None,
    tail_df: Any = None,
    volatility: Any = None,
    autoregression: Any = None,
) -> None:
    """y_t = μ + (Z ∘ Λ) F_t + e_t, f_t = Φ F_{t−1} + u_t. `numpyro_inputs` makes the arguments.

    NumPyro cannot enumerate a vector of Bernoulli variables inside a dot product, so each series
    draws its whole row of Z as one categorical `pattern`. NUTS sums it out, and so does the model
    under a guide that lacks it. In the shapes, n counts series, T periods, r factors, s a series'
    loadings and v a factor's predictors. Without the last four arguments it is the paper's model.

    Args:
        y: (n, T), standardised and zero where missing. None draws it from the model.
        observed: (n, T), True where `y` is observed.
        quarterly: (n,), True for a quarterly series; None if no series is.
        patterns: (n, m, s), each series' possible rows of Z.
        possible: (n, m), False for the padding of a series with fewer than m patterns.
        inclusion: (n, s), the prior probabilities β.
        rate_shape: (2,), the shapes of a Beta prior from which to learn β; or None.
        loading_variance: (n, s, s), V_λ.
        noise_df: (n,), ν_ε.
        noise_scale: (n,), τ²_ε.
        transition_variance: (r, v, v), V_φ.
        shock_df: (r,), ν_u.
        shock_scale: (r,), τ²_u.
        initial_variance: (v, v), V_F0.
        aggregation: In place of `quarterly`, a pair for each kind of slow series: its weights,
            (span,) or by row (span, T, 1), and (n,) True for its members.
        intercept_variance: The variance of μ_i, in units of the series' noise variance.
        tail_df: The degrees of freedom of Student-t errors and shocks.
        volatility: For log variances that are random walks less their means: the `variance` of a
            step of one row; (n,) the rows in `every` step of a series; and (n, T) the rows in which
            it is `active`, which are its own periods from its first value to its last.
        autoregression: For AR(1) errors: `active` as above; (n, T) the row of the `previous` step,
            or −1; and (2, gaps) the series and the rows of the `gaps`, active but not observed.
    """
    (n, periods), (r, v, _), s = observed.shape, transition_variance.shape, patterns.shape[-1]
    if aggregation is None:
        aggregation = [] if quarterly is None else [(QUARTERLY.weights, quarterly)]

    with guided_plate("factor", r):
        shock_variance = numpyro.sample("shock_variance", inverse_chi2(shock_df, shock_scale))
        unit = numpyro.sample("unit_transition", normal(transition_variance))
    transition = numpyro.deterministic("transition", jnp.sqrt(shock_variance)[:, None] * unit)
    span = max((len(weights) for weights, _ in aggregation), default=1)
    steps = periods + max(s // r + span - 2 - v // r, 0)  # the first sums may reach beyond F_0
    if volatility is not None:
        h = _log_volatility("shock", volatility["variance"], np.ones((r, periods), dtype=bool))
        shock_variance = shock_variance * jnp.exp(h.T[np.arange(periods - steps, periods).clip(0)])
    path = numpyro.sample(
        "path", FactorPath(initial_variance, transition, shock_variance, steps, tail_df)
    )

    def states(delay: int) -> Any:
        """F_{t − delay} for t = 1, …, T: (T, s)."""
        ends = [len(path) - delay - lag for lag in range(s // r)]
        return jnp.hstack([path[end - periods : end] for end in ends])

    if rate_shape is not None:
        inclusion = numpyro.sample("inclusion_rate", dist.Beta(*rate_shape).expand([s]).to_event(1))
    chance = jnp.asarray(inclusion)[..., None, :]
    log_prior = (xlogy(patterns, chance) + xlog1py(1 - patterns, -chance)).sum(axis=-1)
    logits = jnp.where(possible, log_prior, -1e30)

    with guided_plate("series", n):
        noise_variance = numpyro.sample("noise_variance", inverse_chi2(noise_df, noise_scale))
        noise_sd = jnp.sqrt(noise_variance)[:, None]
        slab = noise_sd * numpyro.sample("unit_slab", normal(loading_variance))
        intercept = 0.0
        if intercept_variance is not None:
            unit = numpyro.sample("unit_intercept", dist.Normal(0, jnp.sqrt(intercept_variance)))
            intercept = noise_sd * unit[:, None]
    with_errors = _errors(noise_sd, observed, y is not None, tail_df, volatility, autoregression)

    def series(loadings: Any) -> dist.Distribution:
        """The distribution of y given loadings (..., n, s)."""
        common = loadings @ states(0).T
        for weights, members in aggregation:
            summed: Any = sum(weight * states(delay) for delay, weight in enumerate(weights))
            common = jnp.where(members[:, None], loadings @ summed.T, common)
        return with_errors(intercept + common)

    if y is not None and is_summed_out("pattern"):
        with guided_plate("series", n):
            numpyro.sample("y", SummedOut(logits, series(patterns.swapaxes(0, 1) * slab)), obs=y)
        return
    with numpyro.plate("series", n):
        pattern = numpyro.sample(
            "pattern", dist.Categorical(logits=logits), infer={"enumerate": "parallel"}
        )
        numpyro.sample("y", series(jnp.asarray(patterns)[jnp.arange(n), pattern] * slab), obs=y)


def _errors(
    scale: Any, observed: Any, given: bool, tail_df: Any, volatility: Any, autoregression: Any
) -> Any:
    """Draw the errors' own unknowns. The result gives the distribution of y around its signal."""
    if volatility is not None:
        variance = volatility["variance"] * volatility["every"][:, None]
        scale = scale * jnp.exp(_log_volatility("noise", variance, volatility["active"]) / 2)
    if autoregression is None:
        return lambda signal: innovation(signal, scale, tail_df).mask(observed).to_event(1)
    with guided_plate("series", len(observed)):
        persistence = numpyro.sample("error_persistence", dist.Uniform(-1.0, 1.0))
    unseen, (series, rows) = jnp.zeros(observed.shape), autoregression["gaps"]
    if given and len(rows):  # their density is part of that of y
        flat = dist.Normal().expand([len(rows)]).to_event(1).mask(False)
        unseen = unseen.at[series, rows].set(numpyro.sample("gap_errors", flat))
    return partial(
        Persistent,
        scale=scale,
        tail_df=tail_df,
        persistence=persistence,
        unseen=unseen,
        observed=observed,
        active=autoregression["active"],
        previous=autoregression["previous"],
    )


def _log_volatility(name: str, variance: Any, active: Any) -> Any:
    """Random walks (count, T) that step between their `active` rows, less their means over them."""
    unit = numpyro.sample(f"unit_{name}_steps", dist.Normal().expand(active.shape).to_event(2))
    stepping = active & (active.cumsum(axis=1) > 1)
    walk = jnp.cumsum(jnp.sqrt(variance) * unit * stepping, axis=1)
    level = (walk * active).sum(axis=1) / jnp.maximum(active.sum(axis=1), 1)
    return numpyro.deterministic(f"{name}_log_volatility", walk - level[:, None])


def numpyro_inputs(model: Model, data: Any) -> dict[str, Any]:
    """Prepare a model and its data for `numpyro_model`.

    Args:
        model: The model and its prior.
        data: A DataFrame, 2-D array or DataArray, time by series, NaN where missing.

    Returns:
        Its keyword arguments, as NumPy arrays on the standardised scale.
    """
    problem = prepare(model, data)
    check_enumerable(problem, "enumerated")
    return problem_inputs(problem)


def problem_inputs(problem: Problem) -> dict[str, Any]:
    model, hyper, panel, steps = problem.model, problem.hyper, problem.panel, problem.steps
    patterns, possible = enumerate_patterns(hyper.inclusion)
    slow = {kind: members for kind, members in panel.aggregation.members() if kind != DIRECT}
    inputs = {
        "y": np.nan_to_num(panel.values).T,
        "observed": panel.observed.T,
        "quarterly": slow.get(QUARTERLY),
        "patterns": patterns,
        "possible": possible,
        **{name: None if x is None else np.array(x) for name, x in vars(hyper).items()},
    }
    # The rest only where it is needed, so that a copy of the model without these arguments serves.
    if slow.keys() - {QUARTERLY}:
        rows = len(panel.values)
        inputs["aggregation"] = [
            (kind.table(rows).T[..., None] if kind.calendar else np.array(kind.weights), members)
            for kind, members in slow.items()
        ]
    if model.intercept:
        inputs["intercept_variance"] = model.prior.intercept_variance
    if model.tails == "student":
        inputs["tail_df"] = model.prior.tail_df
    active = {"active": steps.active.T}
    if model.volatility == "stochastic":
        variance = model.prior.volatility_variance
        inputs["volatility"] = active | {"variance": np.array(variance), "every": steps.every}
    if model.error_lags:
        gaps = np.argwhere(steps.gaps).T[::-1]
        inputs["autoregression"] = active | {"previous": steps.previous.T, "gaps": gaps}
    return inputs
