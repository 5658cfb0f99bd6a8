"""Sufficient statistics of a path."""

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.layout import Rung, Scratch, Statistics, Target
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
    regressors, line, depth = scratch.regressors, scratch.line, s // r
    for frequency in range(len(target.weights)):
        for a in range(s):
            regressors[frequency, a][:periods] = 0.0
            for u in range(1 + 4 * frequency):
                lagged = path[a % r][target.presample - a // r - u :]
                weight = target.weights[frequency, u]
                add_multiple(regressors[frequency, a], weight, lagged, periods)
    for g in range(len(target.mask)):
        x, mask = regressors[target.frequency[g]], target.mask[g]
        for a in range(s):
            for t in range(periods):
                line[t] = mask[t] * x[a, t]
            for b in range(a + 1):
                out.gram[g, a, b] = out.gram[g, b, a] = power * _dot(line, x[b], periods)
    for i in range(n):
        x = regressors[target.frequency[target.group[i]]]
        for a in range(s):
            out.cross[i, a] = power * _dot(target.values[i], x[a], periods)
    steps = target.presample + periods - depth
    for a in range(s + r):
        left = path[a % r][depth - 1 - a // r if a < s else depth :]
        for b in range(a + 1):
            right = path[b % r][depth - 1 - b // r if b < s else depth :]
            out.moments[0, a, b] = out.moments[0, b, a] = _dot(left, right, steps)
    for k in range(s):
        out.initial[0, k] = path[k % r, k // r]
