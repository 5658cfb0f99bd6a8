"""Sufficient statistics of a path."""

import numpy as np

from reference_mcmc.kernels.arrays import (
    Rung,
    Scratch,
    Statistics,
    Target,
    tempered_totals,
    transitions,
)
from reference_mcmc.kernels.compiled import inner_kernel


@inner_kernel
def dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += left[t] * right[t]
    return total


@inner_kernel
def fill_regressors(target: Target, path: np.ndarray, periods: int, out: np.ndarray) -> None:
    """Put what each kind of series loads on in `out` (kinds, s, T)."""
    r = len(path)
    for kind in range(len(out)):
        for a in range(out.shape[1]):
            total = out[kind, a]
            total[:periods] = 0.0
            for u in range(target.spans[kind]):
                weights = target.weights[kind, u]
                lagged = path[a % r][target.presample - a // r - u :]
                for t in range(periods):
                    total[t] += weights[t] * lagged[t]


@inner_kernel
def summarize(
    target: Target, path: np.ndarray, rung: Rung, scratch: Scratch, out: Statistics
) -> None:
    """The statistics of the periods that `rung` sees, times its power."""
    (n, s), r = out.cross.shape, len(path)
    periods, power = rung.periods, rung.power
    regressors, line, v = scratch.regressors, scratch.line, len(target.initial_variance)
    fill_regressors(target, path, periods, regressors)
    for g in range(len(target.mask)):
        x, mask = regressors[target.kind[g]], target.mask[g]
        for a in range(s):
            for t in range(periods):
                line[t] = mask[t] * x[a, t]
            for b in range(a + 1):
                out.gram[g, a, b] = out.gram[g, b, a] = power * dot(line, x[b], periods)
    for i in range(n):
        x = regressors[target.kind[target.group[i]]]
        out.squares[i] = tempered_totals(target, rung, i)[1]
        for a in range(s):
            out.cross[i, a] = power * dot(target.values[i], x[a], periods)
    steps, order = transitions(target, rung), v // r
    for a in range(v + r):
        left = path[a % r][order - 1 - a // r if a < v else order :]
        for b in range(a + 1):
            right = path[b % r][order - 1 - b // r if b < v else order :]
            out.moments[0, a, b] = out.moments[0, b, a] = dot(left, right, steps)
    for k in range(v):
        out.initial[0, k] = path[k % r, k // r]
