"""The one owner of a search's budget, repeats, failures, progress and history."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.likelihood.rounds import Asking
from abmest.objectives.base import Distance
from abmest.optimizers.base import Ask, Optimizer, Task, Told
from abmest.runs.job import Chunk, failed
from abmest.runs.progress import progress_bar
from abmest.runs.simulator import Simulator
from abmest.runs.stored import Replay
from abmest.runs.table import Failure, RunTable
from abmest.simulation import Model, check_point
from abmest.space import Space

MAX_IDLE_ASKS = 1000  # A search ends after this many asks in a row that cost nothing.
FIRST_RUNS = 3  # At an answer that has not been tried, this many must not all fail.
PIECES = 20  # The runs at an answer are asked for in pieces, so that the progress bar moves.


class AllFailed(RuntimeError):
    """The model ran at no point of a search. `first` says where and why it first failed."""

    first = ""


class WrongShape(AllFailed, ValueError):
    """Every run was too short, which is then a mistake in the call."""


@dataclass(slots=True)
class Evaluation:
    """One point's result. `value` is NaN until it is in, and +inf if the point failed."""

    row: tuple[Any, ...]
    replications: int
    value: float = math.nan
    gap: Array | None = None
    failed_runs: int = 0
    error: str = ""


def history_frame(space: Space, rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """A row an evaluation. A parameter named like one of the other columns is `params.name`."""
    ours = ["value", "replications", "failed_runs", "error"]
    names = [f"params.{name}" if name in ours else name for name in space.names]
    return pd.DataFrame(list(rows), columns=names + ours).rename_axis("evaluation")


class Loop:
    """Answers what a search asks. Without a `simulator`, the distance's closed form does the work.

    Attributes
    ----------
    replay, keep
        It draws on a checkpoint's runs through the first, and its runs keep these parts.
    """

    def __init__(
        self,
        task: Task,
        distance: Distance,
        model: Model | None = None,
        simulator: Simulator | None = None,
        progress: bool = False,
    ) -> None:
        self.task, self.distance = task, distance
        self.evaluations: list[Evaluation] = []
        self.failures: list[Failure] = []
        self.n_simulations = self.n_failed_runs = 0
        self.replay: Replay | None = None
        self.keep: Mapping[str, float] = {}
        self._model, self._simulator, self._progress = model, simulator, progress
        self._bar: Any = None
        self._seen: dict[tuple[tuple[Any, ...], int], Evaluation] = {}
        self._n_worked = self._n_broken = self._n_refused = self._group = 0
        self._first_failure: tuple[Any, Failure] | None = None

    def search(self, optimizer: Optimizer) -> None:
        """Run an optimizer until it ends, spends the budget or has nothing new to ask."""
        told, idle = None, 0
        with self._searching(optimizer.search(self.task), type(optimizer).__name__) as search:
            while idle < MAX_IDLE_ASKS:
                ask, before = search.send(told), self._n_worked + self._n_broken
                if (told := self.evaluate(ask)) is None:
                    break
                is_idle = before == self._n_worked + self._n_broken
                idle = idle + 1 + len(told.values) // 10 if is_idle else 0

    def serve(self, rounds: Asking[None]) -> None:
        """Make the runs that the default estimator asks for, each on a stream of its own."""
        table = None
        with self._searching(rounds, "the default estimator"):
            while True:
                ask = Ask(rounds.send(table), fresh=True, keep_runs=True, flexible=True)  # type: ignore[arg-type]
                tables = self._run(ask, record=True)[1]
                table = RunTable.join([tables[i] for i in sorted(tables)])

    def adopt(self, earlier: RunTable) -> None:
        """Count runs that were made before as this search's own, an evaluation each."""
        for i, row in enumerate(earlier.params[:, : len(self.task.space.names)]):
            self.evaluations.append(evaluation := Evaluation(tuple(row), 1))
            self._score(evaluation, earlier[i : i + 1], may_give_up=False)
        self.task.simulations_left -= len(earlier)
        self.task.evaluations_left -= len(earlier)

    def evaluate(self, ask: Ask, record: bool = True) -> Told | None:
        """Evaluate as many of the points as the budget allows; None unless that is all of them.

        Without `record`, the points stay out of the history and of the count of evaluations.
        """
        (answers, tables, points), k = self._run(ask, record), self.task.n_statistics
        if len(answers) < len(points):
            return None
        runs = [np.empty((0, k))] * len(answers) if ask.keep_runs else []
        for i, table in tables.items():
            runs[i] = table.statistics[table.worked] if table.worked.any() else runs[i]
        gaps = np.array([np.full(k, np.nan) if e.gap is None else e.gap for e in answers])
        values = np.array([e.value for e in answers])
        return Told(values, gaps if k else None, runs, points if ask.flexible else None)

    def best(self) -> Evaluation | None:
        """The optimizer's answer, or else the lowest value; None if nothing has worked yet.

        An answer that was never evaluated has the value NaN.
        """
        finite = [e for e in self.evaluations if e.value < math.inf and self._is_allowed(e.row)]
        if self.task.best is not None and finite:
            row = self.task.space.rows(self.task.best)[0]
            there = [e for e in self.evaluations if e.row == row and not math.isnan(e.value)]
            if not there:
                answer = Evaluation(row, self.task.replications)
                if self._is_allowed(row) and not self._refusal(answer):
                    return answer
            elif worked := [e for e in there if e.value < math.inf]:
                return max(reversed(worked), key=lambda e: e.replications)
        return min(finite, key=lambda e: e.value, default=None)

    def history(self) -> pd.DataFrame:
        done = [e for e in self.evaluations if not math.isnan(e.value)]
        rows = [(*e.row, e.value, e.replications, e.failed_runs, e.error) for e in done]
        return history_frame(self.task.space, rows)

    def row_of(self, params: Mapping[str, Any]) -> tuple[Any, ...]:
        """The parameters that vary, out of those of a request."""
        return tuple(params[name] for name in self.task.space.names)

    def measure(
        self, row: tuple[Any, ...], n_runs: int, on_trial: bool, keep: Mapping[str, float]
    ) -> tuple[Evaluation, RunTable] | None:
        """Fresh runs at an answer. None if it is `on_trial`, and its first few all fail."""
        request = self._request(self._params(row), n_runs if self._simulator else 1, fresh=True)
        request, tables = request._replace(keep={**self.keep, **keep}), []
        first = request.runs[: FIRST_RUNS if on_trial and self._simulator else 0]
        # A model that makes many runs at once is quickest in one piece.
        size = max(len(request.runs) // (1 if self._bar is None else PIECES), 1)
        for runs in filter(None, (first, request.runs[len(first) :])):
            starts = range(0, len(runs), size)
            pieces = [request._replace(point=i, runs=runs[i : i + size]) for i in starts]
            tables += [table for _, table in sorted(self._make(pieces), key=lambda pair: pair[0])]
            if not (table := RunTable.join(tables)).worked.any():
                break
        evaluation = Evaluation(row, len(table) * self.task.simulated)
        self._score(evaluation, table)
        self.task.simulations_left -= evaluation.replications
        return None if on_trial and not table.worked.any() else (evaluation, table)

    @contextmanager
    def stage(self, name: str, total: float, unit: str) -> Iterator[None]:
        """Count what is done inside it on a progress bar, in the `unit` "run" or "evaluation"."""
        with ExitStack() as stack:
            if self._progress and total:
                self._bar = stack.enter_context(progress_bar(int(total), unit, desc=name))
                stack.callback(setattr, self, "_bar", None)
            yield

    @contextmanager
    def _searching(self, search: Any, name: str) -> Iterator[Any]:
        task = self.task
        size = task.evaluations_left, "evaluation"
        if task.simulated and task.simulations_left < task.evaluations_left * task.replications:
            size = task.simulations_left, "run"
        with self.stage("search", *size), closing(search), suppress(StopIteration):
            yield search
        if not self.evaluations:
            raise ValueError(f"the budget is too small for {name} to begin")
        if not self._n_worked:
            raise self._all_failed()

    def _run(self, ask: Ask, record: bool) -> tuple[list[Evaluation], dict[int, RunTable], Array]:
        """The evaluations that the budget allows, their runs if they are wanted, and the points."""
        task, answers, tables = self.task, [], {}
        replications = max(ask.replications or task.replications, task.min_replications)
        cost = replications if task.simulated else 0
        batch = [self._params(row) for row in task.space.rows(ask.points)]
        points = np.array(ask.points, dtype=float).reshape(len(batch), task.dim)
        if self.replay:
            self.replay.expect(batch)
        requests: list[Chunk] = []
        for i, params in enumerate(batch):
            row = self.row_of(params)
            if not self._is_allowed(row):  # Such a point costs nothing, and is not recorded.
                answers.append(Evaluation(row, 0, math.inf))
                continue
            known = None if ask.fresh or ask.keep_runs else self._seen.get((row, cost))
            if known is None:
                if task.simulations_left < cost or (record and task.evaluations_left < 1):
                    break
                known = Evaluation(row, cost)
                if not (refusal := self._refusal(known)):
                    request = self._request(params, cost or 1, ask.fresh, ask.flexible)
                    if request.params != params:
                        known.row = self.row_of(request.params)
                        points[i] = task.space.encode(request.params)
                    task.simulations_left -= cost
                    requests.append(request._replace(point=i, keep=self.keep))
                elif ask.keep_runs:
                    tables[i] = failed(Chunk(i, params, 0, [0]), refusal).table
                if record:
                    task.evaluations_left -= 1
                    self.evaluations.append(known)
                    if not ask.fresh:
                        self._seen[known.row, cost] = known
            answers.append(known)
        for i, table in self._make(requests):
            self._score(answers[i], table)
            tables |= {i: table} if ask.keep_runs else {}
        return answers, tables, points

    def _make(self, requests: list[Chunk]) -> Iterator[tuple[int, RunTable]]:
        simulator = self._simulator
        made = simulator.run(requests) if simulator else map(self._closed_form, requests)
        for point, table in made:
            if self._bar is not None:
                self._bar.update(len(table) if self._bar.unit == "run" else 1)
            yield point, table

    def _request(
        self, params: dict[str, Any], n_runs: int, fresh: bool, flexible: bool = False
    ) -> Chunk:
        if self.replay and flexible:
            return self.replay.or_stored(params, n_runs, fresh)
        if self.replay:
            return self.replay.exactly(params, n_runs, fresh)
        self._group += fresh
        return Chunk(0, params, self._group if fresh else 0, range(n_runs))

    def _params(self, row: tuple[Any, ...]) -> dict[str, Any]:
        return dict(zip(self.task.space.names, row, strict=True)) | self.task.space.pinned

    def _is_allowed(self, row: tuple[Any, ...]) -> bool:
        space = self.task.space
        return space.constraint is None or bool(space.constraint(space.params(row)))

    def _refusal(self, evaluation: Evaluation) -> Failure | None:
        """A bundled model refuses impossible parameters without a run, so those cost nothing."""
        params = self.task.space.params(evaluation.row)
        try:
            check_point(self._model, params)
        except ValueError as error:
            evaluation.value, evaluation.replications = math.inf, 0
            evaluation.error = f"not simulated: {error}"
            failure = Failure.of(error)._replace(kind="refused")
            self._first_failure = self._first_failure or (params, failure)
            self._n_refused += 1
            if not self._n_worked and self._n_refused >= 1000:
                raise self._all_failed() from None
            return failure
        return None

    def _closed_form(self, chunk: Chunk) -> tuple[int, RunTable]:
        assert self.distance.closed_form is not None
        try:
            output = self.distance.closed_form(**self.task.space.params(self.row_of(chunk.params)))
        except Exception as error:  # With a ValueError, it refuses impossible parameters.
            kind = "refused" if isinstance(error, ValueError) else "error"
            return chunk.point, failed(chunk, Failure.of(error)._replace(kind=kind)).table
        size, statistics = self.task.n_statistics or 1, np.ravel(output)
        if statistics.size != size or statistics.dtype.kind not in "biuf":
            raise ValueError(f"the function must return {size} number(s), not {output!r:.80}")
        if not np.isfinite(statistics).all():
            failure = Failure("the function returned NaN or infinity")
            return chunk.point, failed(chunk, failure).table
        return chunk.point, chunk.table(statistics[None].astype(float), {})

    def _score(self, evaluation: Evaluation, table: RunTable, may_give_up: bool = True) -> None:
        """Score the runs that succeeded, if they are most: a few survivors would be no sample."""
        distance, worked = self.distance, table.worked
        statistics, failures = table.statistics[worked], table.failures[~worked].tolist()
        value, least = math.inf, self.task.min_replications if self.task.simulated else 1
        evaluation.failed_runs = len(failures)
        if len(statistics) > len(failures) and len(statistics) >= least:
            try:
                with np.errstate(all="ignore"):
                    value = float(distance.score(statistics))
                    if distance.target is not None:
                        evaluation.gap = distance.average(statistics) - distance.target
                if not value > -math.inf:
                    raise FloatingPointError(f"the objective came out as {value}")
            except Exception as error:
                value, evaluation.gap = math.inf, None
                failures.append(Failure.of(error))
        evaluation.value = value
        self.n_simulations += evaluation.replications
        self.n_failed_runs += evaluation.failed_runs
        if failures:
            evaluation.error = "; ".join(list(dict.fromkeys(x.cause for x in failures))[:3])
            self._first_failure = self._first_failure or (self._params(evaluation.row), failures[0])
            self.failures += [failure._replace(traceback="") for failure in failures]
        if not failures or value < math.inf:
            self._n_worked += 1
            return
        self._n_broken += may_give_up
        # This many points tell a broken model from a broken corner. Fewer do where they are dear.
        enough = 10 if self.n_simulations >= 200 else 30 if self.task.simulated else 100
        if not self._n_worked and self._n_broken >= enough:
            raise self._all_failed()

    def _all_failed(self) -> AllFailed:
        params, failure = self._first_failure or ({}, Failure("no point kept the constraint"))
        first = f"at {params}: {failure.cause}\n{failure.traceback}".rstrip()
        error = (WrongShape if failure.kind == "short" else AllFailed)(
            f"all {self._n_broken + self._n_refused} evaluations failed, so the search has "
            "stopped. If the model runs in only a part of the space, say which with constraint= "
            f"or Shares(). The first failure was {first}"
        )
        error.first = first
        return error
