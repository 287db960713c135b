"""The scales on which statistics scatter most nearly as normals do (Box and Cox, 1964)."""

from __future__ import annotations

import numpy as np
from scipy.special import boxcox

from abmest._checks import Array
from abmest.likelihood.polynomial import Polynomial

POWERS = (1.0, 0.5, 0.0)  # The statistic itself, its square root and its log.
POWER_PRIOR = 3.0  # It takes this gain in log likelihood to leave a statistic's own scale.


class BoxCox:
    """Learnt from the `statistics` of runs at `points`.

    A count is spread over its unit, so that one that is nearly always the same has a density. A
    statistic that is never negative gets the power under which its regression is likeliest.
    """

    def __init__(
        self, points: Array, statistics: Array, observed: Array, rng: np.random.Generator
    ) -> None:
        values, self._observed, self._rng = np.vstack([statistics, observed]), observed, rng
        varies = np.ptp(statistics, axis=0) > 0
        self._is_count = varies & (values == values.round()).all(axis=0)
        least = np.where(values > 0, values, np.inf).min(axis=0)
        offset = np.where(self._is_count, 1.0, np.where((values > 0).all(axis=0), 0, least / 2))
        self._levels, self._powers = observed + offset, np.ones(len(observed))
        if (is_positive := varies & (values >= 0).all(axis=0)).any():
            ratios = self._ratios(self._gaps(statistics), is_positive)
            each = np.hstack([boxcox(ratios, power) for power in POWERS])
            residuals = Polynomial(points, each, np.ones(len(points)), separately=True).residuals
            variances = (residuals**2).mean(axis=0).reshape(len(POWERS), -1) + 1e-300
            jacobians = np.outer(np.array(POWERS) - 1, np.log(ratios).sum(axis=0))
            log_likelihoods = jacobians - len(points) * np.log(variances) / 2
            log_likelihoods[0] += POWER_PRIOR
            self._powers[is_positive] = np.array(POWERS)[log_likelihoods.argmax(axis=0)]

    def __call__(self, statistics: Array) -> Array:
        """The gaps from the data on the new scales, which near the data are the old ones."""
        gaps, own = self._gaps(statistics), self._powers != 1
        gaps[:, own] = self._levels[own] * boxcox(self._ratios(gaps, own), self._powers[own])
        return gaps

    def _gaps(self, statistics: Array) -> Array:
        jitter = self._is_count * self._rng.uniform(-0.5, 0.5, statistics.shape)
        return np.asarray(statistics - self._observed + jitter)

    def _ratios(self, gaps: Array, columns: Array) -> Array:
        return np.asarray((1 + gaps[:, columns] / self._levels[columns]).clip(1e-12, 1e100))
