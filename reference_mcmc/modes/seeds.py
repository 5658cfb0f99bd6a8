"""Factors that a set of series might share: the starts from which modes are sought.

The heaviest mode can have a tiny basin. A few closely correlated series, or one very persistent
series, pay more evidence than many weakly correlated ones, and no random blend of all series starts
near them. So the starts are single series, tight clusters and blends, ranked by a cheap static
factor analysis. `rows` (n, T) have zeros in their gaps and a mean square of one elsewhere.
"""

from dataclasses import dataclass

import numpy as np

BEST_SERIES, RANDOM_SERIES, BLENDS = 8, 4, 4
CLUSTER_SIZES = (2, 4)
EM_STEPS = 12
ANALYSED, SINGLE = 4, 2  # how many starts of each kind are offered
SAME_FACTOR = 0.95  # the correlation above which two starts count as one
BLOCK = 512


@dataclass(frozen=True, eq=False)
class Series:
    """What is left of the series for one factor to explain."""

    rows: np.ndarray  # (n, T)
    mask: np.ndarray  # (n, T), 1.0 where observed
    cost: np.ndarray  # (n,): the nats that a loading costs

    @classmethod
    def of(cls, residuals: np.ndarray, observed: np.ndarray, inclusion: np.ndarray) -> "Series":
        counts = observed.sum(axis=1)
        usable = (inclusion > 0) & (counts > 1) & residuals.any(axis=1)
        rows, counts, chance = residuals[usable], counts[usable], inclusion[usable].clip(max=0.99)
        rows = rows / np.abs(rows).max(axis=1, keepdims=True)
        rows *= np.sqrt(counts / (rows**2).sum(axis=1))[:, None]
        cost = np.log(2 * counts) / 2 - np.log(chance / (1 - chance))
        return cls(rows, observed[usable].astype(float), cost)


def _gain(correlation: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The log likelihood that a regression with this correlation gains."""
    return -count / 2 * np.log(1 - np.minimum(correlation**2, 1) + 1 / count.clip(1))


def _persistence(rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """What each row gains from being predicted by its last observed value."""
    last = np.maximum.accumulate(np.where(mask > 0, np.arange(rows.shape[1]), 0), axis=1)
    before, now = np.take_along_axis(rows, last, axis=1)[:, :-1] * mask[:, 1:], rows[:, 1:]
    sizes = np.sqrt((before**2).sum(axis=1) * (now**2).sum(axis=1)).clip(1e-300)
    return _gain((before * now).sum(axis=1) / sizes, mask.sum(axis=1))


def _correlations(series: Series, which: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """(which, n): correlations with every series `lag` periods later, and what they gain."""
    end = series.rows.shape[1] - lag
    own, seen = series.rows[which, :end], series.mask[which, :end]
    others, mask = series.rows[:, lag:], series.mask[:, lag:]
    sizes = np.sqrt((own**2 @ mask.T) * (seen @ (others**2).T)).clip(1e-300)
    correlation = own @ others.T / sizes
    gain = (_gain(correlation, seen @ mask.T) - series.cost).clip(0)
    gain[np.arange(len(which)), which] = 0
    return correlation, gain


def _promise(series: Series, lags: int) -> np.ndarray:
    """(3, n): what a factor equal to each series gains in all, from its closest, and by itself."""
    own, parts = _persistence(series.rows, series.mask), []
    for which in np.array_split(np.arange(len(own)), len(own) // BLOCK + 1):
        gain = np.max([_correlations(series, which, lag)[1] for lag in range(lags + 1)], axis=0)
        parts.append([gain.sum(axis=1), gain.max(axis=1)])
    total, closest = np.concatenate(parts, axis=1)
    return np.stack([total + own, closest, own])


def _clusters(series: Series, which: np.ndarray) -> np.ndarray:
    """The sum of each chosen series and its closest neighbours, for each size of cluster."""
    correlation, gain = _correlations(series, which, 0)
    closeness = gain + np.abs(correlation)
    closeness[np.arange(len(which)), which] = np.inf
    ranks = np.argsort(np.argsort(-closeness, axis=1), axis=1)
    return np.vstack([np.sign(correlation) * (ranks < k) @ series.rows for k in CLUSTER_SIZES])


def _analyse(series: Series, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sparse one-factor analysis from each of `scores` (K, T): means, variances and gains."""
    rows, mask, counts = series.rows, series.mask, series.mask.sum(axis=1)
    variance = np.zeros(scores.shape)
    for _ in range(EM_STEPS):
        second = scores**2 + variance
        size = np.sqrt(second.mean(axis=1, keepdims=True)).clip(1e-100)
        cross, gram = scores / size @ rows.T, (second / size**2 @ mask.T).clip(1e-9)
        correlation = cross / np.sqrt(gram * counts)
        gain = _gain(correlation, counts) - series.cost
        # Weak loadings are damped and not cut, or a start far from its factor would die at once.
        kept = 0.1 + 0.9 / (1 + np.exp(-gain.clip(-30, 30)))
        loadings = kept * cross / gram
        noise = (1 - kept * correlation**2).clip(0) + 1 / counts
        variance = 1 / (1 + loadings**2 / noise @ mask)
        scores = variance * (loadings / noise @ rows)
    total = gain.clip(0).sum(axis=1) + np.log(variance).sum(axis=1) / 2
    return scores, variance, total + _persistence(scores, 1.0 * (variance < 1))


def _filled(scores: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    """`scores` with its gaps bridged, as zeros hide persistence. Its sign may be unknown too."""
    periods = np.arange(len(scores))
    signs: list[np.ndarray] = [np.ones(len(scores))]
    if (seen[1:] & seen[:-1]).sum() < seen.sum() / 4:
        signs.append((-1.0) ** periods)
    return [x * np.interp(periods, periods[seen], (x * scores)[seen]) for x in signs]


def _distinct(
    scores: np.ndarray, order: np.ndarray, taken: list[np.ndarray], most: int
) -> list[int]:
    """The first `most` of `order` that are unlike each other and those `taken`, which they join."""
    chosen: list[int] = []
    for k in order:
        if len(chosen) < most and (length := np.linalg.norm(scores[k])) > 0:
            unit = scores[k] / length
            if all(abs(unit @ other) < SAME_FACTOR for other in taken):
                chosen.append(int(k))
                taken.append(unit)
    return chosen


def starts(series: Series, lags: int, rng: np.random.Generator) -> list[np.ndarray]:
    """A few different factors (T,) of about unit size, the most promising first."""
    count, periods = series.rows.shape
    if not count:
        return []
    ranked = np.argsort(-_promise(series, min(lags, periods - 2)), axis=1)
    which = np.r_[ranked[0, :BEST_SERIES], ranked[1, : BEST_SERIES // 2], ranked[2, :2]]
    which = np.unique(np.r_[which, rng.permutation(count)[:RANDOM_SERIES]])
    blends = rng.standard_normal((BLENDS, periods)) @ series.rows.T @ series.rows
    scores, variance, gain = _analyse(series, np.vstack([_clusters(series, which), blends]))
    found = []
    for k in _distinct(scores, np.argsort(-gain), [], ANALYSED):
        draw = scores[k] + np.sqrt(variance[k]) * rng.standard_normal(periods) / 2
        found += _filled(draw, variance[k] < 1) if (variance[k] < 1).any() else []
    for i in _distinct(series.rows, ranked[::2].T.ravel(), [], SINGLE):
        found += _filled(series.rows[i], series.mask[i] > 0)
    return found
