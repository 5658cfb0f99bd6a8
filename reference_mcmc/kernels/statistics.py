"""Sufficient statistics of a path."""

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.layout import Rung, Scratch, Statistics, Target, transitions
from reference_mcmc.kernels.path import add_multiple


@inner_kernel
def _dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += left[t] * right[t]
    return total


@inner_kernel
def summarize(
    target: Target, path: np.ndarray, rung: Rung, scratch: Scratch, out: Statistics
) -> None:
    """The statistics of the periods that `rung` sees, times its power."""
    (n, s), r = out.cross.shape, len(path)
    periods, power = rung.periods, rung.power
    regressors, line, v = scratch.regressors, scratch.line, len(target.initial_variance)
    for kind in range(len(target.weights)):
        for a in range(s):
            regressors[kind, a][:periods] = 0.0
            for u in range(target.spans[kind]):
                lagged = path[a % r][target.presample - a // r - u :]
                weight = target.weights[kind, u]
                add_multiple(regressors[kind, a], weight, lagged, periods)
    for g in range(len(target.mask)):
        x, mask = regressors[target.kind[g]], target.mask[g]
        for a in range(s):
            for t in range(periods):
                line[t] = mask[t] * x[a, t]
            for b in range(a + 1):
                out.gram[g, a, b] = out.gram[g, b, a] = power * _dot(line, x[b], periods)
    for i in range(n):
        x = regressors[target.kind[target.group[i]]]
        for a in range(s):
            out.cross[i, a] = power * _dot(target.values[i], x[a], periods)
    steps, order = transitions(target, rung), v // r
    for a in range(v + r):
        left = path[a % r][order - 1 - a // r if a < v else order :]
        for b in range(a + 1):
            right = path[b % r][order - 1 - b // r if b < v else order :]
            out.moments[0, a, b] = out.moments[0, b, a] = _dot(left, right, steps)
    for k in range(v):
        out.initial[0, k] = path[k % r, k // r]
