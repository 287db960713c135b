"""Runs made from the start become runs that continue the data.

Runs are ``(n, n_steps, D)``. The `past` is ``(T, D)``, with NaN where it was not observed, and a
run's steps after the first T are its future.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from abmest._checks import Array

RUNS_A_TERM = 5  # A regression needs this many runs for each term.
TERM_COST = 3  # A term costs this much deviance, which is between Akaike's and Schwarz's penalties.
STRONG = 10  # A series leaves its own scale for this gain in deviance, for each step ahead.
FALSE_ALARMS, MOST_COMPARED = 0.005, 2000


def outline(runs: Array, past: Array) -> tuple[Array, Array]:
    """What runs are compared by, a row a run, and each column's weight, which falls with its age.

    A series that is never negative in the data is taken in square roots, as suits counts.
    """
    columns, weights = [], []
    for i, series in enumerate(past.T):
        values = _seen(runs, past, i)
        if np.nanmin(series) >= 0:
            values = np.sign(values) * np.sqrt(abs(values))
        columns += (means := _block_means(values))
        weights += [1 / (1 + age) for age in range(len(means))]
    return np.column_stack(columns), np.array(weights)


def is_far(outlines: Array, observed: Array) -> bool:
    """Whether the data are further from their nearest run than nearly every run is from its own."""
    points = _standard(np.vstack([observed, outlines[:MOST_COMPARED]]))
    # Distances are then Mahalanobis distances.
    points = solve_triangular(_root(points), points.T, lower=True).T
    gaps = cdist(points, points)
    np.fill_diagonal(gaps, np.inf)
    nearest = gaps.min(axis=1)
    return bool(nearest[0] > np.quantile(nearest[1:], 1 - FALSE_ALARMS) + 1e-9)


def continued(runs: Array, draws: Array, past: Array, unchanged: Array) -> Array:
    """Each run's future, moved to where it would have gone had the run's past been the data.

    This is the update of an ensemble Kalman filter (Evensen, 1994): future + B (data - past).
    B comes from a regression that holds the parameters, `draws`, fixed. They were fitted to the
    same data, so letting the data move them again would make the bands too narrow.

    The runs `unchanged` by any policy choose each series' scale, so that a policy and its
    baseline share one.
    """
    both = np.concatenate([runs, unchanged])
    is_signed = (both.min(axis=(0, 1)) < 0) | (np.nanmin(past, axis=0) < 0)
    least = np.where(unchanged > 0, unchanged, np.inf).min(axis=(0, 1))
    # Zeros need an offset before a log, and the smallest step above zero is the natural one.
    has_zeros = (both.min(axis=(0, 1)) == 0) | (np.nanmin(past, axis=0) == 0)
    offsets = np.where(has_zeros, np.where(np.isfinite(least), least, 1), 0)
    futures = []
    for i, offset in enumerate(offsets):
        powers = [1.0] if is_signed[i] else [1.0, 0.5, 0.0]
        costs = [_regress(unchanged, None, past, i, power, offset)[1] for power in powers]
        future = _regress(runs, draws, past, i, powers[int(np.argmin(costs))], offset)[0]
        futures.append(_like(future, runs[:, :, i], past[:, i]))
    return np.stack(futures, axis=2)


def _regress(
    runs: Array, draws: Array | None, past: Array, i: int, power: float, offset: float
) -> tuple[Array, float]:
    """The moved futures of series `i`, and the regression's deviance, on one scale of Box-Cox."""
    n, n_past = len(runs), len(past)
    pasts = np.concatenate([runs[:, :n_past], past[None]])
    series = [_seen(pasts, past, j) for j in range(past.shape[1])]
    own, future = _scaled(series.pop(i), power, offset), _scaled(runs[:, n_past:, i], power, offset)
    terms = _terms([own, *series], n // RUNS_A_TERM)
    fixed = np.empty((n, 0)) if draws is None else draws
    k = fixed.shape[1]
    # The last row is the data's. Its parameters do not matter, since each run keeps its own.
    x = _standard(np.column_stack([np.vstack([fixed, fixed[:1]]), terms]), n)
    root = _root(x[:n])
    basis = solve_triangular(root, x[:n].T, lower=True).T
    gaps = solve_triangular(root[k:, k:], (x[n, k:] - x[:n, k:]).T, lower=True).T

    centred = future - future.mean(axis=0)
    slopes, total = basis.T @ centred, (centred**2).sum(axis=0)
    explained = np.vstack([0 * total, np.cumsum(slopes**2, axis=0)])[k:]
    left = np.maximum(total - explained, 1e-12 * total + 1e-300)
    deviances = n * np.log(left) + TERM_COST * np.arange(len(left))[:, None]
    used = deviances.argmin(axis=0)  # Each step ahead takes as many of the terms as pay.
    slopes[k:] *= np.arange(len(slopes) - k)[:, None] < used
    # The residuals are too small by what was fitted to them, and the slopes have errors too.
    widening = np.sqrt((n + used) / (n - used)) - 1
    moved = future + gaps @ slopes[k:] + widening * (centred - basis @ slopes)

    varies = np.ptp(future, axis=0) > 0
    deviance = deviances.min(axis=0)[varies].sum()
    if power == 1:
        return moved, deviance
    deviance += 2 * (1 - power) * np.log(runs[:, n_past:, i] + offset)[:, varies].sum()
    values = np.maximum(moved * power, 0) ** (1 / power) if power else np.exp(moved)
    return values - offset, deviance + STRONG * varies.sum()


def _terms(series: list[Array], most: int) -> Array:
    """The regressors, those most likely to matter first: block means, and then single steps."""
    blocks = itertools.zip_longest(*map(_block_means, series))
    steps = itertools.zip_longest(*(values.T[2 : 2 + most] for values in series))
    terms = [term for age in (*blocks, *steps) for term in age if term is not None]
    return np.column_stack(terms[: max(most, 1)])


def _seen(runs: Array, past: Array, i: int) -> Array:
    """Series `i` at the steps at which it was observed, newest first."""
    return runs[:, np.flatnonzero(~np.isnan(past[:, i]))[::-1], i]


def _block_means(values: Array) -> list[Array]:
    """Of the newest value, the one before, the two before that, the four before those, ..."""
    n = values.shape[1]
    edges = sorted({0, 1, n, *(2**k for k in range(n.bit_length()) if 2**k < n - 1)})
    return [values[:, a:b].mean(axis=1) for a, b in itertools.pairwise(edges)]


def _scaled(values: Array, power: float, offset: float) -> Array:
    if power == 1:
        return values
    return (values + offset) ** power / power if power else np.log(values + offset)


def _standard(x: Array, n: int | None = None) -> Array:
    """Scaled so that the first `n` rows have mean 0 and length 1, or to 0 if they do not vary."""
    centred = x - x[:n].mean(axis=0)
    size = np.linalg.norm(centred[:n], axis=0)
    return centred / np.where(size > 1e-10 * abs(x[:n]).max(axis=0, initial=0), size, np.inf)


def _root(x: Array) -> Array:
    """Cholesky's factor of x'x, in which a column that repeats earlier ones does no harm."""
    return np.linalg.cholesky(x.T @ x + 1e-9 * np.eye(x.shape[1]))


def _like(future: Array, runs: Array, past: Array) -> Array:
    """Keep to what holds in every run: whole numbers, a floor, a ceiling, or one direction."""
    seen, top = past[~np.isnan(past)], runs.max()
    if (runs == np.round(runs)).all():
        future = np.round(future) + 0.0  # Otherwise a count could print as -0.
    if min(runs.min(), seen.min()) >= 0:
        is_capped = (runs == top).any(axis=1).mean() > 0.1 and seen.max() <= top
        is_share = max(top, seen.max()) <= 1
        future = np.clip(future, 0, top if is_capped else 1 if is_share else np.inf)
    for sign in (1, -1):
        if (sign * np.diff(runs) >= 0).all() and (sign * np.diff(seen) >= 0).all():
            return sign * np.maximum.accumulate(np.maximum(sign * future, sign * seen[-1]), axis=1)
    return future
