"""Distances between an approximation q and a reference p, with their Monte Carlo noise.

Everything here takes plain arrays (cell, draw), with each chain's draws side by side and in order.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

LEVEL = 0.9
BLOCKS = 8
MIN_DRAWS = 64
MANY_CELLS = 50
TWO_SIDED = ("sd_ratio", "coverage")  # noise moves these either way: the floor is the ideal value
BIN_LEVELS = ndtr(np.linspace(-2.4, 2.4, 13))
CALIBRATION_BINS = 10

Metrics = Callable[[np.ndarray, np.ndarray], dict[str, float]]


class Score(NamedTuple):
    value: float
    mc_error: float = np.nan
    noise_floor: float = np.nan


def in_sds(draws: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The cells in which p varies, in units of its sds and in single precision, which sorts fast.

    Cells far from zero are centred so that no digits are lost. The others keep their point mass.
    """
    mean, sd = p.mean(axis=1), p.std(axis=1, ddof=1)
    varies, centre = sd > 1e-12 * np.abs(mean), np.where(np.abs(mean) > 100 * sd, mean, 0)
    scaled = (draws[varies] - centre[varies, None]) / sd[varies, None]
    return scaled.clip(-1e15, 1e15).astype(np.float32, order="C")


def marginal_metrics(q: np.ndarray, p: np.ndarray) -> dict[str, float]:
    """Scores over cells of draws that are already in units of the reference's sds."""
    q, p = np.sort(q, axis=1), np.sort(p, axis=1)
    spread = p.std(axis=1, ddof=1)
    ratios = q.std(axis=1, ddof=1)[spread > 0] / spread[spread > 0]
    lower, upper = _quantiles(q, np.array([1 - LEVEL, 1 + LEVEL]) / 2).T
    inside = (p >= lower[:, None]) & (p <= upper[:, None])
    return {
        "mean_error": np.abs(q.mean(axis=1) - p.mean(axis=1)).mean(),
        "sd_ratio": float(np.median(ratios)) if ratios.size else np.nan,
        "coverage": np.count_nonzero(inside) / p.size,
        "accuracy": _accuracy(q, p),
        "wasserstein": _wasserstein(q, p),
    }


def _quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return ordered.take((levels * ordered.shape[1]).astype(int), axis=1)


def _accuracy(q: np.ndarray, p: np.ndarray) -> float:
    """1 − ½∫|q − p| of sorted draws, over bins cut at quantiles of both. Zero is a bin alone."""
    atom = np.tile(np.array([-np.finfo(p.dtype).tiny, 0, np.inf], dtype=p.dtype), (len(p), 1))
    edges = np.sort(np.hstack([_quantiles(q, BIN_LEVELS), _quantiles(p, BIN_LEVELS), atom]))

    def cdf(ordered: np.ndarray) -> np.ndarray:
        counts = [x.searchsorted(at, "right") for x, at in zip(ordered, edges, strict=True)]
        return np.array(counts) / ordered.shape[1]

    return 1 - np.abs(np.diff(cdf(q) - cdf(p), prepend=0)).sum(axis=1).mean() / 2


def _wasserstein(q: np.ndarray, p: np.ndarray) -> float:
    """∫|Q⁻¹(u) − P⁻¹(u)| du of sorted draws, by the midpoint rule on the longer one's steps."""
    short, long = sorted((q, p), key=np.size)
    if short.size < long.size:
        short = _quantiles(short, (np.arange(long.shape[1]) + 0.5) / long.shape[1])
    return np.abs(short - long).mean()


def inclusion_metrics(q: np.ndarray, p: np.ndarray) -> dict[str, float]:
    """Scores of the inclusion probabilities that are the means of the draws."""
    q, p = q.mean(axis=1), p.mean(axis=1)
    in_bins = np.bincount(calibration_bins(q), weights=q - p)
    return {
        "mean_error": np.abs(q - p).mean(),
        "max_error": np.abs(q - p).max(),
        "calibration_error": np.abs(in_bins).sum() / len(q),
        "disagreement": ((q > 0.5) != (p > 0.5)).mean(),
        "overconfidence": ((np.abs(q - 0.5) > 0.49) & (np.abs(p - 0.5) < 0.4)).mean(),
    }


