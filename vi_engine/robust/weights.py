"""The Gaussian model that is left when the errors' persistence, tails and volatility are fixed.

A series' errors then have the precision Ω/σ² over its steps. With ω = E w exp(−h),
Ω_kk = ω_k + E ρ² ω_{k+1} and Ω_{k,k−1} = −E ρ ω_k, and the first step has ω (1 − E ρ²) for its ω.
"""

from typing import NamedTuple

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.robust.gaps import Gaps
from vi_engine.robust.kernels.cells import multiply, tie
from vi_engine.robust.layout import RobustSpace, Strand


class Weights(NamedTuple):
    """All that the Gaussian model needs of the errors."""

    cells: tuple[np.ndarray, ...]  # ω for each of the workspace's `walks`; one where not counted
    persistence: np.ndarray  # (2, n): E ρ and E ρ²

    @classmethod
    def of(cls, space: RobustSpace, q: Approximation) -> "Weights":
        """Those of a fitted q."""
        assert q.cell_weight is not None and q.shock_weight is not None
        cells = [np.where(x.walks.counted, x.take(q.cell_weight), 1.0) for x in space.strands]
        persistence = np.zeros((2, space.series))
        if space.persistent:
            persistence[:] = q.persistence_mean, q.persistence_square
        return cls((*cells, np.ascontiguousarray(q.shock_weight.T)), persistence)


class Weighted:
    """A strand's Ω.

    Attributes:
        weight: (m, K), ω, and zero where nothing is counted.
        diagonal: (m, K), of Ω_oo, and `beside` its entries that tie column k to column k − 1.
        gaps: The errors in the gaps, if there are any.
    """

    gaps: Gaps | None

    def __init__(self, strand: Strand, weight: np.ndarray, persistence: np.ndarray | None) -> None:
        self.strand, self.gaps = strand, None
        if persistence is None:
            self.diagonal = self.weight = weight * strand.walks.counted
            self.beside = np.zeros(weight.shape)
        else:
            self.weight, self.diagonal, self.beside = tables = np.empty((3, *weight.shape))
            own = persistence.take(strand.series, axis=1)
            tie(strand.walks.bounds, np.ascontiguousarray(weight), own, tables)
        if strand.runs:
            self.gaps, cells = Gaps(strand.runs, self.diagonal, self.beside), strand.runs.cells
            self.diagonal.put(cells, 0.0)
            self.beside.put([cells, cells + 1], 0.0)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Ω_oo times each row of `values` (m, K)."""
        products = np.empty(values.shape)
        multiply(self.diagonal, self.beside, values, products)
        return products


def weighted(space: RobustSpace, given: Weights | Approximation) -> list[Weighted]:
    """Each strand's Ω, under the `given` weights or those of a fitted q."""
    weights = given if isinstance(given, Weights) else Weights.of(space, given)
    persistence = weights.persistence if space.persistent else None
    pairs = zip(space.strands, weights.cells[:-1], strict=True)
    return [Weighted(strand, weight, persistence) for strand, weight in pairs]
