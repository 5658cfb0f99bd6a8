"""Longer steps than coordinate ascent takes. The caller keeps one only if the ELBO rises."""

import numpy as np

from vi_engine.kernels import extrapolation
from vi_engine.kernels.extrapolation import FIRST_REACH, FOLLOWS, LONGEST_REACH, MEMORY, PROMISE
from vi_engine.kernels.transition import rescale
from vi_engine.sweep import State
from vi_engine.updates.path import Path, Potentials
from vi_engine.workspace import Workspace


def rescaled_potentials(space: Workspace, state: State) -> Potentials:
    """The next potentials, after moving each factor to its best scale (parameter expansion).

    Multiplying a factor by c, and dividing what multiplies it, leaves the likelihood alone. The
    ELBO changes by a ln c − b/(2c²) − d c²/2: a counts Jacobians, b sums the prior's penalties on
    loadings, transitions and the shock variance, and d is the penalty on the initial state.
    """
    moments, dynamics, potentials = state.loadings.moments, state.dynamics, state.potentials(space)
    squares, precision = moments.quadratic, space.ridge
    if state.loadings.slab is not None or space.correlated:
        squares, precision = np.diag(_penalty(space, state))[None], np.ones((1, space.states))
    of_factors = (dynamics.mean, dynamics.covariance, dynamics.scale, space.transition_precision)
    of_shocks = (space.shock_jacobian, space.shock_squares)
    of_series = (moments.inclusion, squares, precision)
    initial = (state.path.initial, space.initial_precision)
    rescale(*of_factors, *of_shocks, *of_series, *initial, potentials.vector)
    return potentials


def _penalty(space: Workspace, state: State) -> np.ndarray:
    """The slab's part (s,) of b, where that is more than a sum over the diagonal of E bb′/σ²."""
    moments, slab = state.loadings.moments, state.loadings.slab
    if slab is None:
        return np.einsum("ikm,ikm->k", moments.quadratic, space.slab_precision)
    # The factorized family penalises excluded slab values too. They do not move with the factor,
    # so only their excess over the prior's expected penalty of one counts.
    weighted = slab.mean / slab.noise_scale[:, None]
    second = slab.covariance + slab.mean[:, None] * weighted[:, :, None]
    penalty = np.einsum("ikm,ikm->k", second, space.slab_precision)
    return penalty - (1 - moments.inclusion).sum(axis=0)


class Extrapolation:
    """Newton steps within the span of the last few sweeps.

    A sweep takes the potentials x to G(x), and G(x) − x is the ELBO's natural gradient. Between two
    sweeps the path's moments change by Δm ≈ (Fisher information) Δx. So Δm′Δx, Δm′(G − x) and
    −Δm′Δ(G − x) are the metric, gradient and curvature in that span, at no further cost. Along a
    direction of relative curvature κ, plain ascent needs 1/κ sweeps. The step goes that far at
    once, but no further than `reach` sweeps would, which also carries it uphill off a saddle.
    """

    def __init__(self, size: int) -> None:
        self.memory = np.array([0, 0, FIRST_REACH, np.inf])
        self.arrays = np.empty((MEMORY + 1, 3, size)), np.zeros((2, MEMORY, MEMORY)), self.memory

    @property
    def promise(self) -> float:
        """What the last step saw left to gain."""
        return float(self.memory[PROMISE])

    def retreat(self) -> None:
        """After a step that lowered the ELBO."""
        extrapolation.retreat(self.memory)

    def still_to_gain(self, gain: float) -> float:
        """What was left before a sweep that made `gain`. On a plateau that is much more."""
        return max(gain, min(self.promise, gain * LONGEST_REACH))

    def interrupt(self) -> None:
        """Keep what is known of the curvature, but do not compare the next sweep with the last."""
        self.memory[FOLLOWS] = 0

    def propose(self, source: Potentials, image: Potentials, path: Path) -> np.ndarray | None:
        """A point beyond `image` = G(`source`), or None while there is too little to go on."""
        last = (source.vector, image.vector, path.cross, path.gram, path.transition)
        beyond = np.empty(len(image.vector))
        return beyond if extrapolation.extrapolate(*last, *self.arrays, beyond) else None
