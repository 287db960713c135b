"""A logarithmic pool of likelihoods, with weights that held-out runs choose.

A polynomial with normal noise is hard to beat where it is right. A mixture of normals, fitted to
parameters and summaries together, also follows folds, long tails and noise that changes. The pool
is a weighted sum of their logs. The weights are those under which a held-out run best picks out its
own parameters from those of other held-out runs, which is the very use that a posterior has for a
likelihood. Members that are too sure of themselves get weights that add up to less than one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from abmest._checks import Array
from abmest.likelihood.mixture import Conditional, Mixture
from abmest.likelihood.normal import Normal
from abmest.likelihood.polynomial import Whitening
from abmest.likelihood.rounds import Likelihood

FOLDS = 4
# Each mixture's components, and whether it is of the polynomial's residuals or of the summaries.
MIXTURES = ((3, False), (8, False), (20, False), (50, False), (3, True))
RUNS_A_COMPONENT = 2.5  # It needs this many for each of its coordinates.
MAX_HELD_OUT = 250  # This many runs of a fold are compared with each other.
SCORED = 0.6  # This share of them, the most like the data, is scored.
SUM_PRIOR = 10.0  # The cost, in log score, of weights that add up to 0 or 2.
PENALTY = 0.1  # A mixture pays this much a run, since the polynomial is at its best near the data.
NEGLIGIBLE = 0.03  # A member with a smaller share of the weight is not worth its time.
FLOOR = 30.0  # A log likelihood counts as no further than this below the member's best.


@dataclass(frozen=True, eq=False)
class Pool:
    """It is a `Likelihood` itself."""

    members: list[Likelihood]
    weights: Array

    def log_density(self, points: Array) -> Array:
        pairs = zip(self.weights, self.members, strict=True)
        return np.sum([weight * each.log_density(points) for weight, each in pairs if weight], 0)


def pool_with_mixtures(
    normal: Normal, points: Array, summaries: Array, rng: np.random.Generator, repeats: int
) -> Pool:
    """The `normal` likelihood comes first. Each mixture is the mean of `repeats` fits a fold."""
    (n, dim), m = points.shape, summaries.shape[1]
    most = n * (1 - 1 / FOLDS) / (RUNS_A_COMPONENT * (dim + m))
    fits: dict[tuple[int, bool], list[Mixture]] = {kind: [] for kind in MIXTURES if kind[0] <= most}
    if not fits:
        return Pool([normal], np.ones(1))

    def members(own: Normal, latest: int) -> list[Normal | Conditional]:
        return [own] + [
            Conditional(each[-latest:], dim, own.mean if of_residuals else None)
            for (_, of_residuals), each in fits.items()
        ]

    apart = ((summaries @ Whitening(summaries).axes) ** 2).sum(axis=1)
    is_scored, folds, scores = apart <= np.quantile(apart, SCORED), rng.permutation(n) % FOLDS, []
    for fold in range(FOLDS):
        seen, out = folds != fold, rng.permutation(np.flatnonzero(folds == fold))[:MAX_HELD_OUT]
        own = Normal(points[seen], summaries[seen])
        for (components, of_residuals), each in fits.items():
            rows = own.mean.residuals if of_residuals else summaries[seen]
            rows = np.hstack([points[seen], rows])
            each += [Mixture.fit(rows, components, rng) for _ in range(repeats)]
        out = out[np.argsort(~is_scored[out], kind="stable")]
        held_out = points[out], summaries[out[is_scored[out]]]
        scores.append(np.array([member.crossed(*held_out) for member in members(own, repeats)]))
    weights = choose_weights(scores)
    kept = np.where(weights > NEGLIGIBLE * weights.sum(), weights, 0)
    return Pool([*members(normal, FOLDS * repeats)], kept * weights.sum() / kept.sum())


def choose_weights(scores: list[Array]) -> Array:
    """In each fold's (member, run, point) log likelihoods, run i was made at point i."""
    scores = [(s - s.max(axis=2, keepdims=True)).clip(-FLOOR) for s in scores if s.size]
    own = np.sum([np.einsum("kii->k", s[:, :, : s.shape[1]]) for s in scores], axis=0)
    own[1:] -= PENALTY * sum(s.shape[1] for s in scores)

    def loss(weights: Array) -> tuple[float, Array]:
        excess = weights.sum() - 1
        value, slope = SUM_PRIOR * excess**2 - weights @ own, 2 * SUM_PRIOR * excess - own
        for s in scores:
            logs = np.tensordot(weights, s, 1)
            chances = np.exp(logs - (top := logs.max(axis=1, keepdims=True)))
            totals = chances.sum(axis=1, keepdims=True)
            value += (top + np.log(totals)).sum()
            slope = slope + np.tensordot(s, chances / totals, 2)
        return value, slope

    start, bounds = np.full(len(own), 1 / len(own)), [(1e-3, 1.5)] * len(own)
    return np.asarray(minimize(loss, start, jac=True, bounds=bounds, tol=1e-5).x)
