"""Other uses for a fit's factors, where its residuals hold more groups of series."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from vi_engine.search.blocks import Guess, residuals
from vi_engine.search.components import shifted
from vi_engine.search.moves import BLOCKS, Leftovers, replaced, spread_of
from vi_engine.search.refilter import are_levels, as_levels, followed_by_series, hosted

OUTCLASSED = 10.0  # times a block's promise, from which a factor is not traded for it
MOST_MERGED = 4  # factors, as every pair of them is tried


def trades(leftovers: Leftovers) -> Iterator[np.ndarray]:
    """Paths (L, r) in which a block joins a factor, or replaces one that is not far stronger."""
    space, state = leftovers.space, leftovers.state
    for block in [leftovers.broad, *leftovers.tight][:BLOCKS]:
        scores, forms = block.scores, [shifted(block.scores, (space.depth - 1) // 2)]
        if space.depth > 1 and not are_levels(scores[None])[0]:
            forms.append(as_levels(scores[:, None])[:, 0])
        weaker = np.flatnonzero(leftovers.worths < OUTCLASSED * block.promise).tolist()
        for factor, form in product(weaker, forms):
            yield replaced(space, factor, form, state)
        if space.depth == 1:
            yield from _joining(leftovers, block)
        else:
            for host in range(space.factors):
                yield from _hosting(leftovers, scores, host)
    if space.depth > 1 and space.factors <= MOST_MERGED:
        guests = [x[space.presample :] for x in followed_by_series(space, state)]
        for guest, host in permutations(range(space.factors), 2):
            for path in _hosting(leftovers, guests[guest], host):
                path[space.presample :, guest] = as_levels(leftovers.broad.scores[:, None])[:, 0]
                yield path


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
