"""q(Φ, Σ_u): one conjugate regression for each factor's equation."""

from dataclasses import dataclass

import numpy as np

from vi_engine.path import Path
from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Dynamics:
    """φ_j | σ²_j ~ N(mean_j, σ²_j covariance_j) and σ²_j ~ scaled inverse χ²(df_j, scale_j)."""

    mean: np.ndarray  # (r, s)
    covariance: np.ndarray  # (r, s, s)
    df: np.ndarray  # (r,)
    scale: np.ndarray  # (r,)

    def precision(self) -> np.ndarray:
        """E Σ_j (f_jt − φ_j′F_{t−1})²/σ²_j, as a matrix over (f_t, F_{t−1})."""
        r = len(self.mean)
        matrix = point_precision(self.mean, self.scale)
        matrix[r:, r:] += self.covariance.sum(axis=0)
        return matrix


def point_precision(transition: np.ndarray, shock_variance: np.ndarray) -> np.ndarray:
    """The same matrix for known Φ (r, s) and shock variances (r,)."""
    residual = np.concatenate([np.eye(len(transition)), -transition], axis=1)
    return np.dot(residual.T / shock_variance, residual)


def update_dynamics(space: Workspace, path: Path) -> tuple[Dynamics, float]:
    """The optimal q(Φ, Σ_u), and E[ln p(F, Φ, Σ_u) − ln q(Φ, Σ_u)] there."""
    r, hyper = space.factors, space.hyper
    cross = path.transition[:r, r:]
    precision = path.transition[r:, r:] + space.transition_precision
    covariance = np.linalg.inv(precision)
    mean = (covariance @ cross[:, :, None])[:, :, 0]
    residual = hyper.shock_df * hyper.shock_scale + path.transition.diagonal()[:r]
    residual -= (mean * cross).sum(axis=1)
    df = hyper.shock_df + space.transitions
    misfit = np.linalg.slogdet(precision)[1].sum() + df @ np.log(residual)
    misfit += np.vdot(space.initial_precision, path.initial)
    bound = space.dynamics_constant + space.initial_constant - misfit / 2
    return Dynamics(mean, covariance, df, residual / df), float(bound)
