"""The factors, the scales and the gaps' errors for other data, with the parameters as fitted."""

from dataclasses import replace

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.model.problem import Problem
from vi_engine.robust.carrying import carried_noise, carried_path
from vi_engine.robust.layout import RobustSpace
from vi_engine.robust.mixing import Mixing, flattened, information, restored
from vi_engine.robust.parts import local_parts
from vi_engine.robust.path import Point, Smoother
from vi_engine.robust.regression import factor_equations, fitted_equations
from vi_engine.robust.sweep import local_sweep
from vi_engine.support.threads import workers
from vi_engine.sweep import breakdown
from vi_engine.updates.dynamics import Dynamics

TOLERANCE, MOST_SWEEPS = 1e-8, 500  # the first in nats for each observation


def settle(fitted: Problem, q: Approximation, problem: Problem) -> Approximation:
    """q for `problem`, which has the series and the standardisation of `fitted` and any periods."""
    assert q.inverse_noise is not None
    with workers(1), np.errstate(all="ignore"):
        space = RobustSpace(problem)
        noise = carried_noise(fitted, q, space, np.arange(space.series))
        dynamics = Dynamics(q.transition_mean, q.transition_covariance, q.shock_df, q.shock_scale)
        equations = fitted_equations(q, q.inverse_noise), factor_equations(dynamics)
        point = Point(*equations, noise.weights, np.zeros(0), carried_path(fitted, q, space))
        if (found := local_sweep(space, point, noise)) is None:
            raise breakdown(space)
        mixing, calm = Mixing(information(space, point, None)), 0
        for _ in range(MOST_SWEEPS):
            (image, noise, elbo), found = found, None
            if (beyond := mixing.propose(flattened(point), flattened(image))) is not None:
                point = restored(beyond, image)
                point = point._replace(series=image.series, factors=image.factors)
                found = local_sweep(space, point, noise)
            if found is None or found[2] < elbo:
                if beyond is not None:
                    mixing.retreat()
                point, found = image, local_sweep(space, image, noise)
            if found is None:
                raise breakdown(space)
            calm = calm + 1 if found[2] - elbo <= TOLERANCE * space.observations else 0
            if calm == 2:
                break
        smoother = Smoother(space, found[0])
        precision = smoother.band.copy()
        if not smoother.smooth():
            raise breakdown(space)
    parts = local_parts(space, found[1])
    return replace(q, path_mean=smoother.mean, path_precision=precision, **parts)
