"""The rounds as an optimizer's search, for `RegressionSearch.search`."""

from __future__ import annotations

import contextlib

import numpy as np

from abmest._checks import Array
from abmest.likelihood.default import Estimator
from abmest.likelihood.synthetic import Target
from abmest.optimizers.base import Ask, Search, Task
from abmest.runs.table import Failure, RunTable


def as_search(task: Task, n_rounds: int) -> Search:
    """It learns from the gaps that it is told, a row an evaluation."""
    space, k = task.space, task.n_statistics
    observed = np.zeros(k) if task.observed is None else task.observed

    def as_table(points: Array, gaps: Array) -> RunTable:
        worked = np.isfinite(gaps).all(axis=1)
        failures = dict.fromkeys(np.flatnonzero(~worked).tolist(), Failure(""))
        params = np.reshape(space.rows(points), (-1, len(space.names)))
        return RunTable.of(space.names, params, observed + gaps[worked], failures)

    def review(point: Array, runs: RunTable) -> object:
        """Single runs are averaged as an evaluation's are, so that they are as noisy."""
        rows = runs.statistics[runs.worked].reshape(-1, k) - observed
        gaps = rows[len(rows) % task.replications :].reshape(-1, task.replications, k).mean(axis=1)
        return estimator.conclude(point, as_table(np.tile(point, (len(gaps), 1)), gaps))

    target = Target(observed, task.data_noise * task.replications)
    no_runs = as_table(np.empty((0, space.dim)), np.empty((0, k)))
    estimator = Estimator(space, target, no_runs, task.rng)
    search, n_noted = estimator.search(n_rounds, task.left(), task.left()), len(task.trace)
    with contextlib.suppress(StopIteration):
        points = next(search)
        while True:
            told = yield Ask(points, fresh=True, flexible=True)
            assert told.gaps is not None
            points = points if told.points is None else told.points
            try:
                points = search.send(as_table(points, told.gaps))
            finally:
                task.best, task.trace[n_noted:] = estimator.estimate, estimator.trace
    if task.best is not None:
        task.slopes, task.review = review(task.best, no_runs), review
