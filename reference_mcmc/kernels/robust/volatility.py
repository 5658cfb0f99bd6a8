"""A line's log volatility h, with the Student-t's weights integrated out, and then those weights.

h takes a step of Hamiltonian Monte Carlo whose mass is the K of `walks.py`. The flow of N(0, K⁻¹)
is a rotation, which is taken exactly, so two steps give an almost fresh draw. The Metropolis test
uses the exact density. Velocities are projected so that h keeps its sum of zero. Innovations in a
gap keep their standardised values, which lets h move there as freely as the observations allow.
"""

import math

import numpy as np

from reference_mcmc.kernels.compiled import inner_kernel
from reference_mcmc.kernels.robust.arrays import Bench, Latent, Lines
from reference_mcmc.kernels.robust.walks import (
    FORCE,
    INFORMATION,
    INVERSE,
    LEVEL,
    PART,
    POSITION,
    VELOCITY,
    Walk,
    aim,
    factorize,
    roughness,
    score,
    set_out,
    walk_of,
)

TIMID_SHARE = 0.1  # of the steps, which are shorter, for places where the usual one overshoots


@inner_kernel
def _energy(walk: Walk, spare: np.ndarray) -> float:
    """All but the log likelihood."""
    velocity, total = spare[VELOCITY], 0.0
    for k in range(walk.size):
        total += spare[INFORMATION, k] * velocity[k] ** 2
    return total / 2 + roughness(walk, velocity) + roughness(walk, spare[POSITION])


@inner_kernel
def draw_volatility(
    rng: np.random.Generator, lines: Lines, latent: Latent, line: int, sd: float, bench: Bench
) -> None:
    """Update h. The errors and innovations in and after the gaps follow."""
    walk, spare = walk_of(lines, line, latent.persistence[line]), bench.spare
    h, velocity, force, inverse = spare[POSITION], spare[VELOCITY], spare[FORCE], spare[INVERSE]
    set_out(walk, lines.slot, latent.log_volatility, sd, bench)
    factorize(walk, spare)
    total, later = 0.0, 0.0
    for k in range(walk.size - 1, -1, -1):
        later *= inverse[k] / walk.variance
        velocity[k] = later = later + math.sqrt(inverse[k]) * rng.standard_normal()
        total += later
    for k in range(walk.size):
        velocity[k] -= total * spare[LEVEL, k]
    steps = 2 + int(math.sqrt(walk.size * walk.variance) / 5)
    angle = (1.1 + 0.5 * rng.random()) / steps
    angle *= 50 ** -rng.random() if rng.random() < TIMID_SHARE else 1.0
    # A kick of tan(angle / 2), where leapfrog has angle / 2, is exact for a constant force.
    kick, cosine, sine, gain = math.tan(angle / 2), math.cos(angle), math.sin(angle), 0.0
    for step in range(steps + 1):
        likelihood = score(walk, lines.slot, bench.power, spare)
        if step == 0:
            gain = _energy(walk, spare) - likelihood
        aim(walk, spare)
        for k in range(walk.size):
            velocity[k] += (2 * kick if 0 < step < steps else kick) * force[k]
        if step == steps:
            gain -= _energy(walk, spare) - likelihood
            break
        for k in range(walk.size):
            x, speed = h[k], velocity[k]
            h[k], velocity[k] = cosine * x + sine * speed, cosine * speed - sine * x
    if math.log(rng.random()) < gain:
        _adopt(walk, lines.slot, latent, sd, bench)


@inner_kernel
def _adopt(walk: Walk, slot: np.ndarray, latent: Latent, sd: float, bench: Bench) -> None:
    h, mean, error = bench.spare[POSITION], 0.0, bench.error
    for k in range(walk.size):
        mean += h[k] / walk.size  # zero, but for rounding that must not build up
    for m in range(walk.shared + walk.size):
        k = walk.first + m
        latent.log_volatility[k] = h[max(m - walk.shared, 0)] - mean
        if slot[k] >= 0:
            bench.innovation[k] = sd * bench.spare[PART, m]
            error[k] = walk.rho * bench.link[k] * error[k - 1] + bench.innovation[k]
            latent.gaps[slot[k]] = error[k]
        elif m and slot[k - 1] >= 0:
            bench.innovation[k] = error[k] - walk.rho * error[k - 1]


@inner_kernel
def draw_precisions(
    rng: np.random.Generator, lines: Lines, latent: Latent, line: int, variance: float, bench: Bench
) -> None:
    """Draw the weights, if there are any, and set p."""
    df = lines.tail_df
    for k in range(lines.start[line], lines.start[line + 1]):
        precision, beta = math.exp(-latent.log_volatility[k]), bench.power[k]
        if df:
            squares = df + beta * precision * bench.innovation[k] ** 2 / variance
            precision *= max(2 * rng.standard_gamma((df + beta) / 2) / squares, 1e-100)
        latent.precision[k] = precision
