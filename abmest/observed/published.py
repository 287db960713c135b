"""Statistics that were published without their data. The default ones are known by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from abmest import statistics as built_in
from abmest._checks import Array, number
from abmest.labels import Aligner
from abmest.observed.base import DefaultStatistics, MakeRuns, Observed, Reduce
from abmest.statistics import StatisticSet

KNOWN = ("mean", "variance", "std", "skewness", "kurtosis", "arch_effect")
ERROR = 0.05  # This is taken as every statistic's standard error, on comparable scales.

_IN_LOGS = ("std", "variance", "kurtosis")


@dataclass(frozen=True)
class PublishedStatistics(Observed):
    """The observed values of statistics, by name, when you do not have the data behind them.

    >>> PublishedStatistics({"mean": 0.015, "variance": 0.01}).values["mean"]
    0.015
    """

    values: Mapping[str, float]
    kind: ClassVar[str] = "published"
    in_words: ClassVar[str] = "published statistics"

    is_summary = True

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping) or not self.values:
            raise ValueError(f"values must be a dict from name to number, not {self.values!r}")
        values = {name: number(f'values["{name}"]', x) for name, x in self.values.items()}
        object.__setattr__(self, "values", values)

    def aligner(self, n_steps: int | None = None, reduce: Reduce | None = None) -> Aligner:
        if n_steps is None:
            raise ValueError("n_steps is required with published statistics, which have no length")
        return Aligner(n_steps)

    def default_statistics(self) -> DefaultStatistics:
        # Scales and kurtosis are compared in logs, and the mean in units of the published scale.
        names, given = tuple(self.values), self.values
        compute = named_statistics(names)

        def transform(values: Array) -> Array:
            if values.shape[1] != len(names):
                raise ValueError(
                    "published statistics of several series need an objective of your own"
                )
            for name, column in zip(names, values.T, strict=True):
                if name in _IN_LOGS:
                    column[:] = np.log(np.maximum(column + 3 * (name == "kurtosis"), 1e-300))
                elif name == "mean":
                    column /= self._unit
            return values

        def reduce(runs: Array) -> Array:
            return transform(compute(runs).astype(float))

        target = transform(np.array([list(given.values())]))[0]
        return DefaultStatistics(names, reduce, target, ERROR, replications=10)

    def in_own_units(self, statistics: dict[str, Array]) -> dict[str, Array]:
        own = {}
        for name, x in statistics.items():
            shift = 3 * (name == "kurtosis")
            own[name] = (
                np.exp(x) - shift if name in _IN_LOGS else x * self._unit ** (name == "mean")
            )
        return own

    def values_of(self, statistics: StatisticSet) -> tuple[tuple[str, ...], Array]:
        names = tuple(
            x for name, f in statistics.items for x in getattr(f, "labels", ()) or (name,)
        )
        if missing := [name for name in names if name not in self.values]:
            raise ValueError(
                f"the published statistics give {list(self.values)}, and lack {missing}; "
                "name each of the objective's statistics with a dict from name to function"
            )
        return names, np.array([self.values[name] for name in names])

    def like(self, make: MakeRuns, aligner: Aligner, reduce: Reduce | None) -> PublishedStatistics:
        reduce = reduce or named_statistics(self.values)
        names = self.values_of(reduce)[0] if isinstance(reduce, StatisticSet) else self.values
        return PublishedStatistics(dict(zip(names, reduce(make(aligner, 1))[0], strict=True)))

    @property
    def _unit(self) -> float:
        get = self.values.get
        return get("std") or abs(get("variance", 0)) ** 0.5 or abs(get("mean", 0)) or 1

    def plain(self) -> Any:
        return dict(self.values)

    def record(self) -> dict[str, Any]:
        return {"kind": self.kind, "values": self.values, "hidden": None}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> PublishedStatistics:
        return cls(record["values"])


def named_statistics(names: Iterable[str]) -> StatisticSet:
    functions = {}
    for name in names:
        if name in KNOWN:
            functions[name] = getattr(built_in, name)
        elif found := re.fullmatch(r"(absolute_)?autocorrelation_([1-9]\d*)", str(name)):
            functions[name] = built_in.autocorrelation(int(found[2]), absolute=bool(found[1]))
        else:
            raise ValueError(
                f"the published statistic {name!r} is none of {', '.join(KNOWN)}, "
                "autocorrelation_<lag> or absolute_autocorrelation_<lag>; say how it is computed "
                "with objective=MomentDistance({name: function, ...}), or if the model returns it "
                "itself, give the data as a plain dict"
            )
    return StatisticSet(functions)
