"""Other uses for a fit's factors, where its residuals hold more groups of series."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from vi_engine.search.blocks import Guess, residuals
from vi_engine.search.components import shifted
from vi_engine.search.moves import BLOCKS, Leftovers, replaced, spread_of
from vi_engine.search.refilter import are_levels, as_levels, followed_by_series, hosted

OUTCLASSED = 10.0  # times a block's promise, from which a factor is not traded for it
MOST_MERGED = 4  # factors, as every pair of them is tried
UNRELATED = 0.05  # a factor's share in the variance of a block's series


class Trade(NamedTuple):
    """A path (L, r). Without lags, it may say which factor it gives up."""

    path: np.ndarray
    given_up: int | None = None
    outright: bool = False  # the block that it gets instead can do none of that factor's work


def trades(leftovers: Leftovers) -> Iterator[Trade]:
    """Those in which a block joins a factor, or replaces one that is not far stronger."""
    space, state = leftovers.space, leftovers.state
    for block in [leftovers.broad, *leftovers.tight][:BLOCKS]:
        scores, forms = block.scores, [shifted(block.scores, (space.depth - 1) // 2)]
        if space.depth > 1 and not are_levels(scores[None])[0]:
            forms.append(as_levels(scores[:, None])[:, 0])
        weaker = np.flatnonzero(leftovers.worths < OUTCLASSED * block.promise).tolist()
        if space.depth == 1:
            shares = _shares(leftovers, block)
            for j in weaker:
                yield Trade(replaced(space, j, scores, state), j, shares[j] < UNRELATED)
            yield from map(Trade, _joining(leftovers, block))
        else:
            yield from (Trade(replaced(space, j, x, state)) for j, x in product(weaker, forms))
            for host in range(space.factors):
                yield from map(Trade, _hosting(leftovers, scores, host))
    if space.depth > 1 and space.factors <= MOST_MERGED:
        guests = [x[space.presample :] for x in followed_by_series(space, state)]
        for guest, host in permutations(range(space.factors), 2):
            for path in _hosting(leftovers, guests[guest], host):
                path[space.presample :, guest] = as_levels(leftovers.broad.scores[:, None])[:, 0]
                yield Trade(path)


def _shares(leftovers: Leftovers, block: Guess) -> np.ndarray:
    """Each factor's share in the series' variances, weighted by their gains from `block`."""
    space, state, moments = leftovers.space, leftovers.state, leftovers.state.loadings.moments
    signal = np.abs(moments.mean * moments.linear) * spread_of(state) ** 2
    correlation = leftovers.residual @ block.scores / np.maximum(space.counts, 1)
    gains = 1e-100 - np.log1p(-np.minimum(correlation**2, 0.99))
    return (gains / (1 + signal.sum(axis=1))) @ signal / gains.sum()


def _joining(leftovers: Leftovers, block: Guess) -> Iterator[np.ndarray]:
    """A factor follows the few series that it fits best, and another few of its own may do."""
    space, state, scores = leftovers.space, leftovers.state, block.scores
    series, moments = np.abs(leftovers.residual @ scores).argmax(), state.loadings.moments
    factor = int(np.abs(moments.mean[series] * spread_of(state)).argmax())
    if moments.inclusion[series, factor] > 0.5:
        size = residuals(space, state)[series] @ scores / (scores @ scores)
        own = state.path.mean[space.presample :, factor]
        yield replaced(space, factor, own + size / moments.mean[series, factor] * scores, state)


def _hosting(leftovers: Leftovers, guest: np.ndarray, host: int) -> Iterator[np.ndarray]:
    """With lags, a persistent factor can also serve series that are not, through its changes."""
    space, state = leftovers.space, leftovers.state
    own = state.path.mean[space.presample :, host]
    if are_levels(np.stack([own, guest])).tolist() == [True, False]:
        for differences in range(1, min(space.depth, 3)):
            yield replaced(space, host, hosted(guest, own, differences), state)
