"""Intervals for the pseudo-true value: the sandwich, filled with the data's own variability."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from abmest._checks import Array
from abmest.diagnostics.evidence import Evidence
from abmest.diagnostics.sandwich import small_sample_inflation
from abmest.observed.pieces import Pieces

SPANS = (32, 16, 8, 4, 2)  # The slow part of a series forgets its past this often in the data.
SHARES = (0.3, 0.6, 0.97)  # It has one of these shares of the pieces' variance.
INDEPENDENT = 0.6  # This is the prior chance that there is no slow part.
FEW_SPANS = 4  # Data that forget no more often than this cannot show how much they vary.


class Spread(NamedTuple):
    """For each column, the `variance` of a total, and whether it `is_unsure` for lack of time."""

    variance: Array
    is_unsure: Array


def spread_of_total(values: Array, in_time: bool) -> Spread:
    """From the rows that add up to it. It is widened as a t would be, since they are few.

    Rows `in_time` are taken as noise plus a slow autoregression, whose share and memory are
    averaged over by their restricted likelihood. A kernel's bandwidth would be a guess at the same
    thing, and would hide how little a short series says of it (Müller, 2014).
    """
    n, x = len(values), values - values.mean(axis=0)
    if not in_time:
        variance = (x**2).sum(axis=0) * n / (n - 1) * small_sample_inflation(n)
        return Spread(variance, np.zeros(len(variance), bool))
    lags, kinds = abs(np.subtract.outer(*[np.arange(n)] * 2)), [*itertools.product(SPANS, SHARES)]
    contrasts = np.cos(np.pi * np.outer(np.arange(1, n), np.arange(0.5, n)) / n)
    logs, variances = [], []
    for spans, share in [(1, 0), *kinds]:
        covariance = (1 - share) * np.eye(n) + share * np.exp(-lags * spans / n)
        root = np.linalg.cholesky(contrasts @ covariance @ contrasts.T)
        scale = (np.linalg.solve(root, contrasts @ x) ** 2).mean(axis=0) + 1e-300
        prior = (1 - INDEPENDENT) / len(kinds) if share else INDEPENDENT
        logs.append(np.log(prior) - np.log(root.diagonal()).sum() - (n - 1) / 2 * np.log(scale))
        variances.append(scale * covariance.sum())
    weights = np.exp(logs - np.max(logs, axis=0))
    weights /= weights.sum(axis=0)
    variance = np.exp((weights * np.log(variances)).sum(axis=0)) * small_sample_inflation(n)
    return Spread(variance, weights[1:][[x <= FEW_SPANS for x, _ in kinds]].sum(axis=0) > 0.5)


def widening(cuts: list[Pieces], sensitivity: Array, evidence: Evidence, draws: Array) -> Spread:
    """For each coordinate, the robust variance over that of the `draws`. It is never below 1.

    An error e in the statistics moves the estimate by Λe, where Λ is the `sensitivity`. The data's
    pieces give the variance of that. Where the draws are narrower than the statistics of the
    model's runs would make them, as after a network, it is scaled down alike.
    """
    if evidence.jacobian is not None:  # These statistics stand in for all that the estimator saw.
        sensitivity = np.linalg.pinv(sensitivity @ evidence.jacobian, 1e-6) @ sensitivity
    by_part: dict[object, list[Spread]] = {}
    for values, in_time, part in cuts:
        by_part.setdefault(part, []).append(spread_of_total(values @ sensitivity.T, in_time))
    variance, is_unsure = np.zeros(len(sensitivity)), np.zeros(len(sensitivity), bool)
    for ways in by_part.values():
        # If a panel's history is one long transient, its units still say how much they vary.
        variances, doubts = map(np.array, zip(*ways, strict=True))
        variance += np.where(doubts & ~doubts.all(axis=0), 0, variances).max(axis=0)
        is_unsure |= doubts.any(axis=0)
    of_runs = (evidence.runs @ sensitivity.T).var(axis=0, ddof=1) * evidence.data_noise
    return Spread((variance / np.maximum(draws.var(axis=0), of_runs)).clip(1), is_unsure)
