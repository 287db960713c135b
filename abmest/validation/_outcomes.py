"""The runs behind Sobol indices, made or read, and the outcome of each."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.estimation.loop import AllFailed, Loop
from abmest.labels import Aligned, Aligner, ShapeError, is_numbers, named
from abmest.objectives.base import Distance
from abmest.optimizers.base import Ask, Optimizer, Search, Task
from abmest.runs.from_frame import by_outcome, count_seeds, has_steps
from abmest.runs.job import Job
from abmest.runs.simulator import Simulator
from abmest.runs.table import Failure
from abmest.runs.trial import RUNS as TRIAL_RUNS
from abmest.simulation import is_compiled
from abmest.space import Counts, Space
from abmest.validation._variance import FEWEST_REPEATS, FEWEST_ROWS, Split

MAX_RUNS = 200_000
LEAST_TOTAL = 20  # With a smaller total, the points of `Counts` lie too unevenly in the cube.


class Runs(Optimizer):
    """Points of the cube and their outcomes `y`, which are not finite where a run failed."""

    def __init__(self, cube: Space, rng: np.random.Generator) -> None:
        self.cube, self.rng = cube, rng
        self.fewest = 20 + 10 * (cube.dim + sum(len(each) - 2 for each in cube.choices.values()))
        self.points, self.y = np.empty((0, cube.dim)), np.empty(0)
        self.n_rows = self.n_simulations = 0  # The rows are those of Saltelli's design, if any.
        self.failures: list[Failure] = []
        self.cautions: list[str] = []

    def read(self, table: pd.DataFrame, outcome: Any) -> None:
        if has_steps(table) == isinstance(outcome, str):
            raise ValueError(
                "outcome must name a column if the table has a row a run, and be a function of a "
                "run if it has a row a step, under an index of (run, step)"
            )
        for block in self.cube.blocks:
            if isinstance(block.kind, Counts) and block.kind.total < LEAST_TOTAL:
                raise ValueError(
                    f"with a table, Counts needs a total of {LEAST_TOTAL} or more; put each split "
                    f"of {block.names} in one column, and make that a Choice"
                )
        measure = outcome if isinstance(outcome, str) else functools.partial(outcomes_of, outcome)
        self.points, runs, self.cautions = by_outcome(table, self.cube, measure)
        self.y = runs.statistics[:, 0]
        self.failures = runs.failures.tolist()
        self.n_simulations = len(runs)
        if len(self.y) > MAX_RUNS:
            raise ValueError(f"the table has {len(self.y):,} runs; the limit is {MAX_RUNS:,}")
        if count_seeds(table, self.cube) == 1:
            self.cautions.append("Every run has the same seed, so the indices are of that seed.")

    def make(self, job: Job, budget: int, workers: int | None, progress: bool) -> None:
        spare = 0 if is_compiled(job.model) else TRIAL_RUNS
        trial = {"is_paid": True, "needs_noise": False}
        task = Task(self.cube, self.rng, simulated=True, simulations_left=budget - spare)
        with Simulator(job, workers, None, budget, trial) as simulator:
            loop = Loop(task, Distance(job.reduce, np.mean), job.model, simulator, progress)
            try:
                loop.search(self)
            except AllFailed as error:  # The loop's own advice is to add a constraint.
                raise type(error)(f"every run so far failed. The first was {error.first}") from None
        simulator.finish_trial()
        self.failures, self.cautions = loop.failures, simulator.cautions
        self.n_simulations = loop.n_simulations + spare

    def search(self, task: Task) -> Search:
        """Run A, A again and B. They serve either method, and show which the rest should serve."""
        from scipy.stats import qmc

        dim, blocks, budget = self.cube.dim, self.cube.blocks, int(task.simulations_left)
        n = budget // (len(blocks) + 3)
        can_fall_back, n = n >= FEWEST_ROWS, max(n, FEWEST_REPEATS)
        sequence = qmc.Sobol(2 * dim, seed=self.rng).random_base2(math.ceil(math.log2(budget)))
        a, b = sequence[:, :dim], sequence[:n, dim:]
        yield from self._run(np.vstack([a[:n], a[:n], b][: 2 + can_fall_back]))
        if can_fall_back and np.isfinite(self.y).sum() >= self.fewest and self.split().is_rough:
            swaps = [np.isin(np.arange(dim), np.arange(dim)[block.axes]) for block in blocks]
            yield from self._run(np.vstack([np.where(swap, b, a[:n]) for swap in swaps]))
            self.n_rows = n
        else:
            yield from self._run(a[n : n + budget - len(self.y)])

    def split(self) -> Split:
        worked = np.isfinite(self.y)
        rows = np.flatnonzero(worked) % self.n_rows if self.n_rows else None
        return Split(self.cube, self.points[worked], self.y[worked], rows)

    def _run(self, points: Array) -> Search:
        told = yield Ask(points, fresh=True)
        self.points, self.y = np.vstack([self.points, points]), np.append(self.y, told.values)


class Numbers(Aligner):
    """The aligner when no `n_steps` is given, which is right only for a model of single numbers."""

    def __call__(self, output: Any, rng: np.random.Generator | None = None) -> Aligned:
        if isinstance(output, numbers.Real):
            return Aligned(np.array([float(output)]))
        if is_numbers(output):
            return super().__call__(output, rng)
        try:
            seen = super().__call__(output, rng)
        except ShapeError as error:
            raise ShapeError(f"{error}. Give n_steps, which is 1 by default") from None
        return seen._replace(caution="No n_steps was given, so each run had a single step.")


def outcomes_of(outcome: Any, runs: Array) -> Array:
    """The outcome of each run, as a column."""
    names, values = getattr(runs, "names", ()), []
    if isinstance(outcome, str) and outcome not in names:
        raise ShapeError(f"outcome is {outcome!r}, and the model's outputs are named {list(names)}")
    for run in (named(run, names) for run in np.asarray(runs)):
        value = np.asarray(run[outcome] if isinstance(outcome, str) else outcome(run))
        if value.size != 1 or value.dtype.kind not in "biuf":
            came = f"an array of shape {value.shape}" if value.size != 1 else repr(value.item())
            raise ShapeError(
                f"outcome must give one number for a run, as lambda run: run.max() does, not "
                f"{came:.60}. For several outcomes, call sobol_indices once for each"
            )
        values.append(value.item())
    return np.array(values, dtype=float)[:, None]
