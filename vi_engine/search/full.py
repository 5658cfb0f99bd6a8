"""The full search: several starts, then moves from the best, all judged by the ELBO."""

import math
from dataclasses import replace

import numpy as np

from vi_engine.ascent import Rules, Run
from vi_engine.posterior.symmetry import Symmetry
from vi_engine.search.moves import moves
from vi_engine.search.paper import rerun
from vi_engine.search.starts import Starts
from vi_engine.sweep import State, start
from vi_engine.updates.loadings import Factorized, Family
from vi_engine.workspace import Workspace

ROUGH = 0.02  # nats per sweep at which an optimum is known well enough to compare
DISTINCT = 0.5  # nats between optima that count as different
RANDOM_STARTS = 2
MOST_ROUNDS = 30


def rough(rules: Rules) -> Rules:
    """The rules for a run that only has to find its optimum, not reach it."""
    return replace(
        rules,
        threshold=lambda elbo: max(ROUGH, rules.threshold(elbo)),
        calm=2,
        explore_after=1.0,
        thorough=False,
    )


def full_search(
    space: Workspace,
    family: Family,
    rules: Rules,
    symmetry: Symmetry,
    seed: int,
    given: State | None,
) -> Run:
    """The best run found, roughly converged. A `given` state is one of the starts."""
    rules = rough(rules)
    best = Run(space, family, given).ascend(rules) if given else None

    def challenge(path: np.ndarray) -> tuple[Run, float]:
        """The better of the best run and one from `path`, and the newcomer's lead."""
        record = best.elbo if best else -math.inf
        state = start(space, family, path, best.state if best else None)
        run = Run(space, family, state).ascend(rules, record)
        return best if best and not run.elbo > record + ROUGH else run, run.elbo - record

    starts = Starts(space, exchangeable=not symmetry.group.any())
    rugged = False
    for path in starts.planned():
        best, lead = challenge(path)
        rugged |= DISTINCT < abs(lead) < math.inf
    if rugged and space.factors > 1:
        rng = np.random.default_rng(seed)
        for _ in range(RANDOM_STARTS):
            best, _ = challenge(starts.random(rng))
    assert best is not None

    for _ in range(MOST_ROUNDS):
        record = best.elbo
        for kind in moves(space, best.state, symmetry):
            for move in kind:
                best, _ = challenge(move(best.state))
            if best.elbo > record + DISTINCT:
                break
        if isinstance(family, Factorized):
            best = rerun(best, rules)
        if not best.elbo > record + DISTINCT:
            break
    return best
