"""q(Φ, Σ_u): one conjugate regression for each factor's equation."""

from dataclasses import dataclass

import numpy as np

from vi_engine.kernels.transition import regress_transitions, transition_precision
from vi_engine.updates.path import Path
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Dynamics:
    """φ_j | σ²_j ~ N(mean_j, σ²_j covariance_j) and σ²_j ~ scaled inverse χ²(df_j, scale_j)."""

    mean: np.ndarray  # (r, v)
    covariance: np.ndarray  # (r, v, v)
    df: np.ndarray  # (r,)
    scale: np.ndarray  # (r,)

    def precision(self) -> np.ndarray:
        """E Σ_j (f_jt − φ_j′F_{t−1})²/σ²_j, as a matrix over (f_t, F_{t−1})."""
        return transition_precision(self.mean, self.covariance, self.scale)


def point_precision(transition: np.ndarray, shock_variance: np.ndarray) -> np.ndarray:
    """The same matrix for known Φ (r, v) and shock variances (r,)."""
    r, v = transition.shape
    return transition_precision(transition, np.zeros((r, v, v)), shock_variance)


def update_dynamics(space: Workspace, path: Path) -> tuple[Dynamics, float]:
    """The optimal q(Φ, Σ_u), and E[ln p(F, Φ, Σ_u) − ln q(Φ, Σ_u)] there."""
    mean, covariance, scale, misfit = regress_transitions(
        path.transition, space.transition_precision, space.shock_squares, space.shock_df
    )
    misfit += np.vdot(space.initial_precision, path.initial)
    bound = space.dynamics_constant + space.initial_constant - misfit / 2
    return Dynamics(mean, covariance, space.shock_df, scale), float(bound)
