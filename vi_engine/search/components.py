"""Principal components of a panel with gaps, and their rotations."""

import numpy as np
import scipy
from scipy.linalg import lapack

from vi_engine.workspace import Workspace

LARGEST_DENSE = 1000
ALIKE = 0.9  # the least canonical correlation between two sets of factors that count as one


def balanced(space: Workspace, values: np.ndarray) -> np.ndarray:
    """`values` (n, T) with each series divided by the data's root mean square."""
    squares = np.where(space.sum_of_squares > 0, space.sum_of_squares, 1.0)
    return values * np.sqrt(space.counts / squares)[:, None]


def principal_components(space: Workspace, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores (T, count) of unit mean square and their loadings (n, count), gaps taken as zero."""
    return components_of(balanced(space, space.values), count)


def components_of(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for any array (n, T). Beyond its rank, the scores are cosine waves."""
    n, periods = values.shape
    found = min(count, n, periods)
    if min(n, periods) > LARGEST_DENSE:
        operator = scipy.sparse.linalg.LinearOperator(
            (periods, periods), lambda x: (values @ x) @ values, dtype=float
        )
        scores = scipy.sparse.linalg.eigsh(
            operator, found, v0=np.cos(np.arange(periods)), tol=1e-10
        )[1][:, ::-1]
        scores = values.T @ (values @ scores)
    else:
        gram = values @ values.T if n < periods else values.T @ values
        vectors = _leading_vectors(gram, found)
        scores = (
            values.T @ vectors
            if n < periods
            else vectors * np.linalg.norm(gram @ vectors, axis=0) ** 0.5
        )
    size = np.sqrt((scores**2).mean(axis=0))
    rank = int((size > 1e-6 * size[0]).sum())
    scores = scores[:, :rank] / size[:rank]
    if rank < count:
        phases = np.outer(np.arange(periods) + 0.5, np.arange(rank, count) + 1)
        scores = np.hstack([scores, np.sqrt(2) * np.cos(phases * np.pi / (periods + 1))])
    scores = oriented(scores)
    return scores, values @ scores / periods


def oriented(scores: np.ndarray) -> np.ndarray:
    """`scores` (T, ...) with signs that the order of the series cannot change."""
    return scores * np.where(np.sqrt(np.arange(1, len(scores) + 1)) @ scores < 0, -1, 1)


def _leading_vectors(gram: np.ndarray, count: int) -> np.ndarray:
    """Eigenvectors, largest first. On small panels `eigh` adds much by checking its arguments."""
    size = len(gram)
    _, vectors, found, _, error = lapack.dsyevr(
        gram, range="I", lower=1, il=size - count + 1, iu=size
    )
    if error or found < count:
        raise np.linalg.LinAlgError("The principal components did not converge.")
    return vectors[:, ::-1]


def as_path(space: Workspace, scores: np.ndarray) -> np.ndarray:
    """Put zeros before `scores` (T, r) for the periods before the sample."""
    return np.vstack([np.zeros((space.presample, scores.shape[1])), scores])


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The orthogonal matrix that makes the columns of `loadings` most unequal in size."""
    rotation, best = np.eye(loadings.shape[1]), 0.0
    for _ in range(200 if len(rotation) > 1 else 0):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, values, right = np.linalg.svd(
            loadings.T @ (rotated * (squares - squares.mean(axis=0)))
        )
        if values.sum() <= best * (1 + 1e-6):
            break
        rotation, best = left @ right, values.sum()
    return rotation


def alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sets of factors (T, r) are nearly turns of each other."""
    both, r = np.concatenate([one, other], axis=1), one.shape[1]
    gram = both.T.dot(both)
    unit = (gram.diagonal() + 1e-300) ** -0.5
    gram *= unit * unit[:, None]
    gram.flat[:: 2 * r + 1] = 1 + 1e-12
    explained = gram[r:, :r].dot(lapack.dposv(gram[:r, :r], gram[:r, r:])[1])
    # That is definite just if every canonical correlation is high enough.
    return not lapack.dpotrf(explained - ALIKE**2 * gram[r:, r:])[1]


def shifted(values: np.ndarray, lead: int) -> np.ndarray:
    """Row t takes the value of row t + `lead`, and zero where there is none."""
    moved = np.roll(values, -lead, axis=0)
    moved[slice(-lead, None) if lead > 0 else slice(-lead)] = 0
    return moved
