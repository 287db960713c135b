"""Runs that fall into distinct kinds, such as outbreaks and false starts.

The data are of one kind. Averaging over both would count the gap between them as noise, so only
runs of the data's kind are regressed. The chance that a run works, and is of that kind, then
multiplies the likelihood.
"""

from __future__ import annotations

import numpy as np

from abmest._checks import Array

BIMODAL = 0.85  # The share of variance between two groups. A normal has 0.64 and a uniform 0.75.
COMPONENTS = 3  # This many principal components are searched, for at most as many cuts.
ODDS_PRIOR = 0.1  # The precision of the prior that the log odds have no slope.


def find_cuts(gaps: Array, least: int) -> Array:
    """Cuts, a column each, that part runs like the data from others. `least` runs must remain."""
    cuts = np.empty((gaps.shape[1], 0))
    while cuts.shape[1] < COMPONENTS:
        if (cut := _cut(gaps[is_alike(gaps, cuts)], least)) is None:
            break
        cuts = np.column_stack([cuts, cut])
    return cuts


def is_alike(gaps: Array, cuts: Array) -> Array:
    """Which rows are of the kind of the data, whose own gaps are 0."""
    return np.asarray((gaps @ cuts < 1).all(axis=1))


def logistic_slopes(x: Array, outcomes: Array) -> Array:
    """A penalised logistic regression, by Newton's method. Column 0 of x is 1."""
    penalty, slopes = np.diag([1e-3] + [ODDS_PRIOR] * (x.shape[1] - 1)), np.zeros(x.shape[1])
    for _ in range(20):
        p = (1 + np.tanh(x @ slopes / 2)) / 2
        curvature = (x.T * (p * (1 - p) + 1e-3)) @ x + penalty
        slopes += np.linalg.solve(curvature, x.T @ (outcomes - p) - penalty @ slopes)
    return slopes


def _cut(gaps: Array, least: int) -> Array | None:
    if len(gaps) <= least:
        return None
    sd = gaps.std(axis=0)
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-9 * abs(gaps).max(axis=0) + 1e-13)
    z = (gaps - gaps.mean(axis=0)) * scale
    # Statistics that ignore the regimes would blur them, so those that show two groups go first.
    is_split = _between_groups(z).max(axis=0) > BIMODAL
    first = _components(z * is_split)[: int(is_split.mean() >= 0.05)]
    for direction in np.vstack([first, _components(z)]):
        x = gaps @ (direction * scale)
        between, ranked = _between_groups(x[:, None])[:, 0], np.sort(x)
        lower, upper = np.split(ranked, [between.argmax() + 1])
        cut = direction * scale / ((lower.mean() + upper.mean()) / 2 + 1e-300)
        if between.max() > BIMODAL and (is_own := gaps @ cut < 1).sum() >= least:
            # The data may be of neither kind, as when they lie between the two.
            rows = (np.vstack([gaps[is_own], 0 * sd]) - gaps[is_own].mean(axis=0)) * scale
            squares = np.array([(rows**2).sum(axis=1), (rows @ direction) ** 2])
            if (squares[:, -1] < 2 * squares[:, :-1].max(axis=1) + 1e-9).all():
                return np.asarray(cut)
    return None


def _between_groups(columns: Array) -> Array:
    """The share of each column's variance between its lowest i values and the rest, by i."""
    n, x = len(columns), np.sort(columns - columns.mean(axis=0), axis=0)
    below = np.arange(1, n)[:, None]
    return np.asarray(x.cumsum(axis=0)[:-1] ** 2 / (below * (n - below) * (x.var(axis=0) + 1e-300)))


def _components(z: Array) -> Array:
    """The leading principal components, a row each, that hold at least half a column's variance."""
    is_tall = z.shape[1] <= len(z)
    spectrum, vectors = np.linalg.eigh(z.T @ z if is_tall else z @ z.T)
    return (vectors if is_tall else z.T @ vectors).T[spectrum > len(z) / 2][::-1][:COMPONENTS]
