"""The recent volatility of the factors and of a scenario's series, drawn anew by Metropolis."""

import numpy as np

from vi_engine.posterior.equations import Layout
from vi_engine.posterior.errors import log_innovation

STEP_SIZES = (0.5, 0.25, 0.5)


class Walks:
    """The h of several draws, as increments (draw, row, walk) over the rows of `layout.walking`.

    Attributes:
        shift: How far h has moved from where it began.
    """

    def __init__(self, layout: Layout, noise: np.ndarray, shocks: np.ndarray) -> None:
        problem, self.layout = layout.problem, layout
        rows = slice(layout.walks_begin, None)
        self.model, self.moving = problem.model, layout.walking[rows]
        self.equation, steps = layout.equation[rows], problem.steps
        h = np.concatenate([noise[:, :, layout.given], shocks], axis=2)
        before = layout.step_before[rows], np.arange(h.shape[2])
        self.start = self.increments = (h[:, rows] - h[:, *before]) * self.moving
        every = np.r_[steps.every[layout.given], np.ones(shocks.shape[2])]
        self.sd = np.sqrt(self.model.prior.volatility_variance * every) * self.moving
        self.shift = np.zeros_like(self.start)

    def redraw(self, innovations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move h, given `innovations` (draw, equation) on the scale with which it began.

        Each proposal keeps the walk's prior, so the likelihood alone decides on it.

        Returns:
            Each equation's shift in h.
        """
        values, counted = innovations[:, self.equation], self.equation >= 0

        def log_likelihood(shift: np.ndarray) -> np.ndarray:
            return (log_innovation(self.model, values, np.exp(shift)) * counted).sum(axis=1)

        current = log_likelihood(self.shift)
        for size in STEP_SIZES:
            fresh = self.sd * rng.standard_normal(self.shift.shape)
            increments = np.sqrt(1 - size**2) * self.increments + size * fresh
            shift = np.cumsum(increments - self.start, axis=1)
            proposed = log_likelihood(shift)
            taken = proposed - current > -rng.exponential(size=current.shape)
            self.increments = np.where(taken[:, None], increments, self.increments)
            self.shift = np.where(taken[:, None], shift, self.shift)
            current = np.where(taken, proposed, current)
        result = np.zeros_like(innovations)
        result[:, self.equation[counted]] = self.shift[:, counted]
        return result
