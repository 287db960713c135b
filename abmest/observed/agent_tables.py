"""From the ways in which people hold units over time to arrays of shape (steps, units)."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.labels import ShapeError, as_numbers, as_pandas, is_time
from abmest.observed.dates import Axis, time_axis

MAX_LABELS = 8  # A variable that is not made of numbers may have this many classes.
Labels = tuple[str, ...]


class AgentTable(NamedTuple):
    """An array for each variable, by its name or its place, and the labels of its two axes."""

    variables: dict[Any, Array]
    steps: Axis | None = None
    units: pd.Index | None = None


def read_agents(values: Any) -> AgentTable:
    table = as_pandas(values, is_long=True)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if isinstance(table, pd.DataFrame):
        first = table.iloc[:, 0]
        if table.index.nlevels == 1 and is_time(first) and not first.is_unique:
            table = table.set_index(list(table.columns[:2]))
        if table.index.nlevels == 1:  # There is a column for each unit.
            return AgentTable({0: table.to_numpy()}, time_axis(table.index), table.columns)
        return _unstacked(table)
    if not isinstance(table, Mapping):
        if (array := np.asanyarray(table)).ndim not in (2, 3):
            raise ShapeError(
                f"a panel has the shape (steps, units) or (steps, units, variables), not "
                f"{array.shape}; for units that were seen once, write values[None]"
            )
        table = dict(enumerate(np.moveaxis(np.atleast_3d(array), 2, 0)))
    return AgentTable({name: np.asanyarray(x) for name, x in table.items()})


def _unstacked(table: pd.DataFrame) -> AgentTable:
    if table.index.nlevels > 2 or table.index.has_duplicates:
        raise ShapeError(
            "a panel's table needs one row for each step of a unit, under an index of (step, "
            f"unit). Its index, {list(table.index.names)}, has repeats or more levels"
        )
    first, second = (table.index.get_level_values(i) for i in (0, 1))
    first, second = (second, first) if is_time(second) and not is_time(first) else (first, second)
    (step, steps), (unit, units) = pd.factorize(first, sort=True), pd.factorize(second, sort=True)
    axis = time_axis(pd.Index(steps, name="step"))
    if len(steps) > 1 and (axis is None or (np.diff(axis[1]) <= 0).any()):
        raise ShapeError(f"a panel's steps must be numbers or dates, not such as {steps[0]!r}")
    if min(step.min(initial=0), unit.min(initial=0)) < 0:
        raise ShapeError("some rows of the panel have no step or no unit in their index")
    variables = {}
    for name, column in table.items():
        kind = float if pd.api.types.is_numeric_dtype(column) else object
        variables[name] = np.full((len(steps), len(units)), np.nan, kind)
        variables[name][step, unit] = column.to_numpy(kind, na_value=np.nan)
    return AgentTable(variables, axis and (str(first.name or "step"), *axis[1:]), pd.Index(units))


def labels_of(values: Array, name: str) -> Labels:
    """The classes of a variable as text, in sorted order. One that holds numbers has none."""
    with contextlib.suppress(TypeError, ValueError):
        as_numbers(values)
        return ()
    labels = tuple(sorted(map(str, pd.factorize(values.ravel())[1])))
    if len(labels) > MAX_LABELS:
        raise ValueError(
            f"{name} holds no numbers, and has {len(labels):,} classes, such as {labels[0]!r:.30}. "
            f"The limit is {MAX_LABELS}: merge some, or leave it out"
        )
    return labels


def coded(values: Array, labels: Labels) -> Array:
    """As floats. A class is its place among the `labels`, and any other comes after them."""
    if not labels:
        try:
            return np.asarray(as_numbers(values), float)
        except (TypeError, ValueError):
            raise ShapeError(f"expected numbers, as in the data, not {values.flat[0]!r}") from None
    if values.dtype.kind in "biuf":
        raise ShapeError(f"the data have the classes {list(labels)}, and the model gives numbers")
    codes, found = pd.factorize(values.ravel())
    places = [labels.index(x) if x in labels else len(labels) for x in map(str, found)]
    return np.append(places, np.nan)[codes].reshape(values.shape)
