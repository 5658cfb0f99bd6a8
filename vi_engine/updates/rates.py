"""q(β): a Beta distribution for each state's inclusion rate, when the rates are learned."""

from dataclasses import dataclass

import numpy as np
import scipy

from vi_engine.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Rates:
    """The expected log prior of each indicator, and what learning it costs the ELBO."""

    log_in: np.ndarray  # (n, s): E ln β
    log_out: np.ndarray  # (n, s): E ln(1 − β)
    shape: np.ndarray | None = None  # (2, s): the Beta's two shapes
    divergence: float = 0.0  # KL(q(β) ‖ p(β))


def update_rates(space: Workspace, included: np.ndarray) -> Rates:
    """The optimal q(β), given the expected number (s,) of series on each state."""
    if space.hyper.rate_shape is None:
        return Rates(space.log_in, space.log_out)
    active = (space.counts > 0)[:, None]
    included = included.clip(0, active.sum())
    counts = np.stack([included, active.sum() - included])
    shape = np.array(space.hyper.rate_shape)[:, None] + counts
    logs = scipy.special.digamma(shape) - scipy.special.digamma(shape.sum(axis=0))
    divergence = (
        scipy.special.betaln(*space.hyper.rate_shape) - scipy.special.betaln(*shape)
    ).sum() + np.vdot(counts, logs)
    log_in, log_out = np.where(active, logs[0], -np.inf), np.where(active, logs[1], 0.0)
    return Rates(log_in, log_out, shape, float(divergence))
