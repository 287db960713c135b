import itertools

import numpy as np
import pytest

from abmest.observed.series_statistics import (
    BANDS,
    SLICES,
    describe_run,
    fisher,
    general_names,
    shape,
    standardise,
)


def slice_means(x, slices):
    edges = np.array(slices) * len(x)
    totals = np.interp(edges, np.arange(len(x) + 1), np.concatenate([[0], x.cumsum()]))
    return (totals[:, 1] - totals[:, 0]) / (edges[:, 1] - edges[:, 0])


def plain(x):
    """The released definitions, in NumPy."""
    n, z, change = len(x), standardise(x), x[1:] - x[:-1]
    mean_change = abs(change).sum() / max(n - 1, 1)
    values = [np.arcsinh(x.sum() / n), np.log(x.std() + 1e-6), np.log(mean_change + 1e-6)]
    if n < 8 or not z.any():
        return np.pad(values, (0, len(general_names(1)) - 3))

    # Means of slices stand in for quantiles, because they move smoothly even in counts.
    levels, index, counts = np.unique(z, return_inverse=True, return_counts=True)
    values += [*shape(z), *slice_means(np.repeat(levels, counts), list(SLICES.values()))]
    # Ties count from 5% up, so that data which were merely rounded do not seem to be counts.
    values += [max(share / n - 0.05, 0) for share in (np.sum(change == 0), counts[0] - 1)]

    # Burg's recursion gives partial autocorrelations, and the errors of ever longer forecasts.
    forward, backward, partial = z, z, []
    for _ in range(5):
        f, b = forward[1:], backward[:-1]
        partial.append(2 * (f @ b) / (f @ f + b @ b + 1e-12 * n))
        forward, backward = f - partial[-1] * b, b - partial[-1] * f
    shock = np.concatenate([np.zeros(5), standardise(forward)])
    size = np.concatenate([np.zeros(5), standardise(abs(shock[5:]))])
    values += [*fisher(np.array(partial)), *_autocorrelations(z)[2:]]
    values += [*shape(shock[5:]), *_autocorrelations(size)]

    # Dependence of any form on the last two values, through Legendre polynomials of their ranks.
    rank = ((2 * counts.cumsum() - counts) / n - 1)[index]
    square, last, before = 1.5 * rank**2 - 0.5, slice(1, -1), slice(0, -2)
    past = np.array([rank[last], square[last], rank[last] * (2.5 * rank[last] ** 2 - 1.5),
                     rank[before], square[before], rank[last] * rank[before]])  # fmt: skip
    products = np.array([2 * rank[2:], shock[2:], size[2:]]) @ past.T * 2 / n
    values += [*products[0], *products[1, 1:], *products[2, :2]]

    time, height = np.linspace(-1, 1, n), z - levels[0]
    centre = time @ height / height.sum()
    spread = (time - centre) ** 2 @ height / height.sum()
    values += [np.arcsinh((x[-1] - x[0]) / (n * mean_change)), centre, np.log(spread + 1 / n) / 2]
    periods = [(a / 100, b / 100) for a, b in itertools.pairwise((0, 3, 10, 25, 45, 70, 100))]
    values += [time @ size / n, *slice_means(z, periods)]
    return np.array(values)


def _autocorrelations(z):
    """The mean autocorrelation over each band of lags."""
    padded = np.concatenate([z, np.zeros(40)])
    totals = np.correlate(padded, z, "valid").cumsum() / len(z)
    return [(totals[b] - totals[a - 1]) / (b - a + 1) for a, b in BANDS]


@pytest.mark.parametrize("n", [3, 8, 9, 14, 41, 500])
def test_the_kernels_give_the_released_statistics(n):
    rng = np.random.default_rng(n)
    noise = rng.normal(size=n)
    for x in (noise, noise.cumsum(), rng.poisson(0.7, n) * 1.0, np.exp(3 * noise), np.ones(n)):
        assert describe_run(x[None]) == pytest.approx(plain(x), rel=1e-10, abs=1e-12)
