"""The default statistics of series, which say something about almost any series.

A checkpoint holds them by name, so a definition must not change: add another.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from abmest._checks import Array
from abmest._compile import kernel
from abmest.observed.base import DefaultStatistics
from abmest.observed.forecaster import FEWEST_STEPS, TIMED, Forecaster

ORDER = 5  # The shocks are the errors of an autoregression of this order.
BANDS = (
    (1, 1),
    (2, 3),
    (4, 7),
    (8, 15),
    (16, 40),
)  # Autocorrelations are averaged over these lags.
MAX_SERIES_IN_FULL, MAX_FORECAST_SERIES = 6, 3
SHORT = 10  # A series with fewer steps has too few for most statistics, so each step is one too.
FEWEST_SHAPED = 8  # A shorter series has no statistics of its shape.
BEND = 0.1  # Such a step is compared as it is below this share of the spread, and in logs above.
FEW_TIES = 0.05  # Ties count from this share up, so that rounded data do not seem to be counts.
TIES = ("share unchanged", "share at the minimum")
SLICES = {
    "lowest 1%": (0.0, 0.01),
    "5% quantile": (0.01, 0.09),
    "25% quantile": (0.2, 0.3),
    "median": (0.45, 0.55),
    "75% quantile": (0.7, 0.8),
    "95% quantile": (0.91, 0.99),
    "highest 1%": (0.99, 1.0),
}
_PERIODS = (0, 3, 10, 25, 45, 70, 100)  # They are in per cent of the run.
_BANDS = ("lag 1", *(f"lags {a}-{b}" for a, b in BANDS[1:]))
_SLICES, _STRETCHES = np.array([*SLICES.values()]), np.array([*itertools.pairwise(_PERIODS)]) / 100
_PAST = (
    *("last rank", "last rank squared", "last rank cubed"),
    *("rank before", "rank before squared", "last two ranks"),
)
_TIMING = (
    "drift",
    "centre in time",
    "spread in time",
    "trend in shock size",
    *(f"level in {a}-{b}% of the run" for a, b in itertools.pairwise(_PERIODS)),
)
_NAMES = (
    *("mean", "standard deviation", "mean absolute change"),
    *("mean absolute deviation", "skewness", "kurtosis", *SLICES),
    *TIES,
    "autocorrelation, lag 1",
    *(f"partial autocorrelation, lag {lag}" for lag in (2, 3, 4, 5)),
    *(f"autocorrelation, {band}" for band in _BANDS[2:]),
    *("mean absolute shock", "skewness of shocks", "kurtosis of shocks"),
    *(f"volatility clustering, {band}" for band in _BANDS),
    *(f"rank against {past}" for past in _PAST),
    *(f"shock against {past}" for past in _PAST[1:]),
    *(f"shock size against {past}" for past in _PAST[:2]),
    *_TIMING,
)
_PAIR = (
    "correlation of {0} and {1}",
    "correlation of the shocks to {0} and {1}",
    "correlation of the shock sizes of {0} and {1}",
    "shock to {0} against last {1}",
    "shock to {1} against last {0}",
    "shock to {0} against last shock to {1}",
    "shock to {1} against last shock to {0}",
    "shock size of {0} against last {1}",
    "shock size of {1} against last {0}",
)
_BRIEF = ("mean", "standard deviation", "autocorrelation, lag 1", "correlation with the average")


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


def series_statistics(runs: Array, times: Array) -> DefaultStatistics:
    """For observed `runs`, ``(R, T, D)``, whose steps were at these `times`."""
    n_steps, n_series = runs.shape[1:]
    centre, unit = scale_of(runs)
    labels = [f"series {i + 1}: " for i in range(n_series)] if n_series > 1 else [""]
    forecasters = _forecasters(np.ascontiguousarray(((runs[0] - centre) / unit).T))
    names = general_names(n_series)
    names += tuple(labels[i] + name for i, each in forecasters.items() for name in each.names)
    is_timed = np.array([name.endswith(_TIMING + TIMED) for name in names])

    def describe(run: Array, in_sample: bool = False) -> Array:
        with np.errstate(all="ignore"):
            x = np.ascontiguousarray(((run.reshape(len(run), -1) - centre) / unit).T)
            return np.concatenate(
                [describe_run(x), *(f(x, in_sample) for f in forecasters.values())]
            )

    def each_step(runs: Array) -> Array:
        values = np.arcsinh(np.atleast_3d(runs)[:, : n_steps * (n_steps < SHORT)] / (BEND * unit))
        return values.transpose(0, 2, 1).reshape(len(runs), -1)

    observed = np.array([describe(run, in_sample=i == 0) for i, run in enumerate(runs)])
    general, steps = observed.mean(axis=0), each_step(runs).mean(axis=0)

    def reduce(runs: Array) -> Array:
        values = np.array([describe(run) for run in runs])
        if runs.shape[1] == n_steps:
            return np.hstack([values, each_step(runs)])
        # In a run of another length, "the first 3% of the run" is another stretch of time.
        values[:, is_timed] = general[is_timed]
        return np.hstack([values, np.tile(steps, (len(runs), 1))])

    if len(runs) >= 8:
        variance = observed.var(axis=0, ddof=1)
    else:  # A statistic of a quarter of a run has about four times the variance.
        starts, length = np.linspace(0, 0.75 * n_steps, 13).astype(int), max(n_steps // 4, 1)
        variance = np.var([describe(runs[0, s : s + length]) for s in starts], axis=0) / 3
    errors = np.append(np.sqrt((variance + 0.25 / n_steps) / len(runs)), 0 * steps + 2 * BEND)
    if steps.size:
        names += tuple(f"{label}step {t + 1}" for label in labels for t in times)
    return DefaultStatistics(names, reduce, np.append(general, steps), errors)


def scale_of(runs: Array) -> tuple[Array, Array]:
    """The centre and the unit in which runs like these are described."""
    # Many series share their units, or the data's dispersion would be smaller by construction.
    axes = (0, 1) if runs.shape[2] <= MAX_SERIES_IN_FULL else None
    centre, spread = runs.mean(axis=axes), runs.std(axis=axes)
    return centre, np.where(
        spread > 1e-12 * abs(centre), spread, np.where(centre, abs(centre), 1.0)
    )


def in_own_units(statistics: dict[str, Array], centres: Array, units: Array) -> dict[str, Array]:
    """Undo the scales of some statistics. Series i was measured from centre i in unit i.

    The kurtosis is then the excess over a normal's, and the centre in time a share of the run.
    """
    labels = [x.removesuffix("skewness") for x in statistics if x.split(": ")[-1] == "skewness"]
    own: dict[str, Array] = {}
    for label, centre, unit in zip(labels, centres, units, strict=True):
        undo: dict[str, Callable[[Array], Array]] = {
            "mean": lambda x, a=centre, b=unit: a + b * np.sinh(x),  # type: ignore[misc]
            **dict.fromkeys(_NAMES[1:3], lambda x, b=unit: b * (np.exp(x) - 1e-6)),  # type: ignore[misc]
            "skewness": np.sinh,
            "kurtosis": lambda x: np.exp(x) - 3,
            **dict.fromkeys(["autocorrelation, lag 1", "partial autocorrelation, lag 2"], np.tanh),
            **dict.fromkeys(
                ["autocorrelation, lags 4-7", "volatility clustering, lag 1"], np.array
            ),
            "centre in time": lambda x: (x + 1) / 2,
        }
        own |= {
            label + x: f(statistics[label + x]) for x, f in undo.items() if label + x in statistics
        }
    pairs = [x for x in statistics if x.startswith("correlation of") and "the shock" not in x]
    return own | {name: np.tanh(statistics[name]) for name in pairs}


def general_names(n_series: int) -> tuple[str, ...]:
    """They are also the columns of a checkpoint of format 1, so add new ones elsewhere."""
    if n_series == 1:
        return _NAMES
    labels, names = [f"series {i + 1}" for i in range(n_series)], []
    if n_series > MAX_SERIES_IN_FULL:
        names = [f"{label}: {name}" for name in _BRIEF for label in labels]
        labels = ["the average", "the dispersion"]
    names += [f"{label}: {name}" for label in labels for name in _NAMES]
    names += [name.format(*pair) for pair in itertools.combinations(labels, 2) for name in _PAIR]
    return tuple(names)


def _forecasters(run: Array) -> dict[int, Forecaster]:
    """By series, for those that are long enough and vary. Many series would make too many."""
    if len(run) > MAX_FORECAST_SERIES or run.shape[1] < FEWEST_STEPS:
        return {}
    return {i: Forecaster(run, i) for i, x in enumerate(run) if x.std() > 1e-3}


def describe_run(run: Array) -> Array:
    """The statistics of one run of shape (D, T), given in units of the data's deviation."""
    run, values = np.clip(run, -1e100, 1e100), []
    if len(run) > MAX_SERIES_IN_FULL:
        z, average = np.array([standardise(x) for x in run]), run.mean(axis=0)
        values = [np.arcsinh(run.mean(axis=1)), np.log(run.std(axis=1) + 1e-6)]
        values += [(z[:, 1:] * z[:, :-1]).sum(axis=1), z @ standardise(average)]
        values[2:] = [total / run.shape[1] for total in values[2:]]
        run = np.array([average, run.std(axis=0)])
    series = [_describe_series(x) for x in run]
    values += [own for own, _ in series]
    for (_, (x, e, a)), (_, (y, f, b)) in itertools.combinations(series, 2):
        now = [x @ y, e @ f, a @ b]
        lagged = [p[1:] @ q[:-1] for p, q in [(e, y), (f, x), (e, f), (f, e), (a, y), (b, x)]]
        values.append(fisher(np.array(now + lagged) / len(x)))
    return np.concatenate(values)


