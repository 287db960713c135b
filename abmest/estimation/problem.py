"""What was asked of `estimate` or `posterior`, with its defaults filled in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from abmest._checks import number, whole
from abmest.estimation import budget
from abmest.labels import Aligner
from abmest.likelihood.synthetic import Target
from abmest.objectives.base import Distance, Objective
from abmest.objectives.general import GeneralDistance
from abmest.observed import Observed, as_observed
from abmest.observed.base import Reduce
from abmest.optimizers.base import Optimizer
from abmest.optimizers.regression import is_default
from abmest.runs.job import Job
from abmest.simulation import Model, check_parameters, check_size
from abmest.space import Constraint, Space
from abmest.statistics import mean


@dataclass(frozen=True)
class Absent:
    """Stands for a model or other code that a fit does not have. `was` describes it, if known."""

    name: str
    was: Any = None

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, *_args: Any, **_params: Any) -> Any:
        raise ValueError(f"this fit does not hold the code of {self.name}; give it to load")


TABLE = Absent("a table of runs")
_WHOLE_NUMBERS = {"n_steps": 1, "replications": 1, "max_simulations": 1, "max_evaluations": 1}
_WHOLE_NUMBERS |= {"workers": 1, "final_replications": 2}  # Each has its least value.


@dataclass(frozen=True, eq=False)
class Problem:
    """All that it takes to check a fit, or to make it again on other data."""

    model: Model
    data: Observed
    space: Mapping[Any, Any]
    objective: Objective
    optimizer: Optimizer
    distance: Distance
    n_steps: int
    replications: int
    max_simulations: int | None
    max_evaluations: int | None
    seed: int
    workers: int | None
    time_limit: float | None
    final_replications: int | None = None
    progress: bool = False
    constraint: Constraint | None = None
    n_draws: int | None = None  # Only a posterior has them.

    @property
    def cube(self) -> Space:
        return Space(self.space, None if isinstance(self.constraint, Absent) else self.constraint)

    @property
    def aligner(self) -> Aligner:
        # No default statistic grows with the size of a run, and neither does a mean.
        reduce = mean.of_runs if self.distance.is_general else self.distance.reduce
        return self.data.aligner(self.n_steps, reduce)

    @property
    def data_noise(self) -> float:
        """The variance of the observed statistics, as a multiple of that of one run's."""
        return self.data.noise(self.n_steps)

    @property
    def is_emulated(self) -> bool:
        """Whether the estimator takes the objective's statistics alone, and not its value."""
        is_simulated = self.distance.target is not None and not self.distance.closed_form
        return is_simulated and (self.is_table or getattr(self.optimizer, "emulates", False))

    @property
    def is_default(self) -> bool:
        """Whether it goes to the default estimator, and not to an optimizer."""
        return self.is_emulated and is_default(self.optimizer)

    def job(self, keepers: Mapping[str, Reduce]) -> Job:
        """What makes its runs, which keep these parts of their output."""
        space, reduce = self.cube, self.distance.reduce
        return Job(self.model, self.aligner, reduce, self.seed, space.fixed, space.choices, keepers)

    def target(self, keep_steps: Reduce | None) -> Target:
        """The data as the default estimator sees them, if runs keep their steps so."""
        assert self.distance.target is not None
        steps = is_bridged = None
        if keep_steps:
            steps = np.mean([keep_steps(run) for run in self.data.series.runs], axis=0, dtype=float)
            is_bridged = self.data.series.is_bridged()
            is_bridged = is_bridged if np.shape(is_bridged) == steps.shape else None
        statistics, score = self.distance.target, self.distance.score
        target = Target(statistics, self.data_noise, steps, is_bridged, score)
        return replace(target, is_posterior=True, n_draws=self.n_draws) if self.n_draws else target

    @property
    def is_table(self) -> bool:
        return isinstance(self.model, Absent) and self.model == TABLE

    @property
    def why_no_runs(self) -> str:
        """Why the estimation cannot be repeated, or "" if it can."""
        parts = ("model", "objective", "optimizer", "constraint")
        if self.is_table:
            return "this needs new runs, and the fit was made from a table, with no model to run"
        if absent := [f"{name}=..." for name in parts if isinstance(getattr(self, name), Absent)]:
            call = f"load(path, {', '.join(absent)})"
            return f"this needs new runs, and a file holds no code: call {call}"
        values = [x for kind in self.cube.entries.values() for x in getattr(kind, "values", ())]
        if any(isinstance(value, Absent) for value in values):
            return "this needs new runs, and a file cannot hold the code that this space does"
        return ""

    def __reduce__(self) -> tuple[Any, ...]:
        # A distance is made of closures, and statistics are often lambdas, which pickle refuses.
        return _unpickled, (cloudpickle.dumps(vars(self)),)


def _unpickled(fields: bytes) -> Problem:
    return Problem(**cloudpickle.loads(fields))


def pose(model: Any, data: Any, space: Mapping[Any, Any], **given: Any) -> Problem:
    """Check the other fields that were `given`, and choose those that are absent or None."""
    data, parts = as_observed(data), Space(space, given.get("constraint")).parts()
    cube, seed = parts[0], whole("seed", given["seed"], 0)
    fields: dict[str, Any] = {"time_limit": None, **given, "seed": seed}
    for name, least in _WHOLE_NUMBERS.items():
        fields[name] = None if given.get(name) is None else whole(name, given[name], least)
    if fields["time_limit"] is not None and number("time_limit", fields["time_limit"]) <= 0:
        raise ValueError(
            f"time_limit must be a positive number of seconds, not {given['time_limit']}"
        )
    if model is not None:
        check_parameters(model, [*cube.names, *cube.fixed])
    aligner = data.aligner(fields["n_steps"])
    objective = GeneralDistance() if given["objective"] is None else given["objective"]
    distance, optimizer = check_part("objective", objective, "bind").bind(data), given["optimizer"]
    runs = budget.share(fields["max_simulations"], len(parts))
    evaluations = budget.share(fields["max_evaluations"], len(parts))
    replications = fields["replications"]
    if optimizer is None:
        cost = budget.default_replications(replications, distance, None, runs)
        affordable = min(evaluations or math.inf, (runs or math.inf) / cost)
        optimizer = budget.default_optimizer(distance, cube, affordable)
    check_part("optimizer", optimizer, "search")
    fields["replications"] = budget.default_replications(replications, distance, optimizer, runs)
    check_size(aligner.n_steps, max(fields["replications"], fields["final_replications"] or 1))
    if evaluations is None and (runs is None or distance.closed_form):
        each = optimizer.default_evaluations(cube) if cube.dim else 1
        fields["max_evaluations"] = each * len(parts)
    if distance.closed_form:
        check_parameters(distance.closed_form, [*cube.names, *cube.fixed], positional=0)
    if aligner.hidden is not None and distance.closed_form:
        raise ValueError("the data have gaps, which a closed form cannot hide; simulate instead")
    if aligner.hidden is not None and aligner.n_steps != len(aligner.hidden):
        raise ValueError("the data have gaps, which are hidden in each run, so leave out n_steps")
    fields |= {"objective": objective, "optimizer": optimizer, "n_steps": aligner.n_steps}
    return Problem(model, data, space, distance=distance, **fields)


def check_part(name: str, part: Any, method: str) -> Any:
    if isinstance(part, type) or not hasattr(part, method):
        hint = f"; write {part.__name__}()" if isinstance(part, type) else ""
        raise TypeError(f"{name} must be one of abmest.{name}s or like one, not {part!r}{hint}")
    return part
