"""A logarithmic pool of likelihoods, with weights that held-out runs choose.

The pool is a weighted sum of its members' logs. The weights are those under which a held-out run
best picks out its own parameters from some rivals, which is the very use that a posterior has for a
likelihood. So a member that knows little gets little, and members that are too sure of themselves
get weights that add up to less than one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from abmest._checks import Array
from abmest.likelihood.rounds import Likelihood

RIVALS = 31  # A held-out run's parameters are set beside this many others.
CONTRAST = 4  # In any dimension, those are as far from its own as other runs' are in this many.
SUM_PRIOR = 10.0  # The cost, in log score, of weights that add up to 0 or 2.
NEGLIGIBLE = 0.03  # A member with a smaller weight is not worth its time.
FLOOR = 30.0  # A log likelihood counts as no further than this below the member's best.


@dataclass(frozen=True, eq=False)
class Pool:
    """It is a `Likelihood` itself."""

    members: list[Likelihood]
    weights: Array

    def log_density(self, points: Array) -> Array:
        pairs = zip(self.weights, self.members, strict=True)
        logs = (weight * each.log_density(points) for weight, each in pairs if weight)
        return sum(logs, np.zeros(len(points)))


def with_rivals(own: Array, points: Array, rng: np.random.Generator) -> Array:
    """For each of some runs, its `own` point and then its rivals, ``(n, 1 + RIVALS, dim)``.

    They are other runs' `points`. Among many parameters those would be too easy to tell apart, so
    they are drawn towards its own, by two autoregressive steps that keep the points' spread.
    """
    centre, kept = points.mean(axis=0), max(1 - CONTRAST / points.shape[1], 0)
    others = (points - centre)[rng.integers(len(points), size=(len(own), 1 + RIVALS))]
    others *= np.sqrt(1 - kept)
    hub = np.sqrt(kept) * (own - centre) + others[:, 0]
    return np.hstack([own[:, None], centre + np.sqrt(kept) * hub[:, None] + others[:, 1:]])


def choose_weights(scores: Array, penalty: float, parts: int = 1) -> Array:
    """From log likelihoods, (member, run, point), at the points of `with_rivals`.

    The first member is the default, and any other pays the `penalty` for a weight of 1. Each of
    those may see only one of so many `parts` of the data, and then counts for that much.
    """
    scores = (scores - scores.max(axis=2, keepdims=True)).clip(-FLOOR)
    shares = np.append(1, np.full(len(scores) - 1, 1 / parts))
    own = scores[:, :, 0].sum(axis=1) - penalty * np.append(0, shares[1:])

    def loss(weights: Array) -> tuple[float, Array]:
        logs, excess = np.tensordot(weights, scores, 1), weights @ shares - 1
        chances = np.exp(logs - (top := logs.max(axis=1, keepdims=True)))
        totals = chances.sum(axis=1, keepdims=True)
        slope = np.tensordot(scores, chances / totals, 2) + 2 * SUM_PRIOR * excess * shares - own
        return (top + np.log(totals)).sum() + SUM_PRIOR * excess**2 - weights @ own, slope

    start, bounds = np.full(len(own), 1 / shares.sum()), [(1e-3, 1.5)] * len(own)
    weights = minimize(loss, start, jac=True, bounds=bounds, tol=1e-5).x
    kept = np.where(weights > NEGLIGIBLE * weights.max(), weights, 0)
    return np.asarray(kept * (weights @ shares) / (kept @ shares))
