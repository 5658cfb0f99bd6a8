"""An interrupt is never a result, and a killed worker costs only its replicate."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest
from distributed import LocalCluster

from validation.study import estimates, executors, replicate, run_study

pytestmark = pytest.mark.usefixtures("no_figures")


def chained():
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


def quoted():
    raise RuntimeError("INTERNAL: callback failed: KeyboardInterrupt")


def replaced():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    raise ImportError("initialization failed")


def swallowed():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture
def terminal():
    """Python's own handler, which a process started in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("terminal")
@pytest.mark.parametrize("interrupt", [chained, quoted, replaced, swallowed])
def test_a_disguised_interrupt_is_not_stored(interrupt, specification, tmp_path, monkeypatch):
    fit = estimates.fit

    def interrupted(model, data, **options):
        if data.shape[1] == 10:
            interrupt()
        return fit(model, data, **options)

    with monkeypatch.context() as patch:
        patch.setattr(estimates, "fit", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run_study(specification, out=tmp_path, jobs=1)
    assert len(list(tmp_path.glob("records/*/*.json"))) == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert not run_study(specification, out=tmp_path, jobs=1).failed


def kill_one_replicate(monkeypatch):
    def deadly(task):  # local, so that it is sent to the workers by value
        if (task.cell.series, task.replicate) == (8, 0):
            os.kill(os.getpid(), signal.SIGKILL)
        return replicate.run_task(task)

    monkeypatch.setattr(executors, "_on_worker", deadly)


def check_one_is_lost(specification, folder, **options):
    specification["methods"] = {"ml": {"maximum_likelihood": True}}
    with pytest.warns(RuntimeWarning, match="Replicate 0 of n8_.* worker was killed"):
        result = run_study(specification, out=folder, **options)
    assert result.results["failed"].tolist() == [True, False, False, False]
    assert "1 lost their worker" in result.describe()
    assert len(list(folder.glob("records/*/*.json"))) == 3
    assert not run_study(specification, out=folder, jobs=1).failed


@pytest.mark.examples
def test_a_killed_process_costs_its_replicate(specification, tmp_path, monkeypatch):
    kill_one_replicate(monkeypatch)
    check_one_is_lost(specification, tmp_path, jobs=2)


@contextmanager
def one_worker_after_another(address):
    """Dask's own nanny can fail to replace a worker on a busy machine, and the study would wait."""
    worker = f'"$0" -m distributed.cli.dask_worker {address} --no-nanny --no-dashboard'
    script = f"for k in 1 2 3 4 5 6 7 8; do {worker} --nthreads 1 --host 127.0.0.1; done"
    with subprocess.Popen(["sh", "-c", script, sys.executable], start_new_session=True) as shell:
        try:
            yield
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


@pytest.mark.examples  # each new worker takes seconds to start
def test_a_killed_dask_worker_costs_its_replicate(specification, tmp_path, monkeypatch):
    kill_one_replicate(monkeypatch)
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
        ) as cluster,
        one_worker_after_another(cluster.scheduler_address),
    ):
        check_one_is_lost(specification, tmp_path, scheduler=cluster.scheduler_address)
