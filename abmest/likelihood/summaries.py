"""Many statistics reduced to a few summaries, which keep what they say about the parameters.

They are first put on the scales on which they scatter most like normals (Box and Cox, 1964).

Weighting K statistics from n runs adds about K / n to the variance of an estimate, so they must be
chosen. The parameters are regressed on the statistics (Fearnhead and Prangle, 2012), with automatic
relevance determination (Tipping, 2001). The regression is cross-fitted: a run's summaries come from
a fit that never saw that run, so their noise is no smaller than that of new data.

More runs do not make this step needless. Statistics that are nearly functions of each other are far
from jointly normal, and a normal likelihood would count their evidence several times.
"""

from __future__ import annotations

import numpy as np
from scipy.special import boxcox

from abmest._checks import Array
from abmest.likelihood.polynomial import Polynomial, Whitening, monomials, products

POWERS = (1.0, 0.5, 0.0)  # The statistic itself, its square root and its log.
POWER_PRIOR = 3.0  # It takes this gain in log likelihood to leave a statistic's own scale.
FOLDS = 8
FIRST_PENALTY = 2.0  # It is per run, and heavy, so that weak statistics drop out first.
ITERATIONS = 8  # The penalties are updated this often.
SHORTLIST = 48  # After two iterations only this many statistics go on, which saves time.
NONLINEAR = 0.1  # A product of parameters gets a summary if that explains this much more of it.
USEFUL = 0.01  # A summary must explain this share of its target's variance.
REDUNDANT = 10  # Statistics repeat each other if their variance inflation adds up to more.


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
            residuals = Polynomial(points, each, separately=True).residuals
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


class Summaries:
    """Of `gaps`, ``(n, K)``, which are statistics less the data's, in units of their noise.

    Parameters
    ----------
    residuals
        The noise in `gaps`.
    discrepancy
        The variance that the data have in each statistic beyond that of a run.

    Attributes
    ----------
    values, matrix
        The runs' summaries, ``(n, m)``. Those of further gaps are ``gaps @ matrix``.
    loss
        About the share of the summaries' variance that comes from learning them.
    """

    def __init__(self, points: Array, gaps: Array, residuals: Array, discrepancy: Array) -> None:
        n, dim = points.shape
        self.matrix, self.values, self.loss = np.eye(gaps.shape[1]), gaps, 0.0
        if are_few_and_distinct(residuals, dim):
            return
        centre = gaps.mean(axis=0)
        self._folds, self._x = np.arange(n) % FOLDS, gaps - centre
        self._gram = self._x.T @ self._x + n * np.diag(discrepancy)
        basis = np.linalg.qr(_quadratic(Whitening(points)(points)))[0] * n**0.5
        targets = basis[:, 1 : dim + 1]
        matrices = self._regress(targets, ITERATIONS)
        more = self._nonlinear_targets(basis[:, dim + 1 :], self._cross_fitted(matrices))
        if more.size:
            targets = np.hstack([targets, more[:, :dim]])
            matrices = self._regress(targets, ITERATIONS)

        errors = targets - self._cross_fitted(matrices)
        unexplained, rotation = np.linalg.eigh(errors.T @ errors / n)
        matrices = matrices @ rotation[:, : max((unexplained < 1 - USEFUL).sum(), 1)]
        self.matrix = matrices.mean(axis=0)
        self.values = self._cross_fitted(matrices) + centre @ self.matrix

    def _nonlinear_targets(self, squares: Array, summaries: Array) -> Array:
        """The combinations of `squares` of which the statistics say more than `summaries` do.

        There are such where the statistics bend back, or two modes lie opposite each other. Any
        other would only repeat the summaries, and so count the same evidence twice.
        """
        n, k = squares.shape
        if n < FOLDS * k:
            return squares[:, :0]
        known = np.linalg.qr(_quadratic(summaries))[0]
        both = np.hstack([squares, self._cross_fitted(self._regress(squares, 0))])
        rest, predicted = np.split(both - known @ (known.T @ both), 2, axis=1)
        slope = max((rest * predicted).sum() / (np.sum(predicted**2) + 1e-12), 0)
        errors = rest - predicted * slope
        gains, rotation = np.linalg.eigh((rest.T @ rest - errors.T @ errors) / n)
        return (squares @ rotation[:, gains > NONLINEAR + np.sqrt(k / n)])[:, ::-1]

    def _cross_fitted(self, matrices: Array) -> Array:
        return (self._x @ matrices)[self._folds, np.arange(len(self._x))]

    def _regress(self, targets: Array, iterations: int) -> Array:
        """A matrix of coefficients for each fold, from the other folds' runs."""
        x, (n, m) = self._x, targets.shape
        matrices, all_moments = np.zeros((FOLDS, x.shape[1], m)), x.T @ targets
        for fold, matrix in enumerate(matrices):
            x_out, y_out = x[self._folds == fold], targets[self._folds == fold]
            gram, moments = self._gram - x_out.T @ x_out, all_moments - x_out.T @ y_out
            total, size = targets.T @ targets - y_out.T @ y_out, n - len(y_out)
            kept, penalty = np.arange(len(gram)), np.full(len(gram), FIRST_PENALTY * size)
            for iteration in range(iterations):
                if iteration == 2:
                    best = np.argsort(penalty, kind="stable")[: max(SHORTLIST, 8 * m)]
                    kept, penalty = kept[best], penalty[best]
                    gram, moments = gram[np.ix_(best, best)], moments[best]
                # MacKay's update: a penalty is a slope's degrees of freedom over its square.
                inverse = np.linalg.inv(gram + np.diag(penalty))
                slopes, freedom = inverse @ moments, 1 - penalty * np.diag(inverse)
                squares = total - slopes.T @ (moments + penalty[:, None] * slopes)
                noise = squares / max(size - 1 - freedom.sum(), 2) + 1e-9 * np.eye(m)
                relevance = (slopes * np.linalg.solve(noise, slopes.T).T).mean(axis=1)
                penalty = np.clip(freedom.clip(1e-9) / (relevance + 1e-300), 1e-5 * n, 1e6 * n)
                self.loss = float(freedom.sum() / size)
            matrix[kept] = np.linalg.solve(gram + np.diag(penalty), moments)
        return matrices


def are_few_and_distinct(residuals: Array, dim: int) -> bool:
    """Such statistics are their own summaries, which keeps what shows only in their noise."""
    n, k = residuals.shape
    if k > max(2 * dim, np.sqrt(n) / 2):
        return False
    spectrum = np.linalg.eigvalsh(residuals.T @ residuals / n)
    return bool((1 / spectrum.clip(1e-9) - 1).sum() <= REDUNDANT)


def _quadratic(points: Array) -> Array:
    return products(points, monomials(points.shape[1], 2))
