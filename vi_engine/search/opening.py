"""The first runs of a search, from guesses that are made from the data alone."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from vi_engine.ascent import Run
from vi_engine.search.contest import DISTINCT, FIRST_SWEEPS, NEAR, Contest
from vi_engine.search.moves import Leftovers
from vi_engine.search.refilter import as_levels
from vi_engine.search.starts import Starts
from vi_engine.search.static import static_choices

CUMULATED = 3  # of the planned starts, which with lags are also tried as levels
FAVOURITES = 2  # on a crowded panel with lags, starts that are run to their end whatever their pace
CHOICES = 2  # of the static search on the panel's changes; the first is a favourite too


def open_contest(contest: Contest, starts: Starts) -> float:
    """Run the starts. Returns how near one ended to the best, if at another height."""
    space, paths, distances = contest.space, list(starts.planned()), [math.inf]
    if space.depth == 1:
        runs = [contest.begin(path) for path in paths]
    else:
        runs = _heat(contest, paths + [as_levels(x) for x in paths[:CUMULATED]])
        if Leftovers(space, runs[0].state).crowded:
            choices = static_choices(space, runs[0].state, CHOICES, changes=True)
            others = _heat(contest, [starts.assigned(as_levels(x)) for x in choices])
            jobs = [partial(_to_the_end, contest, x) for x in runs[:FAVOURITES] + others[:1]]
            for run in space.workers.each(jobs):
                contest.keep(run)
            runs = runs[FAVOURITES:] + others[1:]
    for run in runs:
        record = contest.record
        contest.keep(contest.follow(run, record - NEAR))
        distances.append(abs(run.elbo - record))
    return min(x for x in distances if x > DISTINCT)


def _heat(contest: Contest, paths: list[np.ndarray]) -> list[Run]:
    """The first sweeps from each of the `paths`, the highest run first."""
    rules = replace(contest.rules, max_sweeps=min(FIRST_SWEEPS, contest.rules.max_sweeps))
    return sorted((contest.begin(x).ascend(rules) for x in paths), key=lambda x: -x.elbo)


def _to_the_end(contest: Contest, run: Run) -> Run:
    alone = contest.alone()
    run.space = alone.space
    return alone.follow(run, -math.inf)
