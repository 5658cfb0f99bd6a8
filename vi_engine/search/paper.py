"""The paper's start, and its Algorithm 2."""

import math
from dataclasses import replace

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.likelihood import run_em
from vi_engine.sweep import State, regressions, start
from vi_engine.updates.loadings import Factorized, Family
from vi_engine.workspace import Workspace

MOST_RERUNS = 50


def paper_start(space: Workspace, family: Family) -> State:
    """Bayesian regressions on the maximum-likelihood factors, with every loading included."""
    state = start(space, family, run_em(space)[1].mean)
    return with_all_included(space, state) if isinstance(family, Factorized) else state


def with_all_included(space: Workspace, state: State) -> State:
    """Set every allowed inclusion probability to 1, and keep the other parameters.

    The joint family has no slab apart from its patterns, so it takes the regressions on all states.
    """
    slab = state.loadings.slab
    if slab is None:
        data = regressions(space, state.path, state.rates)
        slab = Factorized().update(space, data, None, False).slab
        assert slab is not None
    allowed = np.ceil(space.inclusion)
    mean = allowed * slab.mean
    linear = mean / slab.noise_scale[:, None]
    quadratic = slab.covariance * allowed[:, None] * allowed[:, :, None]
    quadratic += linear[:, None] * mean[:, :, None]
    moments = state.loadings.moments._replace(
        inclusion=allowed, mean=mean, linear=linear, quadratic=quadratic
    )
    loadings = replace(state.loadings, moments=moments)
    return replace(state, source=None, loadings=loadings, elbo=-math.inf)


def rerun(run: Run, rules: Rules) -> Run:
    """Give the excluded loadings second chances, for as long as that raises the ELBO."""
    for _ in range(MOST_RERUNS):
        state = with_all_included(run.space, run.state)
        again = Run(run.space, run.family, state).ascend(rules)
        # Any further sweeps creep up by about the threshold each, which is no new optimum.
        improved = again.elbo - run.elbo > 10 * rules.threshold(run.elbo)
        if again.elbo > run.elbo:
            run = again
        if not improved:
            break
    return run
