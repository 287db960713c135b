"""The emulator's rounds for a posterior: the same ones, with a prior and a blended likelihood."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.emulator.blend import Blend
from abmest.emulator.polynomial import Ellipsoid
from abmest.emulator.rounds import Emulator, Slopes
from abmest.emulator.scales import Scales
from abmest.emulator.surface import Surface
from abmest.emulator.tempering import temper_from
from abmest.emulator.table import RunTable
from abmest.space import cell_widths

SWARM, LAST_SWARM = 300, 1000  # points that are tempered in a round, and for the draws
LAST_REPEATS = 3  # fits of each mixture in each fold, behind the draws
TYPICAL = 0.8  # the share of the draws that are more probable than an estimate may be
FEW_STATISTICS = 12  # up to which a near run shows that the model can make the data
LATEST, NEIGHBOURS = 2000, 3  # the runs that are asked, and how many count as one's neighbours
LONELY = 0.99  # the quantile of the runs' loneliness up to which the data are one of them
MOSTLY = 0.5  # the flexible learners' share from which the likelihood is theirs


class BayesianEmulator(Emulator):
    """`settings` are an `Emulator`'s, and `observed` the data's statistics. It makes `n_draws`."""

    def __init__(self, *settings: Any, observed: Array, n_draws: int) -> None:
        super().__init__(*settings)
        self._observed, self._n_draws = observed, n_draws

    def learn(self, table: RunTable) -> Surface | None:
        surface = super().learn(table)
        if isinstance(surface, _Posterior):
            surface.blend(1)
            self.best = surface.minimum(np.vstack([surface.points, self.best]))
        return surface

    def conclude(self) -> Slopes:
        """`best` is the draws' median, unless that lies between modes or inside a bend."""
        surface = self.surface
        assert isinstance(surface, _Posterior)
        surface.blend(LAST_REPEATS)
        slopes, surface.n_draws = super().conclude(), self._n_draws
        assert slopes.draws is not None
        centre = self._space.snap(np.median(slopes.draws, axis=0))
        if surface(centre[None])[0] <= np.quantile(surface(slopes.draws), TYPICAL):
            self.best = centre
        return slopes

    def _survey(self, table: RunTable) -> Surface:
        settings = self._space, table, self.cloud, self._least, self._noise, self._sketch
        return _Posterior(*settings, observed=self._observed, rng=self._rng)

    def _slopes(self, draws: Array, share: float) -> Slopes:
        assert isinstance(self.surface, _Posterior)
        slopes, flexible = super()._slopes(draws, share), self.surface.flexible
        # The polynomial's errors say nothing of another learner's.
        removable = slopes.removable if flexible < MOSTLY else None
        return replace(slopes, draws=draws, removable=removable, flexible=flexible)

    def _learnt(self, draws: Array) -> Array:
        """By the tenths of the prior that the draws fill: two far modes have much variance."""
        edges = self._space.of_quantiles(np.arange(0.1, 1, 0.1)[:, None] + 0 * self.best)
        below = (draws[:, None] < edges).mean(axis=0)
        filled = 0.1 / (np.diff(below, axis=0, prepend=0, append=1) ** 2).sum(axis=0)
        return np.asarray(1 - filled**2)


class _Posterior(Surface):
    """Q is -2 log of the prior times the likelihood."""

    def __init__(self, *settings: Any, observed: Array, rng: np.random.Generator) -> None:
        self._observed, self._rng = observed, rng
        self.n_draws, self.flexible = LAST_SWARM + 1, 0.0
        self._scales: Scales | None = None
        self._blend: Blend | None = None
        super().__init__(*settings)

    def tolerate(self, point: Array | None) -> bool:
        return super().tolerate(None if point is None or self._is_among_runs else point)

    @cached_property
    def _is_among_runs(self) -> bool:
        """Whether the data are about as near to their neighbours as those runs are to their own.

        Data that only the noisiest corner of the prior can make lie far from the polynomial, and
        yet the model is right. With many statistics, nearness says too little to show that.
        """
        from scipy.spatial import KDTree

        if self._noise != 1 or len(self.polynomial.sd) > FEW_STATISTICS:
            return False
        x = np.vstack([self._gaps[-LATEST:] @ Ellipsoid(self._errors).axes, 0 * self._errors[0]])
        distances, nearest = KDTree(x).query(x, range(2, 2 + NEIGHBOURS))
        apart = distances.mean(axis=1) + 1e-12
        loneliness = apart / apart[nearest].mean(axis=1)
        return bool(loneliness[-1] <= np.quantile(loneliness, LONELY))

    @property
    def _is_blended(self) -> bool:
        """Only the normal likelihood can be rescaled, or make room for a wrong model."""
        return self._noise == 1 and not self.is_wrong

    def blend(self, repeats: int) -> None:
        if self._is_blended:
            points, summaries = self._blurred(self.points), self.compression.summaries
            self._blend = blend = Blend(points, summaries, self.likelihood, self._rng, repeats)
            self.flexible = blend.flexible / (blend.flexible + blend.normal)

    def draw(self, starts: Array, width: float, rng: np.random.Generator, each: int = 1) -> Array:
        def cost(points: Array) -> Array:
            return self(points) / width**2

        starts = self._blurred(starts)
        if each == 1:
            return temper_from(cost, starts, rng, SWARM, 1)
        return temper_from(cost, starts, rng, LAST_SWARM, math.ceil(self.n_draws / LAST_SWARM))

    def _blurred(self, points: Array) -> Array:
        """A mixture would put a spike on each value of a whole number."""
        return points + cell_widths(self.space) * self._rng.uniform(-0.5, 0.5, points.shape)

    def _rescaled(self, gaps: Array) -> Array:
        if self._noise != 1:  # a power of a mean of runs is not the mean of their powers
            return gaps
        self._scales = self._scales or Scales(self.points, gaps, self._observed, self._rng)
        return self._scales(gaps)

    def _misfit(self, points: Array, features: Array) -> tuple[Array, Array]:
        terms, rest = self.likelihood.terms(features)
        weight = self._blend.normal if self._blend else 1 / max(self._noise, 1)
        rest = weight * rest + (self._blend.misfit(points) if self._blend else 0)
        return np.hstack([weight**0.5 * terms, self.space.prior_gaps(points)]), rest
