"""The polynomial's rounds on a table that is already complete."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from abmest._checks import Array
from abmest.emulator.layout import Layout
from abmest.emulator.polynomial import Ellipsoid
from abmest.emulator.regimes import is_alike
from abmest.emulator.rounds import Emulator
from abmest.emulator.table import RunTable
from abmest.space import Space, cell_widths

WIDTHS = (3.0, 2.5, 2.5, 2.0, 2.0)  # of the regions, in standard errors
LEAST_ROWS, ROWS_A_PARAMETER = 150, 40  # that a region holds, if the table has them
POINTS_A_PARAMETER = 10  # and so many distinct points, for each parameter and one more
MAX_ROWS = 2000  # more in one region add time and no accuracy
SPARE = 0.2  # the share that is held out, to stand in for fresh runs at the estimate
MIN_SPARE, MAX_SPARE = 12, 200  # of those that are used
FEW_POINTS = 50  # a table with fewer cannot spare whole points, and holds out rows
ANCHORS = 300  # the points at which `read` makes the polynomial linear
BANDWIDTH = 0.5  # how far it goes from one, in standard deviations of the region's points


class Forward:
    """The emulator's answer from the rows near the data. Every row of `table` must have worked.

    `kind` makes the emulator.

    Attributes
    ----------
    best, slopes
        The estimate, and how the statistics vary there.
    gaps
        The gaps of held-out rows in the region, moved to the estimate along the polynomial.
    is_spare
        Which rows were held out.
    between
        For each coordinate, the error allowed for what may happen between the levels of a grid.
    """

    def __init__(
        self,
        space: Space,
        table: RunTable,
        layout: Layout,
        noise: float,
        seed: int,
        kind: Callable[..., Emulator] = Emulator,
    ) -> None:
        rng, n, dim = np.random.default_rng([seed, 3]), len(table), space.dim
        groups = layout.groups if layout.n_points >= FEW_POINTS else np.arange(n)
        share = max(SPARE, MIN_SPARE / n)
        self.is_spare = (rng.permutation(groups.max() + 1) < share * (groups.max() + 1))[groups]
        rows = table[rng.permutation(np.flatnonzero(~self.is_spare))]
        repeats = n / layout.n_points
        least = max(
            LEAST_ROWS, ROWS_A_PARAMETER * dim, int(repeats * POINTS_A_PARAMETER * (dim + 1))
        )
        emulator = kind(space, noise, min(least, MAX_ROWS), rng)
        for width in (None, *WIDTHS):
            if width:
                cloud = emulator.narrow(width, len(emulator.cloud))
                # A region that lay between two levels of a grid would show no slope.
                emulator.cloud = cloud + layout.spacing(emulator.best) * rng.uniform(
                    -1, 1, cloud.shape
                )
            surface = emulator.learn(_thinned(rows, emulator.cloud, least))
        assert surface is not None
        emulator.conclude()
        self.best, self._surface = emulator.best, surface

        self._region, spare = Ellipsoid(surface.points), table[self.is_spare]
        if (is_kept := is_alike(spare.gaps, surface.cuts)).sum() >= MIN_SPARE:
            spare = spare[is_kept]
        apart = self._region.squared_distance(spare.points)
        inside = (apart <= np.quantile(self._region.squared_distance(surface.points), 0.9)).sum()
        near = spare[np.argsort(apart, kind="stable")[: np.clip(inside, MIN_SPARE, MAX_SPARE)]]
        self.gaps = surface.polynomial(self.best) + near.gaps - surface.polynomial(near.points)
        moved = dataclasses.replace(near, gaps=self.gaps)
        slopes = emulator.review(self.best, moved, are_moved=True)

        # No held-out row lies between a grid's levels. Allow half a spacing with two levels, a
        # quarter with three, and so on. Whole numbers that are all there leave nothing between.
        levels, spacing = np.array([len(x) for x in layout.levels]), layout.spacing(self.best)
        if layout.n_points < FEW_POINTS and (most := layout.n_points ** (1 / dim)) < levels.min():
            levels, spacing = np.full(dim, most), np.maximum(spacing, 1 / most)
        is_complete = spacing < 1.5 * cell_widths(space)
        self.between = np.where(is_complete, 0, spacing / (2 * np.maximum(levels - 1, 1)))
        assert slopes.draws is not None
        draws = slopes.draws + self.between * rng.standard_normal(slopes.draws.shape)
        self.slopes = dataclasses.replace(slopes, draws=draws.clip(0, 1))

    def read(self, gaps: Array) -> Array:
        """The parameters that the polynomial gives for rows with these gaps, taken as the data.

        Around each anchor the polynomial is about linear, so the answer there is a regression.
        The answers are averaged by how well each fits, which is quick enough for many rows.
        """
        polynomial, anchors = self._surface.polynomial, self._surface.points[:ANCHORS]
        root = self._surface.root
        steps = BANDWIDTH * np.linalg.inv(self._region.axes)
        slopes = [
            (polynomial(anchors + 1e-4 * step) - polynomial(anchors)) @ root for step in steps
        ]
        slope = np.stack(slopes, axis=2) / 1e-4  # (anchor, statistic, direction)
        precision = slope.transpose(0, 2, 1) @ slope + np.eye(len(steps))
        misses = (gaps @ root).T - (polynomial(anchors) @ root)[:, :, None]
        pulls = slope.transpose(0, 2, 1) @ misses
        moves = np.linalg.solve(precision, pulls)
        cost = (misses**2).sum(axis=1) - (pulls * moves).sum(axis=1)
        cost += np.linalg.slogdet(precision)[1][:, None]
        weights = np.exp((cost.min(axis=0) - cost) / 2)
        answers = anchors[:, None] + moves.transpose(0, 2, 1) @ steps
        return np.einsum("ar,ard->rd", weights / weights.sum(axis=0), answers).clip(0, 1)


def _thinned(rows: RunTable, cloud: Array, least: int) -> RunTable:
    """At most `MAX_ROWS` of the shuffled `rows`, from the region of `cloud` or nearest to it."""
    if len(rows) <= MAX_ROWS:
        return rows
    region = Ellipsoid(cloud)
    apart = region.squared_distance(rows.points)
    edge = max(region.squared_distance(cloud).max(), np.sort(apart)[: max(least, MAX_ROWS)][-1])
    return rows[np.flatnonzero(apart <= edge)[:MAX_ROWS]]
