"""Linear response: the directions in which the parameters give way when the path moves.

Integrating the parameters out to second order takes J′B J from the path's precision P. Along a
direction with J′B J v = λ P v the variance grows by 1/(1 − λ). The eigenvalues λ add up to a
number that does not grow with the panel, and the large ones are of two known kinds, so they are
sought in a small subspace: turns of one factor towards another, and single parameters that the
path leans on. Intercepts add a third, each factor's level. They enter the log density exactly as a
quadratic, so they are integrated out first, and the λ are those of the other parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from vi_engine.approximation import Approximation
from vi_engine.correction.equations import Linear, noise_precision
from vi_engine.correction.pinned import PinnedPath
from vi_engine.correction.strands import StrandEquations
from vi_engine.workspace import Workspace

MOST_TURNS, LEAST_OVERLAP = 96, 0.1
SINGLES, SINGLES_PER_FACTOR, MOST_SINGLES = 12, 4, 48
CAP = 0.95
PART_WORK = 2e7  # cells times states times columns


@dataclass(frozen=True, eq=False)
class Response:
    """K directions of the path, and what the series' slopes (b − b̄)/σ² have to do with them."""

    directions: np.ndarray  # (L·r, K): orthonormal, in the coordinates of `PinnedPath`
    eigenvalues: np.ndarray  # (K,), as found
    gains: np.ndarray  # (K,): what multiplies the variance along each direction
    scores: np.ndarray  # (n, s, K): G = J times the directions
    own: np.ndarray  # (n, s, s): J Σ J′, with Σ the covariance of the pinned q(F)


def respond(
    space: Workspace, q: Approximation, path: PinnedPath, sets: Sequence[Linear]
) -> Response:
    """Rayleigh and Ritz's approximation to the eigenvectors, from all the `sets` of equations."""
    s, owns = space.states, [x.own_covariance(space, path) for x in sets]
    parameters = _first_parameters(space, q, sets, owns)

    def pushed(columns: slice) -> np.ndarray:
        forces = np.zeros((*q.path_mean.shape, columns.stop - columns.start))
        for equations, own in zip(sets, parameters, strict=True):
            equations.add_force(own[..., columns], forces)
        return path.held(path.whitened(forces))

    def scored(columns: slice) -> list[np.ndarray]:
        moved = path.coloured(directions[:, columns])
        return [equations.scores(moved) for equations in sets]

    basis = _orthonormal(np.hstack(_in_parts(space, pushed, parameters[0].shape[-1])))
    count, directions = basis.shape[1], np.hstack([basis, path.normals])
    parts = zip(*_in_parts(space, scored, directions.shape[1]), strict=True)
    projected, exact = np.zeros((2, count, count))
    scores, own = np.zeros((space.series, s, count)), np.zeros((space.series, s, s))
    for equations, covariance, pieces in zip(sets, owns, parts, strict=True):
        both = np.concatenate(pieces, axis=-1)
        along, across = both[..., :count], both[:, :s, count:]
        weighted = (equations.covariance @ along).reshape(-1, count)
        projected += along.reshape(-1, count).T @ weighted
        if isinstance(equations, StrandEquations):
            exact += along[:, -1].T @ (equations.covariance[:, -1, -1:] * along[:, -1])
        if equations.members is not None:
            scores[equations.members] = along[:, :s]
            own[equations.members] = covariance[:, :s, :s] - across @ across.transpose(0, 2, 1)
    eigenvalues, gains, turn = _widening(projected, exact)
    scores = (scores.reshape(-1, count) @ turn).reshape(scores.shape)
    return Response(basis @ turn, eigenvalues, gains, scores, own)


def _in_parts(space: Workspace, job: Callable[[slice], Any], count: int) -> list[Any]:
    """`job` on runs of `count` columns, which are the same however many threads share them."""
    work = count * space.values.size * space.states / PART_WORK
    parts = min(1 if work <= 1 else 2 if work < 3 else 4, count)
    cuts = np.linspace(0, count, parts + 1).astype(int).tolist()
    return space.workers.each([partial(job, slice(*x)) for x in pairwise(cuts)])


