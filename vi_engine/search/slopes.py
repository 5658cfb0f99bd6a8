"""Each series' regression in a Gaussian form, from which the ELBO of a turn can be foreseen."""

import numpy as np

from vi_engine.kernels.turning import loosen
from vi_engine.sweep import State
from vi_engine.workspace import Workspace


def loose_gram(space: Workspace, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q⁻¹ for each group, and the diagonal of D and (Q⁻¹ + D)⁻¹ for each series.

    D is the slab's variance for an included state and zero for an excluded one.
    """
    path, inclusion = state.path, state.loadings.moments.inclusion
    return loosen(path.gram, path.transition, space.group, inclusion, space.ridge)


def shock_covariance(space: Workspace, state: State) -> np.ndarray:
    """Of the fitted shocks (r, r), which the model takes as unrelated."""
    residual = np.concatenate([space.identity, -state.dynamics.mean], axis=1)
    shocks = residual.dot(state.path.transition).dot(residual.T) / space.transitions
    shocks.flat[:: space.factors + 1] = state.dynamics.scale
    return shocks


class Slopes:
    """The m series with more values than states, as if their loadings had the prior N(0, σ² D).

    Freeing a set P of them from that prior gives the estimate (loose_PP)⁻¹ pull_P, with the
    covariance σ² ((loose_PP)⁻¹ − D_PP).

    Attributes:
        slack: (m, s), the diagonal of D.
        loose: (m, s, s), (Q⁻¹ + D)⁻¹.
        pull: (m, s), that times the least-squares loadings.
        precision: (m,), E 1/σ².
        counts: (s,), the expected number of loadings on each state.
    """

    def __init__(self, space: Workspace, state: State) -> None:
        moments, cross, kept = state.loadings.moments, state.path.cross, space.counts > space.states
        spread, slack, loose = loose_gram(space, state)
        spread, self.slack, self.loose = spread[space.group[kept]], slack[kept], loose[kept]
        self.pull = (self.loose @ spread @ cross[kept, :, None])[:, :, 0]
        self.precision = ((space.df + (cross * moments.linear).sum(axis=1)) / space.squares)[kept]
        self.slab, self.counts = space.slab[kept], moments.inclusion.sum(axis=0)
        self.log_in, self.log_out = state.rates.log_in[kept], state.rates.log_out[kept]
