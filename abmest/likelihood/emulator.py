"""A polynomial in the place of a log likelihood that is slow to evaluate, where it is as good."""

from __future__ import annotations

import math

import numpy as np

from abmest._checks import Array
from abmest.likelihood.polynomial import MAX_DEGREE, RUNS_A_TERM, Polynomial
from abmest.likelihood.rounds import Likelihood, Rounds

POINTS = (200, 1200)  # The fewest and the most at which the likelihood itself is evaluated.
DEPTH = 5.0  # From this far below the best log likelihood, errors count in proportion to the depth.
TOLERANCE = 0.1  # The root mean square of the leave-one-out errors must be below this.


class Emulator:
    """Stands for `likelihood` in the present neighbourhood of some `rounds`.

    A sampler asks about tens of thousands of points, and a network goes through all of the data for
    each. If the polynomial `is_exact` enough, a few hundred such evaluations do.
    """

    def __init__(self, likelihood: Likelihood, rounds: Rounds) -> None:
        terms = math.comb(rounds.space.dim + MAX_DEGREE, MAX_DEGREE)
        points = rounds.spread(int(np.clip(RUNS_A_TERM[MAX_DEGREE] * terms, *POINTS)))
        logs = likelihood.log_density(points)
        weights = 1 / np.maximum((logs.max() - logs) / DEPTH, 1) ** 2
        self._likelihood = likelihood
        self._polynomial = Polynomial(points, logs[:, None], weights / weights.mean())
        self.is_exact = bool(self._polynomial.sd[0] < TOLERANCE)

    def log_density(self, points: Array) -> Array:
        if self.is_exact:
            return self._polynomial(points)[:, 0]
        return self._likelihood.log_density(points)
