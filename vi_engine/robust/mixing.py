"""Longer steps than a sweep takes, from the last few sweeps. The caller checks their ELBO."""

import numpy as np

from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.path import Point
from vi_engine.robust.regression import Equations
from vi_engine.robust.sweep import RobustState
from vi_engine.robust.weights import Weights

MEMORY = 8
FIRST_REACH, LONGEST_REACH = 4.0, 1000.0
CELL_INFORMATION = 0.1  # in the log of a cell's weight


def flattened(point: Point) -> np.ndarray:
    """The point as a vector, in coordinates where a long step is still a valid point."""
    mean, square = point.weights.persistence
    parts = [np.arctanh(mean), (square - mean**2) / (1 - mean**2), point.included, point.anchor]
    for equations in (point.series, point.factors):
        parts += [np.log(equations.precision), equations.center, equations.spread]
    return np.concatenate([*parts, *map(np.log, point.weights.cells)], axis=None)


def restored(vector: np.ndarray, like: Point) -> Point:
    """The inverse of `flattened`."""
    arrays = [*like.weights.persistence, like.included, like.anchor, *like.series, *like.factors]
    arrays += like.weights.cells
    pieces = np.split(vector, np.cumsum([x.size for x in arrays])[:-1])
    angle, doubt, included, anchor, *rest = (
        piece.reshape(x.shape) for piece, x in zip(pieces, arrays, strict=True)
    )
    mean = np.tanh(angle)
    persistence = np.stack([mean, mean**2 + doubt.clip(0, 0.9) * (1 - mean**2)])
    series, factors = (Equations(np.exp(rest[k]), rest[k + 1], rest[k + 2]) for k in (0, 3))
    weights = Weights(tuple(np.exp(x) for x in rest[6:]), persistence)
    return Point(series, factors, weights, included, anchor)


def information(space: RobustSpace, point: Point, state: RobustState | None) -> np.ndarray:
    """Roughly the Fisher information of each coordinate. Without a state, the parameters have none.

    What merely follows the rest has none either.
    """
    series, factors = (Equations(*map(np.zeros_like, x)) for x in (point.series, point.factors))
    if state is not None:
        series.precision[:], factors.precision[:] = space.df / 2, space.shock_df / 2
        series.center[:] = point.series.precision[:, None] * state.sizes
        factors.center[:] = point.factors.precision[:, None] * state.path.transition.diagonal(
            0, 1, 2
        )
    persistence = space.counts * (1 - point.weights.persistence[1])
    anchor = np.broadcast_to(
        point.factors.precision * any(x.runs for x in space.strands), point.anchor.shape
    )
    cells = np.full(sum(x.size for x in point.weights.cells), CELL_INFORMATION)
    parts = [persistence, 0 * persistence, 0 * point.included, anchor, *series, *factors, cells]
    return np.concatenate(parts, axis=None)


class Mixing:
    """Newton steps for the fixed point x = G(x), within the span of the last few changes of x.

    Along a direction in which a sweep covers the share κ of the way, the step goes 1/κ sweeps at
    once, but no further than `reach` sweeps would. That also carries it uphill off a saddle.
    """

    def __init__(self, metric: np.ndarray) -> None:
        self.metric = metric
        self.points, self.residuals = np.zeros((2, MEMORY, len(metric)))
        self.lengths, self.bends = np.zeros((2, MEMORY, MEMORY))
        self.last: tuple[np.ndarray, np.ndarray] | None = None
        self.count, self.reach = 0, FIRST_REACH

    def retreat(self) -> None:
        """Start afresh, and more warily, after a step that lowered the ELBO."""
        self.count, self.reach = 0, max(self.reach / 4, 2.0)

    def interrupt(self) -> None:
        """Do not compare the next sweep with the last."""
        self.last = None

    def propose(self, point: np.ndarray, image: np.ndarray) -> np.ndarray | None:
        """A vector beyond `image` = G(`point`), or None while there is too little to go on."""
        residual = image - point
        if self.last is not None:
            slot, self.count = self.count % MEMORY, self.count + 1
            np.subtract(point, self.last[0], out=self.points[slot])
            np.subtract(residual, self.last[1], out=self.residuals[slot])
            used, scaled = min(self.count, MEMORY), self.metric * self.points[slot]
            self.lengths[slot, :used] = self.lengths[:used, slot] = self.points[:used] @ scaled
            self.bends[slot, :used] = -(self.residuals[:used] @ scaled)
            self.bends[:used, slot] = -(self.points[:used] @ (self.metric * self.residuals[slot]))
        self.last, used = (point, residual), min(self.count, MEMORY)
        lengths, bends = self.lengths[:used, :used], self.bends[:used, :used]
        if not (used and np.isfinite(lengths + bends).all() and lengths.diagonal().min() > 0):
            return None
        unit = lengths.diagonal() ** -0.5
        sizes, axes = np.linalg.eigh(lengths * unit * unit[:, None])
        kept = sizes > 1e-6 * sizes[-1]
        basis = unit[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
        slope = basis.T @ (self.points[:used] @ (self.metric * residual))
        shares, directions = np.linalg.eig(basis.T @ bends @ basis)
        shares += np.maximum(1 / self.reach - shares.real, 0)
        step = (directions @ (np.linalg.lstsq(directions, slope)[0] / shares)).real
        self.reach = min(1.5 * self.reach, LONGEST_REACH)
        weights = basis @ step
        return image + weights @ self.points[:used] + weights @ self.residuals[:used]
