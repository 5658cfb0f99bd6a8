"""Longer steps than coordinate ascent takes. The caller keeps one only if the ELBO rises."""

import math

import numpy as np
from scipy.linalg import lapack

from vi_engine.kernels.transition import best_scales, rescale
from vi_engine.sweep import State
from vi_engine.updates.path import Path, Potentials
from vi_engine.workspace import Workspace

MEMORY = 8
FIRST_REACH, LONGEST_REACH = 4.0, 3000.0
POINT, RESIDUAL, MOMENTS = 0, 1, 2  # x, G(x) − x and m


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
        self.last, self.changes = np.empty((3, size)), np.empty((MEMORY, 3, size))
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
        now, follows = np.empty_like(self.last), self.follows
        now[POINT] = source.vector
        np.subtract(image.vector, source.vector, out=now[RESIDUAL])
        # ln q(F) has a linear term, and then two with the factor −½.
        moments = (path.cross, path.gram, path.transition, 0 * source.included)
        np.concatenate(moments, axis=None, out=now[MOMENTS])[path.cross.size :] *= -0.5
        slot, self.count = self.count % MEMORY, self.count + follows
        used = min(self.count, MEMORY)
        known, before, self.last, self.follows = self.changes[:used], self.last, now, True
        if follows:
            new = np.subtract(now, before, out=known[slot])
            both = (known[:, :MOMENTS] @ new[MOMENTS] + known[:, MOMENTS] @ new[:MOMENTS].T) / 2
            self.metric[slot, :used] = self.metric[:used, slot] = both[:, POINT]
            self.curvature[slot, :used] = self.curvature[:used, slot] = -both[:, RESIDUAL]
        if not used or (weights := self._newton_step(known[:, MOMENTS] @ now[RESIDUAL])) is None:
            return None
        return image.vector + weights @ known[:, POINT] + weights @ known[:, RESIDUAL]

    def _newton_step(self, gradient: np.ndarray) -> np.ndarray | None:
        """The weight of each change in the step. None if the metric has no usable direction."""
        used, reach = len(gradient), self.reach
        metric, curvature = self.metric[:used, :used], self.curvature[:used, :used]
        self.reach, self.promise = min(1.5 * reach, LONGEST_REACH), math.inf
        if not (metric.diagonal().min() > 0 and math.isfinite(np.vdot(metric, curvature))):
            return None
        unit = metric.diagonal() ** -0.5
        lengths, basis, _ = lapack.dsyev(metric * unit * unit[:, None])
        # Orthonormal in the metric, without the directions that nearly repeat.
        first = lengths.searchsorted(1e-4 * lengths[-1])
        basis = unit[:, None] * basis[:, first:] / np.sqrt(lengths[first:])
        bends, turns, _ = lapack.dsyev(basis.T.dot(curvature).dot(basis))
        basis = basis.dot(turns)
        slopes = gradient.dot(basis)
        self.promise = slopes.dot(slopes / np.maximum(bends, 1 / LONGEST_REACH)) / 2
        return basis.dot(slopes / np.maximum(bends, 1 / reach))
