"""Whether the data could be one of the runs, and the discrepancy variance if they could not."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from abmest._checks import Array
from abmest.likelihood.polynomial import Polynomial

LEVEL = 0.02  # A p-value below this calls the model misspecified.
REFERENCE = 150  # The data are set against at least this many runs, if there are so many.
TAIL = 2.0  # Beyond this many standard deviations, a long tail is drawn in to a normal's length.
WILD = 0.4  # Under a wrong model, the log distance of runs may rise this far without a penalty.


class Misfit:
    """The squared Mahalanobis distance under the covariance of some runs' `residuals`.

    Attributes
    ----------
    of_runs
        The misfit of each of those runs when it is left out.
    root
        L, where LL' is about the inverse of that covariance.
    """

    def __init__(self, residuals: Array) -> None:
        n, k = residuals.shape
        sd = np.sqrt((residuals**2).mean(axis=0))
        self._sd = np.sqrt((residuals.clip(-2 * TAIL * sd, 2 * TAIL * sd) ** 2).mean(axis=0)) + 1e-6
        extremes = np.array([-residuals.min(axis=0), residuals.max(axis=0)]) / self._sd
        normal_extreme = np.sqrt(2 * np.log(n)) - 0.3
        self._tails = np.maximum((extremes - TAIL) / max(normal_extreme - TAIL, 0.5), 1)
        # The odd run breaks even a tight link between statistics, so the correlations are shrunk.
        z, shrinkage = self._standardise(residuals), k / (k + n / 2)
        self._correlation = (1 - shrinkage) * z.T @ z / n + shrinkage * np.eye(k)
        self.root = np.linalg.inv(np.linalg.cholesky(self._correlation)).T / self._sd[:, None]
        misfits = self(residuals)
        self.of_runs = misfits / np.maximum(1 - (1 - shrinkage) * misfits / n, 1e-6)

    def __call__(self, gaps: Array) -> Array:
        return (((self._standardise(gaps) * self._sd) @ self.root) ** 2).sum(axis=-1) + 1e-12

    def discrepancy(self, gap: Array, level: float = LEVEL) -> Array:
        """The variance that each statistic needs, beyond a run's, to make `gap` unremarkable.

        Efficient weights lean on the correlations between statistics. Under a wrong model they
        "correct" one statistic for a gap in another, by any amount. So each statistic gets extra,
        independent variance in proportion to its gap (after Frazier and Drovandi, 2021). That
        starts from zero at the critical misfit, so seeds on either side give much the same answer.
        """
        median, rare = np.quantile(self.of_runs, [0.5, 0.9])
        critical = rare * (rare / median) ** (np.log(0.1 / level) / np.log(5))
        if (misfit := self(gap)) <= critical:
            return np.zeros(len(gap))
        z = self._standardise(gap)
        size, goal = np.maximum(abs(z), 1), max(critical * np.sqrt(critical / misfit), median)
        spectrum, vectors = np.linalg.eigh(self._correlation / np.sqrt(np.outer(size, size)))
        squares = (z / np.sqrt(size) @ vectors) ** 2
        most = 2 * squares.sum() / goal
        inflation = brentq(lambda extra: squares @ (1 / (spectrum + extra)) - goal, 0, most)
        return np.asarray(inflation * np.maximum(abs(gap), self._sd) ** 2 / size)

    def _standardise(self, gaps: Array) -> Array:
        z = gaps / self._sd
        beyond = np.maximum(abs(z) - TAIL, 0) / np.where(z < 0, *self._tails)
        return np.asarray(z.clip(-TAIL, TAIL) + np.sign(z) * beyond)


def wildness(points: Array, distances: Array, discrepancy: Array) -> Callable[[Array], Array]:
    """A penalty on the log likelihood where single runs are far from the data.

    A wrong model can match the data on average by scattering its runs wildly on both sides. The
    penalty is a normal tail in the runs' log distance, and grows from zero with the `discrepancy`.
    """
    logs = Polynomial(points, np.log1p(distances.clip(0, 1e300))[:, None])
    lowest, share = np.quantile(logs(points), LEVEL), np.mean(discrepancy / (1 + discrepancy))
    return lambda x: (share * np.maximum(logs(x)[:, 0] - lowest - WILD, 0) / (WILD / 5)) ** 2 / 2


def goodness_of_fit(gaps: Array, fresh: Array, nearby: Array) -> tuple[float, float]:
    """The least misfit among the data's `gaps`, and the chance that a run does as badly.

    `fresh` are the residuals of validation runs. They are too few for a covariance, so those of
    `nearby` runs, rescaled to their size, join them. The worst tenth of the runs is too few to
    count, so there the chance falls as a power of the misfit, as it does from the median on.
    """
    n = len(fresh)
    sizes = [np.median((x**2).mean(axis=1)) + 1e-12 for x in (fresh, nearby)]
    misfit = Misfit(np.vstack([fresh, nearby * np.sqrt(sizes[0] / sizes[1])]))
    least, runs = float(misfit(gaps).min()), misfit.of_runs
    runs[n:] *= np.median(runs[:n]) / np.median(runs[n:])
    runs = runs[: max(n, REFERENCE)]
    median, rare = np.quantile(runs, [0.5, 0.9])
    if least > rare:
        return least, float(0.1 / 5 ** min(np.log(least / rare) / np.log(rare / median + 1e-9), 99))
    return least, float((1 + np.sum(runs >= least)) / (len(runs) + 1))
