"""One round of coordinate ascent."""

import math
from dataclasses import dataclass

import numpy as np

from vi_engine.kernels.arguments import Regressions
from vi_engine.support.errors import InputError
from vi_engine.updates.dynamics import Dynamics, gather, update_dynamics
from vi_engine.updates.loadings import Family, Joint, Loadings
from vi_engine.updates.path import Path, Potentials, known_path, update_path
from vi_engine.updates.rates import Rates, update_rates
from vi_engine.updates.sketch import sketch_known_path, sketch_path
from vi_engine.workspace import Workspace

LEAST_FILTERED = 4  # states, below which the banded factorisation is as quick as the filter
ROUNDED = 1e-13  # covariances that are held at such a relative change are right to rounding


@dataclass(frozen=True, eq=False)
class State:
    """A complete q, with its exact ELBO. A start has a certain path, and so an ELBO of −∞."""

    source: Potentials | None  # the potentials that gave q(F), unless it was guessed or turned
    path: Path
    dynamics: Dynamics
    rates: Rates
    loadings: Loadings
    elbo: float

    def potentials(self, space: Workspace) -> Potentials:
        """The potentials of the optimal next q(F)."""
        moments = self.loadings.moments
        potentials = gather(space, moments.linear, moments.quadratic, self.dynamics)
        if self.rates.shape is not None:
            potentials.included[:] = moments.inclusion.sum(axis=0)
        return potentials


def regressions(space: Workspace, path: Path, rates: Rates) -> Regressions:
    """Each series' regression on the factors."""
    fixed = (space.squares, space.df, rates.log_in, rates.log_out, space.slab)
    return Regressions(path.gram, space.group, path.cross, *fixed)


def sweep(
    space: Workspace,
    family: Family,
    potentials: Potentials,
    previous: Loadings | None,
    *,
    explore: bool = False,
    near: Path | None = None,
) -> State | None:
    """Update q(F), then the dynamics, the rates and the series. None if the numbers break down.

    From a state's own potentials, and without exploring, the ELBO cannot fall. It saves time to
    give a path that is `near` the new one.
    """
    if near is not None and not family.exact:
        path = sketch_path(space, potentials, near.mean)
    elif near is not None and space.states >= LEAST_FILTERED and isinstance(family, Joint):
        path = sketch_path(space, potentials, near.mean, ROUNDED)
    else:
        path = update_path(space, potentials)
    if path is None:
        return None
    rates = update_rates(space, potentials.included)
    state = _given_path(
        space, family, path, rates, source=potentials, previous=previous, explore=explore
    )
    return state if math.isfinite(state.elbo) else None


def start(space: Workspace, family: Family, mean: np.ndarray, like: State | None = None) -> State:
    """Regress on a guess (L, r) of the path. Learned rates start at the average of `like`'s."""
    path = known_path(space, mean) if family.exact else sketch_known_path(space, mean)
    return regress(space, family, path, like, afresh=True)


def regress(
    space: Workspace, family: Family, path: Path, like: State | None, *, afresh: bool
) -> State:
    """Update all but q(F), going on from `like`'s patterns and rates unless it is `afresh`."""
    rates = Rates(space.log_in, space.log_out)
    if space.hyper.rate_shape is not None:
        included = (like.loadings.moments.inclusion if like else space.inclusion).sum(axis=0)
        rates = update_rates(space, np.full(space.states, included.mean()) if afresh else included)
    previous = like.loadings if like and not afresh else None
    return _given_path(space, family, path, rates, previous=previous)


def _given_path(
    space: Workspace,
    family: Family,
    path: Path,
    rates: Rates,
    *,
    source: Potentials | None = None,
    previous: Loadings | None = None,
    explore: bool = True,
) -> State:
    dynamics, bound = update_dynamics(space, path)
    loadings = family.update(space, regressions(space, path, rates), previous, explore)
    bound += space.constant + np.add.reduce(loadings.moments.bound) - rates.divergence
    elbo = float(bound + path.entropy) if path.entropy != -math.inf else -math.inf
    return State(source, path, dynamics, rates, loadings, elbo)


def breakdown(space: Workspace) -> InputError:
    """The error for a fit that cannot take even one step in double precision."""
    largest = int(np.argmax(space.sum_of_squares))
    size = math.sqrt(space.sum_of_squares[largest] / max(space.counts[largest], 1))
    return InputError(
        "The data and the prior are too far apart in scale for double precision. Series "
        f"{space.problem.panel.series[largest]!r} has values near {size:.3g}. Use "
        "standardize=True, and prior variances and scales nearer to 1."
    )
