"""Sweeps of the robust model's Gibbs sampler, over a ladder as in the plain model."""

import math

import numpy as np

from reference_mcmc.kernels.arrays import Rung, Target, Workspace
from reference_mcmc.kernels.compiled import ONE, ZERO, robust_kernel
from reference_mcmc.kernels.moves import copy_values
from reference_mcmc.kernels.path import draw_path
from reference_mcmc.kernels.robust import path, updates
from reference_mcmc.kernels.robust.arrays import Bench, Lines, temper, views
from reference_mcmc.kernels.robust.outliers import jump_period
from reference_mcmc.kernels.statistics import fill_regressors
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas, exchange, refresh_idle_dynamics


@robust_kernel
def advance(
    rng: np.random.Generator,
    target: Target,
    lines: Lines,
    sizes: tuple[int, int, int, int, int, int],
    ladder: Ladder,
    replicas: Replicas,
    thin: int,
    work: Workspace,
    bench: Bench,
    record: Record,
) -> None:
    """As the plain `advance`. An exchange holds ρ, h, the weights and the errors in the gaps.

    A rung without Metropolis moves makes a sweep of two blocks, the path and all else.
    """
    n, r, rungs, on_rung = sizes[0], sizes[2], len(ladder.power), replicas.on_rung
    states = [views(replicas.vectors[k], sizes) for k in range(rungs)]
    scratch, x, logs = work.scratch, work.scratch.regressors, np.zeros(4)
    for sweep in range(len(record.vectors) * max(thin, 1)):
        done = ZERO
        while done < rungs + ladder.repeats:
            k = min(done, rungs - 1)
            paired = thin > 0 and k + 1 < rungs and (k + replicas.tally[0]) % 2 == 0
            for at in range(4 if paired else min(thin, 1)):
                (state, latent), b = states[on_rung[k + at // 2]], k + at % 2
                rung = Rung(ladder.periods[b], ladder.power[b], ladder.anchor[b], ladder.tilt[b])
                if at % 2 == 0:
                    refresh_idle_dynamics(rng, target, state, ladder.periods[k + at // 2], work)
                temper(lines, rung.periods, rung.power, bench)
                path.hold_errors(lines, latent, bench)
                if len(latent.gaps) and rung.power == 1 and ladder.moves[b] and not paired:
                    fill_regressors(target, state.path, rung.periods, x)
                    path.hold_values(rng, lines, latent, state.loadings, target.kind, x, bench)
                band = work.bands[at]
                logs[at] = path.filter_path(
                    target, lines, state, latent, rung, scratch, bench, band
                )
            exchanged = ZERO
            if paired:
                up, down = logs[1] - logs[0], logs[3] - logs[2]
                record.log_ratios[0, sweep // 2, k], record.log_ratios[1, sweep // 2, k] = up, down
                if math.log(rng.random()) < up - down:
                    exchange(replicas, k)
                    exchanged = ONE
            for b in range(k, k + 1 + paired):
                state, latent = states[on_rung[b]]
                band = work.bands[2 * ((b - k) ^ exchanged) + b - k]
                rung = Rung(ladder.periods[b], ladder.power[b], ladder.anchor[b], ladder.tilt[b])
                temper(lines, rung.periods, rung.power, bench)
                rows = target.presample + rung.periods
                tame = thin == 0 or draw_path(rng, band, rows, state.path) < target.largest
                if thin == 0:  # the weights of a state that is new to the sampler are unknown
                    updates.find_residuals(target, lines, state, latent, rung.periods, x, bench)
                    updates.update_scales(rng, lines, state, latent, n + r, bench)
                moving = thin > 0 and rung.periods > 0 and ladder.moves[b] > 0
                if tame:
                    moves = int(r * ladder.moves[b] + rng.random()) if moving else 0
                    updates.update_parameters(
                        rng, target, lines, state, latent, rung, moves, work, bench
                    )
                else:
                    copy_values(state.included.reshape(-1), state.probability.reshape(-1))
                updates.find_residuals(target, lines, state, latent, rung.periods, x, bench)
                updates.update_errors(rng, lines, state.noise, latent, bench)
                for _ in range(lines.jumps if tame and moving else 0):
                    if jump_period(rng, target, lines, state, latent, rung, bench):
                        updates.find_residuals(target, lines, state, latent, rung.periods, x, bench)
                # The shocks of an exploded path are lost to rounding, so their scales stay.
                updates.update_scales(rng, lines, state, latent, n + r * tame, bench)
                if tame and moving and lines.intercept_variance:
                    path.move_level(rng, target, lines, state, latent, bench)
            done += 1 + paired
        replicas.tally[0] += 1
        if thin and (sweep + 1) % thin == 0:
            state, latent = states[on_rung[-1]]
            copy_values(replicas.vectors[on_rung[-1]], record.vectors[sweep // thin])
            updates.find_residuals(target, lines, state, latent, ladder.periods[-1], x, bench)
            record.log_density[sweep // thin] = updates.log_joint(lines, state, latent, bench)
