"""Grades for the typical and the worst of a set of cells, which allow for Monte Carlo noise.

An error is good only if the draws show it to be within its limit, and rough or poor only if they
show it to be beyond. Otherwise it is undecided.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .metrics import Score
from .moments import Moments, autocorrelation_times, unit_noise

GRADES = ("good", "undecided", "rough", "poor")  # from best to worst
BLAME = ("rough", "poor")


class Limits(NamedTuple):
    """The largest error that is still good, and still rough, of the typical and the worst cell."""

    typical: tuple[float, float]
    worst: tuple[float, float]


MEAN_ERROR = Limits((0.1, 0.3), (0.3, 0.6))  # in the reference's sds
SD_ERROR = Limits((0.1, 0.25), (0.2, 0.4))  # one minus the smaller sd over the larger
INCLUSION_ERROR = Limits((0.02, 0.05), (0.1, 0.25))
DOUBTFUL_INCLUSION_ERROR = Limits((0.05, 0.15), INCLUSION_ERROR.worst)

# In standard errors. To be good every cell must pass, so that test needs no allowance for their
# number. One cell is enough for blame, so that test has Bonferroni's.
TO_PASS = 2.0
TO_BLAME = 3.0
WORST_CELL_LEVEL = 0.005
FOLDED = np.sqrt(2 / np.pi)  # E|N(0, 1)|


@dataclass(frozen=True)
class Mark:
    """A score and its grade.

    Attributes:
        needed: The draws of the approximation and of the reference that should decide the grade.
        cell: Which of the cells is the worst.
        outdone: Another cell has a larger error, but one that noise can explain.
    """

    score: Score
    grade: str
    needed: tuple[float, float]
    cell: int | None = None
    outdone: bool = False


def worst_grade(grades: Iterable[str]) -> str:
    return max(grades, key=GRADES.index)


@dataclass(frozen=True, eq=False)
class Pair:
    """The same cells under an approximation q and the reference p.

    Attributes:
        least_time: The least autocorrelation time of q's draws, or None if they are independent.
            A cell that q holds constant cannot show its own.
    """

    q: Moments
    p: Moments
    least_time: float | None

    def __getitem__(self, cells: np.ndarray) -> "Pair":
        return Pair(self.q[cells], self.p[cells], self.least_time)

    def means(self, unit: np.ndarray, q_variance: np.ndarray, limits: Limits) -> tuple[Mark, Mark]:
        """The average and the worst distance between means, in `unit`s.

        A draw of q is taken to have `q_variance`: a few draws may all miss a rare value.
        """
        q, p = self.q, self.p
        of_q, of_p = self._inverse_sizes(q.mean_noise, p.mean_noise)
        of_q, of_p = np.sqrt(of_q * q_variance) / unit, np.sqrt(of_p * p.variance) / unit
        signed, error = (q.mean - p.mean) / unit, np.hypot(of_q, of_p)
        gaps, noise = np.abs(signed), self._noise(of_q, q.mean_noise, of_p, p.mean_noise)

        # Noise can only raise the expected distance, and by no more than the floor.
        value, floor = gaps.mean(), FOLDED * error.mean()
        spread = np.abs(signed + noise).mean(axis=1).std(ddof=1)
        spread = max(spread, np.sqrt(1 - FOLDED**2) * np.linalg.norm(error) / len(error))
        low, high = value - floor - TO_BLAME * spread, value + TO_PASS * spread
        reach, good = floor + TO_BLAME * spread, limits.typical[0]
        needed = self._needed(value - floor, reach, good, of_q.mean(), of_p.mean())
        typical = Mark(
            Score(value, spread, floor), _grade(low, value, high, limits.typical), needed
        )

        sure, usual = _extremes(len(gaps))
        lows, noisiest = gaps - sure * error, error.argmax()
        cell, grade = _worst(lows, gaps, gaps + TO_PASS * error, limits.worst)
        left, reach = (gaps - usual * error).max(), (usual + TO_PASS) * error[noisiest]
        needed = self._needed(left, reach, limits.worst[0], of_q[noisiest], of_p[noisiest])
        score = Score(gaps[cell], error[cell], usual * np.sqrt(np.mean(error**2)))
        return typical, Mark(score, grade, needed, cell, gaps[cell] < gaps.max())

    def sds(self) -> tuple[Mark, Mark]:
        """The median and the worst ratio of sds. The reference must vary in every cell.

        The errors are relative errors of variances, which grow with the tails. A sample is too
        narrow when it misses the reference's tails, and too wide when it meets one of its own.
        """
        q, p = self.q, self.p
        of_q, of_p = self._inverse_sizes(q.variance_noise, p.variance_noise)
        of_p, missing = np.sqrt(of_p * p.tails), np.sqrt(of_q * p.tails)
        ratios = np.sqrt(q.variance / p.variance)
        of_q = np.where(ratios > 1, np.sqrt(of_q * np.maximum(q.tails, p.tails)), missing)
        error, gaps = np.hypot(of_q, of_p), _sd_error(ratios)

        # A median is √(π/2) times as noisy as a mean, and skewed estimates bias it.
        value, middle = np.median(ratios), np.median(error)
        shares = np.minimum(1, middle / error)  # the noisiest cells hardly move it
        noise = self._noise(of_q * shares, q.variance_noise, of_p * shares, p.variance_noise)
        spread = max(noise.mean(axis=1).std(ddof=1), middle / np.sqrt(len(error))) / FOLDED
        spread, bias = min(spread, middle), middle**2
        low = _sd_bounds(value, bias + TO_BLAME * spread)[0]
        high = _sd_bounds(value, bias + TO_PASS * spread)[1]
        gap, reach = float(_sd_error(value)), (bias + TO_BLAME * spread) / 2
        sides = np.median(of_q), np.median(of_p)
        needed = self._needed(gap - (bias + spread) / 2, reach, SD_ERROR.typical[0], *sides)
        grade = _grade(float(low), gap, float(high), SD_ERROR.typical)
        typical = Mark(Score(value, value * spread / 2, 1.0), grade, needed)

        sure, usual = _extremes(len(gaps))
        lows, highs = _sd_bounds(ratios, sure * error)[0], _sd_bounds(ratios, TO_PASS * error)[1]
        (cell, grade), noisiest = _worst(lows, gaps, highs, SD_ERROR.worst), error.argmax()
        left, reach = _sd_bounds(ratios, usual * error)[0].max(), (usual + TO_PASS) / 2
        sides = of_q[noisiest], of_p[noisiest]
        needed = self._needed(left, reach * error[noisiest], SD_ERROR.worst[0], *sides)
        score = Score(ratios[cell], ratios[cell] * error[cell] / 2, 1.0)
        return typical, Mark(score, grade, needed, cell, gaps[cell] < gaps.max())

    def _inverse_sizes(self, q_noise: np.ndarray, p_noise: np.ndarray) -> tuple[np.ndarray, ...]:
        """One over the effective number of draws in each cell, of q and of p."""
        of_p = autocorrelation_times(p_noise, 1.0)
        of_q = np.ones(len(of_p))
        if self.least_time is not None:
            of_q = autocorrelation_times(q_noise, self.least_time)
            of_q = np.where(self.q.variance > 0, of_q, np.maximum(of_q, of_p))
        return of_q / self.q.count, of_p / self.p.count

    @staticmethod
    def _noise(of_q: np.ndarray, q: np.ndarray, of_p: np.ndarray, p: np.ndarray) -> np.ndarray:
        # In reverse, or a sample that was made from the reference's own draws would cancel it.
        return of_q * unit_noise(q)[::-1] - of_p * unit_noise(p)

    def _needed(
        self, error: float, reach: float, limit: float, of_q: float, of_p: float
    ) -> tuple[float, float]:
        """The draws of q and of p with which noise, now of this `reach`, would clear the limit."""
        room = max(abs(limit - max(error, 0)), limit / 4)
        if not (reach > 0 and of_q + of_p > 0):
            return self.q.count, self.p.count
        allowed = min((room / reach) ** 2, 1) / 1.5 * (of_q**2 + of_p**2)
        for_p = min(of_p**2, allowed / 2 if of_q else allowed)
        more_q = of_q**2 / (allowed - for_p) if of_q else 1.0
        return self.q.count * max(more_q, 1), self.p.count * (of_p**2 / for_p if of_p else 1)


def _grade(low: float, value: float, high: float, limits: tuple[float, float]) -> str:
    if low > limits[0]:
        return "poor" if value > limits[1] else "rough"
    return "good" if high <= limits[0] else "undecided"


def _worst(
    lows: np.ndarray, gaps: np.ndarray, highs: np.ndarray, limits: tuple[float, float]
) -> tuple[int, str]:
    """The worst of the cells that are surely beyond the limit, or else of all, and the grade."""
    beyond = lows > limits[0]
    cell = int(np.where(beyond, gaps, -1).argmax() if beyond.any() else gaps.argmax())
    return cell, _grade(lows[cell], gaps[cell], highs.max(), limits)


def _extremes(cells: int) -> tuple[float, float]:
    """The largest of so many |N(0, 1)|: one that is seldom passed, and about the usual one."""
    return -ndtri(WORST_CELL_LEVEL / cells / 2), -ndtri(0.22 / cells)


def _sd_error(ratios: np.ndarray) -> np.ndarray:
    return 1 - np.minimum(ratios, 1 / np.maximum(ratios, 1))


def _sd_bounds(ratios: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most error of sds, if the ratio of variances has this relative margin."""
    kept, slack = 1 - _sd_error(ratios), np.sqrt(np.maximum(1 - margin, 0))
    low = np.where(kept < slack, 1 - kept / np.maximum(slack, 1e-300), 0.0)
    return low, 1 - kept * slack
