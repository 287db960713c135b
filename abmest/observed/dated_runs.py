"""Matching a model's rows with the data's, where both have dates or steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abmest.labels import Aligned, Aligner, as_pandas
from abmest.observed.dates import Axis, by_date, on_calendar, same_clock, time_axis

_OTHER_TIMES = (
    "The model's dates or steps are not the data's, so the rows were matched by position. If that "
    "is wrong, so is this fit. Let the model begin no later than the data, and have their times."
)


@dataclass(frozen=True, eq=False)
class SeriesAligner(Aligner):
    """A run is taken from the data's first time on.

    If it does not then have the data's `times`, the revision is the model's own calendar.
    """

    times: Axis | None = None

    def __call__(self, output: Any, rng: np.random.Generator | None = None) -> Aligned:
        if not self.times or type(output) is np.ndarray:
            return super().__call__(output)
        table = as_pandas(output)
        if isinstance(table, dict) and all(isinstance(x, pd.Series) for x in table.values()):
            table = pd.DataFrame(table)
        is_table = isinstance(table, pd.Series | pd.DataFrame)
        theirs = time_axis((table := by_date(table)).index) if is_table else None
        if not (theirs and same_clock(self.times, theirs)):
            return super().__call__(output)
        ours, own = self.times[1][: self.n_steps].round(9), theirs[1].round(9)
        start = np.searchsorted(own, ours[0])
        if len(own) >= start + self.n_steps and np.array_equal(own[start:][: len(ours)], ours):
            return super().__call__(table.iloc[start : start + self.n_steps])
        aligned = super().__call__(table.iloc[: self.n_steps])
        return aligned._replace(caution=_OTHER_TIMES, revision=on_calendar(self.times, theirs))
