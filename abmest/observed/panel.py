"""Agents over time, with their traits and their ties."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.labels import Aligned, Aligner, ShapeError, ShortRun, Unlike
from abmest.observed.agent_statistics import Setting
from abmest.observed.agent_tables import Labels, coded, labels_of, read_agents
from abmest.observed.agents import Agents, check_size, check_values
from abmest.observed.base import Observed, Reduce, are_equal
from abmest.observed.cross_section import shuffled_order
from abmest.observed.dates import Axis, on_calendar, same_clock
from abmest.observed.pictures import kept_rows
from abmest.observed.pieces import PIECES, Pieces, by_groups, by_windows
from abmest.observed.ties import as_matrix, read_ties, read_traits

MAX_VARIABLES = 10
MAX_DRAWN = (60, 400)  # A figure shows this many units as rows, or this many as nodes.
FEWEST_STEPS = 10  # Half of a shorter panel is too short for its statistics.
_FIELDS = "run labels names steps units traits ties turnover n_steps"


class Panel(Agents):
    """Agents over time, such as households month by month, with their traits and their ties.

    The model returns the same kind of thing, as a plain array or table. With neither `traits` nor
    a `network`, the order of the units does not matter, and if the model has more of them than the
    data, a random sample is compared. With either, the model's unit i is the data's.

    Parameters
    ----------
    values
        An array ``(steps, units)`` or ``(steps, units, variables)``, or a dict of the former by
        variable. Or a table with an index of (step, unit) and a column a variable, as Mesa's
        ``get_agent_vars_dataframe()`` gives. Steps, units and variables are matched by their labels
        where both sides have them. Values are numbers, or up to eight classes, which a statistic of
        yours and `Fit.predict` number from 0 in sorted order. NaN or an absent row is a gap. The
        limits are two million values and ten variables.
    traits
        What does not change: an array or a table with a row a unit, and up to twenty columns.
    network
        A square matrix, dense or sparse, whose row i weighs the neighbours of unit i. Or a networkx
        graph, or a dict of up to five of either. A unit's neighbours in a directed graph are those
        to which its edges point.
    turnover
        Whether the gaps are units that the model itself makes enter and leave, as by births and
        deaths. If not, they were merely unobserved, and are hidden in every run. By default it is
        true if the model's first run has gaps too. With turnover there is no neural likelihood.

    Examples
    --------
    >>> from abmest import estimate
    >>> def jobs(rng, n_steps, find):
    ...     return (rng.random((n_steps, 50)) < find).cumsum(axis=0) > 0
    >>> workers = Panel(jobs(np.random.default_rng(0), 10, find=0.2))
    >>> fit = estimate(jobs, workers, {"find": (0, 1)}, max_simulations=150, progress=False)
    >>> round(fit.params["find"], 1)
    0.2
    """

    kind, in_words = "panel", "a panel"

    def __init__(
        self, values: Any, *, traits: Any = None, network: Any = None, turnover: bool | None = None
    ) -> None:
        self.values, (variables, self._steps, units) = values, read_agents(values)
        shapes = {x.shape for x in variables.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or len(variables) > MAX_VARIABLES:
            raise ValueError(
                f"a panel needs 1 to {MAX_VARIABLES} variables, each of one shape (steps, units), "
                f"not {[x.shape for x in variables.values()]!s:.100}"
            )
        check_size("panel", len(variables) * shape[0] * shape[1])
        self._names = None if [*variables] == [*range(len(variables))] else tuple(variables)
        self._labels = tuple(labels_of(x, f"the variable {k!r}") for k, x in variables.items())
        cube = np.stack([*map(coded, variables.values(), self._labels)], axis=2)
        check_values("panel", cube)
        self._traits = read_traits(traits, units, shape[1])
        self._ties = read_ties(network, units, shape[1])
        self._units = None if units is None else tuple(map(str, units))
        if not (self._traits or self._ties):
            cube = cube[:, shuffled_order(np.moveaxis(cube, 1, 0))]
        self._run = cube if len(variables) > 1 else cube[..., 0]
        self._n_steps = self._n_rows = shape[0]
        self._turnover = turnover

    @property
    def figure(self) -> str:  # type: ignore[override]
        return "network" if self._ties else "units"

    @property
    def length(self) -> int:
        return self._n_steps

    @functools.cached_property
    def setting(self) -> Setting:
        n = self._run.shape[1]
        ties = {name: as_matrix(edges, n) for name, edges in self._ties.items()}
        earlier = [as_matrix(x[:, x[1] < x[0]], n) for x in self._ties.values()]
        return Setting(self._traits, ties, earlier)

    def aligner(self, n_steps: int | None = None, reduce: Reduce | None = None) -> Aligner:
        gaps, is_known = np.isnan(self._cube(self._run)), bool(self._traits or self._ties)
        known = self._labels, gaps, self._steps, self._units, is_known, self._turnover
        return PanelAligner(n_steps or self._n_steps, gaps.shape[1:], self._names, None, *known)

    def revised(self, revision: Mapping[str, Any]) -> Panel:
        vars(other := copy.copy(self)).update({f"_{name}": x for name, x in revision.items()})
        return other

    def resampled(self, run: Any, rng: np.random.Generator, block_length: int | None) -> Array:
        return np.asarray(run[:, rng.integers(run.shape[1], size=run.shape[1])])

    def pieces(self, reduce: Reduce) -> list[Pieces]:
        def without(is_out: Array) -> Array:
            # A unit that traits or ties refer to keeps its place, and is hidden.
            is_known = self._traits or self._ties
            return reduce((self._hiding(is_out) if is_known else self._run[:, ~is_out])[None])

        groups = np.arange(self._run.shape[1]) % PIECES[1]
        is_long = self._n_rows >= FEWEST_STEPS
        in_time = by_windows(reduce, self._run, stride=self._stride()) if is_long else []
        return by_groups(without, groups) + in_time

    def is_same(self, other: Observed) -> bool:
        if not isinstance(other, Panel) or not super().is_same(other):
            return False
        return are_equal(self._traits, other._traits) and are_equal(self._ties, other._ties)

    def keepers(self, n_steps: int) -> dict[str, Reduce]:
        return {"picture": self.picture} if self._turnover else super().keepers(n_steps)

    def picture(self, run: Array) -> Array:
        # It has the first variable: on the network at two steps, or else some units' whole paths.
        x = self._cube(run)[..., 0]
        if self._ties:
            return x[np.unique([len(x) // 3, -1 % len(x)]), : MAX_DRAWN[1]]
        n, is_seen = min(self._run.shape[1], MAX_DRAWN[0]), ~np.isnan(x)
        order = np.argsort(np.nansum(x, axis=0) / is_seen.sum(axis=0).clip(1), kind="stable")
        return x[kept_rows(len(x), 4)[:, None], order[np.linspace(0, len(order) - 1, n, dtype=int)]]

    def _cube(self, run: Array) -> Array:
        return run.reshape(len(run), -1, len(self._labels))

    def record(self) -> dict[str, Any]:
        values = {name: getattr(self, f"_{name}") for name in _FIELDS.split()}
        return {"kind": self.kind, "values": values, "hidden": None}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> Panel:
        run = record["values"]["run"]
        return cls(run).revised(record["values"])


@dataclass(frozen=True, eq=False)
class PanelAligner(Aligner):
    """`gaps` are the data's, and `is_known` says that each unit of a run is one of the data's."""

    labels: tuple[Labels, ...] = ()
    gaps: Any = None
    steps: Axis | None = None
    units: tuple[str, ...] | None = None
    is_known: bool = False
    turnover: bool | None = None
    is_whole: bool = False  # A prediction keeps all that the model made.
    has_fixed_shape, checks_runs = False, True

    def __call__(self, output: Any, rng: np.random.Generator | None = None) -> Aligned:
        output = output.values if isinstance(output, Panel) else output
        variables, steps, units = read_agents(output)
        names, caution = self.match(tuple(variables)) if self.names else (tuple(variables), "")
        if len(names) != len(self.labels):
            raise ShapeError(
                f"the data have {len(self.labels)} variables, and the model gives {names}"
            )
        each = [coded(variables[name], own) for name, own in zip(names, self.labels, strict=True)]
        run = self._in_step(np.stack(each, axis=2), steps)
        if self.is_known:
            run = self._by_unit(run, units)
        elif not self.is_whole and not (is_absent := np.isnan(run).all(axis=(0, 2))).all():
            run = run[:, ~is_absent]
        if np.isinf(run).any():
            raise ValueError("the run holds infinity")
        if not (self.is_whole or self.turnover):
            run = self._as_seen(run, rng)
        return Aligned(run if len(each) > 1 else run[..., 0], self.names, caution * (len(each) > 1))

    def as_made(self, n_steps: int) -> Aligner:
        steps = self.steps if n_steps == self.n_steps else None
        return replace(self, n_steps=n_steps, steps=steps, is_whole=True)

    def _in_step(self, run: Array, steps: Axis | None) -> Array:
        if self.steps and steps and same_clock(self.steps, steps):
            if (calendar := on_calendar(self.steps, steps)) is None:
                raise ShapeError(
                    f"the data's steps are not among the model's, which begin at {steps[1][0]:g}; "
                    "label them alike, or return a plain array to match them by position"
                )
            rows = pd.Index(steps[1]).get_indexer(pd.Index(self.steps[1]))
            if rows[-1] < 0 and len(calendar) > self.n_steps:
                text = f"the run ends before the data's last step; pass n_steps={len(calendar)}"
                raise Unlike(text, {"n_steps": len(calendar)})
            # A step that has no rows has no units, and its place of -1 takes the row of NaN.
            return np.concatenate([run, run[:1] * np.nan])[rows]
        if self.is_whole or len(run) == len(self.gaps):
            return run
        text = f"the model returned {len(run)} steps of {run.shape[1]} units, and the data have "
        text += f"{len(self.gaps)} steps. Cut the run, or give both an index of steps with one name"
        is_short = len(run) < len(self.gaps) != run.shape[1]
        raise ShortRun(text) if is_short else ShapeError(text)

    def _by_unit(self, run: Array, units: pd.Index | None) -> Array:
        if self.units and units is not None:
            places = units.astype(str).get_indexer(pd.Index(self.units))
            if (places >= 0).all():
                return run[:, places]
        if run.shape[1] == self.gaps.shape[1]:
            return run
        raise ShapeError(
            f"the model returned {run.shape[1]} units, and the data have {self.gaps.shape[1]}. "
            "With traits or a network they must be the same units"
        )

    def _as_seen(self, run: Array, rng: np.random.Generator | None) -> Array:
        is_gap, n = np.isnan(run), self.gaps.shape[1]
        if (is_gap & ~self.gaps if self.is_known else is_gap).any():
            text = "the run has gaps. If its units enter and leave, write Panel(..., turnover=True)"
            if self.turnover is None and self.gaps.any():
                raise Unlike(text, {"turnover": True})
            raise ValueError(text)
        if run.shape[1] < n:
            raise ShapeError(
                f"the model returned {run.shape[1]} units, and needs at least the data's {n}. If "
                "their number is an outcome, write Panel(..., turnover=True)"
            )
        if not self.is_known:
            run = run[:, np.arange(n) if rng is None else rng.permutation(run.shape[1])[:n]]
        return np.where(self.gaps, np.nan, run)
