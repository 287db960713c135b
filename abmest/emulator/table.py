"""The table of runs that an emulator learns from, wherever they were made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abmest._checks import Array


@dataclass(frozen=True, eq=False)
class RunTable:
    """A row a run, or a row an evaluation where that is the mean of several.

    Attributes
    ----------
    points
        ``(n, dim)``: the parameters, in the unit cube.
    gaps
        ``(n, K)``: the statistics less their observed values, and NaN where the run failed.
    values
        ``(n,)``: how unlike the data the run is, by the objective's own measure.
    sketches
        ``(n, steps, series)``: the run's own values, if they were kept.
    """

    points: Array
    gaps: Array
    values: Array
    sketches: Array | None = None

    @classmethod
    def empty(cls, dim: int, n_statistics: int) -> RunTable:
        return cls(np.empty((0, dim)), np.empty((0, n_statistics)), np.empty(0))

    @property
    def worked(self) -> Array:
        """Which rows did not fail."""
        return np.asarray(np.isfinite(self.gaps).all(axis=1))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> RunTable:
        sketches = None if self.sketches is None else self.sketches[rows]
        return RunTable(self.points[rows], self.gaps[rows], self.values[rows], sketches)

    def __add__(self, other: RunTable) -> RunTable:
        if not len(self):
            return other
        parts = [self.sketches, other.sketches]
        return RunTable(
            np.vstack([self.points, other.points]),
            np.vstack([self.gaps, other.gaps]),
            np.append(self.values, other.values),
            None if any(part is None for part in parts) else np.vstack(parts),  # type: ignore[arg-type]
        )
