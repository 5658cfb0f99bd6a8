"""What makes the commands quick, each against its slow twin."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparse_dfm as sdfm
from vi_engine import result
from vi_engine.correction import equations, response
from vi_engine.correction.grams import Grams
from vi_engine.correction.seen import Seen
from vi_engine.posterior import describing, intervals, squares
from vi_engine.workspace import Workspace


@pytest.fixture(scope="module")
def fit():
    data = sdfm.example_panel().iloc[-60:].copy()
    data.iloc[:5, 0] = data.iloc[20, 2] = np.nan
    return sdfm.fit(sdfm.Model(2), data, search="none")


def test_grams_over_runs_and_scattered_gaps():
    rng = np.random.default_rng(0)
    weights, x, out = np.ones((3, 50)), rng.standard_normal((50, 3, 2)), np.empty((2, 3, 3, 3))
    weights[0, :12] = weights[1, [30, 33]] = weights[:, 35] = 0.0
    Grams(weights)(x, out)
    assert_allclose(np.tril(out), np.tril(np.einsum("gt,tkd,tmd->dgkm", weights, x, x)))


def test_squares_from_products(fit, monkeypatch):
    monkeypatch.setattr(squares, "BATCH_VALUES", 1000)
    problem, draws = fit._problem, fit._draws(20)
    assert_allclose(squares.from_products(problem, draws), squares.from_residuals(problem, draws))


def test_draws_do_not_depend_on_the_threads(fit, monkeypatch):
    monkeypatch.setattr(equations, "BATCH_VALUES", 2000)
    one, three = (replace(fit, _threads=k)._stored(10).groups for k in (1, 3))
    assert one["posterior"].equals(three["posterior"])
    assert one["sample_stats"].equals(three["sample_stats"])
    assert len(np.unique(one["posterior"]["factors"][:, :, 0, 0])) == 40


def test_a_large_panels_summary_rests_on_the_stored_draws(fit, monkeypatch):
    monkeypatch.setattr(intervals, "GLANCE_VALUES", 0)
    monkeypatch.setattr(describing, "SUMMARY_DRAWS", 20)
    monkeypatch.setattr(result, "STORED_VALUES", 0)
    shared = replace(fit)
    with shared._holding_sample():
        assert shared.summary() == replace(fit).summary()
    assert "from 40 draws" in shared.summary()


ASSISTED = """
import os, time, warnings
from functools import partial
from vi_engine.support import assistant
assistant._can_fork, first = lambda: True, os.getpid()

def where(trouble=None):
    warnings.warn("said")
    if trouble and os.getpid() != first:
        os._exit(1) if trouble == "dies" else 1 / 0
    return "here" if os.getpid() == first else "there"

warnings.simplefilter("always")
for job in where, partial(where, "dies"), partial(where, "raises"), lambda: where():
    with assistant.assistant("json"):
        first_job, second_job = assistant.delegate(job), assistant.delegate(where)
        print(first_job(), second_job())
with assistant.assistant():
    large = [assistant.delegate(partial(bytes, bytes([k]) * 10**6)) for k in range(3)]
    assert [x() for x in large[::-1]] == [bytes([k]) * 10**6 for k in (2, 1, 0)]
    assistant.delegate(partial(time.sleep, 1000))  # it is not waited for
print(assistant.delegate(where)())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there is a process forked")
def test_a_job_that_the_assistant_cannot_do_is_done_without_it():
    command = [sys.executable, "-c", ASSISTED]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    assert done.stdout.split() == ["there", "there", *["here"] * 5, "there", "here"]
    assert done.stderr.count("UserWarning: said") == 9


def test_scores_from_the_gaps_equal_those_from_the_values(monkeypatch):
    data = sdfm.simulate(series=12, periods=40, factors=2, lags=1, missing=0.2, seed=0).data
    plain = sdfm.fit(sdfm.Model(2, lags=1), data, search="none", correction="none")
    q = plain._solution.q
    (series,) = equations.series_equations(Workspace(plain._problem), q)
    paths, found = np.random.default_rng(0).standard_normal((*q.path_mean.shape, 5)), []
    for groups in (0, 100):
        monkeypatch.setattr(equations, "MANY_GROUPS", groups)
        found.append(series.scores(paths))
    assert_allclose(*found, atol=1e-10)


