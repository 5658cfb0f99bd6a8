"""Symmetric matrices as their upper triangles, which halves the products over a panel's cells."""

from functools import cache

import numpy as np


class Triangle:
    """For matrices (…, w, w). A triangle's last w entries are the last column.

    Attributes:
        twice: How many of the matrix's entries each of the triangle's stands for.
    """

    def __init__(self, width: int) -> None:
        self.columns, self.rows = np.tril_indices(width)
        self.places, self.twice = np.empty((width, width), int), 2.0 - (self.rows == self.columns)
        for one, other in ((self.rows, self.columns), (self.columns, self.rows)):
            self.places[one, other] = np.arange(len(one))

    def of(self, matrices: np.ndarray) -> np.ndarray:
        """The triangles (n, ·) of the first w rows and columns of `matrices` (n, ·, ·)."""
        places = self.rows * matrices.shape[2] + self.columns
        return matrices.reshape(len(matrices), matrices.shape[1] ** 2).take(places, axis=1)

    def whole(self, triangles: np.ndarray) -> np.ndarray:
        """The reverse of `of`."""
        return triangles.take(self.places, axis=1)


triangle = cache(Triangle)
