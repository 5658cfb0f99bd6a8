"""Keeping the drawn loadings' means at the cavity's, where the correction is large.

The cavity lets the path follow a series all the way from b̄ to a pattern's mean μ_z, with every
other equation giving way: Q μ_z = g + C (μ_z − b̄). The drawn paths stay centred on mean field's,
and follow only the step from the corrected mean μ̄ to μ_z, with nothing giving way. A regression on
them has the mean Q μ = g + C₀ (μ_z − μ̄), with C₀ = τ J Σ J′. The draws are shifted by μ_z − μ,
which depends on z alone and so leaves their density as it is.
"""

import numpy as np

from vi_engine.correction.corrected import Corrected, fixed_statistics
from vi_engine.correction.equations import noise_precision
from vi_engine.correction.kernels.conditional import Statistics, regress
from vi_engine.correction.linearised import Linearised
from vi_engine.correction.pinned import PinnedPath
from vi_engine.posterior.draws import Draws

LEAST_SHARE = 0.05  # the trace of Q⁻¹C, below which the shift is lost in the draws' own noise


def pattern_means(data: Statistics, included: np.ndarray) -> np.ndarray:
    """The mean loadings (draws, n, s) of each of the `included` patterns."""
    means, (count, n) = np.zeros(included.shape), included.shape[:2]
    regress(data, included, np.ones((count, n)), means, np.empty((count, n, 2)))
    return means


class Recentring:
    """The shift, for the series that need one."""

    def __init__(self, linear: Linearised, corrected: Corrected, path: PinnedPath) -> None:
        space, q, s = linear.space, linear.q, linear.space.states
        assert q.gram is not None and q.cross is not None
        shares = np.linalg.solve(q.gram + space.slab_precision, q.gram - corrected.gram)
        large = (np.einsum("ikk->i", shares) > LEAST_SHARE) & (corrected.limited == 0)
        self.series = chosen = np.flatnonzero(large)
        own, normals = np.zeros(q.gram.shape), path.coloured(path.normals)
        for equations in (x for x in linear.series if large[x.members].any()):
            across = equations.scores(normals)[:, :s]
            own[equations.members] = equations.own_covariance(space, path)[:, :s, :s]
            own[equations.members] -= across @ across.transpose(0, 2, 1)
        self.pull = noise_precision(space, q)[chosen, None, None] * own[chosen]
        self.center, self.cross = corrected.pinned_loading_mean[chosen], q.cross[chosen]
        self.data = fixed_statistics(space, corrected, chosen)._replace(gram=q.gram[chosen][None])

    def shift(self, draws: Draws, means: np.ndarray) -> None:
        """Move the loadings of `draws`, whose patterns have these `means` in the cavity."""
        if len(self.series):
            means, included = means[:, self.series], draws.included[:, self.series]
            pulled = ((means - self.center).transpose(1, 0, 2) @ self.pull).transpose(1, 0, 2)
            data = self.data._replace(cross=np.ascontiguousarray(self.cross + pulled))
            expected = pattern_means(data, np.ascontiguousarray(included))
            draws.loadings[:, self.series] += means - expected
