"""NUTS over the factor path and the errors' own unknowns. The rest is drawn afterwards."""

from itertools import permutations, product
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import betaln, expit, logit

from reference_mcmc.patterns import draw_categories, draw_patterns
from reference_mcmc.samplers import collapsed, whitening
from reference_mcmc.samplers.chains import Batch, combine
from reference_mcmc.samplers.collapsed import Equations, Inputs, Products
from reference_mcmc.samplers.hamiltonian import HamiltonianChains
from reference_mcmc.samplers.target import Position, Target
from reference_mcmc.samplers.whitening import Array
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
            states, parts = state_relabelling(at, np.array(signs), s)[0], []
            for x in hyper.loading_variance, hyper.transition_variance[at], hyper.initial_variance:
                moved, flips = state_relabelling(at, np.array(signs), x.shape[-1])
                parts.append(x[..., moved[:, None], moved] * np.outer(flips, flips))
            parts += [hyper.inclusion[:, states], hyper.shock_df[at], hyper.shock_scale[at]]
            key = b"".join((x + 0.0).tobytes() for x in parts)  # adding 0 turns −0 into 0
            found.setdefault(key, (np.eye(r)[:, at] * signs).T)
    return np.stack(list(found.values()) if 0 < len(found) <= MOST_RELABELLINGS else [np.eye(r)])


def _path(position: Position) -> Array:
    direction = position["direction"] + position.get("level", 0.0)
    return direction * direction.__array_namespace__().exp(position["log_scale"])[..., None, :]


def _relabelled(position: Position, matrix: Array) -> Position:
    """The position under a signed permutation `matrix` (..., r, r)."""
    moved: Position = {
        **{x: position[x] @ matrix for x in ("direction", "level") if x in position},
        **{x: position[x] @ abs(matrix) for x in whitening.BY_FACTOR if x in position},
    }
    for name in {"log_scale", "log_odds"} & position.keys():
        values = position[name]
        rows = values.reshape(*values.shape[:-1], -1, matrix.shape[-1]) @ abs(matrix)
        moved[name] = rows.reshape(values.shape)
    return position | moved


def _log_marginal(position: Position, inputs: Inputs) -> Array:
    path = _path(position)
    errors = whitening.whitening_at(position, path, inputs.layout)
    return collapsed.log_marginal(path, position.get("log_odds"), inputs, errors)


def potential(position: Position, arguments: tuple[Inputs, Array, Array]) -> Array:
    """−ln density of (u, c) and the rest, where factor j's path is exp(c_j) u_j.

    The data hardly fix a factor's scale, and NUTS would cross it by a slow walk of L coordinates.
    One redundant c_j crosses it at once. With the Jacobian exp(L c_j) and a proper density on
    ln ‖u_j‖, the path keeps exactly its posterior. Intercepts likewise leave a factor's level
    free, so with them the path is exp(c_j) (u_j + m_j), with a proper density on the mean of u_j.
    """
    inputs, relabellings, constant = arguments
    direction = position["direction"]
    if len(relabellings) == 1:
        total = _log_marginal(position, inputs)
    else:
        each = jax.vmap(lambda matrix: _log_marginal(_relabelled(position, matrix), inputs))
        total = collapsed.log_sum_exp(each(relabellings))
    if "level" in position:
        mean = direction.mean(axis=0)
        total, direction = total - 2 * len(direction) * (mean**2).sum(), direction - mean
    log_length = jnp.log((direction**2).mean(axis=0)) / 2
    total += len(direction) * (position["log_scale"] - 2 * log_length**2).sum()
    if inputs.rate_shape is not None:
        odds, shape = position["log_odds"], inputs.rate_shape
        total += (shape[0] * odds - shape.sum() * jnp.logaddexp(0.0, odds)).sum()
    return -total - constant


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


class CollapsedTarget(Target):
    """The path, the rates and the errors' unknowns, summed over some `relabellings`."""

    def __init__(self, problem: Problem, relabellings: np.ndarray) -> None:
        self.problem, self.relabellings = problem, relabellings
        self.model_inputs = collapsed.collapsed_inputs(problem)
        rows, shape = problem.presample + len(problem.panel.values), problem.hyper.rate_shape
        redundant = problem.model.factors * (1 + problem.model.intercept)
        constant = redundant * np.log(2 * rows / np.pi) / 2
        constant -= problem.model.states * betaln(*shape) if shape else 0
        self.potential, self.inputs = potential, (self.model_inputs, relabellings, constant)

    def position(self, draw: Draws) -> Position:
        level = draw.path.mean(axis=0, keepdims=True) * self.problem.model.intercept
        scale, rate = np.sqrt(((draw.path - level) ** 2).mean(axis=0)), draw.inclusion_rate
        position = {"direction": (draw.path - level) / scale, "log_scale": np.log(scale)}
        if self.problem.model.intercept:
            position["level"] = level / scale
        if self.model_inputs.rate_shape is not None:
            rate = self.problem.hyper.inclusion[0] if rate is None else rate
            position["log_odds"] = logit(rate.clip(0.01, 0.99))
        return position | whitening.coordinates_of(self.problem, draw)

    def complete(self, positions: Position, rng: np.random.Generator) -> Draws:
        inputs = self.model_inputs
        size = inputs.series.precision.size
        if inputs.layout is not None:
            size += inputs.values.size * (len(inputs.series.patterns) + 1) ** 2
        step, parts = max(1, BLOCK_VALUES // size), []
        for first in range(0, len(positions["direction"]), step):
            block = jax.tree.map(itemgetter(slice(first, first + step)), positions)
            parts.append(Batch(self._given(self._labelled(block, rng), rng), {}))
        return combine(parts, np.concatenate).draws

    def _labelled(self, positions: Position, rng: np.random.Generator) -> Position:
        """Each position under one of the relabellings, drawn in proportion to its density."""
        if len(self.relabellings) == 1:
            return positions
        each = [
            _log_marginal(_relabelled(positions, x), self.model_inputs) for x in self.relabellings
        ]
        return _relabelled(positions, self.relabellings[draw_categories(np.stack(each, -1), rng)])

    def _given(self, positions: Position, rng: np.random.Generator) -> Draws:
        inputs, s = self.model_inputs, self.problem.model.states
        path, odds = _path(positions), positions.get("log_odds")
        errors = whitening.whitening_at(positions, path, inputs.layout)
        products = collapsed.series_products(path, inputs, errors)
        patterns = inputs.series.patterns[:s].transpose(1, 2, 0)
        weights = collapsed.log_weights(products, inputs.series, odds)
        pattern, probability = draw_patterns(weights, patterns, rng)
        slopes, noise = _draw_regressions(products, inputs.series, pattern, rng)
        only = np.zeros((len(path), path.shape[-1]), dtype=int)
        products = collapsed.dynamics_products(path, inputs, errors)
        transition, shock = _draw_regressions(products, inputs.dynamics, only, rng)
        included = patterns[np.arange(len(patterns)), pattern].astype(np.int8)
        rest = {} if errors is None else dict(errors.drawn)
        if self.problem.model.intercept:
            rest["intercept"] = slopes[..., s]
        if odds is not None:
            rest["inclusion_rate"] = expit(odds)
        return Draws(slopes[..., :s], included, path, transition, noise, shock, probability, **rest)


class CollapsedChains(HamiltonianChains):
    def _target(self) -> Target:
        return CollapsedTarget(self.problem, unequal_relabellings(self.problem))
