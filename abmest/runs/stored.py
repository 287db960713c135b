"""A checkpoint's runs, and which of them stand in for those that a search asks for.

A search that can learn from any points is given its stored ones, in order, before a new run is
made. On the same machine and budget they are the very points that it asks for, so the result is
that of the search that never stopped. Otherwise they are as good, and none is paid for twice.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abmest.runs.job import Chunk, Outcome
from abmest.runs.table import RunTable

DIGITS = 11  # Parameters that agree to this many differ only by another processor's rounding.


@dataclass(eq=False)
class Point:
    """The runs of one group at one point, and the numbers of those that have been used."""

    params: dict[str, Any]
    group: int
    tables: list[RunTable] = field(default_factory=list)
    numbers: set[int] = field(default_factory=set)
    used: set[int] = field(default_factory=set)


class Stored:
    """`points` are in the order of their first runs."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._exact: dict[tuple[Any, ...], Point] = {}
        self._rounded: dict[tuple[Any, ...], list[Point]] = {}

    def add(self, chunk: Chunk, table: RunTable, is_local: bool) -> None:
        """Runs that were made with another machine's arithmetic also answer for nearby floats."""
        if (point := self._exact.get(key := (chunk.group, *chunk.params.values()))) is None:
            point = self._exact[key] = Point(chunk.params, chunk.group)
            self.points.append(point)
            if not is_local:
                self._rounded.setdefault(_rounded(key), []).append(point)
        point.tables.append(table[[number not in point.numbers for number in chunk.runs]])
        point.numbers.update(chunk.runs)

    def find(self, params: Mapping[str, Any], group: int) -> Point | None:
        key = (group, *params.values())
        if key in self._exact or not self._rounded:
            return self._exact.get(key)
        return min(self._rounded.get(_rounded(key), []), key=lambda p: len(p.used), default=None)

    def take(self, request: Chunk) -> Outcome | None:
        """The part of a request that need not be made again."""
        point = self.find(request.params, request.group)
        if point is None or not (runs := [run for run in request.runs if run in point.numbers]):
            return None
        point.used.update(runs)
        table = RunTable.join(point.tables)
        rows = np.flatnonzero(np.isin(table.streams[:, 1], runs))
        return Outcome(
            request._replace(runs=runs), table[rows[table.streams[rows, 1].argsort(kind="stable")]]
        )


class Replay:
    """Turns the points of one search into requests for runs, which prefer those that are `stored`.

    The search has these `pinned` values of the choices, and its fresh groups follow `first_group`.
    """

    def __init__(self, stored: Stored, pinned: Mapping[str, int], first_group: int) -> None:
        self._stored, self._group = stored, first_group
        self._groups: dict[int, list[Point]] = {}
        for point in stored.points:
            if pinned.items() <= point.params.items():
                self._groups.setdefault(point.group, []).append(point)
        self._waiting: deque[Chunk] = deque()  # A group may hold several evaluations.
        self._is_walking = False  # It goes through the stored groups, whatever their points.
        self._promised: set[Point | None] = set()
        self._common: Iterator[Point] = iter(self._groups.get(0, []))

    def expect(self, batch: Iterable[dict[str, Any]]) -> None:
        """Keep the stored points of a batch for their own places in it."""
        self._promised.update(self._stored.find(params, 0) for params in batch)

    def exactly(self, params: dict[str, Any], n_runs: int, fresh: bool) -> Chunk:
        """Runs at this very point."""
        self._group += fresh
        if fresh and self._is_walking:  # The groups' numbers no longer follow the asks.
            for group in self._groups:
                point = self._stored.find(params, group) if group else None
                if point and (start := len(point.used)) < len(point.numbers):
                    return Chunk(0, params, group, range(start, start + n_runs))
            while self._group in self._groups:
                self._group += 1
        return Chunk(0, params, self._group if fresh else 0, range(n_runs))

    def or_stored(self, params: dict[str, Any], n_runs: int, fresh: bool) -> Chunk:
        """The next stored runs, or new ones at `params`."""
        if not fresh:
            if not self._stored.find(params, 0):
                spare = next((p for p in self._common if p not in self._promised), None)
                params = params if spare is None else spare.params
            return self.exactly(params, n_runs, fresh)
        self._is_walking = True
        while not self._waiting:
            self._group += 1
            if self._group not in self._groups:
                return Chunk(0, params, self._group, range(n_runs))
            self._waiting.extend(
                Chunk(0, point.params, self._group, range(i * n_runs, (i + 1) * n_runs))
                for point in self._groups[self._group]
                for i in sorted({run // n_runs for run in point.numbers})
            )
        return self._waiting.popleft()

    def earlier_estimates(self, n_runs: int) -> list[dict[str, Any]]:
        """The points with more than `n_runs` runs of which the search left some unused."""
        return [
            point.params
            for group, points in self._groups.items()
            for point in points
            if self._is_walking and group and len(point.numbers) > max(n_runs, len(point.used))
            if any(table.worked.any() for table in point.tables)
        ]


def _rounded(key: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(f"{x:.{DIGITS}g}" if isinstance(x, float) else x for x in key)
