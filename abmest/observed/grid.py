"""One map, or maps in time. The cells are units, and their neighbours are those nearby."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.labels import Aligned, Aligner, ShapeError, time_first
from abmest.observed.agent_statistics import Setting
from abmest.observed.agent_tables import Labels, coded, labels_of
from abmest.observed.agents import Agents, check_size, check_values
from abmest.observed.base import Reduce
from abmest.observed.grid_statistics import describe_map
from abmest.observed.pieces import Pieces, by_groups

TILES = 4  # A map is cut into this many pieces each way, to see how much it varies.
MAX_DRAWN = 80  # A figure shows this many cells each way.
# The cells within four, the nearest first, and those of them that come before in reading order.
_OFFSETS = sorted(itertools.product(range(-4, 5), repeat=2), key=lambda x: math.hypot(*x))[1:]
_EARLIER = [offset for offset in _OFFSETS if offset < (0, 0)]


class Grid(Agents):
    """A map of cells, or maps in time, such as who lives where or what the land is used for.

    The model returns a plain array of the same shape. For one map it is given ``n_steps=1``, unless
    you pass another, and runs for as long as it likes.

    Parameters
    ----------
    values
        An array ``(rows, columns)`` or ``(steps, rows, columns)``, of at most two million values.
        They are numbers, or up to eight classes, which a statistic of yours and `Fit.predict`
        number from 0 in sorted order. NaN is outside the map, and is hidden in every run. An empty
        cell is no such thing: give it a class of its own.

    Examples
    --------
    >>> from abmest import estimate
    >>> def forest(rng, n_steps, cover):
    ...     return rng.random((20, 20)) < cover
    >>> trees = Grid(forest(np.random.default_rng(0), 1, cover=0.6))
    >>> fit = estimate(forest, trees, {"cover": (0, 1)}, max_simulations=150, progress=False)
    >>> round(fit.params["cover"], 1)
    0.6
    """

    kind, in_words, figure = "grid", "a map", "maps"

    def __init__(self, values: Any) -> None:
        self.values, array = values, np.asanyarray(time_first(values))
        if array.ndim not in (2, 3) or not array.size:
            raise ValueError(
                f"a grid has the shape (rows, columns) or (steps, rows, columns), not {array.shape}"
            )
        check_size("grid", array.size)
        self._labels = (labels_of(array, "the grid"),)
        self._n_rows = len(array) if array.ndim == 3 else 1
        self._run = coded(array, self._labels[0])
        check_values("grid", self._cube(self._run))

    @property
    def length(self) -> int:
        return self._n_rows

    @functools.cached_property
    def setting(self) -> Setting:
        shape = self._run.shape[-2:]
        row, column = (x.ravel() for x in np.mgrid[[slice(-1, 1, n * 1j) for n in shape]])
        traits = {"row": row, "column": column, "distance from the centre": row**2 + column**2}
        if self._n_rows == 1:
            groups = [[x] for x in _EARLIER[:12]] + [_EARLIER[12:]]
            return Setting(traits, {}, [_neighbours(shape, group) for group in groups])
        rings = {
            "cells beside": _OFFSETS[:4],
            "diagonal cells": _OFFSETS[4:8],
            "cells further": _OFFSETS[8:24],
        }
        ties = {name: _neighbours(shape, ring) for name, ring in rings.items()}
        for name, (a, b) in {"left less right": (0, 1), "above less below": (1, 0)}.items():
            ties[name] = _neighbours(shape, [(-a, -b)]) - _neighbours(shape, [(a, b)])
        return Setting(traits, ties, [_neighbours(shape, [x]) for x in _EARLIER[:4]])

    def aligner(self, n_steps: int | None = None, reduce: Reduce | None = None) -> Aligner:
        size = n_steps or self._n_rows, (self._run.size // self._n_rows,)
        return GridAligner(*size, labels=self._labels[0], outside=np.isnan(self._run))

    def pieces(self, reduce: Reduce) -> list[Pieces]:
        row, column = (np.arange(n) * TILES // n for n in self._run.shape[-2:])
        tiles = (row[:, None] * TILES + column).ravel()
        return by_groups(lambda is_out: reduce(self._hiding(is_out)[None]), tiles)

    def picture(self, run: Array) -> Array:
        maps = run.reshape(-1, *run.shape[-2:])
        every = -(-max(maps.shape[1:]) // MAX_DRAWN)
        return maps[np.unique([len(maps) // 3, len(maps) - 1]), ::every, ::every]

    def record(self) -> dict[str, Any]:
        values = {"run": self._run, "labels": self._labels}
        return {"kind": self.kind, "values": values, "hidden": None}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> Grid:
        grid = cls(record["values"]["run"])
        grid._labels = record["values"]["labels"]
        return grid

    def _describer(self) -> Callable[[Array], dict[str, float]]:
        of_units, (variable,) = super()._describer(), self._variables()
        return lambda run: of_units(run) | describe_map(variable, run.reshape(-1, *run.shape[-2:]))


@dataclass(frozen=True, eq=False)
class GridAligner(Aligner):
    labels: Labels = ()
    outside: Any = None
    is_whole: bool = False  # A prediction may have any number of maps.
    has_fixed_shape, checks_runs = False, True

    def __call__(self, output: Any, rng: np.random.Generator | None = None) -> Aligned:
        run = np.asanyarray(time_first(output.values if isinstance(output, Grid) else output))
        shape, outside = self.outside.shape, self.outside
        run = run.reshape(shape) if run.shape in ((1, *shape), shape[shape[0] == 1 :]) else run
        if run.shape != shape and not (self.is_whole and run.shape[-2:] == shape[-2:]):
            raise ShapeError(
                f"the model returned shape {run.shape}, and the data's grid has {shape}"
            )
        if self.is_whole:
            outside = outside.reshape(-1, *shape[-2:]).all(axis=0)
        run = np.where(outside, np.nan, coded(run, self.labels))
        if not (np.isfinite(run) | outside).all():
            raise ValueError(
                "the run holds NaN or infinity where the data have a value. NaN is outside the "
                "map, so give empty cells a class of their own"
            )
        return Aligned(run)

    def as_made(self, n_steps: int) -> Aligner:
        return replace(self, n_steps=n_steps, is_whole=True)


def _neighbours(shape: tuple[int, ...], offsets: Iterable[tuple[int, ...]]) -> Any:
    """The matrix that gives each cell the mean of those at the `offsets`, or 0 off the map."""
    from scipy import sparse

    def shift(n: int, k: int) -> Any:
        return sparse.eye(n, k=k) if abs(k) < n else sparse.csr_matrix((n, n))

    each = [sparse.kron(shift(shape[0], a), shift(shape[1], b), "csr") for a, b in offsets]
    return sparse.csr_array(sum(each) / len(each))