def _describe_series(x: Array) -> tuple[Array, tuple[Array, ...]]:
    """The values of `_NAMES`, and the standardised levels, shocks and shock sizes."""
    n, z, change = len(x), standardise(x), x[1:] - x[:-1]
    mean_change = abs(change).sum() / max(n - 1, 1)
    values = [np.arcsinh(x.sum() / n), np.log(x.std() + 1e-6), np.log(mean_change + 1e-6)]
    if n < FEWEST_SHAPED or not z.any():
        return np.pad(values, (0, len(_NAMES) - 3)), (np.zeros(n),) * 3

    # Means of slices stand in for quantiles, because they move smoothly even in counts.
    order = np.argsort(z, kind="stable")
    lowest = z[order[0]]
    ties = np.count_nonzero(change == 0), np.count_nonzero(z == lowest) - 1
    values += [
        *shape(z),
        *slice_means(z[order], _SLICES),
        *(max(k / n - FEW_TIES, 0) for k in ties),
    ]

    (partial, errors), shock, size = shocks(z), np.zeros(n), np.zeros(n)
    shock[ORDER:] = standardise(errors)
    size[ORDER:] = standardise(abs(shock[ORDER:]))
    values += [*fisher(partial), *autocorrelations(z)[2:]]
    values += [*shape(shock[ORDER:]), *autocorrelations(size)]
    products = against_ranks(z, order, shock, size)
    values += [*products[0], *products[1, 1:], *products[2, :2]]

    time, height = np.arange(n) * (2 / (n - 1)) - 1, z - lowest
    total = height.sum()
    centre = time @ height / total
    spread = (time - centre) ** 2 @ height / total
    values += [np.arcsinh((x[-1] - x[0]) / (n * mean_change)), centre, np.log(spread + 1 / n) / 2]
    values += [time @ size / n, *slice_means(z, _STRETCHES)]
    return np.array(values), (z, shock, size)


def standardise(x: Array) -> Array:
    """To mean 0 and variance 1, and to all zeros if x is constant but for rounding."""
    mean = x.sum() / len(x)
    deviation = x - mean
    sd = np.sqrt(deviation @ deviation / len(x))
    return deviation / sd if sd > 1e-11 * max(abs(mean), 1) else np.zeros(len(x))


def shape(z: Array) -> list[float]:
    """Mean absolute deviation, skewness and kurtosis, on scales that tame their long tails."""
    squares, n = z * z, len(z)
    return [
        np.log(abs(z).sum() / n + 1e-6),
        np.arcsinh(squares @ z / n),
        np.log(squares @ squares / n + 1e-6),
    ]


def fisher(correlation: Array) -> Array:
    """Fisher's transform, under which a correlation near 1 is about as noisy as one near 0."""
    return np.arctanh(np.clip(correlation, -1, 1) * (1 - 1e-7))
