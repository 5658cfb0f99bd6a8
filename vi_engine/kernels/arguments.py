"""The bundles of arrays that the per-series kernels read and write."""

from typing import NamedTuple

import numpy as np


class Regressions(NamedTuple):
    """What one update knows of n regressions on s states. Series in a group share their Q."""

    gram: np.ndarray  # (groups, s, s): Q = Σ_t E[x_t x_t′] over observed periods
    group: np.ndarray  # (n,)
    cross: np.ndarray  # (n, s): g = Σ_t E[x_t] y_t
    squares: np.ndarray  # (n,): ντ² + Σ_t y_t²
    df: np.ndarray  # (n,): ν + the number of observations
    log_in: np.ndarray  # (n, s): E ln β
    log_out: np.ndarray  # (n, s): E ln(1 − β)
    slab: np.ndarray  # (n, s): the diagonal of V_λ


class Moments(NamedTuple):
    """Expectations under q for each series, where b = z ∘ λ."""

    inclusion: np.ndarray  # (n, s): E z
    mean: np.ndarray  # (n, s): E b
    linear: np.ndarray  # (n, s): E b/σ²
    quadratic: np.ndarray  # (n, s, s): E bb′/σ²
    bound: np.ndarray  # (n,): the series' part of the ELBO, less its constant


class Slab(NamedTuple):
    """λ | σ² ~ N(mean, σ² covariance), and σ² has the scale `noise_scale`."""

    mean: np.ndarray  # (n, s)
    covariance: np.ndarray  # (n, s, s)
    noise_scale: np.ndarray  # (n,)


class Listed(NamedTuple):
    """Patterns of z written out. Series i owns the rows from starts[i] up to starts[i + 1]."""

    starts: np.ndarray  # (n + 1,)
    patterns: np.ndarray  # (rows, bytes) uint8: z_k is bit k % 8 of byte k // 8


class Trees(NamedTuple):
    """Each series' patterns of z, as a tree of flips away from a base pattern.

    Nodes are in depth-first order. A node's pattern is the base with the variables of the node and
    its ancestors flipped. The base is a pattern too, and has no node.
    """

    base: np.ndarray  # (n, s) bool
    size: np.ndarray  # (n,)
    depth: np.ndarray  # (n, capacity) uint8: the number of ancestors
    variable: np.ndarray  # (n, capacity) uint8


def empty_moments(n: int, s: int) -> Moments:
    """Room for a kernel's results."""
    inclusion, mean, linear = np.empty((n, s)), np.empty((n, s)), np.empty((n, s))
    return Moments(inclusion, mean, linear, np.empty((n, s, s)), np.empty(n))
