"""The one loop: make runs, learn a likelihood from those nearby, and draw the next points."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from typing import Protocol, TypeVar

import numpy as np

from abmest._checks import Array
from abmest.likelihood.polynomial import Whitening
from abmest.likelihood.sampler import sample
from abmest.runs.table import RunTable
from abmest.space import Space, cell_widths

T = TypeVar("T")
# It yields points of the unit cube, and is sent their runs. A checkpoint may send those of others.
Asking = Generator[Array, RunTable, T]

COVERED = 0.98  # The neighbourhood holds this share of the draws, and leaves out stragglers.
REACH = 1.3  # A likelihood is trusted this far out, in squared radii of its neighbourhood.
MAX_RUNS = 8000  # Only the latest in a neighbourhood are used, which bounds the memory.


class Likelihood(Protocol):
    def log_density(self, points: Array) -> Array:
        """The log likelihood of the data at points of the unit cube."""


class Rounds:
    """The state of the loop.

    Parameters
    ----------
    learn
        It makes a `Likelihood` from the rounds so far. It may `draw` from a first attempt.
    draws
        Points that fill the first region.
    least
        A neighbourhood is widened until it holds this many runs that worked.

    Attributes
    ----------
    table, points, rows
        Every run so far, its point in the cube, and those in the present neighbourhood.
    likelihood, draws, estimate
        The latest ones. There is no likelihood until enough runs have worked.
    """

    def __init__(
        self,
        space: Space,
        learn: Callable[[Rounds], Likelihood],
        table: RunTable,
        draws: Array,
        least: int,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.table, self.draws, self.rng = space, table, draws, rng
        self.points, self._learn, self._least = space.encode_rows(table.params), learn, least
        self.likelihood: Likelihood | None = None
        self.estimate: Array | None = None
        self.width = 1.0

    def run(self, schedule: Iterable[tuple[int, float]]) -> Asking[None]:
        """Each entry has a round's new points, and the width of the draws that it ends with."""
        for size, self.width in schedule:  # noqa: B020
            if size:
                self.add((yield self._next_points(size)))
            if self.table.worked.sum() >= 2 * (self.space.dim + 2):  # Twice what a plane needs.
                self._find_neighbourhood()
                self.likelihood = self._learn(self)
                self.draw(self.likelihood)

    def add(self, runs: RunTable) -> None:
        self.table = RunTable.join([self.table, runs])
        self.points = np.vstack([self.points, self.space.encode_rows(runs.params)])

    def draw(self, likelihood: Likelihood, n: int = 1) -> None:
        """Draw from the posterior, made `width` times as wide, and take the middle as estimate."""

        def log_posterior(points: Array) -> Array:
            logs = likelihood.log_density(points) - self.space.prior_cost(points) / 2
            is_near = self.whitening.squared_distance(points) <= REACH * self._radius
            return np.where(is_near, logs / self.width**2, -np.inf)

        starts = self.points[self.rows][self.table.worked[self.rows]]
        starts = np.vstack([starts, self.blurred(self.draws[: len(starts)])])
        self.draws = draws = sample(log_posterior, self.space, starts, n, self.rng)
        logs, median = log_posterior(draws), self.space.snap(np.median(draws, axis=0)[None])
        if self.space.allows(median)[0] and log_posterior(median)[0] >= np.median(logs):
            self.estimate = median[0]
        else:  # It lies between two modes, or inside a bend.
            likely = draws[logs >= np.median(logs)]
            self.estimate = likely[((likely - median) ** 2).sum(axis=1).argmin()]

    def blurred(self, points: Array) -> Array:
        """A slope in a whole number needs runs on both sides of it."""
        return points + cell_widths(self.space) * self.rng.normal(0, 0.5, points.shape)

    def _next_points(self, size: int) -> Array:
        if self.likelihood is not None and len(self.draws) < size:
            self.draw(self.likelihood, size)
        points = self.draws[:size]
        if self.likelihood is None:  # Too few runs have worked, so the first region is explored on.
            self.draws = np.roll(self.draws, -size, axis=0)
            return points
        moved = self.space.snap(self.blurred(points))
        return np.where(self.space.allows(moved)[:, None], moved, points)

    def _find_neighbourhood(self) -> None:
        """The ellipsoid that holds the draws, widened until it has enough runs."""
        draws = self.blurred(self.draws)
        self.whitening = Whitening(draws)
        distances = self.whitening.squared_distance(self.points)
        self._radius = max(
            np.quantile(self.whitening.squared_distance(draws), COVERED),
            np.sort(distances[self.table.worked])[: self._least][-1],
        )
        self.rows = np.flatnonzero(distances <= self._radius)[-MAX_RUNS:]
