"""Learned inclusion rates, integrated out of each indicator's prior odds."""

import numpy as np
import scipy

from vi_engine.correction.equations import MOST_FEEDBACK
from vi_engine.workspace import Workspace


class RateResponse:
    """How the rates (s,) and the indicators (n, s) answer each other at the optimum.

    A rate's log odds has the variance v under q, and moves the expected count of its indicators by
    S = Σ_i E z (1 − E z). So a change in the count comes back multiplied by vS, again and again.
    """

    def __init__(self, space: Workspace, shape: np.ndarray, inclusion: np.ndarray) -> None:
        self.active, self.shape = (space.counts > 0)[:, None], shape
        self.prior = np.array(space.hyper.rate_shape)[:, None, None]
        self.inclusion = inclusion * self.active
        self.variance, doubt = (
            scipy.special.polygamma(1, shape).sum(axis=0),
            inclusion * (1 - self.inclusion),
        )
        self.doubt = doubt * self.active
        self.feedback = self.variance * self.doubt.sum(axis=0)

    def log_odds(self) -> np.ndarray:
        """ln(a + k)/(b + n − 1 − k), with k the others' count had this series not been seen."""
        others = np.minimum(self.feedback - self.variance * self.doubt, MOST_FEEDBACK)
        echo = (self.inclusion - self.shape[0] / self.shape.sum(axis=0)) * others / (1 - others)
        own = np.stack([self.inclusion + echo, 1 - self.inclusion - echo])
        shapes = np.maximum(self.shape[:, None] - own, self.prior)
        return np.log(shapes[0] / shapes[1])

    def further_log_odds(self, corrected: np.ndarray) -> np.ndarray:
        """What follows for the log odds (s,) once the indicators have moved to `corrected`."""
        change = (corrected * self.active - self.inclusion).sum(axis=0)
        change /= 1 - np.minimum(self.feedback, MOST_FEEDBACK)
        moved = np.maximum(self.shape + np.stack([change, -change]), self.prior[:, 0])
        logs = scipy.special.digamma(moved + 0.5) - scipy.special.digamma(self.shape + 0.5)
        return logs[0] - logs[1]


def mean_rates(space: Workspace, inclusion: np.ndarray) -> np.ndarray:
    """E β (s,), given the inclusion probabilities (n, s) of the series that have data."""
    assert space.hyper.rate_shape is not None
    (first, second), active = space.hyper.rate_shape, space.counts > 0
    return (first + inclusion[active].sum(axis=0)) / (first + second + active.sum())
