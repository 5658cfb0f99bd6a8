"""The factors given any vintage of the data, with the parameters held as fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vi_engine.approximation import Approximation
from vi_engine.kernels import banded, windows
from vi_engine.model.problem import Problem
from vi_engine.posterior.predict import observed_periods
from vi_engine.updates.dynamics import point_precision
from vi_engine.updates.path import gather, natural_parameters
from vi_engine.workspace import Workspace


class Frozen:
    """q(F) for standardised `values` (periods, n), which may run beyond the fitted sample.

    Uncertainty about Φ enters q(F) as a pull towards zero in every period. That is right where
    the fit had data, but beyond them it would shrink each forecast by the length of the horizon.
    So later periods follow the mean of Φ alone, and adding empty ones changes nothing.
    """

    def __init__(self, fitted: Problem, q: Approximation, values: np.ndarray) -> None:
        panel = replace(
            fitted.panel, values=values, data=pd.DataFrame(values, columns=fitted.panel.series)
        )
        self.space = space = Workspace(replace(fitted, panel=panel))
        transition = point_precision(q.transition_mean, q.shock_scale)
        potentials = gather(space, q.weighted_mean, q.weighted_square, transition)
        self.factor, shift = natural_parameters(space, potentials)
        pull = q.transition_covariance.sum(axis=0)[None]
        fitted_transitions = space.presample - space.order + observed_periods(fitted)
        windows.add_windows(self.factor, pull, space.order - 1, fitted_transitions, space.factors)
        banded.factorize(self.factor, space.factors)
        self.mean = self.solve(shift)

    def solve(self, shift: np.ndarray) -> np.ndarray:
        """The covariance of the path times `shift`, as a path (L, r)."""
        r = self.space.factors
        return banded.solve(self.factor, shift, r).reshape(-1, r)


def point_forecast(problem: Problem, q: Approximation, steps: int) -> np.ndarray:
    """The standardised common component (T + steps, n), run forward at the mean of Φ."""
    values = np.pad(problem.panel.values, ((0, steps), (0, 0)), constant_values=np.nan)
    return problem.common(Frozen(problem, q, values).mean, q.loading_mean)
