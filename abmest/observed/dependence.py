"""The compiled part of the default statistics: how a series depends on its past."""

from __future__ import annotations

import math

import numpy as np

from abmest._checks import Array
from abmest._compile import kernel

ORDER = 5  # The shocks are the errors of an autoregression of this order.
BANDS = (
    (1, 1),
    (2, 3),
    (4, 7),
    (8, 15),
    (16, 40),
)  # Autocorrelations are averaged over these lags.


@kernel(error_model="numpy")
def shocks(z: Array) -> tuple[Array, Array]:
    """Partial autocorrelations by Burg's recursion, and the errors of the longest forecast."""
    n, forward, backward, partial = len(z), z.copy(), z.copy(), np.empty(ORDER)
    for k in range(ORDER):
        product, squares = 0.0, 1e-12 * n
        for t in range(n - k - 1):
            product += forward[t + 1] * backward[t]
            squares += forward[t + 1] ** 2 + backward[t] ** 2
        partial[k] = 2 * product / squares
        for t in range(n - k - 1):
            f, b = forward[t + 1], backward[t]
            forward[t], backward[t] = f - partial[k] * b, b - partial[k] * f
    return partial, forward[: n - ORDER]


@kernel(error_model="numpy")
def autocorrelations(z: Array) -> Array:
    """The mean autocorrelation of a standardised series over each of `BANDS`."""
    n, totals, means = len(z), np.zeros(len(z) + 1), np.zeros(len(BANDS))
    for t in range(n):
        totals[t + 1] = totals[t] + z[t]
    for i in range(len(BANDS)):
        first, last = BANDS[i]
        for t in range(first, n):
            means[i] += z[t] * (totals[t - first + 1] - totals[max(t - last, 0)])
        means[i] /= n * (last - first + 1)
    return means


@kernel(error_model="numpy")
def against_ranks(z: Array, order: Array, shock: Array, size: Array) -> Array:
    """Ranks, shocks and their sizes (the rows) against Legendre polynomials of the last two ranks.

    `order` sorts `z`.
    """
    n, rank, start, totals = len(z), np.empty(len(z)), 0, np.zeros((3, 6))
    for end in range(1, n + 1):
        if end == n or z[order[end]] != z[order[start]]:
            for i in range(start, end):
                rank[order[i]] = (start + end) / n - 1
            start = end
    for t in range(2, n):
        a, b = rank[t - 1], rank[t - 2]
        past = a, 1.5 * a * a - 0.5, a * (2.5 * a * a - 1.5), b, 1.5 * b * b - 0.5, a * b
        for j in range(6):
            totals[0, j] += past[j] * 4 / n * rank[t]
            totals[1, j] += past[j] * 2 / n * shock[t]
            totals[2, j] += past[j] * 2 / n * size[t]
    return totals


@kernel(error_model="numpy")
def slice_means(x: Array, edges: Array) -> Array:
    """The mean of x between each pair of `edges`, which are shares of its length."""
    n, means = len(x), np.zeros(len(edges))
    for i in range(len(edges)):
        low, high = edges[i, 0] * n, edges[i, 1] * n
        for t in range(int(low), min(math.ceil(high), n)):
            means[i] += x[t] * (min(t + 1.0, high) - max(float(t), low))
        means[i] /= high - low
    return means
