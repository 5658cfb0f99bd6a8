"""Guesses of the factor path, made from the data alone."""

from collections.abc import Iterator

import numpy as np
import scipy

from vi_engine.search.components import (
    as_path,
    balanced,
    components_of,
    principal_components,
    shifted,
    varimax,
)
from vi_engine.search.gaps import bridged_components
from vi_engine.workspace import Workspace


def column_evidence(space: Workspace, correlation: np.ndarray, states: np.ndarray) -> np.ndarray:
    """A rough log evidence for `states` (k,) having the t statistics `correlation` (..., n, k).

    Each loading is taken alone, with a unit-information slab.
    """
    factor = correlation**2 / 2 - np.log1p(space.counts)[:, None] / 2
    return np.logaddexp(space.log_out[:, states], space.log_in[:, states] + factor).sum(
        axis=(-1, -2)
    )


class Starts:
    """Rotations of the principal components. With lags, these are the s static components."""

    def __init__(self, space: Workspace, exchangeable: bool) -> None:
        self.space, self.exchangeable = space, exchangeable
        self.scores, self.loadings = principal_components(space, space.states)

    def planned(self) -> Iterator[np.ndarray]:
        """The starts that are always tried, the most promising first."""
        space, r = self.space, self.space.factors
        leading = self.scores[:, :r]
        if space.depth > 1:
            yield self.assigned(self._chains(self.scores @ varimax(self.loadings)))
        yield self.assigned(leading @ varimax(self.loadings[:, :r]))
        if r > 1:
            yield self.assigned(leading)
        if not self.exchangeable:
            yield as_path(space, self._steered())
        for scores, loadings in bridged_components(space):
            yield self.assigned(scores @ varimax(loadings))

    def placed(self, scores: np.ndarray) -> np.ndarray:
        """A path from static factors (T, r), dated so that series can lead them as well as lag."""
        return self.assigned(shifted(scores, (self.space.depth - 1) // 2))

    def random_series(self, rng: np.random.Generator) -> np.ndarray:
        """The r series (T, r) closest to random paths, so that their order plays no part."""
        values = balanced(self.space, self.space.values)
        closeness = np.abs(values @ rng.standard_normal((self.space.periods, self.space.factors)))
        return values[scipy.optimize.linear_sum_assignment(closeness.T, maximize=True)[1]].T

    def random(self, rng: np.random.Generator) -> np.ndarray:
        """A random rotation of the leading components."""
        r = self.space.factors
        return self.assigned(self.scores[:, :r] @ np.linalg.qr(rng.standard_normal((r, r)))[0])

    def _chains(self, static: np.ndarray) -> np.ndarray:
        """Choose r static factors, each dated so that it and its lags explain the most.

        A sparse rotation separates a factor's lags as if they were factors of their own. A chosen
        one stands for all its lags, so the next choice looks only at what they leave.
        """
        depth = self.space.depth
        remaining = self.scores * np.linalg.norm(self.loadings, axis=0)
        options = np.stack([shifted(x, lead) for x in static.T for lead in range(depth)])
        windows = np.stack([shifted(options.T, -lag).T for lag in range(depth)], axis=-1)
        chosen: list[int] = []
        for _ in range(self.space.factors):
            gram = np.swapaxes(windows, 1, 2) @ windows + 1e-6 * len(static) * np.eye(depth)
            cross = np.swapaxes(windows, 1, 2) @ remaining
            explained = (cross * np.linalg.solve(gram, cross)).sum(axis=(1, 2))
            explained[chosen] = -1
            chosen.append(best := int(np.argmax(explained)))
            window = windows[best].copy()
            projection = np.linalg.solve(gram[best], window.T)
            remaining -= window @ (projection @ remaining)
            windows -= window @ (projection @ windows)
        return options[chosen].T

    def assigned(self, scores: np.ndarray) -> np.ndarray:
        """Give each guess to the factor whose prior suits it best."""
        space, r = self.space, self.space.factors
        if not self.exchangeable:
            counts = np.maximum(space.counts, 1)[:, None]
            statistics = balanced(space, space.values) @ scores / np.sqrt(counts)
            fits = [
                column_evidence(space, statistics.T[:, :, None], np.array([j])) for j in range(r)
            ]
            scores = scores[
                :, scipy.optimize.linear_sum_assignment(np.array(fits), maximize=True)[1]
            ]
        return as_path(space, scores)

    def _steered(self) -> np.ndarray:
        """Factor by factor, broadest first, the main component of the series its prior favours."""
        space = self.space
        values = balanced(space, space.values)
        weights = space.inclusion.reshape(space.series, -1, space.factors).max(axis=1)
        scores = np.empty((space.periods, space.factors))
        for j in np.argsort(-weights.sum(axis=0), kind="stable"):
            score, loading = components_of(values * weights[:, [j]], 1)
            values -= loading @ score.T
            scores[:, j] = score[:, 0]
        return scores
