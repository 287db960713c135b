"""The same rounds on a table that is already complete. Held-out rows stand in for fresh runs."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abmest._checks import Array
from abmest.likelihood import regimes
from abmest.likelihood.forest import learn_forest
from abmest.likelihood.layout import Layout
from abmest.likelihood.rounds import Rounds
from abmest.likelihood.synthetic import Conclusion, Synthetic, Target
from abmest.region import Region
from abmest.runs.table import RunTable
from abmest.space import Space, cell_widths

WIDTHS = (3.0, 2.5, 2.5, 2.0, 2.0, 1.0)  # Of each round's draws, in standard errors.
LEAST_ROWS, ROWS_A_PARAMETER = 150, 40  # A neighbourhood holds this many, if the table has them.
POINTS_A_TERM = 10  # It also holds this many distinct points for each coefficient of a plane.
HELD_OUT = 0.2  # The share of the points that is held out.
VALIDATION = (12, 200)  # The fewest and the most of those rows that validate the estimate.
FEW_POINTS = 50  # A table with fewer cannot spare whole points, and holds out rows.
COMPARED = 40  # The two learners are compared on this many held-out rows like the data.
HANDICAP = 1.2  # The forest's intervals vary twice as much between tables, so it must win by this.
ANCHORS, BANDWIDTH = 300, 0.5  # Where the polynomial is made linear, and for how many deviations.
BY_FOREST = "Standard errors: errors on held-out runs like the data, simulation noise included."


class Finished:
    """The answer from `table`, all of whose runs worked, and whose points have this `layout`.

    Attributes
    ----------
    conclusion
        The polynomial's, unless held-out rows show that the forest reads the parameters better.
    is_smooth
        Whether it is the polynomial's.
    runs, noise
        The statistics of runs that stand for those at the estimate, and each one's noise.
    between
        For each coordinate, the error allowed for what may happen between the levels of a grid.
    """

    def __init__(
        self, space: Space, table: RunTable, layout: Layout, target: Target, seed: int
    ) -> None:
        rng, n, dim = np.random.default_rng([seed, 3]), len(table), space.dim
        # A parameter that never varies has no effect that could be seen, at any value.
        is_constant = np.ptp(layout.points, axis=0) == 0
        points = np.where(is_constant, space.of_quantiles(rng.random((n, dim))), layout.points)
        if is_constant.any():
            table = replace(table, params=np.array(space.rows(points), float))
        groups = layout.groups if layout.n_points >= FEW_POINTS else np.arange(n)
        share = max(HELD_OUT, VALIDATION[0] / n)
        is_held_out = (rng.permutation(groups.max() + 1) < share * (groups.max() + 1))[groups]

        def schedule() -> Iterator[tuple[int, float]]:
            for width in WIDTHS:
                yield 0, width
                # A neighbourhood that lay between two levels of a grid would show no slope.
                rounds.resolution = np.maximum(cell_widths(space), layout.spacing(rounds.estimate))

        rounds = Rounds(space, table[rng.permutation(np.flatnonzero(~is_held_out))], rng)
        distinct = n * POINTS_A_TERM * (dim + 1) // layout.n_points
        least = max(LEAST_ROWS, ROWS_A_PARAMETER * dim, distinct)
        rounds.begin(
            functools.partial(Synthetic, target, len(WIDTHS)), space.random(rng, 256), least
        )
        list(rounds.run(schedule()))
        likelihood = rounds.likelihood
        assert isinstance(likelihood, Synthetic)
        rounds.draw(likelihood, target.n_draws // 2)
        estimate, whitening = rounds.estimate, likelihood.polynomial.whitening
        assert estimate is not None

        rows = np.flatnonzero(is_held_out)
        is_alike = regimes.is_alike(table.statistics[rows] - target.statistics, likelihood.cuts)
        rows = rows[is_alike] if is_alike.sum() >= VALIDATION[0] else rows
        apart = whitening.squared_distance(points[rows])
        n_inside = (apart <= np.quantile(whitening.squared_distance(likelihood.points), 0.9)).sum()
        validation = table[rows[np.argsort(apart, kind="stable")[: np.clip(n_inside, *VALIDATION)]]]
        self.runs, self.is_smooth = likelihood.moved_to(estimate, validation), True
        self.noise = self.runs.std(axis=0)
        conclusion = likelihood.conclude(estimate, validation)
        self.between = _between_levels(space, layout, estimate)
        draws = conclusion.region.draws
        draws = np.clip(draws + self.between * rng.standard_normal(draws.shape), 0, 1)
        region = replace(conclusion.region, draws=draws)
        self.conclusion = conclusion._replace(region=region, is_alike=None)
        # The forest would take the table's design for the prior, and knows less than a network.
        if target.is_posterior or (likelihood.networks and likelihood.networks.leads):
            return

        forest, rows = learn_forest(layout.points, table.statistics, target.statistics, seed)
        estimate, draws, nearest = forest(target.statistics)
        draws, stretch = layout.uncrowded(draws, rng)
        nearest = nearest[is_held_out[rows[nearest]]][:COMPARED]
        if len(nearest):
            answers = _read(likelihood, table[rows[nearest]]), forest.predicted[nearest]
            ours, theirs = (((x - points[rows[nearest]]) ** 2).sum(axis=0) + 1e-12 for x in answers)
            if np.exp(np.log(ours / theirs).mean() / 2) <= HANDICAP * stretch:
                return
        if not space.allows(estimate[None])[0]:  # A mean of points that keep it may break it.
            estimate = points[((points - estimate) ** 2).sum(axis=1).argmin()]
        apart = (((points - estimate) / (draws.std(axis=0) + 1e-9)) ** 2).sum(axis=1)
        self.runs = table.statistics[np.argsort(apart, kind="stable")[:FEW_POINTS]]
        region = Region(space, estimate, draws, BY_FOREST)
        self.conclusion, self.is_smooth = Conclusion(region), False


def _between_levels(space: Space, layout: Layout, estimate: Array) -> Array:
    """No held-out row lies between the levels of a grid, so an error is allowed for there.

    It is half a spacing with two levels, a quarter with three, and so on. Whole numbers that are
    all in the table leave nothing between them.
    """
    levels, spacing = np.array([len(x) for x in layout.levels]), layout.spacing(estimate)
    if layout.n_points < FEW_POINTS and (most := layout.n_points ** (1 / space.dim)) < levels.min():
        levels, spacing = np.full(space.dim, most), np.maximum(spacing, 1 / most)
    error = spacing / (2 * np.maximum(levels - 1, 1))
    return np.where(spacing < 1.5 * cell_widths(space), 0, error)


def _read(likelihood: Synthetic, runs: RunTable) -> Array:
    """The parameters that the likelihood gives for each of `runs`, taken as the data.

    Around each anchor the polynomial is about linear, so the answer there is a regression. The
    answers are averaged by how well each fits, which is quick enough for many runs.
    """
    mean, root = likelihood.normal.mean, likelihood.normal.root
    anchors = likelihood.points[:ANCHORS]
    steps = BANDWIDTH * np.linalg.inv(mean.whitening.axes)
    slopes = np.stack([(mean(anchors + 1e-4 * x) - mean(anchors)) @ root for x in steps], 1) / 1e-4
    precision = slopes @ slopes.transpose(0, 2, 1) + np.eye(len(steps))
    gaps = (likelihood.summarise(runs) @ root).T - (mean(anchors) @ root)[:, :, None]
    moves = np.linalg.solve(precision, slopes @ gaps)
    deviances = (gaps**2).sum(axis=1) - (slopes @ gaps * moves).sum(axis=1)
    deviances += np.linalg.slogdet(precision)[1][:, None]
    weights = np.exp((deviances.min(axis=0) - deviances) / 2)
    answers = anchors[:, None] + moves.transpose(0, 2, 1) @ steps
    return np.einsum("ar,ard->rd", weights / weights.sum(axis=0), answers).clip(0, 1)