def _widening(projected: np.ndarray, exact: np.ndarray) -> tuple[np.ndarray, ...]:
    """The λ, and the eigenvalues and vectors of (I − `projected`)⁻¹ with the λ held below one.

    The part of `projected` that is `exact` is never limited.
    """
    if not exact.any():
        eigenvalues, turn = np.linalg.eigh(projected)
        return eigenvalues, 1 / (1 - eigenvalues.clip(0, CAP)), turn
    eigenvalues, axes = scipy.linalg.eigh(projected - exact, np.eye(len(exact)) - exact)
    return eigenvalues, *np.linalg.eigh((axes / (1 - eigenvalues.clip(0, CAP))) @ axes.T)


def _first_parameters(
    space: Workspace, q: Approximation, sets: Sequence[Linear], owns: list[np.ndarray]
) -> list[np.ndarray]:
    """Each set's θ (n, size, K): the single parameters, and what goes with each turn and level."""
    leans = [np.einsum("ikk,ikk->ik", x.covariance, a) for x, a in zip(sets, owns, strict=True)]
    count = min(SINGLES + SINGLES_PER_FACTOR * space.factors, MOST_SINGLES)
    singles = np.argsort(-np.concatenate(leans, axis=None), kind="stable")[:count]
    sources, s = _turns(space, q), space.states
    turns = slice(len(singles), len(singles) + sources.shape[1])
    levels = space.factors * space.problem.model.intercept
    found, passed = [], 0
    padded = np.pad(q.weighted_mean / noise_precision(space, q)[:, None], ((0, 0), (0, 1)))
    for equations, lean in zip(sets, leans, strict=True):
        parameters = np.zeros((*lean.shape, turns.stop + levels))
        (mine,) = np.nonzero((passed <= singles) & (singles < passed + lean.size))
        parameters.reshape(lean.size, -1)[singles[mine] - passed, mine] = 1.0
        passed += lean.size
        if (own := equations.members) is not None and sources.size:
            assert q.gram is not None
            moves = padded[own][:, sources]
            parameters[..., turns] = equations.covariance[:, :, :s] @ q.gram[own] @ moves
        if levels and isinstance(equations, StrandEquations):
            parameters[:, -1, turns.start :] = equations.lifts(padded[own][:, sources])
        found.append(parameters)
    return found


def _turns(space: Workspace, q: Approximation) -> np.ndarray:
    """Moves f_jt += ε f_k,t−d that the loadings could undo, by b_(k, lag + d) −= ε b_(j, lag).

    Returns (s, turns): for each state, the state whose loading it takes, or s for none. A turn's
    eigenvalue is near the share of factor j's information that comes from series which load on
    factor k at the right lag anyway, so those with the most of that overlap are taken.
    """
    r, s, depth = space.factors, space.states, space.depth
    if s == 1:
        return np.empty((1, 0), dtype=np.int64)
    information = space.counts[:, None] * q.weighted_mean * q.loading_mean
    totals = information.reshape(-1, r).sum(axis=0)
    pairs = (information.T @ q.inclusion).reshape(depth, r, depth, r)
    shifts = np.arange(1 - depth, depth)
    overlap = np.stack([np.trace(pairs, d, 0, 2) for d in shifts.tolist()])
    overlap /= np.maximum(totals, 1e-300)[:, None]
    np.fill_diagonal(overlap[depth - 1], 0.0)  # those are the scales
    best = np.argsort(-overlap, axis=None, kind="stable")[:MOST_TURNS]
    shift, j, k = np.unravel_index(best[overlap.flat[best] > LEAST_OVERLAP], overlap.shape)
    lag, factor = np.divmod(np.arange(s)[:, None], r)
    source = lag - shifts[shift]
    return np.where((factor == k) & (source >= 0) & (source < depth), source * r + j, s)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of the span, without what rounding decides. An empty span gets a column of zeros."""
    products = columns.T @ columns
    lengths = np.sqrt(products.diagonal())
    inverse = np.divide(
        1, lengths, out=np.zeros(len(lengths)), where=lengths > 1e-9 * lengths.max()
    )
    values, vectors = np.linalg.eigh(products * inverse * inverse[:, None])
    if not (kept := values > 1e-6).any():
        return np.zeros((len(columns), 1))
    return columns @ (inverse[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
