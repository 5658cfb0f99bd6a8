"""Guesses that are run ahead on other threads leave the search as it is on one."""

import threading
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from vi_engine import Model, Prior, fit, simulate
from vi_engine.ascent import Rules, Run
from vi_engine.correction import response
from vi_engine.posterior.symmetry import symmetry_of
from vi_engine.search import lookahead, pairs, static, survey
from vi_engine.search.contest import Contest
from vi_engine.support.threads import workers
from vi_engine.sweep import start
from vi_engine.updates.loadings import Joint
from vi_engine.workspace import Workspace


@pytest.fixture
def crowded(monkeypatch):
    """More factors than are fitted, so that many moves are tried and some of them gain."""
    monkeypatch.setattr(lookahead, "LEAST_WORK", 0)
    return simulate(series=24, periods=80, factors=4, lags=1, missing=0.1, seed=0).data


@pytest.mark.parametrize(
    ("options", "threads"),
    [({}, 2), ({"prior": Prior(inclusion="learn")}, 3), ({"error_lags": 1}, 8)],
)
def test_the_result_is_that_of_one_thread(crowded, options, threads, monkeypatch):
    begun, follow = Counter(), Contest.follow_guess

    def counted(contest, path, margin):
        begun[threading.current_thread() is threading.main_thread()] += 1
        return follow(contest, path, margin)

    monkeypatch.setattr(Contest, "follow_guess", counted)
    model = Model(2, lags=1, **options)
    alone = fit(model, crowded, threads=1)
    assert not begun[False]
    shared = fit(model, crowded, threads=threads)
    assert begun[False] >= 2 * (model.factors + 1)  # the first shifts, at least
    assert_array_equal(shared.elbo_trace, alone.elbo_trace)
    assert_array_equal(shared.loadings, alone.loadings)
    assert_frame_equal(shared.rivals, alone.rivals, check_exact=True)


@pytest.mark.parametrize("threads", [2, 5])
def test_so_it_is_with_leaps_maps_and_corrections_shared_out(threads, monkeypatch):
    for module, name in ((lookahead, "LEAST_WORK"), (pairs, "AT_ONCE"), (static, "AT_ONCE")):
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr(response, "PART_WORK", 1)
    leaps, leap = Counter(), survey.leap
    monkeypatch.setattr(
        survey, "leap", lambda *x: leaps.update([threading.get_ident()]) or leap(*x)
    )
    data = simulate(series=40, periods=80, factors=7, true_share=0.3, missing=0.1, seed=0).data
    alone, shared = (fit(Model(4), data, threads=k) for k in (1, threads))
    assert len(leaps) > 1
    assert_array_equal(shared.elbo_trace, alone.elbo_trace)
    assert_array_equal(shared.loadings, alone.loadings)
    assert_frame_equal(shared.rivals, alone.rivals, check_exact=True)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_jobs_are_each_done_once_and_a_failure_among_them_is_raised(threads):
    done = []
    with workers(threads) as team:
        jobs = [lambda k=k: done.append(k) or k * k for k in range(40)]
        assert team.each(jobs) == [k * k for k in range(40)]
        assert sorted(done) == list(range(40))
        with pytest.raises(ZeroDivisionError):
            team.each([*jobs, lambda: 1 / 0, *jobs])


def test_a_guess_begun_under_a_beaten_best_is_run_again(crowded):
    """Noise is followed far beside a poor best, and soon given up beside a good one."""
    good = fit(Model(2, lags=1), crowded)
    noise = np.random.default_rng(0).standard_normal((4, *good._solution.q.path_mean.shape))
    paths, traces = [good._solution.q.path_mean, *noise[1:]], []
    for threads in (1, 2):
        with workers(threads) as team:
            space = Workspace(good._problem, team)
            rules = Rules(accelerate=True, threshold=lambda elbo: 0.0, calm=2, max_sweeps=100)
            contest = Contest(space, Joint.narrow(space), rules, symmetry_of(space.hyper))
            contest.keep(Run(space, contest.family, start(space, contest.family, noise[0])))
            ahead = lookahead.Lookahead(contest)
            runs = [ahead.guess(x, 0.0, paths[k + 1 :], np.any) for k, x in enumerate(paths)]
        assert any(run.status == "abandoned" for run in runs)
        traces.append([run.trace for run in runs])
    assert traces[0] == traces[1]


def test_a_failure_on_another_thread_is_raised_and_leaves_no_thread(crowded, monkeypatch):
    follow, before = Contest.follow_guess, set(threading.enumerate())

    def failing(contest, path, margin):
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError("no room")
        return follow(contest, path, margin)

    monkeypatch.setattr(Contest, "follow_guess", failing)
    with pytest.raises(MemoryError, match="no room"):
        fit(Model(2, lags=1), crowded, threads=2)
    assert set(threading.enumerate()) <= before
