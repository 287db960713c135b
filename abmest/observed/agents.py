"""What panels and maps share: units over time, which may have traits and neighbours."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.labels import Aligner, Names
from abmest.observed.agent_statistics import (
    Setting,
    Variable,
    describe_agents,
    held_back,
    plain_statistics,
)
from abmest.observed.agent_steps import agent_readers
from abmest.observed.agent_tables import Labels
from abmest.observed.base import DefaultStatistics, MakeRuns, Observed, Reduce, StepReader
from abmest.observed.series import MAX_KEPT, compact
from abmest.observed.series_statistics import MAX_SERIES_IN_FULL

MAX_VALUES = 2_000_000  # The data may have this many, over all steps, units and variables.
LEAST_KEPT = 0.25  # A network is not worth its time if it would see less of the steps than this.
MAX_MOVES = 120_000  # Beyond this many values in all channels, regressions skip steps.
N_PICTURES = 3


class Agents(Observed):
    """`_run` has the shape in which a user's statistic gets a run, with classes as numbers."""

    has_words = False
    _run: Array
    _labels: tuple[Labels, ...]  # They are by variable.
    _n_rows: int
    _names: Names = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self._run.shape}>"

    @property
    def sample(self) -> Array:
        return self._run[None]

    @property
    def names(self) -> Names:
        return self._names

    @property
    def labels(self) -> tuple[Labels, ...]:
        return self._labels

    @property
    def setting(self) -> Setting:
        raise NotImplementedError

    def picture(self, run: Array) -> Array:
        raise NotImplementedError

    def default_statistics(self) -> DefaultStatistics:
        describe = self._describer()
        observed, error = describe(self._run), self._cube(self._run).shape[1] ** -0.5

        def reduce(runs: Array) -> Array:
            return np.array([[*describe(run).values()] for run in runs])

        return DefaultStatistics(tuple(observed), reduce, np.array([*observed.values()]), error)

    def plain_statistics(self) -> dict[str, Callable[[Any], Any]]:
        def of(j: int, code: float | None, statistic: Reduce, run: Array) -> Any:
            x = self._cube(np.asarray(run))[..., j]
            return statistic(x if code is None else np.where(np.isnan(x), np.nan, x == code))

        found: dict[str, Callable[[Any], Any]] = {}
        for j, variable in enumerate(self._variables()):
            classes: list[tuple[str, Any]] = [*variable.classes.items()]
            classes = (
                [(variable.name, None)] if variable.is_number else classes[len(classes) == 2 :]
            )
            own = plain_statistics(variable.is_number, self._n_rows > 1, self.setting)
            for (label, code), name in itertools.product(classes, own):
                key = f"{label}: {name}" if label else name
                found[key] = functools.partial(of, j, code, own[name])
        return found

    def held_back(self) -> dict[str, Callable[[Array], float]]:
        return held_back(self._cube, self._variables()[0], self.setting)

    def keepers(self, n_steps: int) -> dict[str, Reduce]:
        cube, shrink = self._cube, compact(self._run[~np.isnan(self._run)])
        n_kept = MAX_KEPT // cube(self._run)[0].size
        if n_kept < LEAST_KEPT * self._n_rows or len(self._labels) > MAX_SERIES_IN_FULL:
            return {"picture": self.picture}
        return {"picture": self.picture, "steps": lambda run: shrink(cube(run)[:n_kept])}

    def band(self, pictures: Sequence[Array], n_steps: int) -> dict[str, Any]:
        return {"runs": np.array(pictures[:N_PICTURES])}

    def step_readers(self, steps: Array) -> list[StepReader]:
        data = self.keepers(self._n_rows)["steps"](self._run)
        return agent_readers(data, steps, self._labels, self.setting)

    def like(self, make: MakeRuns, aligner: Aligner, reduce: Reduce | None) -> Agents:
        other = copy.copy(self)
        other._run = make(aligner, 1)[0]
        return other

    def plain(self) -> Any:
        return self._run

    def _cube(self, run: Array) -> Array:
        """As (steps, units, variables)."""
        return run.reshape(self._n_rows, -1, len(self._labels))

    def _hiding(self, is_out: Array) -> Array:
        """The data, with NaN for these units."""
        return np.where(is_out[:, None], np.nan, self._cube(self._run)).reshape(self._run.shape)

    def _variables(self) -> list[Variable]:
        columns = np.moveaxis(self._cube(self._run), 2, 0)
        names = self._names or [
            f"variable {j + 1}" * (len(columns) > 1) for j in range(len(columns))
        ]
        return [
            Variable(*each) for each in zip(map(str, names), columns, self._labels, strict=True)
        ]

    def _stride(self) -> int:
        """The regressions of the default statistics take one step in this many."""
        n_channels = sum(len(variable.channels(np.zeros(1))) for variable in self._variables())
        return -(-n_channels * self._cube(self._run)[..., 0].size // MAX_MOVES)

    def _describer(self) -> Callable[[Array], dict[str, float]]:
        has_gaps = bool(np.isnan(self._run).any())
        describe = functools.partial(
            describe_agents, self._variables(), self.setting, has_gaps, self._stride()
        )
        return lambda run: describe(self._cube(run))


def check_values(name: str, cube: Array) -> None:
    if np.isinf(cube).any():
        raise ValueError(f"the {name} has infinite values; make them NaN if they were not observed")
    if ((~np.isnan(cube)).any(axis=0).sum(axis=0) < 2).any():
        raise ValueError(f"the {name} needs at least two units with a value for each variable")


def check_size(name: str, n_values: int) -> None:
    if n_values > MAX_VALUES:
        raise ValueError(
            f"the {name} has {n_values:,} values, and the limit is {MAX_VALUES:,}; take a part of "
            "it, or every tenth step, say, in the data and in the model alike"
        )
