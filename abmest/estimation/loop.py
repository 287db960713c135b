"""The one search loop. It owns the budget, repeats, failures, progress and the history."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.estimation.progress import progress_bar
from abmest.estimation.reuse import Reuse
from abmest.objectives.base import Distance
from abmest.objectives.sketch import Sketch
from abmest.optimizers.base import Ask, Optimizer, Task, Told
from abmest.runs.job import Chunk, Outcome, failed, failure
from abmest.runs.logged import LoggedRuns
from abmest.runs.pictures import band
from abmest.runs.runner import Runner, joined
from abmest.emulator.table import RunTable
from abmest.simulation import Model, check_point
from abmest.space import Space

MAX_IDLE_ASKS = 1000  # in a row, none with a new point that costs anything
FIRST_RUNS = 3  # that must not all fail, at an answer that has not been tried
PIECES = 20  # in which the runs at an answer are asked for, so that the progress bar moves


class AllFailed(RuntimeError):
    """The model ran at no point of a search."""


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
    """Answers an optimizer's asks. Without a `runner`, the distance's closed form does the work."""

    def __init__(
        self,
        task: Task,
        distance: Distance,
        model: Model | None = None,
        runner: Runner | None = None,
        progress: bool = False,
        sketch: Sketch | None = None,
    ) -> None:
        self.task, self.distance = task, distance
        self.evaluations: list[Evaluation] = []
        self.n_simulations = self.n_failed_runs = 0
        self.band: dict[str, Any] | None = None  # of the runs that `measure` made last
        self._model, self._sketch = model, sketch
        self._runner, self._progress = runner, progress
        self._bar: Any = None
        self._seen: dict[tuple[tuple[Any, ...], int], Evaluation] = {}
        self.reuse = Reuse(runner.logged.part(task.space.pinned) if runner else LoggedRuns())
        self._n_worked = self._n_broken = self._n_refused = 0
        self._first_failure = ""

    def search(self, optimizer: Optimizer) -> None:
        """Run the optimizer until it ends, spends the budget or has nothing new to ask."""
        task, told, idle = self.task, None, 0
        in_runs = (
            task.simulated and task.simulations_left < task.evaluations_left * task.replications
        )
        size = (task.simulations_left, "run") if in_runs else (task.evaluations_left, "evaluation")
        with contextlib.closing(optimizer.search(task)) as search, self.stage("search", *size):
            while idle < MAX_IDLE_ASKS:
                try:
                    ask = search.send(told)  # type: ignore[arg-type]
                except StopIteration:
                    break
                before = self._n_worked + self._n_broken
                told = self.evaluate(ask)
                if told is None:
                    break
                is_idle = before == self._n_worked + self._n_broken
                idle = idle + 1 + len(told.values) // 10 if is_idle else 0
        if not self.evaluations:
            raise ValueError(f"the budget is too small for {type(optimizer).__name__} to begin")
        if not self._n_worked:
            raise self._all_failed()

    def evaluate(self, ask: Ask, record: bool = True) -> Told | None:
        """Evaluate as many of the points as the budget allows; None unless that is all of them.

        Without `record`, the points stay out of the history and of the count of evaluations.
        """
        task = self.task
        replications = max(ask.replications or task.replications, task.min_replications)
        cost = replications if task.simulated else 0
        batch = [self._request(row) for row in task.space.rows(ask.points)]
        points = np.array(ask.points, dtype=float).reshape(len(batch), -1) if ask.flexible else None
        self.reuse.expect(batch)
        answers: list[Evaluation] = []
        requests: list[Chunk] = []
        for i, params in enumerate(batch):
            row = self.row_of(params)
            if not self._keeps_constraint(row):  # such a point costs nothing, and is not recorded
                answers.append(Evaluation(row, 0, math.inf))
                continue
            known = None if ask.fresh or ask.keep_runs else self._seen.get((row, cost))
            if known is None:
                if task.simulations_left < cost or (record and task.evaluations_left < 1):
                    break
                known = Evaluation(row, cost)
                if self._is_valid(known):
                    if points is None or not task.simulated:
                        request = self.reuse.exactly(params, cost or 1, ask.fresh)
                    else:
                        request = self.reuse.or_logged(params, cost, ask.fresh, task.left(cost))
                        if request.params != params:
                            known.row = self.row_of(request.params)
                            points[i] = task.space.encode(request.params)
                    task.simulations_left -= cost
                    requests.append(request._replace(point=i))
                if record:
                    task.evaluations_left -= 1
                    self.evaluations.append(known)
                    if not ask.fresh:
                        self._seen[known.row, cost] = known
            answers.append(known)
        runs = [np.empty((0, task.n_statistics))] * len(answers) if ask.keep_runs else []
        outcomes = self._runner.run(requests) if self._runner else map(self._closed_form, requests)
        shape = () if task.sketch is None else (len(answers), *task.sketch.shape)
        sketches = np.full(shape, np.nan) if shape else None
        for outcome in outcomes:
            if self._sketch and sketches is not None and len(outcome.statistics):
                stored = outcome.statistics[:, task.n_statistics :]
                sketches[outcome.chunk.point] = self._sketch.read(stored)
            outcome = self._unsketched(outcome)
            self._score(answers[outcome.chunk.point], outcome)
            self._advance(cost)
            if ask.keep_runs and len(outcome.statistics):
                runs[outcome.chunk.point] = outcome.statistics
        if len(answers) < len(batch):
            return None
        gaps = None
        if task.n_statistics:
            blank = np.full(task.n_statistics, np.nan)
            gaps = np.array([blank if e.gap is None else e.gap for e in answers])
        return Told(np.array([e.value for e in answers]), gaps, runs, points, sketches)

    def best(self) -> Evaluation | None:
        """The optimizer's answer, or else the lowest value; None if nothing has worked yet.

        An answer that was never evaluated has the value NaN.
        """
        finite = [
            e for e in self.evaluations if e.value < math.inf and self._keeps_constraint(e.row)
        ]
        if self.task.best is not None and finite:
            row = self.task.space.rows(self.task.best)[0]
            there = [e for e in self.evaluations if e.row == row and not math.isnan(e.value)]
            if not there:
                answer = Evaluation(row, self.task.replications)
                if self._keeps_constraint(row) and self._is_valid(answer):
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
        self, row: tuple[Any, ...], n_runs: int, on_trial: bool, pictured: int = 0
    ) -> tuple[Evaluation, Array] | None:
        """Fresh runs at an answer. None if it is `on_trial`, and its first few all fail."""
        request = self.reuse.exactly(self._request(row), n_runs if self._runner else 1, fresh=True)
        if self._runner is None:
            outcome = self._closed_form(request)
        else:
            request = request._replace(pictured=pictured)
            first = request.runs[: FIRST_RUNS if on_trial else 0]
            parts = list(self._in_pieces(self._runner, request._replace(runs=first)))
            if not first or any(len(part.statistics) for part in parts):
                rest = request._replace(runs=request.runs[len(first) :])
                parts += self._in_pieces(self._runner, rest)
            outcome = joined(request, parts)
            self._review(row, outcome.statistics)
            outcome = self._unsketched(outcome)
            self.band = band([picture for _, picture in outcome.pictures], pictured)
        made = len(outcome.statistics) + len(outcome.failures)
        evaluation = Evaluation(row, made * self.task.simulated)
        self._score(evaluation, outcome)
        self.task.simulations_left -= evaluation.replications
        return (
            None if on_trial and not len(outcome.statistics) else (evaluation, outcome.statistics)
        )

    @contextlib.contextmanager
    def stage(self, name: str, total: float, unit: str) -> Iterator[None]:
        """Count what is done inside it on a progress bar, in the `unit` "run" or "evaluation"."""
        if not (self._progress and total):
            yield
            return
        try:
            with progress_bar(int(total), unit, desc=name) as self._bar:
                yield
        finally:
            self._bar = None

    def _advance(self, n_runs: int) -> None:
        if self._bar is not None:
            self._bar.update(n_runs if self._bar.unit == "run" else 1)

    def _in_pieces(self, runner: Runner, request: Chunk) -> Iterator[Outcome]:
        # A model that makes many runs at once is quickest in one piece.
        size = max(len(request.runs) // (1 if self._bar is None else PIECES), 1)
        starts = range(0, len(request.runs), size)
        pieces = [request._replace(point=i, runs=request.runs[i : i + size]) for i in starts]
        for outcome in runner.run(pieces):
            self._advance(len(outcome.chunk.runs))
            yield outcome

    def _review(self, row: tuple[Any, ...], runs: Array) -> None:
        """Let the search check what it has learnt against the runs at its answer."""
        task, k = self.task, self.task.n_statistics
        if task.review is None or len(runs) < task.replications:
            return
        groups = np.split(
            runs[: len(runs) - len(runs) % task.replications], len(runs) // task.replications
        )
        gaps = np.array([self.distance.average(g[:, :k]) - self.distance.target for g in groups])
        sketches = np.array([self._sketch.read(g[:, k:]) for g in groups]) if self._sketch else None
        points = task.space.encode_rows(np.array([row] * len(gaps), dtype=float))
        task.slopes = task.review(points[0], RunTable(points, gaps, np.zeros(len(gaps)), sketches))

    def _unsketched(self, outcome: Outcome) -> Outcome:
        kept = self.task.n_statistics if self._sketch else None
        return outcome._replace(statistics=outcome.statistics[:, :kept].copy())

    def _request(self, row: tuple[Any, ...]) -> dict[str, Any]:
        return dict(zip(self.task.space.names, row, strict=True)) | self.task.space.pinned

    def _keeps_constraint(self, row: tuple[Any, ...]) -> bool:
        space = self.task.space
        return space.constraint is None or bool(space.constraint(space.params(row)))

    def _is_valid(self, evaluation: Evaluation) -> bool:
        """A bundled model refuses impossible parameters without a run, so those cost nothing."""
        params = self.task.space.params(evaluation.row)
        try:
            check_point(self._model, params)
        except ValueError as error:
            evaluation.value, evaluation.replications = math.inf, 0
            evaluation.error = f"not simulated: {error}"
            self._first_failure = self._first_failure or f"at {params}: {failure(error)}"
            self._n_refused += 1
            if not self._n_worked and self._n_refused >= 1000:
                raise self._all_failed() from None
            return False
        return True

    def _closed_form(self, chunk: Chunk) -> Outcome:
        assert self.distance.closed_form is not None
        try:
            output = self.distance.closed_form(**self.task.space.params(self.row_of(chunk.params)))
        except Exception as error:
            return failed(chunk, failure(error))
        size, statistics = self.task.n_statistics or 1, np.ravel(output)
        if statistics.size != size or statistics.dtype.kind not in "biuf":
            raise ValueError(f"the function must return {size} number(s), not {output!r:.80}")
        if not np.isfinite(statistics).all():
            return failed(chunk, "the function returned NaN or infinity")
        return Outcome(chunk, statistics[None].astype(float), {})

    def _score(self, evaluation: Evaluation, outcome: Outcome) -> None:
        """Score the runs that succeeded, if they are most: a few survivors would be no sample."""
        distance, statistics = self.distance, outcome.statistics
        causes = list(outcome.failures.values())
        value, least = math.inf, self.task.min_replications if self.task.simulated else 1
        if len(statistics) > len(causes) and len(statistics) >= least:
            try:
                with np.errstate(all="ignore"):
                    value = float(distance.score(statistics))
                    if distance.target is not None:
                        evaluation.gap = distance.average(statistics) - distance.target
                if not value > -math.inf:
                    raise FloatingPointError(f"the objective came out as {value}")
            except Exception as error:
                value, evaluation.gap = math.inf, None
                causes.append(failure(error))
        evaluation.value, evaluation.failed_runs = value, len(outcome.failures)
        self.n_simulations += evaluation.replications
        self.n_failed_runs += evaluation.failed_runs
        if causes:
            lines = dict.fromkeys(cause.splitlines()[0] for cause in causes)
            evaluation.error = "; ".join(list(lines)[:3])
            self._first_failure = self._first_failure or f"at {outcome.chunk.params}: {causes[0]}"
        if not causes or value < math.inf:
            self._n_worked += 1
            return
        self._n_broken += 1
        # Enough points to tell a broken model from a broken corner; fewer where they are dear.
        enough = 10 if self.n_simulations >= 200 else 30 if self.task.simulated else 100
        if not self._n_worked and self._n_broken >= enough:
            raise self._all_failed()

    def _all_failed(self) -> Exception:
        kind = WrongShape if "ShortRun: " in self._first_failure.split("\n")[0] else AllFailed
        return kind(
            f"all {self._n_broken + self._n_refused} evaluations failed, so the search has "
            "stopped. If the model runs in only a part of the space, say which with constraint= "
            f"or Shares(). The first failure was {self._first_failure}"
        )
