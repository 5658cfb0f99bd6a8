"""q(Φ, Σ_u): one conjugate regression for each factor's equation."""

from dataclasses import dataclass

import numpy as np

from vi_engine.kernels.transition import gather_potentials, regress_transitions
from vi_engine.updates.path import Path, Potentials
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Dynamics:
    """φ_j | σ²_j ~ N(mean_j, σ²_j covariance_j) and σ²_j ~ scaled inverse χ²(df_j, scale_j)."""

    mean: np.ndarray  # (r, v)
    covariance: np.ndarray  # (r, v, v)
    df: np.ndarray  # (r,)
    scale: np.ndarray  # (r,)

    @classmethod
    def known(cls, transition: np.ndarray, shock_variance: np.ndarray) -> "Dynamics":
        """Certain values of Φ (r, v) and of the shock variances (r,)."""
        r, v = transition.shape
        return cls(transition, np.zeros((r, v, v)), np.full(r, np.inf), shock_variance)

    @classmethod
    def blank(cls, space: Workspace) -> "Dynamics":
        """Room for a kernel's results."""
        r, v = space.factors, space.predictors
        return cls(np.empty((r, v)), np.empty((r, v, v)), space.shock_df, np.empty(r))


def gather(space: Workspace, linear: np.ndarray, quadratic: np.ndarray, q: Dynamics) -> Potentials:
    """The potentials of `q` and of each series' own terms, (n, s) and (n, s, s)."""
    arrays = (linear, quadratic, q.mean, q.covariance, q.scale)
    linear, quadratic, *own = map(np.ascontiguousarray, arrays)
    potentials = Potentials(space)
    gather_potentials(linear, quadratic, space.group, *own, potentials.vector)
    return potentials


def update_dynamics(space: Workspace, path: Path) -> tuple[Dynamics, float]:
    """The optimal q(Φ, Σ_u), and E[ln p(F, Φ, Σ_u) − ln q(Φ, Σ_u)] there."""
    q, prior = Dynamics.blank(space), (space.transition_precision, space.shock_squares)
    misfit = regress_transitions(path.transition, *prior, q.df, q.mean, q.covariance, q.scale)
    misfit += np.add.reduce(space.initial_precision * path.initial, axis=None)
    bound = space.dynamics_constant + space.initial_constant - misfit / 2
    return q, float(bound)
