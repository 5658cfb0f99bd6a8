"""Small assignment problems, which take far less time to solve than `scipy.optimize` to import."""

import math
import sys

import numpy as np

MOST_VALUES = 5000


def linear_sum_assignment(
    cost: np.ndarray, *, maximize: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """What SciPy's function of this name returns, with the same choice among ties."""
    small = cost.size <= MOST_VALUES and len(cost) <= cost.shape[1]
    if "scipy.optimize" not in sys.modules and small:
        columns = cheapest_columns(-cost if maximize else cost)
        if columns is not None:
            return np.arange(len(cost)), columns
    from scipy import optimize

    return optimize.linear_sum_assignment(cost, maximize)


def cheapest_columns(cost: np.ndarray) -> np.ndarray | None:
    """A column for each row, by shortest augmenting paths. None if there is no finite optimum."""
    if not (cost > -np.inf).all():
        return None
    (rows, columns), table = cost.shape, cost.tolist()
    row_price, column_price = [0.0] * rows, [0.0] * columns
    column_of, row_of, came_from = [-1] * rows, [-1] * columns, [-1] * columns
    for first in range(rows):
        distance, left, reached = [math.inf] * columns, [*reversed(range(columns))], []
        row, least = first, 0.0
        while row >= 0:
            lowest, place = math.inf, 0
            for k, j in enumerate(left):
                length = least + table[row][j] - row_price[row] - column_price[j]
                if length < distance[j]:
                    distance[j], came_from[j] = length, row
                if distance[j] < lowest or (distance[j] == lowest and row_of[j] < 0):
                    lowest, place = distance[j], k
            if lowest == math.inf:
                return None
            least, column, left[place] = lowest, left[place], left[-1]
            left.pop()
            reached.append(column)
            row = row_of[column]
        row_price[first] += least
        for j in reached[:-1]:
            row_price[row_of[j]] += least - distance[j]
            column_price[j] -= least - distance[j]
        while column >= 0:
            row_of[column] = row = came_from[column]
            column_of[row], column = column, column_of[row]
    return np.array(column_of, dtype=np.int64)
