"""The misfit that a polynomial predicts near the latest runs: its minimum, and draws around it."""

from __future__ import annotations

import numpy as np

from abmest._checks import Array
from abmest.emulator.chains import metropolis
from abmest.emulator.compression import Compression
from abmest.emulator.likelihood import Likelihood
from abmest.emulator.polynomial import Ellipsoid, Polynomial
from abmest.emulator.regimes import find_cuts, is_alike, log_odds
from abmest.emulator.scatter import Scatter
from abmest.emulator.timing import Timing
from abmest.emulator.table import RunTable
from abmest.space import Space, cell_widths

HELD = 0.98  # the share of the cloud that the region holds; the rest are stragglers
REACH = 1.3  # how far the polynomial is trusted, in squared radii of the points behind it
MARGIN, WALL = 0.95, 30  # the polish meets a wall this steep at this share of that reach
POLISH_STEPS = 15  # of least squares, from a start that is already close
MOST_RUNS = 8000  # the latest in a region; more would take gigabytes, and add little
NEIGHBOURS = 400  # the latest points, whose failures mark where the model does not run
WIDE_RUNS = 400  # the first runs, which join those of the region in showing the common path
BEST_SHARE = 0.02  # the quantile of log(1 + value) that counts as its lowest
GROSS = 3.0  # times the misfit at which a model counts as wrong
UNLIKE = 0.15  # how far log(1 + value) may rise above its lowest, if the model is wrong
UNLIKE_COST = 5  # in standard errors, for rising as far again


