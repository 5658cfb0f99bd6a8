"""The guides: the families of NumPyro's autoguides, over one flat vector.

Each is loc + scale × a shape of its own, which starts out as a standard normal. Adam moves every
parameter by about the learning rate at each step, so the many parameters of a shape would add up to
far more noise than loc and scale have. They are therefore damped by a power of the dimension.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.example_libraries.stax import Elu
from numpyro.distributions import transforms
from numpyro.distributions.flows import InverseAutoregressiveTransform
from numpyro.nn import AutoregressiveNN

FIRST_SCALE = 0.1
MOST_RANK = 20
FLOWS = 2


def _standard(size: int) -> dist.Distribution:
    return dist.Normal().expand([size]).to_event(1)


def _low_rank(size: int, damping: float) -> dist.Distribution:
    factor = numpyro.param("factor", jnp.zeros((size, min(MOST_RANK, round(size**0.5)))))
    return dist.LowRankMultivariateNormal(jnp.zeros(size), damping * factor, jnp.ones(size))


def _full_rank(size: int, damping: float) -> dist.Distribution:
    lower = damping * numpyro.param("lower", jnp.zeros((size, size)))
    shear = transforms.LowerCholeskyAffine(jnp.zeros(size), jnp.tril(lower, -1) + jnp.eye(size))
    return dist.TransformedDistribution(_standard(size), shear)


def _flow(size: int, damping: float) -> dist.Distribution:
    """Inverse autoregressive flows in alternating order, which start as the identity."""
    layers = []
    for k in range(FLOWS):
        order = jnp.arange(size)[:: (-1) ** k]
        create, apply = AutoregressiveNN(size, [size], permutation=order, nonlinearity=Elu)

        def first(key: Any, create: Any = create) -> Any:
            *hidden, last = create(key, (size,))[1]
            return [
                *jax.tree.map(lambda x: x / damping, hidden),
                jax.tree.map(jnp.zeros_like, last),
            ]

        weights = jax.tree.map(lambda x: damping * x, numpyro.param(f"flow{k}", first))
        layers.append(InverseAutoregressiveTransform(partial(apply, weights)))
    return dist.TransformedDistribution(_standard(size), layers)


class Family(NamedTuple):
    shape: Callable[[int, float], dist.Distribution]
    most_size: int  # coordinates
    damping: Callable[[int], float]


GUIDES = {
    "mean-field": Family(lambda size, _: _standard(size), 1_000_000, lambda size: 1.0),
    "low-rank": Family(_low_rank, 200_000, lambda size: 0.5),
    "full-rank": Family(_full_rank, 3000, lambda size: size**-0.5),
    "flow": Family(_flow, 1500, lambda size: size**-0.5),
}


def posterior(name: str, start: Any) -> dist.Distribution:
    """The guide's distribution at the present parameters. At first it is narrow around `start`."""
    size, family = len(start), GUIDES[name]
    loc = numpyro.param("loc", start)
    scale = FIRST_SCALE * jnp.exp(numpyro.param("log_scale", jnp.zeros(size)))
    shape = family.shape(size, family.damping(size))
    return dist.TransformedDistribution(shape, transforms.AffineTransform(loc, scale))
