"""The kinds of data, a file a kind. Names, dates and gaps stop here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import number
from abmest.labels import is_numbers
from abmest.observed.base import Observed
from abmest.observed.cross_section import CrossSection, Units
from abmest.observed.grid import Grid
from abmest.observed.joint import Joint
from abmest.observed.measured import Measured, MeasuredSeries, Number
from abmest.observed.numbers import Numbers
from abmest.observed.panel import Panel
from abmest.observed.published import PublishedStatistics
from abmest.observed.repeats import Repeats
from abmest.observed.series import ObservedRuns

__all__ = ["CrossSection", "Grid", "Measured", "ObservedRuns", "Panel", "PublishedStatistics"]

_KINDS = (
    ObservedRuns,
    Repeats,
    MeasuredSeries,
    Units,
    Number,
    Numbers,
    PublishedStatistics,
    Panel,
    Grid,
)


def as_observed(data: Any) -> Observed:
    """Check the `data` of `estimate`, and give them the class of their kind."""
    if type(data) is ObservedRuns and np.isnan(data.runs).any():
        return Repeats(**vars(data))
    if isinstance(data, Observed):
        return data
    if isinstance(data, CrossSection):
        return Units.read(data.values)
    if isinstance(data, Measured):
        return data.read()
    if is_numbers(data):
        return Numbers.read(data)
    if isinstance(data, Mapping) and not _is_table(data):
        return Joint({name: _as_part(name, part) for name, part in data.items()})
    return ObservedRuns.read(data)


def restored(record: dict[str, Any]) -> Observed:
    """The data again, from their `record`."""
    if record["kind"] == Joint.kind:
        return Joint({name: restored(part) for name, part in record["values"].items()})
    return {kind.kind: kind for kind in _KINDS}[record["kind"]].restore(record)


def _is_table(data: Mapping[Any, Any]) -> bool:
    """Whether it holds only series that have one length, or an index by which to line them up."""
    if all(isinstance(part, pd.Series) and part.index.nlevels == 1 for part in data.values()):
        return True
    return len(shapes := {np.shape(part) for part in data.values()}) == 1 and len(shapes.pop()) == 1


def _as_part(name: Any, part: Any) -> Observed:
    if is_numbers({name: part}):
        return Number(np.array(number(f"data[{name!r}]", part + 0)), np.array(0.0))
    try:
        return as_observed(part)
    except ValueError as error:
        raise ValueError(f"in data[{name!r}], {error}") from None
