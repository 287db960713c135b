"""The emulator's rounds: learn from the runs in a region, and narrow the region."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abmest._checks import Array
from abmest.emulator.chains import N_CHAINS
from abmest.emulator.regimes import is_alike
from abmest.emulator.surface import Surface
from abmest.emulator.table import RunTable
from abmest.space import Space, cell_widths

PULL = 0.1  # a parameter known less well than this share of its range goes to the draws' median
SIDESTEP = 0.15  # the share of new points put a whole number higher, and the share put one lower
FIRST_DRAWS, LAST_DRAWS = 2, 8  # from each chain: for the estimate, and for the intervals
CENTRE = 4.0  # the draws' median is the estimate if its misfit is at most this above the least
UNSEEN = 10  # times the usual leverage: a draw beyond it is where no run has been
ROUGH = 0.25  # the share of the variance from the runs, past which a search may have missed
REWEIGHINGS = 2  # under a wrong model, new weights move the minimum, and so the gaps and weights


@dataclass(frozen=True, eq=False)
class Slopes:
    """How the statistics vary near an estimate. Each root L stands for the weight matrix LL'."""

    jacobian: Array  # (K, dim), against the cube's coordinates
    root: Array | None = None  # of the weights behind the estimate; only in older saved fits
    test_root: Array | None = None  # of the inverse covariance of the statistics
    draws: Array | None = None  # points that the data cannot tell from the estimate
    error: Array | None = None  # a Jacobian row's covariance per unit of noise; only in format 1
    removable: Array | None = None  # the share of each coordinate's variance that more runs remove
    method: str = ""  # how the draws were found, if they do not rest on the noise of the runs
    sensitivity: Array | None = None  # (dim, K): the estimate's slope in each observed statistic
    test: tuple[float, float, int] | None = None  # of over-identification: J, p and the df
    may_have_missed: bool = False  # so that a failed test need not be the model's fault
    cuts: Array | None = None  # between regimes, where the runs have more than the data's own
    flexible: float = 0.0  # a posterior's share of learners other than the normal likelihood


