"""The states of a model with intercepts, persistent errors, heavy tails or changing volatility."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reference_mcmc.kernels import layout
from reference_mcmc.kernels.robust.arrays import OBSERVED, Bench, Latent
from reference_mcmc.kernels.robust.mass import weigh_states
from reference_mcmc.kernels.robust.sweep import advance
from reference_mcmc.kernels.sweep import Ladder, Record, Replicas
from reference_mcmc.spaces.lines import MEDIAN_SQUARE, make_lines, rows_spanned, typical
from reference_mcmc.spaces.plain import Space
from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws


class RobustSpace(Space):
    """A state is a plain one, followed by the fields of `Latent`."""

    moves = 2.0  # they cost as much as in the plain model, and the rest of a sweep far more
    turns = 4
    grouped = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.lines, shapes, n = make_lines(problem), problem.shapes, len(problem.panel.series)
        gaps, cells = int(problem.steps.gaps.sum()), len(self.lines.slot)
        self.sizes = (n, shapes.states, shapes.factors, shapes.predictors, gaps, cells)
        self._ends = np.cumsum([self.size, n, n + shapes.factors, gaps, cells, cells])
        self.size, self._rows = int(self._ends[-1]), rows_spanned(problem)

    def latent(self, vectors: np.ndarray) -> Latent:
        """Views of `vectors` (..., size), which keep the leading axes."""
        return Latent(*np.split(vectors, self._ends[:-1], axis=-1)[1:])

    def workspace(self, bands: int = 1) -> Any:
        n, s, r, *_, cells = self.sizes
        work = layout.make_workspace(self.target, bands, self._rows, r)
        longest = self.problem.presample + len(self.problem.panel.values)
        return work, Bench(
            power=np.zeros(cells),
            link=np.zeros(cells),
            error=np.zeros(cells),
            tied=np.zeros(cells, dtype=bool),
            innovation=np.zeros(cells),
            rows=np.zeros((2, longest), dtype=np.int64),
            columns=np.zeros((s + 2, longest)),
            spare=np.zeros((8, longest)),
            window=np.zeros(work.bands.shape[-1]),
            table=np.zeros((r + 4, (n + r) * work.bands.shape[-1] // r)),
            system=np.zeros((r + 3, r)),
        )

    def _volatility_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell whose h each period has: (T, n) for the series, and (T, r) for the factors."""
        steps, start, n = self.problem.steps, self.lines.start, self.sizes[0]
        series = start[:n] + (steps.active.cumsum(axis=0) - 1).clip(0)
        return series, start[n + 1 :] + np.arange(-len(series), 0)[:, None]

    def as_draws(self, vectors: np.ndarray) -> Draws:
        model, latent, parts = self.problem.model, self.latent(vectors), dict[str, Any]()
        if model.intercept:
            parts["intercept"] = latent.intercept.copy()
        if model.error_lags:
            parts["error_persistence"] = latent.persistence[..., : self.sizes[0]].copy()
            parts["gap_errors"] = latent.gaps.copy() if self.sizes[4] else None
        if model.volatility == "stochastic":
            series, factors = self._volatility_cells()
            # In single precision, as these are most of a draw. An empty series has no cell.
            noise = latent.log_volatility.astype(np.float32)[..., series]
            parts["noise_log_volatility"] = noise * self.problem.steps.active.any(axis=0)
            parts["shock_log_volatility"] = latent.log_volatility[..., factors]
        return replace(super().as_draws(vectors), **parts)

    def as_vector(self, draw: Draws) -> np.ndarray:
        """The weights are one, until a sweep that holds the path draws them."""
        vector, (n, *_), start = np.zeros(self.size), self.sizes, self.lines.start
        vector[: self._ends[0]], latent = super().as_vector(draw), self.latent(vector)
        if draw.intercept is not None:
            latent.intercept[:] = draw.intercept
        if draw.error_persistence is not None:
            latent.persistence[:n] = draw.error_persistence.clip(-1 + 1e-12, 1 - 1e-12)
        if draw.gap_errors is not None:
            latent.gaps[:] = draw.gap_errors
        if draw.noise_log_volatility is not None and draw.shock_log_volatility is not None:
            h = np.hstack([draw.noise_log_volatility, draw.shock_log_volatility])
            line, period = np.repeat(np.arange(h.shape[1]), np.diff(start)), self.lines.period
            h, counted = h[period.clip(0), line], period >= 0
            sums, counts = (np.bincount(line, x) for x in (h * counted, counted))
            latent.log_volatility[:] = h - sums[line] / counts[line]
        latent.precision[:] = np.exp(-latent.log_volatility)
        return vector

    def starting_at(self, path: np.ndarray) -> np.ndarray:
        """The first weights are drawn at variances that outliers do not inflate."""
        vector, (centre, variance) = super().starting_at(path), typical(self.problem)
        state = layout.split_state(self.target, vector)
        state.noise[:] = variance
        state.shock[:] = np.median(path**2, axis=0) / MEDIAN_SQUARE
        self.latent(vector).intercept[:], self.latent(vector).precision[:] = centre, 1.0
        return vector

    def _advance(
        self,
        rng: np.random.Generator,
        ladder: Ladder,
        replicas: Replicas,
        thin: int,
        work: Any,
        record: Record,
    ) -> None:
        advance(rng, self.target, self.lines, self.sizes, ladder, replicas, thin, *work, record)

    def heights(self, vectors: np.ndarray, work: Any) -> np.ndarray:
        return self.height_parts(vectors, work).sum(axis=1)

    def height_parts(self, vectors: np.ndarray, work: Any) -> np.ndarray:
        """(count, 2): what the series add to each state's height, and what the path adds.

        The kernel takes the weights as given when it integrates the parameters out, and so misses
        the information that each holds on the other. That follows from Fisher's information.
        """
        parts, (n, _, r, v, *_), df = np.zeros((len(vectors), 2)), self.sizes, self.lines.tail_df
        weigh_states(self.target, self.lines, self.sizes, vectors, *work, parts, np.zeros((0, 0)))
        if df:
            cell = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df / 2) / 2
            slope, scale = math.log1p(2 / (df + 1)) / 2, math.log1p(3 / df) / 2
            model, seen = self.problem.model, self.problem.panel.observed.any(axis=0)
            slopes = layout.split_state(self.target, vectors).included[:, seen].sum(axis=(1, 2))
            slopes += seen.sum() * (model.intercept + model.error_lags)
            observed = np.split(self.lines.slot == OBSERVED, [self.lines.start[n]])
            parts[:, 0] += cell * observed[0].sum() + slope * slopes + scale * seen.sum()
            parts[:, 1] += cell * observed[1].sum() + r * (slope * v + scale)
        return parts

    def densities(self, vectors: np.ndarray, work: Any, reach: int) -> np.ndarray:
        out = np.full((len(vectors), 2 * reach), np.nan)
        weigh_states(self.target, self.lines, self.sizes, vectors, *work, np.zeros((0, 2)), out)
        return out
