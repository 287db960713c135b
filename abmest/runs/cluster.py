"""Workers on a Dask cluster, which the caller chooses with ``joblib.parallel_config``.

Runs go to the backend's client and not through ``joblib.Parallel``, which makes them in this
process when the cluster is down to one core, and waits for ever on a run that kills its workers.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from joblib.parallel import get_active_backend

from abmest.runs.job import Outcome, Parcel, failed, single_runs
from abmest.runs.table import Failure

# The first warning waits this long, since a dead worker may be restarting.
SECONDS_WITHOUT_WORKERS = 30.0
SECONDS_BETWEEN_WARNINGS = 600.0
# How long a search waits for workers that are not in a queue, unless Dask's setting has a value.
LIMIT_SETTING = "distributed.scheduler.no-workers-timeout"
LIMIT_FOR_OWN_WORKERS, LIMIT_FOR_OUTSIDE_WORKERS = "10 minutes", "24 hours"
_CLOSED = "The cluster was closed, or dropped its runs, so no more can be made."

# A worker unpickles the job once, and not for each parcel.
_unpickled = functools.lru_cache(maxsize=1)(pickle.loads)


class ClusterLost(ConnectionError):
    """The cluster can make no more runs."""


def dask_client() -> Any:
    """The client of joblib's Dask backend if that is the active one, and otherwise None."""
    return getattr(get_active_backend()[0], "client", None)


class Cluster:
    """The same job as `Workers`. Dask itself repeats the runs that a dead worker held."""

    def __init__(self, job: bytes, client: Any) -> None:
        self._job, self._client = job, client
        self._executor = client.get_executor(pure=False)
        self._busy: dict[Future[list[Outcome]], Parcel] = {}
        self._had_workers = False
        self._start_clocks()
        self._count_cores()
        self._settings = contextlib.ExitStack()
        if _is_local(client) and not getattr(client.cluster, "_adaptive", None):
            self._settings.enter_context(_keeping_slow_workers())

    def run(self, parcels: Iterator[Parcel]) -> Iterator[Outcome]:
        self._start_clocks()  # An adaptive cluster may have had no workers because it had no work.
        self._count_cores()
        suspects: list[Parcel] = []
        yield from self._map(parcels, suspects)
        # Dask blames all that a dying worker held, so try those runs with nothing beside them.
        culprits: list[Parcel] = []
        yield from self._map((s for p in suspects for s in single_runs(p)), culprits, alone=True)
        for (chunk,) in culprits:
            yield failed(chunk, Failure("the run killed its worker again and again"))

    def close(self) -> None:
        """Withdraw what is waiting. The cluster is the caller's, and stays up."""
        for future in self._busy:
            future.cancel()
        self._settings.close()

    kill = close

    def _start_clocks(self) -> None:
        self._staffed, self._patience = time.monotonic(), SECONDS_WITHOUT_WORKERS
        self._deadline = math.inf  # It is set once there is no worker, and none in a queue.

    def _count_cores(self) -> None:
        """A queue's jobs come and go. Wait for them while more may come, but not in silence."""
        from dask.utils import parse_timedelta

        with _noting_closure():
            cores, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        self.size = max(cores, 1)
        if cores:
            self._had_workers = True
            self._start_clocks()
            return
        idle, limit = self._counted - self._staffed, self._limit()
        if limit is None:
            self._deadline = math.inf
        else:
            self._deadline = min(self._deadline, self._counted + parse_timedelta(limit))
        if self._counted > self._deadline:
            raise _without_workers(idle)
        if idle > self._patience:
            self._patience = idle + SECONDS_BETWEEN_WARNINGS
            warnings.warn(
                f"the cluster has had no workers for {idle:.0f} s, and the search is waiting for "
                f"some, with {f'a limit of {limit}' if limit else 'no limit'}. If its jobs have "
                "expired, use cluster.adapt(...) to replace them. Ctrl-C returns the best point "
                "so far",
                stacklevel=1,
            )

    def _limit(self) -> str | float | None:
        """How long to wait for a worker. None while one may be in a queue, which can take days."""
        import dask

        if given := dask.config.get(LIMIT_SETTING, None):
            return given
        cluster = self._client.cluster
        if getattr(cluster, "worker_spec", None):  # It starts its workers itself.
            has_jobs = cluster.workers and not _is_local(self._client)
            return None if has_jobs else LIMIT_FOR_OWN_WORKERS
        return LIMIT_FOR_OUTSIDE_WORKERS if self._had_workers else None

    def _map(
        self, parcels: Iterator[Parcel], killed: list[Parcel], alone: bool = False
    ) -> Iterator[Outcome]:
        from distributed import KilledWorker, scheduler

        timed_out = getattr(scheduler, "NoWorkerError", ())  # Older releases close the scheduler.
        while True:
            if time.monotonic() > self._counted + 1:
                self._count_cores()
            most = 1 if alone else 2 * self.size  # The surplus tells an adaptive cluster to grow.
            for parcel in itertools.islice(parcels, max(most - len(self._busy), 0)):
                # Dask does not look inside a partial for tasks.
                call = functools.partial(_run, self._job, parcel)
                with _noting_closure():
                    self._busy[self._executor.submit(call)] = parcel
            if not self._busy:
                return
            for future in wait(self._busy, timeout=0.2, return_when=FIRST_COMPLETED).done:
                parcel = self._busy.pop(future)
                if future.cancelled():
                    raise ClusterLost(_CLOSED)
                if isinstance(error := future.exception(), timed_out):
                    raise _without_workers(error.args[1])
                if isinstance(error, KilledWorker):
                    killed.append(parcel)
                else:
                    yield from future.result()


@contextlib.contextmanager
def _noting_closure() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Its type depends on how far the client has closed.
        raise ClusterLost(_CLOSED) from error


def _is_local(client: Any) -> bool:
    from distributed import LocalCluster

    return isinstance(client.cluster, LocalCluster)


def _keeping_slow_workers() -> Any:
    """Stop a local cluster from giving up the workers that it is restarting.

    Dask looks for a dead worker 15 s later, and if it is not connected at that moment, closes for
    good the nanny that restarts it. On a busy machine a restart takes that long, and a run that
    kills its worker again is enough too. A queue or an adaptive cluster needs the rule, since
    it replaces a worker only after giving it up.
    """
    import dask

    return dask.config.set({"distributed.deploy.lost-worker-timeout": "1000 days"})


def _without_workers(seconds: float) -> ClusterLost:
    return ClusterLost(
        f"The cluster has had no workers for {seconds:.0f} s, so no more runs can be made. Its "
        "logs should say why. Start a new cluster, and to wait longer for workers, first call "
        f'dask.config.set({{"{LIMIT_SETTING}": "3 days"}}).'
    )


def _run(job: bytes, parcel: Parcel) -> list[Outcome]:
    return list(map(_unpickled(job), parcel))
