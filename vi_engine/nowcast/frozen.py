"""The factors given any vintage of the data, with the parameters held as fitted."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.kernels import banded, windows
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.model.transition import continue_path
from vi_engine.nowcast import weighted
from vi_engine.posterior.predict import observed_periods, resized
from vi_engine.updates.dynamics import Dynamics, gather
from vi_engine.updates.path import natural_parameters
from vi_engine.workspace import Workspace


class Frozen(ABC):
    """The mean of q(F) for `problem`, which has the series and standardisation of `fitted`.

    Uncertainty about Φ enters q(F) as a pull towards zero in every period. That is right where
    the fit had data, but beyond them it would shrink each forecast by the length of the horizon.
    So later periods follow the mean of Φ alone, and adding empty ones changes nothing.

    Attributes:
        shock_weight: (L − order, r), the relative precision of each shock.
        pulled: (L − order,), True in the rows that uncertainty about Φ pulls.
    """

    mean: np.ndarray  # (L, r)

    def __init__(self, fitted: Problem, q: Approximation, problem: Problem) -> None:
        self.problem, self.q, self.known = problem, q, observed_periods(problem)
        seen = fitted.panel.data.index[: observed_periods(fitted)]
        shared = np.flatnonzero(problem.panel.data.index[: self.known].isin(seen))
        rows = np.arange(problem.shapes.order - problem.presample, len(problem.panel.values))
        self.pulled = rows <= shared.max(initial=-1)
        self.shock_weight = np.ones((len(rows), problem.model.factors))

    @abstractmethod
    def solve(self, shift: np.ndarray) -> np.ndarray:
        """The inverse of the mean's precision times `shift`, as a path (L, r)."""

    def signal(self, path: np.ndarray) -> np.ndarray:
        """μ + b′F (periods, n) at the mean parameters."""
        return self.problem.common(path, self.q.loading_mean) + weighted.intercepts(self.q)

    def forecast(self, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors (periods, r), and the standardised series, data where there are any."""
        problem, q = self.problem, self.q
        shocks = np.zeros((periods - self.known, problem.model.factors))
        path = continue_path(self.mean[: problem.presample + self.known], q.transition_mean, shocks)
        signal, data = self.signal(path), resized(problem.panel.values, periods)
        values = np.where(np.isnan(data), signal, data)
        if problem.model.error_lags:
            errors = weighted.filling(problem, q, periods) @ (values - signal).ravel()
            values = signal + errors.reshape(signal.shape)
        return path[problem.presample :], values

    def dynamic_energy(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """(r,): the part of one′ P other that each factor's equation gives, for two paths."""
        problem, q = self.problem, self.q
        past = [problem.lagged_states(x) for x in (one, other)]
        shocks = [
            x[problem.shapes.order :] - lagged @ q.transition_mean.T
            for x, lagged in zip((one, other), past, strict=True)
        ]
        pull = ((past[0] @ q.transition_covariance) * past[1]).sum(axis=2).T * self.pulled[:, None]
        return (self.shock_weight * (shocks[0] * shocks[1] / q.shock_scale + pull)).sum(axis=0)


class Independent(Frozen):
    """With the paper's errors the precision is the engine's band."""

    def __init__(self, fitted: Problem, q: Approximation, problem: Problem) -> None:
        super().__init__(fitted, q, problem)
        space = Workspace(problem)
        dynamics = Dynamics.known(q.transition_mean, q.shock_scale)
        potentials = gather(space, q.weighted_mean, q.weighted_square, dynamics)
        self.factor, shift = natural_parameters(space, potentials)
        pull = q.transition_covariance.sum(axis=0)
        windows.add_to_each(self.factor, pull, space.order - 1, self.pulled.sum(), space.factors)
        banded.factorize(self.factor, space.factors)
        self.mean = self.solve(shift)

    def solve(self, shift: np.ndarray) -> np.ndarray:
        r = self.problem.model.factors
        return banded.solve(self.factor, shift, r).reshape(-1, r)

    def paths(self, count: int, first: int, rng: np.random.Generator) -> np.ndarray:
        """Draws (count, L − first, r) of the path without its `first` rows."""
        r = self.problem.model.factors
        normal = rng.standard_normal((self.mean[first:].size, count))
        banded.colour(self.factor[first * r :], normal, r)
        return self.mean[first:] + normal.T.reshape(count, -1, r)


class Weighted(Frozen):
    """With real errors, at the weights that `q` has for the cells and shocks of `problem`.

    Attributes:
        cells: The precision, over all cells (period, series), of the observed errors.
    """

    def __init__(self, fitted: Problem, q: Approximation, problem: Problem) -> None:
        super().__init__(fitted, q, problem)
        assert q.shock_weight is not None
        rows = problem.presample - problem.shapes.order + self.known
        self.shock_weight[:rows] = q.shock_weight[:rows]
        self.cells = weighted.error_precision(problem, q)
        data, shift = weighted.data_terms(problem, q, self.cells)
        dynamics = weighted.dynamic_terms(problem, q, self.shock_weight, self.pulled)
        self.precision = scipy.sparse.csc_array(data + dynamics)
        self.mean = self.solve(shift)

    @cached_property
    def _factor(self) -> Any:
        from scipy.sparse.linalg import splu

        # A gap ties the periods at its two ends, so there is no narrow band.
        return splu(self.precision, "NATURAL", 0.0, options={"SymmetricMode": True})

    def solve(self, shift: np.ndarray) -> np.ndarray:
        return self._factor.solve(shift).reshape(-1, self.problem.model.factors)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_factor"}


def freeze(fitted: Problem, q: Approximation, problem: Problem) -> Frozen:
    """`Frozen`, for a `q` whose weights are those of `problem`."""
    return (Weighted if error_options(problem.model) else Independent)(fitted, q, problem)