@pytest.mark.parametrize(("groups", "spell"), [(2, 1), (9, 1), (9, 30)])
@pytest.mark.parametrize("columns", [1, 12])
def test_sums_over_the_seen_periods_and_their_transpose_are_the_plain_ones(groups, spell, columns):
    rng = np.random.default_rng(0)
    observed = np.repeat(rng.random((groups, 120 // spell)) < 0.6, spell, axis=1).astype(float)
    means, x = rng.standard_normal((120, 3)), rng.standard_normal((120, columns))
    seen, sums = Seen(observed, means), np.einsum("gt,tw,tk->gwk", observed, means, x)
    assert bool(seen.spells) == (spell > 1)
    assert_allclose(seen.sums(x), sums, atol=1e-11)
    expected = x - np.einsum("gt,tw,gwk->tk", observed, means, sums)
    seen.subtract_transpose(sums.reshape(groups, -1), x)
    assert_allclose(x, expected, atol=1e-10)


def test_the_response_is_the_same_in_parts(fit, monkeypatch):
    monkeypatch.setattr(response, "PART_WORK", 1)
    assert_allclose(fit._with_correction("full", 1).loadings, fit.loadings, rtol=1e-9)


OPENING = """
import sys
from contextlib import suppress
from sparse_dfm.cli import main
with suppress(SystemExit):
    main()
print("loaded:", *sys.modules)
"""


def test_a_forecast_opens_without_the_search_and_the_compiler(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", draws=1)
    fit.forecast()
    command = [sys.executable, "-c", OPENING, "forecast", tmp_path / "fit.nc"]
    table, loaded = subprocess.check_output(command, text=True).split("loaded:")
    assert "estimate" in table and "numba" in loaded.split()
    assert not {"vi_engine.search", "numba.np.linalg", "scipy.optimize"} & set(loaded.split())


LEAVING = """
import atexit, sys, threading, time
from sparse_dfm.cli.process import run_and_leave

def command():
    atexit.register(print, "handled")
    threading.Thread(target=lambda: time.sleep(0.1) or print("joined")).start()
    exec(sys.argv[1])

run_and_leave(command)
"""


@pytest.mark.parametrize(
    ("ending", "status"),
    [("sys.exit(0)", 0), ("sys.exit(3)", 3), ("sys.exit('no')", 1), ("1 / 0", 1)],
)
def test_a_quick_exit_keeps_the_status_the_output_and_the_handlers(ending, status):
    done = subprocess.run([sys.executable, "-c", LEAVING, ending], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (status, ["joined", "handled"])


def test_numpys_spared_tools_still_work():
    program = (
        "import sys; from sparse_dfm.cli.process import spare_numpy_tools; spare_numpy_tools()\n"
        "import numpy, scipy.linalg; assert 'numpy.f2py.rules' not in sys.modules\n"
        "from numpy.testing import assert_equal; assert_equal(1, 1)\n"
        "print(numpy.f2py.get_include())"
    )
    assert "f2py" in subprocess.check_output([sys.executable, "-c", program], text=True)


LATE = """
import atexit, sys, threading, sparse_dfm as sdfm

def fit():
    return sdfm.fit(sdfm.Model(2), sdfm.example_panel(), search="none", threads=2)

def save(result):
    result.save(sys.argv[1])
    print(sdfm.load(sys.argv[1]).converged)
"""


@pytest.mark.parametrize(
    "ending",
    [
        "threading.Thread(target=lambda: threading.main_thread().join() or save(fit())).start()",
        "atexit.register(lambda: save(result)); result = fit()",
    ],
    ids=["thread", "atexit"],
)
def test_a_program_can_fit_and_save_after_its_main_thread_has_ended(ending, tmp_path):
    command = [sys.executable, "-c", LATE + ending, tmp_path / "fit.nc"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["True"], done.stderr
