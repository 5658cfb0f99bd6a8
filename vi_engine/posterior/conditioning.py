"""Posterior draws, conditioned on further values.

Given its parameters, volatility and Student-t weights, a draw's path and the errors in its gaps are
Gaussian: each shock and each error's innovation is an equation that is linear in them. They are
drawn anew from `MARGIN` rows before the first further value, and Gibbs sweeps redraw the recent
weights and volatility. The parameters are held. Many draws are stacked into one banded system.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from vi_engine.model.model import Model
from vi_engine.model.problem import Problem
from vi_engine.posterior.equations import Equations, Layout
from vi_engine.posterior.errors import signal
from vi_engine.posterior.predict import Tail, anchor_row, observed_periods, resized
from vi_engine.posterior.walks import Walks

MARGIN = 36
WARM_UP = 30  # sweeps over the weights and the volatility
FEWEST_SETS = 200  # of parameters. Large models take several paths from each.
ENTRIES = 2_000_000  # of the equations, in one system


def _news_row(problem: Problem, assumed: Problem) -> int:
    """The first row with a further value, or else the first after the data."""
    seen = assumed.panel.observed
    further = seen & ~resized(problem.panel.observed, len(seen), False)
    return min(int(further.any(axis=1).argmax()), observed_periods(problem))


def needed_row(problem: Problem, assumed: Problem, first: int) -> int:
    """The row from which `condition` needs draws, to predict from row `first` on."""
    reach = MARGIN + int(problem.steps.every.max())
    return anchor_row(problem, min(first, max(_news_row(problem, assumed) - reach, 0)))


def condition(tail: Tail, assumed: Problem, rng: np.random.Generator) -> tuple[Tail, Tail]:
    """As many draws as `tail` has given the data of `assumed`, and their conditional means."""
    count, row = len(tail.draws.path), _news_row(tail.problem, assumed)
    layout = Layout(tail.problem, assumed, tail.first, max(row - MARGIN, 0), row)
    batch = max(ENTRIES // layout.entries, 1)
    each = -(-count // max(batch, FEWEST_SETS))
    sets = tail.resampled(-(-count // each)).forward(observed_periods(assumed), rng)
    draws, gaps = sets.draws, assumed.steps.gaps[tail.first : sets.periods]

    paths, gap_errors, volatility, shifts = [], [], [], []
    for begin in range(0, len(draws.path), batch):
        some = draws.map(lambda x, begin=begin: x[begin : begin + batch])  # type: ignore[misc]
        common = signal(assumed, some, first=tail.first)
        errors, h = replace(sets, draws=some).errors(common, slice(None), rng)
        known = assumed.panel.values[tail.first : sets.periods]
        errors = np.where(np.isnan(known), errors, known - common)
        walks = None if h is None else Walks(layout, h, some.arrays()["shock_log_volatility"])
        moves, shift = _moves(layout.equations(some, errors, h), walks, assumed.model, each, rng)
        # Held values have the place −1, which picks a move of zero.
        moves = np.pad(moves.reshape(len(errors), -1, each + 1), ((0, 0), (0, 1), (0, 0)))
        paths.append(some.path[..., None] + moves[:, layout.path_place])
        gap_errors.append(errors[:, gaps, None] + moves[:, layout.error_place[gaps]])
        volatility.append(h)
        shifts.append(shift)
    if draws.noise_log_volatility is not None:
        draws = replace(draws, noise_log_volatility=np.concatenate(volatility))
    path, gap = np.concatenate(paths), np.concatenate(gap_errors)

    def picked(which: np.ndarray, turn: np.ndarray | int) -> Tail:
        chosen = replace(draws, gap_errors=None).map(lambda x: x[which])
        own = gap[which, :, turn] if gaps.any() else None
        chosen = replace(chosen, path=path[which, :, :, turn], gap_errors=own)
        noise, shocks = chosen.noise_log_volatility, chosen.shock_log_volatility
        if noise is not None and shocks is not None and np.ndim(turn):
            shift = np.concatenate(shifts, axis=1)[turn, which]
            noise[:, layout.walks_begin :, layout.given] += shift[:, :, : -shocks.shape[2]]
            shocks[:, layout.walks_begin :] += shift[:, :, -shocks.shape[2] :]
        return Tail(assumed, chosen, tail.first)

    return picked(*np.divmod(np.arange(count), each)), picked(np.arange(len(path)), each)


def _moves(
    system: Equations, walks: Walks | None, model: Model, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the change in the unknowns and then its mean (unknowns, count + 1), and of h's."""
    design, residual, df = system.design, system.residual, model.prior.tail_df
    if model.tails == "normal" and walks is None:
        band, shift = _normal_equations(design, residual, np.ones(len(residual)), system.bandwidth)
        return _draw(band, shift, count, rng), np.empty(0)

    def weights(squares: np.ndarray) -> np.ndarray:
        if model.tails == "normal":
            return np.ones(len(squares))
        return rng.gamma((df + 1) / 2, 2 / (df + squares))

    weight = np.where(system.gaussian | system.recent, 1.0, weights(residual**2))
    old, new = np.flatnonzero(~system.reweighed), np.flatnonzero(system.reweighed)
    held = _normal_equations(design[old], residual[old], weight[old], system.bandwidth)
    design, weight, innovations = design[new], weight[new], residual.copy()
    moves, shifts = np.zeros((design.shape[1], count + 1)), []
    for sweep in range(-WARM_UP, count):
        band, shift = _normal_equations(design, residual[new], weight, system.bandwidth)
        move, mean = _draw(held[0] + band, held[1] + shift, 1, rng).T
        innovations[new], scale = residual[new] + design @ move, np.ones(1)
        if walks:
            moved = walks.redraw(innovations.reshape(len(walks.shift), -1), rng)
            scale = np.exp(-moved.ravel()[new])
            shifts.append(walks.shift)
        weight = scale * weights(scale * innovations[new] ** 2)
        if sweep >= 0:
            moves[:, sweep] = move
            moves[:, count] += mean / count
    return moves, np.array(shifts[WARM_UP:])


def _normal_equations(
    design: scipy.sparse.csr_array, residual: np.ndarray, weight: np.ndarray, bandwidth: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lower band of the unknowns' precision, and its shift."""
    weighted = (scipy.sparse.diags_array(weight) @ design).T.tocsr()
    precision = scipy.sparse.tril(weighted @ design).tocoo()
    band = np.zeros((bandwidth, design.shape[1]), order="F")
    band[precision.row - precision.col, precision.col] = precision.data
    return band, -(weighted @ residual)


def _draw(band: np.ndarray, shift: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Columns of Gaussian draws, and then their mean."""
    factor = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
    mean = scipy.linalg.cho_solve_banded((factor, True), shift, check_finite=False)[:, None]
    normal = rng.standard_normal((count, len(shift))).T
    return np.hstack([mean + scipy.linalg.lapack.dtbtrs(factor, normal, "L", "T")[0], mean])
