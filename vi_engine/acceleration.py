"""Longer steps than coordinate ascent takes. The caller keeps one only if the ELBO rises."""

import numpy as np

from vi_engine.kernels import secant
from vi_engine.kernels.transition import best_scales, rescale
from vi_engine.sweep import State
from vi_engine.updates.path import Path, Potentials
from vi_engine.workspace import Workspace

MEMORY = 8
FIRST_REACH, LONGEST_REACH = 4.0, 3000.0


def rescaled_potentials(space: Workspace, state: State) -> Potentials:
    """The next potentials, after moving each factor to its best scale (parameter expansion).

    Multiplying a factor by c, and dividing what multiplies it, leaves the likelihood alone. The
    ELBO changes by a ln c − b/(2c²) − d c²/2: a counts Jacobians, b sums the prior's penalties on
    loadings, transitions and the shock variance, and d is the penalty on the initial state.
    """
    moments, dynamics = state.loadings.moments, state.dynamics
    if (slab := state.loadings.slab) is not None:
        # The factorized family penalises excluded slab values too. They do not move with the
        # factor, so only their excess over the prior's expected penalty of one counts.
        weighted = slab.mean / slab.noise_scale[:, None]
        second = slab.covariance + slab.mean[:, None] * weighted[:, :, None]
        penalty = np.einsum("ikm,ikm->k", second, space.slab_precision)
        penalty -= (1 - moments.inclusion).sum(axis=0)
    elif space.correlated:
        penalty = np.einsum("ikm,ikm->k", moments.quadratic, space.slab_precision)
    else:
        penalty = np.add.reduce(moments.quadratic.diagonal(0, 1, 2) / space.slab)
    shrink = best_scales(
        dynamics.mean,
        dynamics.covariance,
        dynamics.scale,
        space.transition_precision,
        jacobian=space.order - space.predictors - space.hyper.shock_df,
        penalty=space.shock_squares / dynamics.scale,
        inclusion=moments.inclusion,
        loading_penalty=penalty,
        initial=state.path.initial * space.initial_precision,
    )
    potentials = state.potentials(space)
    rescale(shrink, potentials.linear, potentials.quadratic, potentials.transition)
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
        self.last, self.changes = np.zeros((4, size)), np.zeros((MEMORY + 1, 4, size))
        self.metric, self.curvature = np.zeros((2, MEMORY, MEMORY))
        self.follows, self.count, self.reach = False, 0, FIRST_REACH
        self.promise = np.inf

    def retreat(self) -> None:
        """Start afresh, and more warily, after a step that lowered the ELBO."""
        self.follows, self.count, self.reach = False, 0, max(self.reach / 6, 1.0)
        self.promise = np.inf

    def still_to_gain(self, gain: float) -> float:
        """What was left before a sweep that made `gain`. On a plateau that is much more."""
        return max(gain, min(self.promise, gain * LONGEST_REACH))

    def interrupt(self) -> None:
        """Keep what is known of the curvature, but do not compare the next sweep with the last."""
        self.follows = False

    def propose(self, source: Potentials, image: Potentials, path: Path) -> np.ndarray | None:
        """A point beyond `image` = G(`source`), or None while there is too little to go on."""
        slot = self.count % MEMORY if self.follows else MEMORY  # the last slot is never read
        moments = (path.cross.ravel(), path.gram.ravel(), path.transition.ravel())
        secant.observe(source.vector, image.vector, moments, self.last, self.changes[slot])
        self.count += self.follows
        known = self.changes[: min(self.count, MEMORY)]
        if self.follows:
            secant.add_products(known, slot, self.metric, self.curvature)
        self.follows = True
        if not len(known):
            return None
        beyond, self.promise = secant.newton_step(
            known, self.last, self.metric, self.curvature, self.reach, LONGEST_REACH
        )
        self.reach = min(1.5 * self.reach, LONGEST_REACH)
        return beyond if len(beyond) else None
