"""Several kinds of data from one run of the model. Such a run is a dict of arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.labels import Aligned, Aligner, ShapeError, Unlike, columns_of, named
from abmest.observed.base import DefaultStatistics, Examples, MakeRuns, Observed, Reduce, StepReader
from abmest.observed.pieces import Pieces
from abmest.statistics import StatisticSet


@dataclass(frozen=True, eq=False)
class Joint(Observed):
    parts: dict[Any, Any]
    kind, in_words, has_words = "joint", "joint data", False

    def __post_init__(self) -> None:
        for name, part in self.parts.items():
            if part.sample is None or len(part.sample) > 1 or isinstance(part, Joint):
                raise ValueError(
                    f"data[{name!r}] cannot be a part of joint data, each of which is what one run "
                    "gives. Give every repeat, number or series a name of its own"
                )

    @property
    def figure(self) -> str:  # type: ignore[override]
        return "joint" if any(part.figure for part in self.parts.values()) else ""

    @property
    def sample(self) -> Array:
        return np.array([{name: named(x.sample[0], x.names) for name, x in self.parts.items()}])

    @property
    def cautions(self) -> tuple[str, ...]:
        return tuple(f"{name}: {text}" for name, x in self.parts.items() for text in x.cautions)

    @property
    def n_values(self) -> int:
        return sum(part.n_values for part in self.parts.values())

    def aligner(self, n_steps: int | None = None, reduce: Reduce | None = None) -> Aligner:
        parts = {
            name: x.aligner(
                None, self._of_one(name, reduce) if isinstance(reduce, StatisticSet) else reduce
            )
            for name, x in self.parts.items()
        }
        # A cross-section's size is asked for only if no part runs in time.
        lengths = [x.length for x in self.parts.values() if x.length > 1]
        n_steps = n_steps or max(lengths or [x.n_steps for x in parts.values()])
        size = sum(x.sample.size for x in self.parts.values())
        series = tuple(name for name, x in self.parts.items() if x.series)
        return JointAligner(n_steps, (1 + size // n_steps,), parts=parts, series=series)

    def revised(self, revision: Mapping[Any, Any]) -> Joint:
        return Joint(self.parts | {k: self.parts[k].revised(x) for k, x in revision.items()})

    def default_statistics(self) -> DefaultStatistics:
        each = {name: part.default_statistics() for name, part in self.parts.items()}
        names = tuple(
            str(name) if own.names == ("value",) else f"{name}: {statistic}"
            for name, own in each.items()
            for statistic in self.parts[name].labelled(own.names, own.reduce, True)
        )

        def reduce(runs: Array) -> Array:
            return np.hstack(
                [x.reduce(np.array([run[k] for run in runs])) for k, x in each.items()]
            )

        errors = np.concatenate([x.errors + 0 * x.target for x in each.values()])
        target = np.concatenate([x.target for x in each.values()])
        return DefaultStatistics(names, reduce, target, errors)

    def resampled(self, run: Any, rng: np.random.Generator, block_length: int | None) -> Any:
        return {
            name: named(x.resampled(x.sample[0], rng, block_length), x.names)
            for name, x in self.parts.items()
        }

    def pieces(self, reduce: Reduce) -> list[Pieces]:
        return [
            cut._replace(part=name)
            for name, part in self.parts.items()
            for cut in part.pieces(self._of_one(name, reduce))
        ]

    def is_same(self, other: Observed) -> bool:
        if not isinstance(other, Joint) or [*self.parts] != [*other.parts]:
            return False
        return all(part.is_same(other.parts[name]) for name, part in self.parts.items())

    def plain_statistics(self) -> dict[str, Callable[[Any], Any]]:
        return _by_part({name: part.plain_statistics() for name, part in self.parts.items()})

    def held_back(self) -> dict[str, Callable[[Any], Any]]:
        return _by_part({name: part.held_back() for name, part in self.parts.items()})

    def keepers(self, n_steps: int) -> dict[str, Reduce]:
        each = {what: self._keepers(what) for what in ("picture", "steps")}
        return {what: functools.partial(_end_to_end, own) for what, own in each.items() if own}

    def band(self, pictures: Sequence[Array], n_steps: int) -> dict[str, Any]:
        cuts, runs = self._cuts("picture"), np.array(pictures)
        return {
            k: self.parts[k].band([*cut(runs)], self.parts[k].length) for k, cut in cuts.items()
        }

    def step_readers(self, steps: Array) -> list[StepReader]:
        return [
            functools.partial(_read_part, cut, reader)
            for name, cut in self._cuts("steps").items()
            for reader in self.parts[name].step_readers(cut(steps))
        ]

    def like(self, make: MakeRuns, aligner: Aligner, reduce: Reduce | None) -> Joint:
        runs = {name: np.array([x]) for name, x in make(aligner, 1)[0].items()}
        parts = self.parts.items()
        return Joint({k: x.like(lambda *_, k=k: runs[k], aligner, None) for k, x in parts})

    def plain(self) -> Any:
        return {name: part.plain() for name, part in self.parts.items()}

    def record(self) -> dict[str, Any]:
        values = {name: part.record() for name, part in self.parts.items()}
        return {"kind": self.kind, "values": values, "hidden": None}

    def _of_one(self, name: Any, reduce: Reduce) -> Reduce:
        """`reduce` for one run of that part, while the other parts are the data's."""
        columns = self.parts[name].names
        return lambda runs: reduce(np.array([self.sample[0] | {name: named(runs[0], columns)}]))

    def _keepers(self, what: str) -> dict[Any, Reduce]:
        each = {name: part.keepers(part.length) for name, part in self.parts.items()}
        return {name: keepers[what] for name, keepers in each.items() if what in keepers}

    def _cuts(self, what: str) -> dict[Any, Reduce]:
        """For each part that keeps `what`, the function that takes it out of runs' joined ones."""
        cuts, start = {}, 0
        for name, keep in self._keepers(what).items():
            own = keep(self.parts[name].sample[0])
            cuts[name] = functools.partial(_cut, slice(start, start := start + own.size), own.shape)
        return cuts  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class JointAligner(Aligner):
    """Each of the `series` starts with the run, and is cut short if the data's is."""

    parts: dict[Any, Aligner] = field(default_factory=dict)
    series: tuple[Any, ...] = ()
    has_fixed_shape, checks_runs = False, True

    @property
    def adds_noise(self) -> bool:
        return any(part.adds_noise for part in self.parts.values())

    def __call__(self, output: Any, rng: np.random.Generator | None = None) -> Aligned:
        given, each = columns_of(output) or {}, {}
        if missing := [name for name in self.parts if name not in given]:
            found = f"only {list(given)}" if given else repr(output)
            raise ShapeError(f"the model must return a dict with {missing}, and gives {found:.200}")
        for name, part in self.parts.items():
            own = given[name]
            is_long = name in self.series and np.shape(own)[:1] == (self.n_steps,)
            try:
                each[name] = part(own[: part.n_steps] if is_long else own, rng)
            except Unlike as error:
                raise Unlike(f"in {name!r}, {error}", {name: error.revision}) from None
            except ShapeError as error:
                raise type(error)(f"in {name!r}, {error}") from None
            if not (part.checks_runs or np.isfinite(each[name].run).all()):
                raise ValueError(f"the run holds NaN or infinity in {name!r}")
        run: Any = {name: named(x.run, x.names) for name, x in each.items()}
        revision = {name: x.revision for name, x in each.items() if x.revision is not None}
        caution = " ".join(x.caution for x in each.values() if x.caution)
        return Aligned(run, None, caution, revision or None)

    def as_made(self, n_steps: int) -> Aligner:
        parts = {
            k: x.as_made(n_steps if x.n_steps == self.n_steps else x.n_steps)
            for k, x in self.parts.items()
        }
        return replace(self, n_steps=n_steps, parts=parts)


def _by_part(each: Mapping[Any, Mapping[str, Any]]) -> dict[str, Callable[[Any], Any]]:
    return {
        f"{name}: {label}": functools.partial(_of_part, name, statistic)
        for name, own in each.items()
        for label, statistic in own.items()
    }


def _of_part(name: Any, statistic: Callable[[Array], Any], run: Any) -> Any:
    return statistic(np.asarray(run[name]))


def _end_to_end(keepers: Mapping[Any, Reduce], run: Any) -> Array:
    return np.concatenate([keep(np.asarray(run[name])).ravel() for name, keep in keepers.items()])


def _cut(columns: slice, shape: tuple[int, ...], runs: Array) -> Array:
    return runs[:, columns].reshape(len(runs), *shape)


def _read_part(cut: Reduce, reader: StepReader, steps: Array) -> Examples:
    return reader(cut(steps))
