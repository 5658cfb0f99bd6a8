"""Means and variances of every cell, and how noisy each is, from successive batches of draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

BATCHES = 32
CHUNK_VALUES = 100_000  # few enough to stay in the processor's cache
PILOT_DRAWS = 32
MOST_CARRY_OVER = 0.75

Values = Callable[[slice], Mapping[str, np.ndarray]]  # some draws → arrays (cell, draw)


@dataclass(frozen=True, eq=False)
class Moments:
    """Of each cell over `count` draws.

    The two kinds of noise are (batch, cell): each batch's departure from the whole, in standard
    errors of independent draws. So a cell's mean square estimates its autocorrelation time, and a
    row is one instance of the Monte Carlo error, with the dependence between cells.
    """

    count: int
    mean: np.ndarray
    variance: np.ndarray
    tails: np.ndarray  # the variance of squared deviations over the variance squared: 2 if normal
    mean_noise: np.ndarray
    variance_noise: np.ndarray

    def __getitem__(self, cells: np.ndarray) -> "Moments":
        arrays = (self.mean, self.variance, self.tails, self.mean_noise, self.variance_noise)
        return Moments(self.count, *(x[..., cells] for x in arrays))


def moments(values: Values, count: int, width: int) -> dict[str, Moments]:
    """The moments of each array that `values` gives, at about `width` cells for a draw."""
    pilot = values(slice(0, count, max(1, count // PILOT_DRAWS)))
    # Sums about a point near the mean lose no digits, and a constant cell has a variance of zero.
    centres = {
        name: np.where(np.ptp(x, axis=1) > 0, x.mean(axis=1), x[:, 0]) for name, x in pilot.items()
    }
    sums = {name: np.zeros((2, BATCHES, len(x))) for name, x in centres.items()}
    fourth = {name: np.zeros(len(x)) for name, x in centres.items()}
    cuts, step = np.arange(BATCHES + 1) * count // BATCHES, max(8, CHUNK_VALUES // max(width, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        for batch, (first, end) in enumerate(pairwise(cuts)):
            for start in range(first, end, step):
                for name, x in values(slice(start, min(start + step, end))).items():
                    x = x - centres[name][:, None]
                    ones = np.ones(x.shape[1], x.dtype)
                    sums[name][0, batch] += x @ ones
                    x *= x
                    sums[name][1, batch] += x @ ones
                    fourth[name] += np.einsum("cd,cd->c", x, x)
        return {x: _finish(centres[x], sums[x], fourth[x], np.diff(cuts)) for x in centres}


def _finish(centre: np.ndarray, sums: np.ndarray, fourth: np.ndarray, sizes: np.ndarray) -> Moments:
    count = int(sizes.sum())
    first, second = sums.sum(axis=1) / count
    variance = (second - first**2).clip(0) * count / (count - 1)
    varies = variance > (1e-12 * centre) ** 2
    variance = np.where(varies, variance, 0.0)
    safe = np.where(varies, variance, np.inf)
    # Draws whose fourth powers overflow are as heavy-tailed as any can be.
    tails = np.nan_to_num((fourth / count - second**2) / safe / safe, nan=count).clip(0.1, count)
    weights = np.sqrt(sizes * BATCHES / (BATCHES - 1))[:, None]
    mean_noise = sums[0] / sizes[:, None] - first
    variance_noise = sums[1] / sizes[:, None] - second - 2 * first * mean_noise
    noises = (mean_noise / np.sqrt(safe), variance_noise / (safe * np.sqrt(tails)))
    scaled = (np.nan_to_num((weights * x).astype(np.float32), copy=False) for x in noises)
    return Moments(count, centre + first, variance, tails, *scaled)


def autocorrelation_times(noise: np.ndarray, least: float) -> np.ndarray:
    """Draws for each effective draw, by cell.

    A cell's own estimate is rough, so it is never taken below that of all the cells together.
    Batches that are correlated with the next are too short, and the estimate is raised for it.
    """
    own = (noise**2).mean(axis=0, dtype=float)
    if not own.any():
        return np.full(len(own), least)
    carried = np.clip((noise[1:] * noise[:-1]).mean(dtype=float) / own.mean(), 0, MOST_CARRY_OVER)
    times = np.maximum(own, own[own > 0].mean()) * (1 + carried) / (1 - carried)
    return np.maximum(times, least)


def unit_noise(noise: np.ndarray) -> np.ndarray:
    """The same instances of the noise, with a mean square of one in each cell that has any."""
    return noise / np.sqrt((noise**2).mean(axis=0)).clip(1e-20)
