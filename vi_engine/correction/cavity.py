"""The cavity: each series' regression, with the path integrated out and not held still.

The score u = τ(g − Q b̄) varies with the path. To second order that adds ½ (b − b̄)′ Cov(u) (b − b̄)
to the series' log likelihood, where the covariance allows for the response of every other equation.
With C = Cov(u)/τ it is the conjugate regression on Q − C, g − C b̄ and y′y − b̄′C b̄.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.correction.equations import Linear, noise_precision
from vi_engine.correction.response import Response
from vi_engine.workspace import Workspace

CLIP = 0.75  # the most of Q that C may take, in any direction
MOST_FALL = 0.5  # the share of the least-squares rss that it may take


@dataclass(frozen=True, eq=False)
class Cavity:
    """The corrected statistics of each series."""

    gram: np.ndarray  # (n, s, s)
    cross: np.ndarray  # (n, s)
    squares: np.ndarray  # (n,)
    limited: np.ndarray  # (n,) bool: the correction was too large to be taken whole


def cavity_of(
    space: Workspace, q: Approximation, series: Sequence[Linear], response: Response
) -> Cavity:
    """Apply the correction to every series that has data."""
    assert q.gram is not None and q.cross is not None
    s, precision = space.states, noise_precision(space, q)
    spread = np.zeros(q.gram.shape)
    for equations in series:
        spread[equations.members] = equations.covariance[:, :s, :s]
    # Along the directions, the score's covariance is Y = G (I − Λ)⁻¹ G′ in place of G G′. That
    # includes the series' own response, and (I + Y B)⁻¹ Y takes it out again.
    scores, transposed = response.scores, response.scores.transpose(0, 2, 1)
    amplified = (scores * response.gains) @ transposed
    others = np.linalg.solve(np.eye(s) + amplified @ spread, amplified) - scores @ transposed
    taken = precision[:, None, None] * (response.own + others)

    center = (q.weighted_mean / precision[:, None])[:, :, None]
    taken, limited = _limit(space, q, taken, center)
    pull = taken @ center
    squares = space.squares - (pull * center).sum(axis=(1, 2))
    return Cavity(q.gram - taken, q.cross - pull[:, :, 0], squares, limited)


def _limit(
    space: Workspace, q: Approximation, taken: np.ndarray, center: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """C, cut down where the regression would be improper or nearly so, and where that was."""
    assert q.gram is not None and q.cross is not None
    allowed = space.inclusion > 0
    both = allowed[:, :, None] & allowed[:, None]
    # The ridge keeps a Q that is singular to rounding factorisable.
    ridge = np.where(allowed, 1e-10 * np.einsum("ikk->ik", q.gram), 1.0)
    gram = q.gram * both + ridge[:, None] * np.eye(space.states)
    root = np.linalg.cholesky(gram)
    inverse = 1 / root if space.states == 1 else np.linalg.inv(root)
    found, axes = np.linalg.eigh(inverse @ (taken * both) @ inverse.transpose(0, 2, 1))
    odds = found.clip(0, CLIP)
    odds /= 1 - odds

    # In these axes Q is I, and the least-squares rss falls by Σ odds × (g − Q b̄)².
    fitted = inverse @ (q.cross * allowed)[:, :, None]
    gradient = (axes.transpose(0, 2, 1) @ (fitted - root.transpose(0, 2, 1) @ center))[:, :, 0]
    room = MOST_FALL * np.maximum(space.squares - (fitted**2).sum(axis=(1, 2)), 0.0)
    fall = (odds * gradient**2).sum(axis=1)
    odds *= np.divide(room, fall, out=np.ones(len(fall)), where=fall > room)[:, None]
    axes = root @ axes
    taken = (axes * (odds / (1 + odds))[:, None]) @ axes.transpose(0, 2, 1)
    return taken, (found[:, -1] > CLIP) | (fall > room)
