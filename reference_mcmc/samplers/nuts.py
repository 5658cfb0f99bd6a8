"""NUTS over the factor path alone. Everything else is integrated out, and drawn afterwards."""

from itertools import permutations, product
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from reference_mcmc.patterns import draw_categories, draw_patterns
from reference_mcmc.samplers import collapsed
from reference_mcmc.samplers.chains import Batch, combine, starting_path
from reference_mcmc.samplers.collapsed import Array, Equations, Inputs, Products
from reference_mcmc.samplers.hamiltonian import HamiltonianChains, Position, Potential
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws
from vi_engine.posterior.predict import BLOCK_VALUES
from vi_engine.posterior.symmetry import state_relabelling

MOST_RELABELLED_FACTORS = 3
MOST_RELABELLINGS = 8


def unequal_relabellings(problem: Problem) -> np.ndarray:
    """One signed permutation matrix (count, r, r) for each different prior that relabelling gives.

    A prior that tells the factors apart turns symmetric modes into unequal ones, between which
    NUTS cannot move. So it samples the sum of the density over these relabellings, and each draw
    then takes one of them in proportion to its density. If there are too many, only the identity.
    """
    hyper, r, s = problem.hyper, problem.model.factors, problem.model.states
    found: dict[bytes, np.ndarray] = {}
    if r <= MOST_RELABELLED_FACTORS:
        for order, signs in product(permutations(range(r)), product((1.0, -1.0), repeat=r)):
            at = np.array(order)
            states, flips = state_relabelling(at, np.array(signs), s)
            matrices = hyper.loading_variance, hyper.transition_variance[at], hyper.initial_variance
            parts = [x[..., states[:, None], states] * np.outer(flips, flips) for x in matrices]
            parts += [hyper.inclusion[:, states], hyper.shock_df[at], hyper.shock_scale[at]]
            key = b"".join((x + 0.0).tobytes() for x in parts)  # adding 0 turns −0 into 0
            found.setdefault(key, (np.eye(r)[:, at] * signs).T)
    return np.stack(list(found.values()) if 0 < len(found) <= MOST_RELABELLINGS else [np.eye(r)])


def _relabelled(position: Position, relabellings: Array) -> tuple[Array, Array | None]:
    """The path (..., count, L, r) and the rates' log odds (..., count, s) under each matrix."""
    direction = position["direction"]
    xp, r = direction.__array_namespace__(), direction.shape[-1]
    path = (direction * xp.exp(position["log_scale"])[..., None, :])[..., None, :, :]
    odds = position.get("log_odds")
    if len(relabellings) == 1:
        return path, None if odds is None else odds[..., None, :]
    if odds is not None:
        odds = odds.reshape(*odds.shape[:-1], 1, -1, r) @ abs(relabellings)
        odds = odds.reshape(*odds.shape[:-2], -1)
    return path @ relabellings, odds


def potential(position: Position, arguments: tuple[Inputs, Array]) -> Array:
    """−ln density of (u, c), where factor j's path is exp(c_j) u_j.

    The data hardly fix a factor's scale, and NUTS would cross it by a slow walk of L coordinates.
    One redundant c_j crosses it at once. With the Jacobian exp(L c_j) and a proper density on
    ln ‖u_j‖, the path keeps exactly its posterior.
    """
    inputs, relabellings = arguments
    direction = position["direction"]
    paths, odds = _relabelled(position, relabellings)
    if len(relabellings) == 1:
        total = collapsed.log_marginal(paths[0], position.get("log_odds"), inputs)
    else:
        total = collapsed.log_sum_exp(collapsed.log_marginal(paths, odds, inputs))
    log_length = jnp.log((direction**2).mean(axis=0)) / 2
    total += len(direction) * (position["log_scale"] - 2 * log_length**2).sum()
    if inputs.rate_shape is not None:
        odds, shape = position["log_odds"], inputs.rate_shape
        total += (shape[0] * odds - shape.sum() * jnp.logaddexp(0.0, odds)).sum()
    return -total


def _draw_regressions(
    products: Products, prior: Equations, pattern: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (draw, e, s) and variances (draw, e) under each equation's `pattern`."""
    at = np.arange(pattern.shape[-1]), pattern
    z = prior.patterns.transpose(1, 2, 0)[at]
    matrix = np.moveaxis(products.gram, -1, 1) * z[..., None] * z[..., None, :]
    root = np.linalg.cholesky(matrix + prior.precision.transpose(2, 3, 0, 1)[at])
    whitened = np.linalg.solve(root, (np.moveaxis(products.cross, -1, 1) * z)[..., None])
    residual = (products.squares - (whitened**2).sum(axis=(-1, -2))).clip(0) + prior.spread[:, 0]
    variance = residual / rng.chisquare(prior.df[:, 0], pattern.shape).clip(1e-100)
    whitened += np.sqrt(variance)[..., None, None] * rng.standard_normal(whitened.shape)
    return np.linalg.solve(np.swapaxes(root, -1, -2), whitened)[..., 0] * z, variance


class CollapsedChains(HamiltonianChains):
    def __init__(self, problem: Problem, chains: int, seed: int, threads: int) -> None:
        super().__init__(problem, chains, seed, threads)
        self.inputs = collapsed.collapsed_inputs(problem)
        self.relabellings = unequal_relabellings(problem)

    def _model(self) -> tuple[Potential, Any]:
        return potential, (self.inputs, self.relabellings)

    def _starts(self) -> list[Position]:
        paths = [draw.path for draw in self._settled()]
        starts = []
        for path, rng in zip(paths, self.rngs, strict=True):
            if np.abs(path).max() > 1e6:  # nothing loaded on it, and it exploded
                path = starting_path(self.problem, rng)
            scale = np.sqrt((path**2).mean(axis=0))
            starts.append({"direction": path / scale, "log_scale": np.log(scale)})
            if self.inputs.rate_shape is not None:
                starts[-1]["log_odds"] = logit(rng.uniform(0.2, 0.8, self.problem.model.states))
        return starts

    def _complete(self, positions: Position, rng: np.random.Generator) -> Draws:
        paths, odds = _relabelled(positions, self.relabellings)
        step = max(1, BLOCK_VALUES // (self.inputs.series.precision.size * paths.shape[1]))
        blocks = [slice(first, first + step) for first in range(0, len(paths), step)]
        parts = [self._given(paths[at], None if odds is None else odds[at], rng) for at in blocks]
        return combine([Batch(part, {}) for part in parts], np.concatenate).draws

    def _given(self, paths: np.ndarray, odds: np.ndarray | None, rng: np.random.Generator) -> Draws:
        inputs, label = self.inputs, np.zeros(len(paths), dtype=int)
        if len(self.relabellings) > 1:
            label = draw_categories(collapsed.log_marginal(paths, odds, inputs), rng)
        at = np.arange(len(paths)), label
        path, odds = paths[at], None if odds is None else odds[at]
        products = collapsed.series_products(path, inputs)
        patterns = inputs.series.patterns.transpose(1, 2, 0)
        weights = collapsed.log_weights(products, inputs.series, odds)
        pattern, probability = draw_patterns(weights, patterns, rng)
        loadings, noise = _draw_regressions(products, inputs.series, pattern, rng)
        only = np.zeros((len(path), path.shape[-1]), dtype=int)
        products = collapsed.dynamics_products(path, inputs)
        transition, shock = _draw_regressions(products, inputs.dynamics, only, rng)
        included = patterns[np.arange(len(patterns)), pattern].astype(np.int8)
        rate = None if odds is None else expit(odds)
        return Draws(loadings, included, path, transition, noise, shock, probability, rate)
