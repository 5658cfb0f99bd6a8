"""Longer steps than coordinate ascent takes. The caller keeps one only if the ELBO rises."""

import numpy as np

from vi_engine.kernels.transition import best_scales
from vi_engine.path import Path, Potentials
from vi_engine.sweep import State
from vi_engine.workspace import Workspace

MEMORY = 8
FIRST_REACH, LONGEST_REACH = 4.0, 3000.0


def rescaled_potentials(space: Workspace, state: State) -> Potentials:
    """The next potentials, after moving each factor to its best scale (parameter expansion).

    Multiplying a factor by c, and dividing what multiplies it, leaves the likelihood alone. The
    ELBO changes by a ln c − b/(2c²) − d c²/2: a counts Jacobians, b sums the prior's penalties on
    loadings, transitions and the shock variance, and d is the penalty on the initial state.
    """
    r, moments, dynamics = space.factors, state.loadings.moments, state.dynamics
    if space.correlated:
        penalty = np.einsum("ikm,ikm->k", moments.quadratic, space.slab_precision)
    else:
        penalty = np.einsum("ikk,ik->k", moments.quadratic, 1 / space.slab)
    shrink = best_scales(
        space.depth - space.states - space.hyper.shock_df,
        space.shock_squares / dynamics.scale,
        state.path.initial * space.initial_precision,
        moments.inclusion,
        penalty,
        dynamics.mean,
        dynamics.covariance,
        dynamics.scale,
        space.transition_precision,
    )
    both = shrink[:, None] * shrink

    potentials = state.potentials(space)
    potentials.linear *= shrink[r:]
    potentials.quadratic *= both[r:, r:]
    potentials.transition *= both
    return potentials


class Extrapolation:
    """Newton steps within the span of the last few sweeps.

    A sweep takes the potentials x to G(x), and G(x) − x is the ELBO's natural gradient. Between two
    sweeps the path's moments change by Δm ≈ (Fisher information) Δx. So Δm′Δx, Δm′(G − x) and
    −Δm′Δ(G − x) are the metric, gradient and curvature in that span, at no further cost. Along a
    direction of relative curvature κ, plain ascent needs 1/κ sweeps. The step goes that far at
    once, but no further than `reach` sweeps would, which also carries it uphill off a saddle.
    """

    def __init__(self, size: int) -> None:
        self.changes = np.empty((4, MEMORY, size))  # of x, G − x, m and G
        self.metric, self.curvature = np.zeros((2, MEMORY, MEMORY))
        self.last: np.ndarray | None = None
        self.count, self.reach = 0, FIRST_REACH

    def retreat(self) -> None:
        """Start afresh, and more warily, after a step that lowered the ELBO."""
        self.last, self.count, self.reach = None, 0, max(self.reach / 6, 1.0)

    def interrupt(self) -> None:
        """Keep what is known of the curvature, but do not compare the next sweep with the last."""
        self.last = None

    def propose(self, source: Potentials, image: Potentials, path: Path) -> np.ndarray | None:
        """A point beyond `image` = G(`source`), or None while there is too little to go on."""
        point = np.zeros(self.changes.shape[::2])
        point[0], point[1], point[3] = source.vector, image.vector - source.vector, image.vector
        moments = (path.cross.ravel(), path.gram.ravel() / -2, path.transition.ravel() / -2)
        np.concatenate(moments, out=point[2, : -len(source.included)])
        if self.last is not None:
            self._remember(point - self.last)
        self.last, used = point, min(self.count, MEMORY)
        metric = self.metric[:used, :used]
        if not (used and metric.diagonal().min() > 0):
            return None
        unit = metric.diagonal() ** -0.5
        sizes, axes = np.linalg.eigh(metric * unit * unit[:, None])
        distinct = sizes > 1e-4 * sizes[-1]
        basis = unit[:, None] * axes[:, distinct] / np.sqrt(sizes[distinct])
        curvatures, turns = np.linalg.eigh(basis.T @ self.curvature[:used, :used] @ basis)
        basis = basis @ turns
        step = (self.changes[2, :used] @ point[1]) @ basis / np.maximum(curvatures, 1 / self.reach)
        self.reach = min(1.5 * self.reach, LONGEST_REACH)
        return image.vector + (basis @ step) @ self.changes[3, :used]

    def _remember(self, change: np.ndarray) -> None:
        slot, self.count = self.count % MEMORY, self.count + 1
        used = min(self.count, MEMORY)
        self.changes[:, slot] = change
        moved = self.changes[2, :used]
        for matrix, row, sign in ((self.metric, 0, 0.5), (self.curvature, 1, -0.5)):
            products = moved @ change[row] + self.changes[row, :used] @ change[2]
            matrix[slot, :used] = matrix[:used, slot] = sign * products
