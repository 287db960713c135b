"""Worker processes on this machine, through joblib's loky executor.

Each worker is an executor of its own. So a crash or a time limit costs one process, and the run
to blame is known. Workers stay warm for five minutes, for the next search.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple

import numpy as np
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from abmest.runs.job import Chunk, Job, Outcome, Parcel, failed, single_runs
from abmest.runs.table import Failure

THREAD_LIMITS = [
    f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
] + ["VECLIB_MAXIMUM_THREADS"]
KILLED = Failure("the run killed its worker twice: a crash, an exit, or too little memory")

# The key is our process id and the number of threads.
_warm: dict[tuple[int, int], list[ProcessPoolExecutor]] = {}


class _Work(NamedTuple):
    parcel: Parcel
    deaths: int = 0


class _Busy(NamedTuple):
    executor: ProcessPoolExecutor
    work: _Work
    is_loading: bool
    deadline: float


class Workers:
    """`size` processes that run one pickled `Job`."""

    def __init__(self, job: bytes, size: int, time_limit: float | None) -> None:
        self.size, self._time_limit = size, time_limit
        self._token = uuid.uuid4().hex
        self._cargo = (self._token, job, os.getcwd(), sys.path)
        self._threads = max(cpu_count() // size, 1)
        self._idle = _warm.setdefault((os.getpid(), self._threads), [])
        self._loaded: set[ProcessPoolExecutor] = set()
        self._busy: dict[Future[Any], _Busy] = {}

    def run(self, parcels: Iterator[Parcel]) -> Iterator[Outcome]:
        """Outcomes as they arrive. Runs lost with a worker are made again."""
        again: deque[_Work] = deque()
        while True:
            while len(self._busy) < self.size:
                work = again.popleft() if again else _Work(next(parcels, []))
                if not work.parcel:
                    break
                self._start(work, again)
            if not self._busy:
                return
            # A short wait, since on Windows Ctrl-C cannot break into one.
            wait(self._busy, timeout=0.05, return_when=FIRST_COMPLETED)
            for future, busy in list(self._busy.items()):
                if future.done() or time.monotonic() > busy.deadline:
                    yield from self._finish(future, again)

    def load(self) -> None:
        """Start every worker, so that the first runs are made side by side, as the rest will be."""
        list(self.run(iter([[Chunk(0, {}, 0, [])]] * self.size)))

    def close(self) -> None:
        """End the runs under way. If there are any, the search was cut short: end every worker."""
        if self._busy:
            self.kill()

    def kill(self) -> None:
        for executor in [busy.executor for busy in self._busy.values()] + self._idle:
            executor.shutdown(kill_workers=True)
        self._busy.clear()
        self._idle.clear()

    def _start(self, work: _Work, again: deque[_Work]) -> None:
        try:
            executor = self._idle.pop()
        except IndexError:
            limits = dict.fromkeys(THREAD_LIMITS, str(self._threads))
            executor = ProcessPoolExecutor(
                1, timeout=300, initializer=_become_worker, initargs=(os.getpid(),), env=limits
            )
        is_loading = executor not in self._loaded
        limit = math.inf if is_loading else self._time_limit or math.inf
        call = (_load, *self._cargo) if is_loading else (_run, self._token, work.parcel)
        # It counts as busy before it has the work, so that Ctrl-C in between still ends it.
        stand_in: Future[Any] = Future()
        self._busy[stand_in] = busy = _Busy(executor, work, is_loading, time.monotonic() + limit)
        try:
            self._busy[executor.submit(*call)] = busy
        except BrokenExecutor:  # It died while idle.
            again.appendleft(work)
        del self._busy[stand_in]

    def _finish(self, future: Future[Any], again: deque[_Work]) -> list[Outcome]:
        executor, (parcel, deaths), is_loading, _ = self._busy[future]
        is_late = not future.done()
        if is_late or isinstance(future.exception(), BrokenExecutor):
            executor.shutdown(kill_workers=True)
            del self._busy[future]
            if is_late:
                cause = f"the run passed the time limit of {self._time_limit} s"
                return [failed(parcel[0], Failure(cause))]
            if is_loading and deaths >= 3:
                raise RuntimeError("workers die while they load the model; try workers=1")
            if is_loading:
                again.append(_Work(parcel, deaths + 1))
            elif len(singles := single_runs(parcel)) > 1:
                again.extend(map(_Work, singles))
            elif deaths == 0:
                again.append(_Work(parcel, 1))
            else:
                return [failed(parcel[0], KILLED)]
            return []
        outcomes = future.result()
        del self._busy[future]
        self._idle.append(executor)
        if is_loading:
            self._loaded.add(executor)
        elif outcomes is None or self._time_limit:
            # loky may replace a process between runs, and starting one is no part of a run's time.
            self._loaded.discard(executor)
        if outcomes is None:
            again.appendleft(_Work(parcel, deaths))
            if is_loading:
                self._start(again.popleft(), again)
        return outcomes or []


# What follows runs in the worker.

_job: dict[str, Job] = {}


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the search, which then ends us

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # Behind a Windows launcher this is false, and the idle timeout ends the worker.
    if os.getppid() == parent:
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _load(token: str, pickled: bytes, folder: str, path: list[str]) -> None:
    if token not in _job:
        os.chdir(folder)
        sys.path[:] = path
        job = pickle.loads(pickled)
        _job.clear()
        _job[token] = job
        # Load the statistics' kernels now, before a time limit is running.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            shape = 1, job.aligner.n_steps, *(job.aligner.columns or ())
            job.reduce(np.random.default_rng(0).random(shape))


def _run(token: str, parcel: Parcel) -> list[Outcome] | None:
    return list(map(_job[token], parcel)) if token in _job else None