class Emulator:
    """Alternate `learn` and `narrow`, then `conclude`, and `review` that with new runs.

    Parameters
    ----------
    noise
        The variance of the observed statistics, as a multiple of that of a row's.
    least
        The rows that a regression gets at least, however narrow the region has become.
    sketch
        The data's, if the tables have those of the runs.

    Attributes
    ----------
    cloud
        Points that fill the current region, which is at first the whole space.
    surface, best
        The latest misfit and its minimum. There is no surface until enough runs have worked.
    """

    def __init__(
        self,
        space: Space,
        noise: float,
        least: int,
        rng: np.random.Generator,
        sketch: Array | None = None,
    ) -> None:
        self._sketch = sketch
        self._space, self._noise, self._least, self._rng = space, noise, least, rng
        self.cloud, self.best = space.random(rng, N_CHAINS), np.full(space.dim, 0.5)
        self.surface: Surface | None = None

    def learn(self, table: RunTable) -> Surface | None:
        """Fit the rows in the current region and find the minimum; None if too few worked."""
        if table.worked.sum() < fewest_runs(self._space.dim):
            return None
        was_wrong = self.surface is not None and self.surface.is_wrong
        surface = self.surface = self._survey(table)
        surface.tolerate(self.best if was_wrong else None)
        self.best = surface.minimum(surface.points)
        for _ in range(REWEIGHINGS - was_wrong):
            if surface.tolerate(self.best):
                self.best = surface.minimum(np.vstack([surface.points, self.best]))
        return surface

    def narrow(self, width: float, size: int = 1) -> Array:
        """Move the region to within about `width` standard errors, and return points in it."""
        surface, rng = self.surface, self._rng
        assert surface is not None
        points = surface.draw(np.vstack([surface.points, self.cloud, self.best]), width, rng)
        while len(points) < size:
            points = np.vstack([points, surface.draw(points, width, rng)])
        # A slope in a whole number needs runs on both sides of it.
        steps = rng.choice([-1, 0, 1], points.shape, p=[SIDESTEP, 1 - 2 * SIDESTEP, SIDESTEP])
        moved = points + cell_widths(self._space) * steps
        self.cloud = self._space.snap(np.where(self._space.allows(moved)[:, None], moved, points))
        return self.cloud[:size]

    def conclude(self) -> Slopes:
        """Settle `best`: the middle of the region, or where that is outside it, the best point."""
        surface = self.surface
        assert surface is not None
        share = surface.likelihood.settle(self.best, min(self._noise, 1))
        draws = self._draw(np.vstack([surface.points, self.best]), FIRST_DRAWS)
        centre, pull = np.median(draws, axis=0), PULL / np.sqrt(max(self._noise, 1))
        best = surface.minimum(np.vstack([draws, self.best]), centre, pull)
        # An estimate that presses on a bound or a constraint stays there, for the summary to name.
        beyond = best + (best - centre) / 2
        is_inside = (abs(best - 0.5) < 0.499).all() and self._space.allows(beyond[None])[0]
        least, middle = surface(np.array([best, centre]))
        self.best = self._space.snap(centre) if is_inside and middle < least + CENTRE else best
        return self._slopes(draws, share)

    def review(self, point: Array, runs: RunTable, are_moved: bool = False) -> Slopes:
        """The same, with what new `runs` at `point` show of the regression's errors there."""
        surface = self.surface
        assert surface is not None
        gaps = surface.statistics(runs)
        own = gaps[is_alike(runs.gaps, surface.cuts)]
        checks = own @ surface.projection, surface.polynomial.trust(own - surface.polynomial(point))
        share = surface.likelihood.settle(point, min(self._noise, 1), *checks, are_moved)
        slopes = self._slopes(self._draw(np.vstack([self._starts, point]), LAST_DRAWS), share)
        df, gaps = len(surface.scatter.used) - self._space.dim, own if len(own) > 2 else gaps
        if df < 1 or len(gaps) < 3:
            return slopes
        test = surface.scatter.test(point, gaps, self._starts[-N_CHAINS:], self._noise)
        return replace(slopes, test=(*test, df))

    def _survey(self, table: RunTable) -> Surface:
        return Surface(self._space, table, self.cloud, self._least, self._noise, self._sketch)

    def _draw(self, starts: Array, each: int) -> Array:
        assert self.surface is not None
        draws = self._space.snap(self.surface.draw(starts, 1, self._rng, each))
        # Far from every run, a polynomial may bend back to the data by accident.
        mean = self.surface.likelihood.mean
        leverage = mean.leverage(draws) * mean.strength.any()  # unless it is a constant
        self._starts: Array = draws[leverage <= max(UNSEEN * np.median(leverage), 0.5)]
        return self._starts

    def _slopes(self, draws: Array, share: float) -> Slopes:
        """`share` of the variance comes from the regression's errors."""
        surface, best = self.surface, self.best
        assert surface is not None
        k, jacobian = len(surface.cuts), surface.polynomial.jacobian(draws[:N_CHAINS])
        root = surface.root
        sensitivity = np.linalg.pinv(root.T @ jacobian, 1e-10) @ root.T
        # Data noisier than the runs reach beyond the region, so those draws are stretched.
        wide = np.clip(best + (draws - best) * np.sqrt(max(self._noise, 1)), 0, 1)
        share = 1 - (1 - share) * (1 - surface.compression.loss)
        return Slopes(
            jacobian[:k],
            test_root=surface.scatter.root(best)[:k, : (surface.scatter.used < k).sum()],
            draws=wide,
            removable=share * self._learnt(wide),
            may_have_missed=share > ROUGH and not surface.is_wrong,
            sensitivity=sensitivity[:, :k],
            cuts=surface.cuts if surface.cuts.size else None,
        )

    def _learnt(self, draws: Array) -> Array:
        """The share of each coordinate's variance that is gone. More runs leave a flat one flat."""
        return np.asarray((1 - 12 * draws.var(axis=0)).clip(0, 1))


def fewest_runs(dim: int) -> int:
    """For a regression: twice the coefficients of a plane, and two more."""
    return 2 * dim + 4
