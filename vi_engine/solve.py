"""From a checked problem to a converged q: the choice of start, search and stopping rule."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from vi_engine.approximation import Approximation
from vi_engine.ascent import Rules, Run
from vi_engine.labels import relabel_run
from vi_engine.model.problem import Problem
from vi_engine.narrowing import without_long_windows
from vi_engine.posterior.symmetry import Symmetry, conventional, symmetry_of
from vi_engine.precompiling import start_helper
from vi_engine.robust.ascent import RobustRun
from vi_engine.robust.layout import RobustSpace, workspace_for
from vi_engine.robust.record import approximation_of, finish
from vi_engine.search import robust
from vi_engine.search.contest import differ, rough
from vi_engine.search.full import full_search
from vi_engine.search.paper import paper_start, rerun
from vi_engine.search.rivals import describe_rival
from vi_engine.search.warm import WarmStart
from vi_engine.solution import Settings, Solution
from vi_engine.support.compiling import announcing
from vi_engine.support.machine import stopwatch
from vi_engine.support.progress import progress_bar
from vi_engine.support.threads import workers
from vi_engine.sweep import breakdown
from vi_engine.updates.loadings import Factorized, Family, Joint, searching_family
from vi_engine.workspace import Workspace

PAPER_TOLERANCE, ROBUST_TOLERANCE, DEFAULT_TOLERANCE = 1e-7, 1e-8, 1e-9
CLOSE = 1.0  # nats within which a rough run may yet pass the converged one


def solve(
    problem: Problem,
    settings: Settings,
    warm: WarmStart | None,
    threads: int | None,
    progress: bool,
    began: float,
) -> tuple[Solution, Workspace]:
    """Fit q. The time since `began`, a `time.perf_counter` reading, is counted.

    The workspace is returned too, since a small fit would notice the cost of making it again.
    """
    with (
        stopwatch(began) as timings,
        workers(threads) as team,
        announcing("VI", "half a minute", show=progress, meanwhile=partial(start_helper, team)),
        progress_bar(f"VI ({settings.family}), sweeps", None, show=progress) as tick,
        np.errstate(all="ignore"),  # a step that overflows is caught by its ELBO, and not taken
    ):
        space, symmetry = workspace_for(problem, team), symmetry_of(problem.hyper)
        spent = Event()
        try:
            run, *others = _optimize(space, settings, symmetry, warm, tick, spent.set)
        except np.linalg.LinAlgError:
            raise breakdown(space) from None
        if not run.trace:
            raise breakdown(space)
        path, loadings = run.state.path.mean, run.state.loadings.moments.mean
        if warm:
            labels = warm.relabelling(problem, path, symmetry)
        else:
            labels = conventional(path[space.presample :], loadings, symmetry)
        if isinstance(run, RobustRun):
            finish(run, *labels)
        else:
            relabel_run(run, *labels)
        q = _approximation(run)
        rivals = tuple(describe_rival(run, other, symmetry) for other in others)
    return Solution(q, np.array(run.trace), run.status, timings, rivals, spent.is_set()), space


def _optimize(
    space: Workspace,
    settings: Settings,
    symmetry: Symmetry,
    warm: WarmStart | None,
    tick: Callable[[int], None],
    on_spent: Callable[[], None],
) -> list[Run]:
    """The converged run, and then its rivals."""
    joint = settings.family == "joint"
    family: Family = Joint.narrow(space) if joint else Factorized()
    searching, long = settings.search in ("full", "long"), settings.search == "long"
    real = isinstance(space, RobustSpace)
    paper = not (joint or searching or warm or real)
    usual = PAPER_TOLERANCE if paper else ROBUST_TOLERANCE if real else DEFAULT_TOLERANCE
    tolerance = settings.tolerance or usual
    rules = Rules(
        accelerate=not paper,
        threshold=lambda elbo: tolerance * space.magnitude(elbo),
        calm=1 if paper else 2,
        max_sweeps=settings.max_sweeps,
        explore_after=0.02,
        thorough=not paper,
        tick=tick,
    )
    if searching and (narrow := without_long_windows(space.problem)):
        shorter = workspace_for(narrow, space.workers)
        found = _optimize(shorter, settings, symmetry, warm, tick, on_spent)
        starts = (WarmStart(narrow, _approximation(run), {}) for run in found if run.trace)
        if runs := [x.run(space, family).ascend(rough(rules)) for x in starts]:
            return _ranked(sorted(runs, key=lambda x: -x.elbo), rules, symmetry, converge_all=long)
    if real and joint and not searching:  # patterns are a small part of such a sweep
        family = Joint.final(space)
    given = warm.run(space, family) if warm else None
    if isinstance(space, RobustSpace):
        assert isinstance(given, RobustRun | None)
        runs = robust.explore(
            space, family, rules, symmetry, search=settings.search, seed=settings.seed, given=given
        )
        return _ranked(runs, rules, symmetry, converge_all=long)
    if searching:
        state = given.state if given else None if joint else paper_start(space, family)
        family = searching_family(space) if joint else family
        runs = full_search(
            space,
            family,
            rules,
            symmetry,
            long=long,
            seed=settings.seed,
            given=state,
            on_spent=on_spent,
        )
        return _ranked(runs, rules, symmetry, converge_all=long)
    first = rules if paper else rough(rules)
    run = (given or Run(space, family, paper_start(space, family))).ascend(first)
    if settings.search == "reruns":
        run = rerun(run, first)
    return [run if paper else _converge(run, rules)]


def _approximation(run: Run) -> Approximation:
    if isinstance(run, RobustRun):
        return approximation_of(run.space, run.state)
    return Approximation.of(run.space, run.state)


def _converge(run: Run, rules: Rules) -> Run:
    """Take a rough run to its optimum, with all the patterns that matter."""
    if run.status == "ELBO fell":
        return run
    if isinstance(run.family, Factorized):
        return run.ascend(rules)
    if isinstance(run, RobustRun):
        run.widen(Joint.final(run.space))
        return run.ascend(rules)
    if not run.family.exact and (nearly := Joint.middling(run.space)) != Joint.wide(run.space):
        run.widen(nearly)
        run.ascend(rules)
    run.widen(Joint.wide(run.space))
    if run.ascend(rules).status == "converged" and Joint.final(run.space) != run.family:
        run.widen(Joint.final(run.space))
        run.ascend(replace(rules, calm=1, thorough=False))
    return run


def _ranked(runs: list[Run], rules: Rules, symmetry: Symmetry, *, converge_all: bool) -> list[Run]:
    """Converge the best of a search's `runs`, and put the others on the same footing.

    A run that was cut short is no optimum, and one that ends where a better one did is no rival.
    """
    best = _converge(runs[0], rules)
    others = [run for run in runs[1:] if run.status == "converged"]
    for run in others:
        if not run.family.exact:
            run.widen(Joint.wide(run.space))
        if converge_all or run.elbo > runs[0].elbo - CLOSE:
            _converge(run, rules)
        elif isinstance(run.family, Joint) and run.family != Joint.wide(run.space):
            run.widen(Joint.wide(run.space))
            run.ascend(replace(rules, max_sweeps=min(len(run.trace) + 1, rules.max_sweeps)))
            if run.elbo > best.elbo:
                _converge(run, rules)
    ranked: list[Run] = []
    for run in sorted([best, *others], key=lambda run: -run.elbo):
        if all(differ(run, better, symmetry) for better in ranked):
            ranked.append(run)
    return ranked
