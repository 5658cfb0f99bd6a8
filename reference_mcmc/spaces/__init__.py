"""A model's Gibbs sweeps over flat vectors of state, whichever kernels make them."""

from reference_mcmc.spaces.plain import Space
from reference_mcmc.spaces.robust import RobustSpace
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem


def space_of(problem: Problem) -> Space:
    return RobustSpace(problem) if error_options(problem.model) else Space(problem)
