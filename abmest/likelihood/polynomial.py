"""A polynomial regression on the parameters, which stands in for the model near its runs."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from abmest._checks import Array

MAX_DEGREE = 4  # Higher powers swing wildly at the edge of the runs.
MAX_TERMS = 500  # A fit's time grows with their cube. A quadratic in 30 parameters has 496.
RUNS_A_TERM = {2: 1.5, 3: 4, 4: 4}  # By degree. With the ridge, a poor quadratic beats a plane.
RIDGES = (1e-3, 3, 30, 300, 1e4)  # The penalties to choose from range from none to nearly a plane.


class Whitening:
    """The linear map that gives some points a mean of zero and the identity as covariance."""

    def __init__(self, points: Array) -> None:
        self.centre = points.mean(axis=0)
        deviations = points - self.centre
        spectrum, vectors = np.linalg.eigh(deviations.T @ deviations / len(points))
        self.axes = vectors / np.sqrt(np.maximum(spectrum, 1e-10 * spectrum[-1]) + 1e-24)

    def __call__(self, points: Array) -> Array:
        return (points - self.centre) @ self.axes

    def squared_distance(self, points: Array) -> Array:
        return (self(points) ** 2).sum(axis=-1)


class Polynomial:
    """Ridge regression of `values`, ``(n, K)``, on a polynomial in `points`, ``(n, dim)``.

    The degree is the highest that n runs support, and leaving one run out chooses the penalty.

    Parameters
    ----------
    weights
        Of each run, with a mean of 1.
    separately
        Whether each column gets a penalty of its own.

    Attributes
    ----------
    residuals, sd
        The leave-one-out residuals, which include what the polynomial gets wrong, and their size.
    one_minus_leverage
        A residual's variance is that of the noise over this.
    signal_to_noise
        Each column's spread over the runs, in units of `sd`, and 0 if it never varies.
    """

    def __init__(
        self, points: Array, values: Array, weights: Array | None = None, separately: bool = False
    ) -> None:
        n, dim = points.shape
        self.whitening, self.degree = Whitening(points), _degree(n, dim)
        self._terms = monomials(dim, self.degree)
        self._features = self.features(points)
        # The plane is free, and each further power is penalised four times as much as the last.
        order = np.count_nonzero(self._terms, axis=1)
        penalty = np.where(order > 1, 4.0 ** (order - 2), 0)
        varies = np.ptp(values, axis=0) > 1e-9 * abs(values).max(axis=0) + 1e-13
        median = np.median(values, axis=0)
        y = (values - median) * varies
        weights = np.ones(n) if weights is None else weights
        fit = _ridge(self._features, y, penalty, weights, separately)
        self.coefficients, self.residuals, self.one_minus_leverage, self._inverse = fit
        self.coefficients[0] += median
        spread = np.sqrt(weights @ (y - weights @ y / n) ** 2 / n)
        self.sd = np.where(varies, np.sqrt(weights @ self.residuals**2 / n) + 1e-6 * spread, 1.0)
        self.signal_to_noise = spread / self.sd

    def __call__(self, points: Array) -> Array:
        return self.features(np.atleast_2d(points)) @ self.coefficients

    def features(self, points: Array) -> Array:
        """First the constant, and then the whitened coordinates."""
        return products(self.whitening(points), self._terms)

    def jacobian(self, points: Array) -> Array:
        """The slope of each column in each coordinate, ``(K, dim)``, averaged over `points`."""
        steps, features = 1e-6 * np.eye(points.shape[1]), self.features
        changes = [(features(points + h) - features(points - h)).mean(axis=0) for h in steps]
        return (np.array(changes) / 2e-6 @ self.coefficients).T

    def leverage(self, point: Array) -> float:
        """The variance of the prediction at `point`, over that of a run."""
        influence = self._features @ (self._inverse @ self.features(point[None])[0])
        return float(influence @ influence)


def monomials(dim: int, degree: int) -> Array:
    """A row a term, which lists its factors. Factor 0 is the constant, and factor i is axis i."""
    return np.array(list(itertools.combinations_with_replacement(range(dim + 1), degree)))


def products(points: Array, terms: Array) -> Array:
    """The value of each of some `monomials` at each point."""
    factors = np.vstack([np.ones(len(points)), points.T])
    product = factors[terms[:, 0]]
    for column in terms.T[1:]:
        product *= factors[column]
    return product.T


def _degree(n: int, dim: int) -> int:
    for degree in range(MAX_DEGREE, 1, -1):
        if math.comb(dim + degree, dim) <= min(n / RUNS_A_TERM[degree], MAX_TERMS):
            return degree
    return 1


class _Ridge(NamedTuple):
    coefficients: Array
    residuals: Array
    one_minus_leverage: Array
    inverse: Array


def _ridge(x: Array, y: Array, penalty: Array, weights: Array, separately: bool = False) -> _Ridge:
    """The fit, among those with each of `RIDGES`, whose leave-one-out residuals are least."""
    weighted = x.T * weights
    gram, moments, fits = weighted @ x, weighted @ y, []
    for strength in RIDGES:
        inverse = np.linalg.inv(gram + np.diag(strength * penalty + 1e-6))
        coefficients = inverse @ moments
        free = np.maximum(1 - ((x @ inverse) * weighted.T).sum(axis=1, keepdims=True), 1e-6)
        residuals = (y - x @ coefficients) / free
        fits.append(_Ridge(coefficients, residuals, np.broadcast_to(free, y.shape), inverse))
    losses = np.log([weights @ fit.residuals**2 + 1e-300 for fit in fits])
    best = fits[losses.sum(axis=1).argmin()]
    if not separately:
        return best
    columns = [[part[:, j] for part in fits[i][:3]] for j, i in enumerate(losses.argmin(axis=0))]
    coefficients, residuals, free = map(np.column_stack, zip(*columns, strict=True))
    return _Ridge(coefficients, residuals, free, best.inverse)
