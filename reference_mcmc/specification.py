"""The generative model, written plainly in NumPyro. Copy this file to try another prior."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import xlog1py, xlogy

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
) -> None:
    """y_t = (Z ∘ Λ) F_t + ε_t and f_t = Φ F_{t−1} + u_t. `numpyro_inputs` makes the arguments.

    NumPyro cannot enumerate a vector of Bernoulli variables inside a dot product, so each series
    draws its whole row of Z as one categorical `pattern`, which NUTS sums out. In the shapes,
    n counts series, T periods, r factors, s a series' loadings and v a factor's predictors.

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
        aggregation: In place of `quarterly`, a pair for each kind of slow series: its weights, and
            (n,) True for its members.
    """
    (n, periods), (r, v, _), s = observed.shape, transition_variance.shape, patterns.shape[-1]
    if aggregation is None:
        aggregation = [] if quarterly is None else [(QUARTERLY.weights, quarterly)]

    with numpyro.plate("factor", r):
        shock_variance = numpyro.sample("shock_variance", _inverse_chi2(shock_df, shock_scale))
        unit = numpyro.sample("unit_transition", _normal(transition_variance))
    transition = numpyro.deterministic("transition", jnp.sqrt(shock_variance)[:, None] * unit)
    span = max((len(weights) for weights, _ in aggregation), default=1)
    steps = periods + max(s // r + span - 2 - v // r, 0)  # the first sums may reach beyond F_0
    path = numpyro.sample("path", FactorPath(initial_variance, transition, shock_variance, steps))

    def states(delay: int) -> Any:
        """F_{t − delay} for t = 1, …, T: (T, s)."""
        ends = [len(path) - delay - lag for lag in range(s // r)]
        return jnp.hstack([path[end - periods : end] for end in ends])

    if rate_shape is not None:
        inclusion = numpyro.sample("inclusion_rate", dist.Beta(*rate_shape).expand([s]).to_event(1))
    chance = jnp.asarray(inclusion)[..., None, :]
    log_prior = (xlogy(patterns, chance) + xlog1py(1 - patterns, -chance)).sum(axis=-1)

    with numpyro.plate("series", n):
        noise_variance = numpyro.sample("noise_variance", _inverse_chi2(noise_df, noise_scale))
        noise_sd = jnp.sqrt(noise_variance)[:, None]
        slab = noise_sd * numpyro.sample("unit_slab", _normal(loading_variance))
        pattern = numpyro.sample(
            "pattern",
            dist.Categorical(logits=jnp.where(possible, log_prior, -1e30)),
            infer={"enumerate": "parallel"},
        )
        loadings = jnp.asarray(patterns)[jnp.arange(n), pattern] * slab
        common = loadings @ states(0).T
        for weights, members in aggregation:
            summed: Any = sum(weight * states(delay) for delay, weight in enumerate(weights))
            common = jnp.where(members[:, None], loadings @ summed.T, common)
        numpyro.sample("y", dist.Normal(common, noise_sd).mask(observed).to_event(1), obs=y)


def _inverse_chi2(df: Any, scale: Any) -> dist.Distribution:
    return dist.InverseGamma(df / 2, df * scale / 2)


def _normal(covariance: Any) -> dist.Distribution:
    return dist.MultivariateNormal(jnp.zeros(covariance.shape[-1]), covariance)


class FactorPath(dist.Distribution):
    """A path, oldest row first: F_0 ~ N(0, V_F0), then `steps` rows f_t ~ N(Φ F_{t−1}, Σ_u)."""

    support = dist.constraints.real_matrix
    pytree_data_fields = ("initial", "transition", "shock_sd")

    def __init__(self, initial_variance: Any, transition: Any, shock_variance: Any, steps: int):  # noqa: ANN204
        self.initial, self.transition = _normal(initial_variance), transition
        self.shock_sd = jnp.sqrt(shock_variance)
        r, v = transition.shape
        super().__init__(event_shape=(v // r + steps, r))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        (r, v), rows = self.transition.shape, self.event_shape[0]

        def step(state: Any, shock: Any) -> tuple[Any, Any]:
            newest = self.transition @ state + self.shock_sd * shock
            return jnp.concatenate([newest, state[:-r]]), newest

        def one(key: Any) -> Any:
            first, second = jax.random.split(key)
            initial = self.initial.sample(first)
            _, later = jax.lax.scan(step, initial, jax.random.normal(second, (rows - v // r, r)))
            return jnp.vstack([initial.reshape(-1, r)[::-1], later])

        paths = jax.vmap(one)(jax.random.split(key, int(np.prod(sample_shape))))
        return paths.reshape(*sample_shape, rows, r)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        (r, v), rows = self.transition.shape, self.event_shape[0]
        lags = [value[..., v // r - lag : rows - lag, :] for lag in range(1, v // r + 1)]
        earlier = jnp.concatenate(lags, axis=-1)
        shocks = dist.Normal(earlier @ self.transition.T, self.shock_sd).to_event(2)
        return self.initial.log_prob(earlier[..., 0, :]) + shocks.log_prob(value[..., v // r :, :])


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
    hyper, panel = problem.hyper, problem.panel
    patterns, possible = enumerate_patterns(hyper.inclusion)
    inputs = {
        "y": np.nan_to_num(panel.values).T,
        "observed": panel.observed.T,
        "quarterly": panel.quarterly if problem.model.quarterly else None,
        "patterns": patterns,
        "possible": possible,
        **{name: None if x is None else np.array(x) for name, x in vars(hyper).items()},
    }
    slow = {kind: members for kind, members in panel.aggregation.members() if kind != DIRECT}
    if slow.keys() - {QUARTERLY}:  # only then, so that a model without this argument serves
        inputs["aggregation"] = [(np.array(kind.weights), slow[kind]) for kind in slow]
    return inputs
