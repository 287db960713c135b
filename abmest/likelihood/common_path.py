"""Statistics that are learnt from the runs' steps, for a model in which time itself matters.

A season, an input series or an outbreak gives all runs a common path. If runs scatter normally
about it, the likelihood's score is a run's product with the path's slope in each parameter, once
the scatter has been made white. The path and its slopes come from a regression on the parameters.
"""

from __future__ import annotations

import numpy as np

from abmest._checks import Array
from abmest.likelihood.polynomial import Whitening
from abmest.likelihood.summaries import FOLDS

MAX_VALUES = 1000  # A run with more is averaged over blocks of steps, which bounds the time.
LAGS = 2  # The order of the autoregression that whitens the scatter.
EVIDENT = 1.5  # The path must vary this many times as much as by chance.
LEAST_POWER = 0.05  # This power is as good as a log.
FLOOR = 0.02  # The scatter at any step counts as at least this share of its average.


class CommonPath:
    """Learnt from runs at `points`, whose `steps` are ``(n, T, D)``. `near` are the region's rows.

    `gaps` has the statistics of those rows less the data's, cross-fitted as summaries are.
    If the runs share no path, they are only the series' plain means. Unless the data are one
    run (`is_one_run`), only linear statistics can be compared.
    """

    def __init__(
        self, points: Array, steps: Array, data: Array, near: Array, is_one_run: bool
    ) -> None:
        self._is_one_run, steps, data = is_one_run, _block_means(steps), _block_means(data[None])[0]
        self._level, self._bases = data.mean(axis=0), np.empty((0, 0))
        self.gaps = self(steps[near])
        n, n_steps = len(near), steps.shape[1]
        y, plane = steps[near], _plane(points[near])
        regression = np.linalg.pinv(plane, 1e-4)
        if n_steps <= LAGS + 1 or not _has_path(y, regression):
            return
        self._power, self._offset = _power(y, data) ** is_one_run, _offset(data)
        y, steps, data = self._stabilised(y), self._stabilised(steps), self._stabilised(data)
        residuals = y - (plane @ (regression @ y.reshape(n, -1))).reshape(y.shape)
        sd = np.sqrt((residuals**2).mean(axis=0))
        self._sd = np.maximum(sd, FLOOR * sd.mean(axis=0)) + 1e-30
        z = (residuals / self._sd)[:: 1 + n // 100]
        past = _past(z)[:, LAGS:].reshape(-1, LAGS * z.shape[2])
        now = z[:, LAGS:].reshape(len(past), -1)
        ridge = 1e-6 * len(past) * np.eye(past.shape[1])
        self._autoregression = np.linalg.solve(past.T @ past + ridge, past.T @ now)
        shocks = now - past @ self._autoregression
        spread = shocks.T @ shocks / len(shocks) + 1e-4 * np.eye(z.shape[2])
        self._mixing = np.linalg.inv(np.linalg.cholesky(spread)).T

        white, self._data = self._whiten(y), self._whiten(data[None])
        # The whole table has more spread in the parameters, and so less noise in its slopes.
        shapes = steps - steps.mean(axis=1, keepdims=True)
        shapes = self._whiten(shapes / (shapes.std(axis=1, keepdims=True) + 1e-30) * y.std())
        sources = [(points[near], white, np.arange(n)), (points, shapes, near)]
        bases, columns = [], []
        for own_points, paths, rows in sources[: 1 + (len(points) >= 1.2 * n)]:
            x, folds = _plane(own_points), np.arange(len(paths)) % FOLDS
            seen = folds != np.arange(FOLDS)[:, None]
            slopes = np.linalg.pinv(x * seen[..., None], 1e-4) @ paths
            bases.append(slopes.mean(axis=0))
            scores = (white - self._data) @ slopes.transpose(0, 2, 1)
            columns.append(scores[folds[rows], range(n)])
        self._bases, self._mean = np.vstack(bases), white.mean(axis=0)
        scatter = self._scatter((white - self._mean) * n / (n - 1))
        self.gaps = np.hstack([self.gaps, *columns, scatter])

    def __call__(self, steps: Array) -> Array:
        """The same statistics of further runs."""
        steps = _block_means(steps)
        levels = steps.mean(axis=1) - self._level  # The other statistics have them in logs.
        if not self._bases.size:
            return levels
        white = self._whiten(self._stabilised(steps))
        scores = (white - self._data) @ self._bases.T
        return np.hstack([levels, scores, self._scatter(white - self._mean)])

    def _stabilised(self, steps: Array) -> Array:
        """On a scale on which the scatter does not grow with the level."""
        if (self._power == 1).all():
            return steps
        raised = (np.maximum(steps, 0) + self._offset) ** self._power / self._power
        return np.where(self._power == 1, steps, raised)

    def _whiten(self, steps: Array) -> Array:
        z = steps / self._sd
        return _times(z - _times(_past(z), self._autoregression), self._mixing).reshape(len(z), -1)

    def _scatter(self, white: Array) -> Array:
        """The size and the autocorrelation of each series about the path, less the data's."""
        both = np.vstack([white, self._data - self._mean]).reshape(-1, *self._sd.shape)
        size = (both**2).sum(axis=1) + 1e-12
        values = np.hstack([np.log(size), (both[:, 1:] * both[:, :-1]).sum(axis=1) / size])
        return (values[:-1] - values[-1])[:, : values.shape[1] * self._is_one_run]


def _plane(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), Whitening(points)(points)])


def _block_means(steps: Array) -> Array:
    n_steps, n_series = steps.shape[1:]
    starts = np.arange(0, n_steps, -(-n_steps // max(MAX_VALUES // n_series, 1)))
    lengths = np.diff(starts, append=n_steps)[:, None]
    return np.asarray(np.add.reduceat(steps, starts, axis=1, dtype=float) / lengths)


def _has_path(y: Array, regression: Array) -> bool:
    """Whether the runs' mean changes, or their slopes, are larger than their noise would make."""
    changes = np.diff(y, axis=1)
    changes /= changes.std(axis=1, keepdims=True) + abs(changes[:, :1]) / y.shape[1] + 1e-30
    flat = changes.reshape(len(y), -1)
    chance = (regression**2) @ (flat**2).sum(axis=1)
    return bool((((regression @ flat) ** 2).sum(axis=1) > EVIDENT * chance).any())


def _power(y: Array, data: Array) -> Array:
    """For each series that is never negative, 1 - b, if its scatter is like its level to the b."""
    powers = np.ones(y.shape[2])
    for i in np.flatnonzero((data.min(axis=0) >= 0) & (y.min(axis=(0, 1)) >= 0)):
        level, sd = (np.log(x + _offset(data)[i]) for x in (y[..., i].mean(0), y[..., i].std(0)))
        level = level - level.mean()
        powers[i] = np.clip(1 - level @ sd / (level @ level + 1e-3 * len(level)), LEAST_POWER, 1)
    return powers


def _offset(data: Array) -> Array:
    """Half of each series' least value above zero, so that a zero is not infinitely far down."""
    return np.where(data > 0, data, data.max(axis=0) + 1e-30).min(axis=0).clip(1e-30) / 2


def _past(z: Array) -> Array:
    past = np.zeros((*z.shape[:2], LAGS, z.shape[2]))
    for lag in range(1, LAGS + 1):
        past[:, lag:, lag - 1] = z[:, :-lag]
    return past.reshape(*z.shape[:2], -1)


def _times(z: Array, matrix: Array) -> Array:
    return (z.reshape(-1, len(matrix)) @ matrix).reshape(*z.shape[:2], -1)