def calibration_bins(probabilities: np.ndarray) -> np.ndarray:
    return np.minimum((probabilities * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)


def split_noise(metrics: Metrics, draws: np.ndarray, *, shuffle: bool = False) -> dict[str, float]:
    """Each distance between two halves of `draws`, averaged over the pairings of their quarters.

    Shuffled halves differ as independent draws would, whatever the chains' autocorrelation.
    """
    if shuffle:
        draws = draws.take(np.random.default_rng(0).permutation(draws.shape[1]), axis=1)
    a, b, c, d = np.array_split(draws, 4, axis=1)
    pairings = [(a, b, c, d), (a, c, b, d), (a, d, b, c)]
    # Independent noise averages out over many cells, so one pairing is enough for them.
    pairings = pairings[: 1 if shuffle and len(draws) >= MANY_CELLS else 3]
    found = [metrics(np.hstack(x[:2]), np.hstack(x[2:])) for x in pairings]
    means = {name: np.mean([x[name] for x in found]) for name in found[0] if name not in TWO_SIDED}
    return {name: float(1 - x if name == "accuracy" else x) for name, x in means.items()}


class Scorer:
    """Scores approximations against one reference's draws p.

    With N effective draws in p and M in q, noise puts a distance ∝ √(1/N + 1/M) between them,
    and one ∝ √(4/N) between the halves of p. The floor is the second, rescaled to the first.
    """

    def __init__(self, metrics: Metrics, p: np.ndarray) -> None:
        self.metrics, self.p = metrics, p
        self.perfect, self.noise = metrics(p, p), split_noise(metrics, p)

    @cached_property
    def _independent_noise(self) -> dict[str, float]:
        return split_noise(self.metrics, self.p, shuffle=True)

    def matched_noise(self, q: np.ndarray, *, independent: bool) -> dict[str, float]:
        """The split noise that p would have with q's effective draws, which differ by metric."""
        inflation = dict.fromkeys(self.noise, 1.0)
        if not independent:
            ordered, shuffled = (split_noise(self.metrics, q, shuffle=x) for x in (False, True))
            inflation |= {name: ordered[name] / x for name, x in shuffled.items() if x > 0}
        fewer = np.sqrt(self.p.shape[1] / q.shape[1])
        return {name: x * fewer * inflation[name] for name, x in self._independent_noise.items()}

    def __call__(self, q: np.ndarray, q_noise: dict[str, float]) -> dict[str, Score]:
        """The scores of q. The errors come from scoring successive blocks of the draws apart."""
        pairs = zip(*(np.array_split(x, BLOCKS, axis=1) for x in (q, self.p)), strict=True)
        blocks = [self.metrics(*pair) for pair in pairs]
        scores = {}
        for name, value in self.metrics(q, self.p).items():
            error = np.std([block[name] for block in blocks], ddof=1) / np.sqrt(BLOCKS)
            noise = 0.0 if name in TWO_SIDED else np.hypot(self.noise[name], q_noise[name]) / 2
            floor = self.perfect[name] + (-noise if name == "accuracy" else noise)
            scores[name] = Score(value, error, floor)
        return scores


def pareto_k(log_ratios: np.ndarray) -> float:
    """The PSIS shape k̂ of the upper tail of the weights p/q, from ln p − ln q.

    This is Zhang and Stephens' estimate with the weak prior of Vehtari et al. It is written out
    because importing ArviZ 0.23 imports Matplotlib; the tests hold it equal to ArviZ's.
    """
    ordered = np.sort(log_ratios, axis=None)
    size = int(np.ceil(min(ordered.size / 5, 3 * np.sqrt(ordered.size))))
    if size < 5 or not np.isfinite(ordered[-1]):
        return np.nan
    weights = np.exp(ordered[-size - 1 :] - ordered[-1])
    excess = weights[1:] - weights[0]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if quartile < 1e-300:  # equal weights have no tail; weights that underflow are all tail
        return -np.inf if weights[0] > 1e-200 else np.inf
    points = 30 + int(np.sqrt(size))
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    best = softmax(size * (np.log(-grid / shapes) - shapes - 1)) @ grid
    return float((np.log1p(-best * excess).sum() + 5) / (size + 10))