class Surface:
    """Q(x), which is -2 log likelihood, from the runs in a region.

    The region is the ellipsoid that holds `cloud`, widened until it has `least` points that did
    not fail. Q is infinite well outside it, past a constraint, and wherever the nearest point
    failed. `noise` is the variance of the observed statistics over that of a row's, and `sketch`
    is the data's, if the table has the runs'.

    Attributes
    ----------
    points, polynomial, scatter
        The runs on the data's side of the `cuts` between regimes, and their regression.
    likelihood
        That of their summaries, once `tolerate` has been called.
    """

    def __init__(
        self,
        space: Space,
        table: RunTable,
        cloud: Array,
        least: int,
        noise: float,
        sketch: Array | None,
    ) -> None:
        self.space, self._region, self._noise = space, Ellipsoid(cloud), noise
        points, worked = table.points, table.worked
        distance = self._region.squared_distance(points)
        edge = max(
            np.quantile(self._region.squared_distance(cloud), HELD),
            np.sort(distance[worked])[:least][-1],
        )
        self._limit, inside = REACH * edge, np.flatnonzero((distance <= edge) & worked)[-MOST_RUNS:]
        latest = np.flatnonzero(distance <= self._limit)[-NEIGHBOURS:]
        self._neighbours, self._failed = self._region.standardise(points[latest]), ~worked[latest]
        self._is_real = cell_widths(space) == 0

        self.cuts = find_cuts(table.gaps[inside], max(3 * space.dim + 6, len(inside) // 10))
        is_kept = worked & is_alike(table.gaps, self.cuts)
        near, self._timing = inside[is_kept[inside]], None
        self.points = points[near]
        gaps = self._rescaled(table.gaps[near])
        if sketch is not None and table.sketches is not None:
            rows = np.union1d(np.flatnonzero(is_kept)[:WIDE_RUNS], near)
            own = np.searchsorted(rows, near)
            self._timing = Timing(points[rows], table.sketches[rows], sketch, own, noise == 1)
            gaps = np.hstack([gaps, self._timing.gaps])
        self.polynomial = polynomial = Polynomial(self.points, gaps)
        self.scatter, self._odds, self._excess = Scatter(polynomial), None, np.inf
        self._gaps = (gaps / polynomial.sd)[:, self.scatter.used]
        self._errors = (polynomial.errors / polynomial.sd)[:, self.scatter.used]
        if self.cuts.size:
            self._odds = log_odds(self._plane(points[inside]), is_kept[inside])
        self._unlike = polynomial.regress(np.log1p(table.values[near].clip(0, 1e300)))[0]
        smoothed = polynomial.features(self.points) @ self._unlike
        self._unlike[0] -= np.quantile(smoothed, BEST_SHARE)

    def __call__(self, points: Array) -> Array:
        is_allowed = (abs(points - 0.5) <= 0.5).all(axis=1)
        points = points if self._is_real.all() else self.space.snap(points)
        x = self._region.standardise(points)
        is_allowed &= (x**2).sum(axis=1) <= self._limit
        if self._failed.any():
            apart = (self._neighbours**2).sum(axis=1) - 2 * x @ self._neighbours.T
            is_allowed &= ~self._failed[apart.argmin(axis=1)]
        is_allowed[is_allowed] = self.space.allows(points[is_allowed])
        terms, rest = self._terms(points)
        return np.where(is_allowed, (terms**2).sum(axis=1) + rest, np.inf)

    def tolerate(self, point: Array | None) -> bool:
        """Learn the likelihood, with room for what cannot be matched at `point`, if one is given.

        Returns whether anything has changed.
        """
        weight, slack, before = self.polynomial.weight, np.zeros(self._gaps.shape[1]), self._excess
        slack, self._excess = (
            (slack, 0) if point is None else self.scatter.slack(point, self._noise)
        )
        if max(before, self._excess) <= 1:
            return False
        errors = None if self._is_blended else self._errors
        self.compression = small = Compression(self.points, self._gaps, weight, slack, errors)
        extra = (small.matrix.T * slack) @ small.matrix
        self.likelihood = Likelihood(self.points, small.summaries, weight, extra)
        return True

    @property
    def is_wrong(self) -> bool:
        """Whether the data lie further from the polynomial than runs do."""
        return bool(self._excess > 1)

    @property
    def _is_blended(self) -> bool:
        """Whether held-out runs weigh the likelihood, so that no evidence counts twice."""
        return False

    def statistics(self, runs: RunTable) -> Array:
        """The gaps of further runs, with those that were learnt from sketches."""
        if self._timing is None or runs.sketches is None:
            return self._rescaled(runs.gaps)
        return np.hstack([self._rescaled(runs.gaps), self._timing(runs.sketches)])

    @property
    def projection(self) -> Array:
        """The matrix that turns `statistics` into summaries."""
        used, matrix = self.scatter.used, self.compression.matrix
        projection = np.zeros((len(self.polynomial.sd), matrix.shape[1]))
        projection[used] = matrix / self.polynomial.sd[used, None]
        return projection

    @property
    def root(self) -> Array:
        """L, such that LL' are the weights that the normal likelihood gives to `statistics`."""
        return self.projection @ self.likelihood.root

    def minimum(self, candidates: Array, centre: Array | None = None, pull: float = 0.3) -> Array:
        """Polish the best candidate. A distance `pull` from `centre` costs one unit of misfit."""
        from scipy.optimize import least_squares

        def cost(points: Array) -> Array:
            away = 0 if centre is None else (((points - centre) / pull) ** 2).sum(axis=1)
            return self(points) + away

        start, free = self.space.snap(candidates[cost(candidates).argmin()]), self._is_real
        point, home = start.copy(), start if centre is None else centre

        def residuals(x: Array) -> Array:
            point[free] = x
            beyond = max(self._region.squared_distance(point) - MARGIN * self._limit, 0)
            gap = self._terms(point[None])[0][0]
            return np.concatenate([gap, (point - home) / pull, [WALL * beyond]])

        if free.any():
            point[free] = least_squares(
                residuals,
                start[free],
                bounds=(0, 1),
                x_scale="jac",
                ftol=1e-5,
                max_nfev=POLISH_STEPS,
            ).x
        # The polish sees only the squares. If it does no better, the start still takes its bounds.
        answers = np.array([point, np.where(abs(point - 0.5) > 0.499, point, start), start])
        return np.asarray(answers[cost(answers).argmin()])

    def draw(self, starts: Array, width: float, rng: np.random.Generator, each: int = 1) -> Array:
        """Draws from exp(-Q / 2 width²), which cover about `width` standard errors."""
        return metropolis(self, starts, width, rng, each)

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """The terms whose squares add up to Q, and the rest of it.

        A grossly wrong model can match the data on average by scattering its runs wildly on both
        sides. The last term then shuts out the points whose single runs are much less like the
        data than those of the best points are.
        """
        features = self.polynomial.features(points)
        terms, rest = self._misfit(points, features)
        if self._odds is not None:
            rest = rest + 2 * np.logaddexp(0, -self._plane(points) @ self._odds)
        if self._excess > GROSS:
            unlike = UNLIKE_COST * np.maximum(features @ self._unlike / UNLIKE - 1, 0)
            terms = np.column_stack([terms, min(self._excess / GROSS - 1, 1) * unlike])
        return terms, rest

    def _rescaled(self, gaps: Array) -> Array:
        return gaps

    def _misfit(self, points: Array, features: Array) -> tuple[Array, Array]:
        return self.likelihood.terms(features)

    def _plane(self, points: Array) -> Array:
        x = self._region.standardise(points) * np.sqrt(self.space.dim / self._limit) * 2
        # If the data's kind never varies, only the odds bound the region: they must not bend back.
        bends = x * x / 2 * self.polynomial.strength.any()
        return np.column_stack([np.ones(len(x)), x, bends])
