"""A normal likelihood for a few summaries, whose mean and variances vary with the parameters."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from abmest._checks import Array
from abmest.likelihood.misfit import LEVEL
from abmest.likelihood.polynomial import Polynomial

VARIANCE_PRIOR = 25.0  # The precision of the prior that a log variance has no slope.
VARIANCE_RANGE = 2.0  # A log variance stays within this distance of its average.


class Normal:
    """Learnt from the `summaries` of runs at `points`. The data's summaries are 0.

    The data's covariance is `noise` times the sum of a run's and the `discrepancy`. While rounds
    go on, it is at least a run's, so that the region stays wide enough to show the slopes.

    Attributes
    ----------
    mean
        The regression of the summaries on the parameters.
    root
        L, where LL' is the inverse of the data's covariance.
    """

    def __init__(
        self, points: Array, summaries: Array, discrepancy: Array | float = 0.0, noise: float = 1.0
    ) -> None:
        (n, m), self._dim = summaries.shape, points.shape[1]
        self.mean = mean = Polynomial(points, summaries, separately=True)
        self._discrepancy, self._noise, self._bias = discrepancy, noise, np.zeros(m)
        residuals = mean.residuals * np.sqrt(mean.one_minus_leverage)
        x = self._variance_features(mean.features(points))
        self._slopes = np.zeros((x.shape[1], m))
        if not np.any(discrepancy):  # A wrong model would seek out its noisiest corner.
            self._slopes = log_variance_slopes(x, (residuals / mean.sd) ** 2)
        residuals = residuals / self._scales(mean.features(points))
        self._covariance = residuals.T @ residuals / max(n - m - 1, n / 2)
        self._covariance += np.diag((1e-3 * mean.sd) ** 2)
        predictive = self._covariance / mean.one_minus_leverage.mean()
        self._set(predictive + max(noise - 1, 0) * self._covariance + max(noise, 1) * discrepancy)

    def log_density(self, points: Array, summaries: Array | float = 0.0) -> Array:
        """The log likelihood of the data, or at each point that of its own row of `summaries`."""
        features = self.mean.features(points)
        scales = self._scales(features)
        z = (features @ self.mean.coefficients + self._bias - summaries) / scales
        return self._constant - ((z @ self.root) ** 2).sum(axis=1) / 2 - np.log(scales).sum(axis=1)

    def correct(self, estimate: Array, points: Array, summaries: Array) -> float:
        """Update the mean and the covariance from validation runs at or near the `estimate`.

        Their mean residual and the polynomial are weighted by their precisions, as in a Kalman
        filter. If they contradict the polynomial, its error is taken to be as large as they show.
        Returns the share of the variance that comes from having finitely many runs.
        """
        run = pure = self._covariance
        error, m = self.mean.leverage(estimate) * run, len(run)
        if (n := len(points)) > 2:
            residuals = (summaries - self.mean(points)) / self._scales(self.mean.features(points))
            bias, seen = residuals.mean(axis=0), np.atleast_2d(np.cov(residuals.T))
            # The other runs lie further away, so each counts for a quarter.
            others = len(self.mean.residuals) / 4
            run = (others * run + (n - 1) * seen) / (others + n - 1)
            # Their residuals also hold the polynomial's lack of fit, which more runs would remove.
            ratio = np.trace(np.linalg.solve(run, seen)) / m
            pure = run * min(ratio * (1 + np.sqrt(2 / (n * m))), 1)
            surprise = bias @ np.linalg.solve(error + run / n, bias) / chdtri(m, LEVEL)
            error = error + np.outer(bias, bias) * (1 - 1 / max(surprise, 1))
            gain = np.linalg.solve(error + run / n, error).T
            self._bias = self._scales(self.mean.features(estimate[None]))[0] * (gain @ bias)
            error = error - gain @ error
        total = self._noise * (run + self._discrepancy) + error
        self._set(total)
        lasting = self._noise * (pure + self._discrepancy)
        return float(1 - np.trace(np.linalg.solve(total, lasting)) / m)

    def _scales(self, features: Array) -> Array:
        """Each summary's standard deviation at some points, over its average."""
        logs = self._variance_features(features) @ self._slopes
        return np.asarray(np.exp(logs.clip(-VARIANCE_RANGE, VARIANCE_RANGE) / 2))

    def _variance_features(self, features: Array) -> Array:
        """A plane, and the distance from the middle, with which the polynomial's errors grow."""
        plane = features[:, : self._dim + 1]
        radius = ((plane[:, 1:] ** 2).sum(axis=1) - self._dim) / np.sqrt(2 * self._dim)
        return np.column_stack([plane, radius])

    def _set(self, covariance: Array) -> None:
        self.root = np.linalg.inv(np.linalg.cholesky(covariance)).T
        self._constant = np.log(self.root.diagonal() / np.sqrt(2 * np.pi)).sum()


def log_variance_slopes(x: Array, squares: Array) -> Array:
    """A gamma regression of `squares` with a log link, by Fisher's scoring. Column 0 of x is 1."""
    penalty = np.diag([1e-9] + [VARIANCE_PRIOR] * (x.shape[1] - 1))
    inverse = np.linalg.inv(x.T @ x / 2 + penalty)
    slopes = np.zeros((x.shape[1], squares.shape[1]))
    for _ in range(6):
        score = x.T @ ((squares * np.exp(-x @ slopes)).clip(max=20) - 1) / 2
        slopes += (inverse @ (score - penalty @ slopes)).clip(-0.5, 0.5)
    return slopes
