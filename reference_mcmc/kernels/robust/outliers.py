"""A jump of the factors in one period, between rival accounts of its outliers.

A huge value is either the series' own or a shock's. Given the Student-t's weights a chain never
changes its mind, so here they are integrated out. f_t is then the slope of a robust regression,
whose rows are the innovations that it enters. Two fits of that, from different starts, give a
translation. Neither depends on the present f_t, so the jump is as likely as its reverse.
"""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, State, Target
from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.robust.arrays import OBSERVED, Bench, Latent, Lines

REWEIGHINGS, SCANS = 5, 3
RESIDUAL, WEIGHT, POWER, RESPONSE = range(-4, 0)  # the rows of `Bench.table` after the regressors


@inner_kernel
def _tabulate(
    target: Target, lines: Lines, state: State, latent: Latent, t: int, bench: Bench
) -> tuple[int, int]:
    """Fill `bench.table` in units of each cell's scale. Return the series' rows, and all."""
    (n, s), (r, v), table = state.loadings.shape, state.transition.shape, bench.table
    count, of_series, reach, before = 0, 0, len(bench.window) // r, bench.system[0]
    for line in range(n + r):
        before[:], rho = 0.0, latent.persistence[line]
        variance = state.noise[line] if line < n else state.shock[line - n]
        for k in range(lines.start[line], lines.start[line + 1]):
            back = lines.period[k] - t
            if back < 0 or back >= reach or bench.power[k] == 0:
                continue
            scale = math.sqrt(bench.power[k] * math.exp(-latent.log_volatility[k]) / variance)
            table[RESPONSE, count], table[POWER, count] = (
                scale * bench.innovation[k],
                bench.power[k],
            )
            scale *= math.sqrt(1 - rho * rho) if k == lines.start[line] else 1.0
            for j in range(r):
                slope = 0.0
                if line >= n and back * r <= v:
                    slope = state.transition[line - n, (back - 1) * r + j] if back else 0.0
                    slope -= back == 0 and j == line - n
                elif line < n and lines.slot[k] == OBSERVED:
                    weights = target.weights[target.kind[line]]
                    for lag in range(max(back + 1 - len(weights), 0), min(s // r, back + 1)):
                        slope += state.loadings[line, lag * r + j] * weights[back - lag, t + back]
                table[j, count] = scale * (slope - rho * bench.link[k] * before[j])
                table[RESPONSE, count] += table[j, count] * state.path[j, target.presample + t]
                before[j] = slope
            count += 1
        of_series = count if line < n else of_series
    return of_series, count


@inner_kernel
def _fit(table: np.ndarray, count: int, df: float, out: np.ndarray) -> None:
    """Reweighted least squares from the given `WEIGHT`, one slope at a time."""
    residual, weight = table[RESIDUAL], table[WEIGHT]
    out[:] = 0.0
    for m in range(count):
        residual[m] = table[RESPONSE, m]
    for _ in range(REWEIGHINGS):
        for step in range(SCANS * len(out)):
            x, cross, squares = table[step % len(out)], 0.0, 1e-300
            for m in range(count):
                cross += weight[m] * x[m] * residual[m]
                squares += weight[m] * x[m] * x[m]
            out[step % len(out)] += cross / squares
            for m in range(count):
                residual[m] -= x[m] * (cross / squares)
        for m in range(count):
            weight[m] = 1 / (df + residual[m] ** 2)


@inner_kernel
def jump_period(
    rng: np.random.Generator,
    target: Target,
    lines: Lines,
    state: State,
    latent: Latent,
    rung: Rung,
    bench: Bench,
) -> bool:
    """Offer one outlying period a jump. If it is made, the innovations and weights are stale."""
    t = lines.outlying[int(rng.random() * len(lines.outlying))]
    if t >= rung.periods:
        return False
    of_series, count = _tabulate(target, lines, state, latent, t, bench)
    table, fits, df, r = bench.table, bench.system, lines.tail_df, len(state.shock)
    for fit in range(2):  # one believes the shocks, and the other all the series or a few
        share = 1.0 if rng.random() < 0.5 else 0.3
        for m in range(count):
            believed = (m < of_series and rng.random() < share) if fit else m >= of_series
            table[WEIGHT, m] = 1.0 if believed else 1e-4
        _fit(table, count, df, fits[fit])
    sign, now = math.copysign(1.0, rng.random() - 0.5), state.path[:, target.presample + t]
    gain = 0.0
    for m in range(count):
        residual, change = table[RESPONSE, m], 0.0
        for j in range(r):
            residual -= table[j, m] * now[j]
            change += table[j, m] * sign * (fits[1, j] - fits[0, j])
        ratio = (df + residual**2) / (df + (residual - change) ** 2)
        gain += (df + table[POWER, m]) * math.log(ratio) / 2
    accepted = math.log(rng.random()) < gain
    for j in range(r if accepted else 0):
        now[j] += sign * (fits[1, j] - fits[0, j])
    return accepted
