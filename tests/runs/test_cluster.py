"""Real Dask clusters on this machine, whose workers die, come late or never come."""

import contextlib
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib import parallel_config

from tests.runs.test_workers import assert_same, fit, kills_once, make_model, wait_until

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

LIMIT = "distributed.scheduler.no-workers-timeout"
RESTART_LIMIT = "distributed.deploy.lost-worker-timeout"
HOST = {"host": "127.0.0.1"}
# The scheduler serves its health over HTTP even with no dashboard, so give that any free port.
SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Job(distributed.deploy.ProcessInterface):
    """A job in a queue, whose worker connects only when the test calls `begin`."""

    def __init__(self, address, name):
        super().__init__()
        self.make = lambda: distributed.Worker(address, name=name, nthreads=1, **HOST)
        self.worker = None

    async def begin(self):
        self.worker = await self.make()

    async def close(self):
        if self.worker:
            await self.worker.close(executor_wait=False)
        await super().close()


@contextlib.contextmanager
def using(cluster):
    with cluster, distributed.Client(cluster), parallel_config(backend="dask"):
        yield cluster


def local_cluster(n_workers, **scheduler):
    options = {"threads_per_worker": 1, "scheduler_kwargs": SCHEDULER | scheduler, **HOST}
    return using(distributed.LocalCluster(n_workers=n_workers, dashboard_address=None, **options))


def cluster_of_threads():
    """A local cluster with no nanny to restart its worker."""
    options = {"processes": False, "protocol": "tcp", "scheduler_kwargs": SCHEDULER, **HOST}
    return using(distributed.LocalCluster(n_workers=1, dashboard_address=None, **options))


def queue(n_jobs):
    scheduler = {"cls": distributed.Scheduler, "options": {"port": 0, **HOST, **SCHEDULER}}
    jobs = {name: {"cls": Job} for name in range(n_jobs)}
    return using(distributed.SpecCluster(jobs, scheduler, worker={"cls": Job}))


@pytest.fixture
def impatient(monkeypatch):
    """Every wait that has a limit ends at once, and one that has none warns at every count."""
    for name in ("SECONDS_WITHOUT_WORKERS", "SECONDS_BETWEEN_WARNINGS"):
        monkeypatch.setattr(f"abmest.runs.cluster.{name}", 0)
    for name in ("LIMIT_FOR_OWN_WORKERS", "LIMIT_FOR_OUTSIDE_WORKERS"):
        monkeypatch.setattr(f"abmest.runs.cluster.{name}", "1 ms")


def test_a_cluster_gives_the_same_result_though_a_worker_dies(tmp_path):
    with local_cluster(2):
        result = fit(make_model(kills_once(tmp_path / "died")))
        with pytest.raises(ValueError, match="local workers only"):
            fit(make_model(), time_limit=1)
    assert (tmp_path / "died").exists()
    assert_same(result, fit(make_model(), workers=1))


def test_a_run_that_always_kills_has_failed_however_slow_the_restarts():
    # No worker restarts within this limit, as none does within Dask's own on a busy machine.
    with local_cluster(1, allowed_failures=0), dask.config.set({RESTART_LIMIT: "1 ms"}):
        result = fit(make_model(lambda rng, level: level == 5 and os._exit(1)), replications=1)
        assert dask.config.get(RESTART_LIMIT) == "1 ms"
    assert list(result.history.level[result.history.error.str.contains("killed")]) == [5]
    assert result.params == {"level": 3} and result.finished


