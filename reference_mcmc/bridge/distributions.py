"""The distributions of `numpyro_model` that NumPyro lacks. Users' copies of it import them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from reference_mcmc.bridge.guiding import setting_up_guide


def inverse_chi2(df: Any, scale: Any) -> dist.Distribution:
    return dist.InverseGamma(df / 2, df * scale / 2)


def normal(covariance: Any) -> dist.Distribution:
    return dist.MultivariateNormal(jnp.zeros(covariance.shape[-1]), covariance)


def innovation(center: Any, scale: Any, tail_df: Any) -> dist.Distribution:
    """Student-t, or normal if `tail_df` is None."""
    return dist.Normal(center, scale) if tail_df is None else dist.StudentT(tail_df, center, scale)


class FactorPath(dist.Distribution):
    """A path, oldest row first: F_0 ~ N(0, V_F0), then `steps` rows f_t = Φ F_{t−1} + u_t.

    `shock_variance`, the squared scale of u_t, is (r,) or (steps, r).
    """

    support = dist.constraints.real_matrix
    pytree_data_fields = ("initial", "transition", "shock_sd", "tail_df")

    def __init__(
        self,
        initial_variance: Any,
        transition: Any,
        shock_variance: Any,
        steps: int,
        tail_df: Any = None,
    ) -> None:
        self.initial, self.transition = normal(initial_variance), transition
        r, v = transition.shape
        self.shock_sd = jnp.broadcast_to(jnp.sqrt(shock_variance), (steps, r))
        self.tail_df = tail_df
        super().__init__(event_shape=(v // r + steps, r))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        r = len(self.transition)
        # Most of the default prior's paths explode, and a guide that starts on one never returns.
        transition = self.transition * (not setting_up_guide())

        def step(state: Any, shock: Any) -> tuple[Any, Any]:
            newest = transition @ state + shock
            return jnp.concatenate([newest, state[:-r]]), newest

        def one(key: Any) -> Any:
            first, second = jax.random.split(key)
            initial = self.initial.sample(first)
            shocks = innovation(0.0, self.shock_sd, self.tail_df).sample(second)
            return jnp.vstack(
                [initial.reshape(-1, r)[::-1], jax.lax.scan(step, initial, shocks)[1]]
            )

        paths = jax.vmap(one)(jax.random.split(key, int(np.prod(sample_shape))))
        return paths.reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        (r, v), rows = self.transition.shape, self.event_shape[0]
        lags = [value[..., v // r - lag : rows - lag, :] for lag in range(1, v // r + 1)]
        earlier = jnp.concatenate(lags, axis=-1)
        later = innovation(earlier @ self.transition.T, self.shock_sd, self.tail_df).to_event(2)
        return self.initial.log_prob(earlier[..., 0, :]) + later.log_prob(value[..., v // r :, :])


class Persistent(dist.Distribution):
    """Series (n, T) that are `signal` + e, where e_t = ρ e_{t−1} + `scale` ε_t.

    Here t − 1 is the row `previous`. Where that is −1, e_t = `scale` ε_t / √(1 − ρ²). The density
    is that of the errors in the `active` rows: those of the `observed` values, and else `unseen`.
    """

    support = dist.constraints.real_vector
    pytree_data_fields = ("signal", "scale", "tail_df", "slope", "unseen", "rows")

    def __init__(
        self, signal: Any, scale: Any, tail_df: Any, persistence: Any, unseen: Any, **rows: Any
    ) -> None:
        follows, persistence = rows["previous"] >= 0, persistence[:, None]
        self.signal, self.tail_df, self.unseen, self.rows = signal, tail_df, unseen, rows
        self.slope = follows * persistence
        self.scale = jnp.where(follows, scale, scale / jnp.sqrt(1 - persistence**2))
        super().__init__(batch_shape=signal.shape[:-1], event_shape=signal.shape[-1:])

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        def step(latest: Any, row: tuple[Any, Any, Any]) -> tuple[Any, Any]:
            slope, active, fresh = row
            error = slope * latest + fresh
            return jnp.where(active, error, latest), error

        fresh = innovation(0.0, self.scale, self.tail_df).sample(
            key, sample_shape + self.batch_shape[:-1]
        )
        by_time = self.slope.T, self.rows["active"].T, jnp.moveaxis(fresh, -1, 0)
        _, errors = jax.lax.scan(step, jnp.zeros_like(fresh[..., 0]), by_time)
        return self.signal + jnp.moveaxis(errors, 0, -1)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        errors = jnp.where(self.rows["observed"], value - self.signal, self.unseen)
        before = errors[..., jnp.arange(len(self.slope))[:, None], self.rows["previous"]]
        cells = innovation(self.slope * before, self.scale, self.tail_df)
        return cells.mask(self.rows["active"]).log_prob(errors).sum(axis=-1)


class SummedOut(dist.Distribution):
    """The density of n series that each follow one of `cases` (m, n), with `logits` (n, m)."""

    support = dist.constraints.real_vector
    pytree_data_fields = ("logits", "cases")

    def __init__(self, logits: Any, cases: dist.Distribution) -> None:
        self.logits, self.cases = jax.nn.log_softmax(logits).T, cases
        super().__init__(batch_shape=cases.batch_shape[1:], event_shape=cases.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        return jax.nn.logsumexp(self.logits + self.cases.log_prob(value[..., None, :, :]), axis=-2)
