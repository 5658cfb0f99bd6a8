"""The factors given the parameters: filter backwards in information form, then draw forwards.

The path is one sequence x_k, k = row·r + j, in which x_k ~ N(a′x_<k, v) under the prior. The data
add −x′Jx/2 + h′x, with J banded. With d = J_kk, c = J_k,<k and κ = 1/(1 + v d), integrating out
the last x_k leaves

    J ← J + κ (a c′ + c a′ + d a a′ − v c c′),    h ← h + κ h_k (a − v c),

and x_k | x_<k, y ~ N(κ (a′x + v (h_k − c′x)), κ v). The prior's precision never enters J, so
nothing cancels when the dynamics are explosive, as most of those from the default prior are.
`band[k, d]` is J_k,k−d and `band[k, -1]` is h_k.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Scratch, State, Target, tempered_totals
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.noise import deviance

SHORT_ROW = 8
CEILING = 1e50  # an explosive path that no series loads on is held here, short of overflow


@inner_kernel
def _add_information(
    target: Target, state: State, rung: Rung, scratch: Scratch, band: np.ndarray
) -> None:
    """Fill `band` with the J and h of the first `periods` periods."""
    (n, s), r = state.loadings.shape, len(state.shock)
    periods, power = rung.periods, rung.power
    blocks, line = scratch.blocks, scratch.line
    blocks.reshape(-1)[:] = 0.0
    band.reshape(-1)[: (target.presample + periods) * r * band.shape[1]] = 0.0
    for i in range(n):
        for a in range(s):
            if state.loadings[i, a] != 0:
                scaled = power * state.loadings[i, a] / state.noise[i]
                for b in range(a + 1):
                    blocks[target.group[i], a, b] += scaled * state.loadings[i, b]
    for kind in range(len(target.spans)):
        span, weights, due = target.spans[kind], target.weights[kind], target.due[kind]
        count = 0
        while due[count] < periods:
            count += 1
        for a in range(s):
            place = (target.presample - a // r) * r + a % r
            line[:periods] = 0.0
            for i in range(n):
                if state.loadings[i, a] != 0 and target.kind[target.group[i]] == kind:
                    scaled = power * state.loadings[i, a] / state.noise[i]
                    add_multiple(line, scaled, target.values[i], periods)
            for u in range(span):
                pull, weight = band[place - u * r :: r, -1], weights[u]
                for at in range(count):
                    t = np.uint64(due[at])  # unsigned, so that no index is checked for its sign
                    pull[t] += weight[t] * line[t]
            for b in range(a + 1):
                line[:periods] = 0.0
                for g in range(len(blocks)):
                    if blocks[g, a, b] != 0 and target.kind[g] == kind:
                        add_multiple(line, blocks[g, a, b], target.mask[g], periods)
                other = (target.presample - b // r) * r + b % r
                for u in range(span):
                    for v in range(u + 1 if a == b else span):
                        k, m = place - u * r, other - v * r
                        times = 2.0 if k == m and a != b else 1.0
                        entry = band[max(k, m) :: r, abs(k - m)]
                        left, right = weights[u], weights[v]
                        for at in range(count):
                            t = np.uint64(due[at])
                            entry[t] += times * left[t] * right[t] * line[t]


@inner_kernel
def add_multiple(total: np.ndarray, multiple: float, values: np.ndarray, count: int) -> None:
    for t in range(count):
        total[t] += multiple * values[t]


@inner_kernel
def _fill_slopes(target: Target, state: State, slopes: np.ndarray) -> None:
    """A row of a for each value of F_0, then one for each factor. Column 0 holds v."""
    r, predictors = state.transition.shape
    for k in range(predictors):
        for d in range(1, predictors):
            slopes[k, d] = target.initial_slopes[k, d]
        slopes[k, 0] = target.initial_variance[k]
    for j in range(r):
        for a in range(predictors):
            slopes[predictors + j, (a // r + 1) * r + j - a % r] = state.transition[j, a]
        slopes[predictors + j, 0] = state.shock[j]


@inner_kernel
def filter_path(
    target: Target, state: State, rung: Rung, scratch: Scratch, band: np.ndarray
) -> float:
    """Return ln(the rung's density of θ and z ÷ their prior), and ready `band` for `draw_path`."""
    _add_information(target, state, rung, scratch, band)
    total = 0.0
    for i in range(len(state.noise)):
        count, squares = tempered_totals(target, rung, i)
        total -= deviance(count, squares, state.noise[i])
    return total / 2 + integrate_path(target, state, rung, scratch, band)


@inner_kernel
def integrate_path(
    target: Target, state: State, rung: Rung, scratch: Scratch, band: np.ndarray
) -> float:
    """Return ln E exp(−x′Jx/2 + h′x) under the path's prior, plus the rung's tilt.

    Afterwards row k of `band` holds x_k's variance, its slopes on x_<k and its intercept.
    """
    _fill_slopes(target, state, scratch.slopes)
    (r, predictors), width = state.transition.shape, band.shape[1] - 1
    total, shrinkage = 0.0, 1.0
    for indicator in state.included.reshape(-1):
        total += 2 * rung.tilt * indicator
    for row in range(target.presample + rung.periods - 1, -1, -1):
        for j in range(r - 1, -1, -1):
            k = row * r + j
            here, slopes = band[k], scratch.slopes[min(k, predictors + j)]
            reach = min(k, width - r + j)
            while reach > predictors + j and here[reach] == 0:  # few rows fill a long window
                reach -= 1
            variance = slopes[0] * scratch.stretch[j, row]
            own, pull = max(here[0], 0.0), here[width]
            kept = 1 / (1 + variance * own)
            for d in range(1, reach + 1):
                slope = kept * (slopes[d] - variance * here[d])
                weight = kept * (here[d] + own * slopes[d])
                earlier = band[k - d]
                if reach > SHORT_ROW:
                    c, a = here[d:], slopes[d:]  # slices let the compiler vectorise
                    for e in range(reach - d + 1):
                        earlier[e] += slope * c[e] + weight * a[e]
                else:
                    for e in range(d, reach + 1):
                        earlier[e - d] += slope * here[e] + weight * slopes[e]
                earlier[width] += slope * pull
                here[d] = slope
            here[0], here[width] = kept * variance, kept * variance * pull
            total += pull * here[width]
            shrinkage *= kept
            if shrinkage < 1e-100:  # one logarithm serves many steps
                total += math.log(shrinkage)
                shrinkage = 1.0
    return (total + math.log(shrinkage)) / 2


@inner_kernel
def draw_path(rng: np.random.Generator, band: np.ndarray, rows: int, path: np.ndarray) -> float:
    """Draw the first `rows` rows of `path` from a filtered `band`. Return the largest size."""
    r, width, largest = len(path), band.shape[1] - 1, 0.0
    for row in range(rows):
        for j in range(r):
            k = row * r + j
            value = band[k, width] + math.sqrt(band[k, 0]) * rng.standard_normal()
            for d in range(1, min(k, width - r + j) + 1):
                value += band[k, d] * band[k - d, width]
            if not abs(value) < CEILING:
                value = math.copysign(CEILING, value)
            band[k, width] = path[j, row] = value
            largest = max(largest, abs(value))
    return largest