@pytest.mark.parametrize("ordered", ["at the start", "by adapt", "later"])
def test_a_search_waits_for_jobs_in_a_queue_and_says_so(impatient, ordered):
    said = []

    def begin_after_a_while(message, *_):
        if "no workers" not in str(message):
            return
        said.append(str(message))
        if len(said) >= 4 and ordered == "later":
            cluster.scale(1)
            cluster.sync(cluster._correct_state)
        for job in list(cluster.workers.values()) * (len(said) >= 4):
            if not job.worker:
                cluster.sync(job.begin)

    with queue(int(ordered == "at the start")) as cluster, warnings.catch_warnings():
        if ordered == "by adapt":
            cluster.adapt(minimum=0, maximum=1, interval="10 ms", wait_count=10**9)
        warnings.simplefilter("always")
        warnings.showwarning = begin_after_a_while
        result = fit(make_model())
    assert len(said) >= 4 and "no limit" in said[-1]
    assert_same(result, fit(make_model(), workers=1))


@pytest.mark.parametrize(
    ("how", "cause"),
    [("expire", "no workers"), ("scale to zero", "no workers"), ("close", "was closed")],
)
def test_a_search_that_loses_its_cluster_ends_and_keeps_its_runs(impatient, tmp_path, how, cause):
    stuck, freed, log, made = tmp_path / "stuck", tmp_path / "freed", tmp_path / "log", []

    def sticks(rng, level):
        is_in_worker = threading.current_thread() is not threading.main_thread()
        if is_in_worker and log.read_text().count("\n") > 4:  # two headers and three runs
            stuck.touch()
            wait_until(freed.exists)

    def take_away(cluster):
        wait_until(stuck.exists)
        if how == "expire":
            cluster.sync(cluster.workers[0].close)
        elif how == "scale to zero":
            cluster.scale(0)
        else:
            cluster.close()

    try:
        with queue(1) as cluster, ThreadPoolExecutor() as side:
            cluster.sync(cluster.workers[0].begin)
            with dask.config.set({RESTART_LIMIT: "1 ms"}), pytest.warns(UserWarning) as said:
                taken = side.submit(take_away, cluster)
                result = fit(make_model(sticks), checkpoint=log, replications=1)
            taken.result()
    finally:
        freed.touch()
    assert not result.finished and len(result.history) >= 3
    assert cause in result.summary() and any(cause in str(w.message) for w in said)
    again = {"workers": 1, "replications": 1}
    resumed = fit(make_model(lambda rng, level: made.append(level)), checkpoint=log, **again)
    assert_same(resumed, fit(make_model(), **again))
    # One run is repeated to check the model, and the winner is measured afresh.
    assert sum(level in set(result.history.level) - {3} for level in made) <= 1


def test_a_local_cluster_that_cannot_restart_its_workers_is_an_error(impatient):
    with cluster_of_threads() as local:
        local.sync(local.workers[0].close)
        wait_until(lambda: not local.scheduler.workers)
        with pytest.warns(UserWarning), pytest.raises(ConnectionError, match="no workers") as error:
            fit(make_model())
    assert not isinstance(error.value, KeyboardInterrupt)


def test_an_adaptive_local_cluster_still_replaces_a_worker_that_leaves(tmp_path):
    started, left = tmp_path / "started", tmp_path / "left"

    def waits(rng, level):
        started.touch()
        wait_until(left.exists)

    def retire(worker):
        wait_until(started.exists)
        local.sync(worker.close, executor_wait=False)
        left.touch()

    with cluster_of_threads() as local, ThreadPoolExecutor() as side:
        local.adapt(minimum=1, maximum=1, interval="10 ms")
        with dask.config.set({RESTART_LIMIT: "1 ms", LIMIT: "60 s"}):
            retired = side.submit(retire, local.workers[0])
            result = fit(make_model(waits))
        retired.result()
    assert_same(result, fit(make_model(), workers=1))


@pytest.mark.parametrize("who_minds", ["the search", "the scheduler"])
def test_the_setting_that_the_error_names_limits_the_wait_in_a_queue_too(who_minds):
    before, after = ("0.1 s", "1 hour") if who_minds == "the scheduler" else (None, "0.1 s")
    with (
        dask.config.set({LIMIT: before}),
        queue(1),
        dask.config.set({LIMIT: after}),
        pytest.raises(ConnectionError, match=LIMIT),
    ):
        fit(make_model())
