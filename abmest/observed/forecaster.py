"""Default statistics from a flexible model that forecasts each step of the data from its past.

The forecaster has a mean and a variance, each a regression on a few terms, such as the last value.
It is fitted to the data once. A run's statistics then say whether its errors on that run could have
been foreseen from any of the regressors. They are its scores (Gallant and Tauchen, 1996),
so they hold about as much as the likelihood does if the forecaster is good, and they are valid
statistics however poor it is.

A checkpoint holds them by name, so a regressor's definition must not change: add another.
"""

from __future__ import annotations

import math

import numpy as np

from abmest._checks import Array
from abmest._compile import kernel

FEWEST_STEPS = 30
NEEDED = 9.0  # A regressor joins the forecaster at this squared t.
STRIKING = 25.0  # One out of many lags or frequencies needs this much.
LONGEST_LAG = 60
TIMED = ("time", "total so far", "sine")  # The names that end so depend on a run's length.
WILDEST = 20.0  # Beyond this many of the data's deviations, values count as their logs do.
DEGREES = (4, 10, 50)  # The errors are Student's t, with one of these degrees of freedom.
_LONG = ("a long lag", "a long lag squared", "the sign of a long lag")
_OTHER = ("last series {}", "lag 1 and last series {}")
_WAVES = ("a cycle's sine", "a cycle's cosine")
PERCENTILES = (10, 30, 50, 70, 90)  # A forecast may bend at these.
MEMORIES = (2.0, 5.0, 15.0, 50.0)  # The recent averages span this many steps.

MEAN_REGRESSORS = (
    *("nothing", "lag 1", "lag 2", "lag 3"),
    *(f"lag 1 past its {p}th percentile" for p in PERCENTILES),
    *(f"lag 1 above its {p}th percentile" for p in PERCENTILES[1:4]),
    *("lag 2 squared", "lag 2 cubed", "lags 1 and 2", "lags 1 and 3", "lags 2 and 3"),
    "the last three values",
    *(
        f"{name} of {memory:g} steps"
        for memory in MEMORIES[:3]
        for name in ("the average", "the sign of the average", "lag 1 and the average")
    ),
    *("time", "the total so far", "lag 1 and the total so far"),
)
SIZE_REGRESSORS = (
    *("nothing", "the forecast", "the forecast squared", "the forecast cubed"),
    *("the log of the forecast", "the last error", "the errors of 5 steps"),
    *(f"the squared errors of {memory:g} steps" for memory in MEMORIES),
    *(
        f"{name} of {memory:g} steps"
        for memory in MEMORIES[1:3]
        for name in ("extremes in the squared errors", "the absolute errors")
    ),
)
_N_MEAN, _N_SIZE = len(MEAN_REGRESSORS), len(SIZE_REGRESSORS)


class Forecaster:
    """For series `own` of some `data`, ``(D, T)``, in units in which their spread is about 1."""

    def __init__(self, data: Array, own: int) -> None:
        self._own, data = own, _arcsinh(data)
        y, n = data[own], data.shape[1]
        self._knots, self._start, self._floor = np.percentile(y, PERCENTILES), y[0], y.min()
        self._frequency, self._lag = 0.0, 0
        regressors = self._regressors(data)
        self._find_cycles(y, y - regressors @ _stepwise(regressors, y, np.ones(n)))
        regressors, weights = self._regressors(data), np.ones(n)
        for _ in range(3):
            self._mean = _stepwise(regressors, y, weights)
            weights = self._fit_size(regressors @ self._mean, y - regressors @ self._mean)

        # Each coefficient makes the squared errors smaller by one in n on the data that it was
        # fitted to, and larger by as much on any other run (Akaike's final prediction error).
        k = np.count_nonzero(self._mean) + np.count_nonzero(self._variance[1:])
        self._optimism = np.sqrt(1 + 2 * k / n)

        waves, long = _WAVES if self._frequency else (), _LONG if self._lag else ()
        others = [name.format(i + 1) for i in range(len(data)) if i != own for name in _OTHER]
        means = (*MEAN_REGRESSORS, *long, *others, *waves)
        self.names = (
            *(f"forecast error against {name}" for name in means),
            *(f"forecast error size against {name}" for name in (*SIZE_REGRESSORS, *waves)),
            *(f"moment {k} of forecast errors" for k in (3, 4, 5, 6)),
            *(f"moment {k} of forecast errors against the forecast" for k in (3, 4)),
        )

    def __call__(self, run: Array, in_sample: bool = False) -> Array:
        """The statistics of a run, ``(D, T)``, which is `in_sample` if it is the data."""
        regressors = self._regressors(run := _arcsinh(run))
        forecast = regressors @ self._mean
        errors = (run[self._own] - forecast) / self._size
        others = self._with_waves(size_regressors(forecast, errors, self._floor))
        scale = np.exp((others @ self._variance).clip(*self._limits) / -2)
        z = errors * scale * (self._optimism if in_sample else 1)
        pull = z * (self._degrees + 1) / (self._degrees + z * z)
        parts = [(pull * scale) @ regressors, (pull * z - 1) @ others, shapes(z, forecast)]
        return np.arcsinh(np.concatenate(parts) / len(z))

    def _regressors(self, run: Array) -> Array:
        y, more = run[self._own], []
        regressors = mean_regressors(y, self._knots, self._start, self._floor)
        if self._lag:
            far = np.concatenate([np.full(self._lag, self._start), y])[: len(y)]
            more += [far, np.tanh(far / 2) ** 2, np.tanh(2 * far)]
        for other in (x for i, x in enumerate(run) if i != self._own):
            last = np.concatenate([other[:1], other[:-1]])
            more += [last, np.tanh(regressors[:, 1] / 2) * np.tanh(last / 2)]
        return self._with_waves(np.column_stack([regressors, *more]) if more else regressors)

    def _with_waves(self, regressors: Array) -> Array:
        if not self._frequency:
            return regressors
        angle = self._frequency * np.arange(len(regressors))
        return np.column_stack([regressors, np.sin(angle), np.cos(angle)])

    def _fit_size(self, forecast: Array, errors: Array) -> Array:
        """Regress the log variance, by Fisher's scoring. Returns each step's weight in the mean."""
        self._size = np.sqrt(np.mean(errors**2)) + 1e-4
        errors, log = errors / self._size, np.zeros(len(errors))
        regressors = self._with_waves(size_regressors(forecast, errors, self._floor))
        for _ in range(6):
            ratio = errors**2 * np.exp(-log)
            working = log + 1.2 * (11 * ratio / (10 + ratio) - 1)  # This is a t(10)'s score.
            self._variance = _stepwise(regressors, working, np.ones(len(log)))
            log = np.clip(regressors @ self._variance, -8, 8)
        self._limits, z = (log.min() - 0.5, log.max() + 0.5), errors * np.exp(-log / 2)
        tails = np.sqrt(np.mean(z * z)) / (abs(z).mean() + 1e-12)  # 1.25 if normal, 1.41 for t(4)
        self._degrees = DEGREES[int(tails < 1.36) + int(tails < 1.285)]
        return np.exp(-log) / (self._degrees + z * z)

    def _find_cycles(self, y: Array, errors: Array) -> None:
        """Add a frequency and a long lag, if the errors show them beyond any doubt."""
        n, bounded = len(y), np.tanh(errors / (2 * errors.std() + 1e-12))
        bounded = (bounded - bounded.mean()) / (bounded.std() + 1e-12)
        power = 2 * abs(np.fft.rfft(bounded, 16 * n)) ** 2 / n
        if power.max() > STRIKING + 2 * np.log(n) - 10:
            self._frequency = 2 * np.pi * power.argmax() / (16 * n)
            return
        lags = range(4, min(LONGEST_LAG, n // 4))
        links = [(bounded[lag:] @ y[:-lag]) ** 2 / (n * y.var() + 1e-12) for lag in lags]
        self._lag = lags[int(np.argmax(links))] if max(links) > STRIKING else 0


def _arcsinh(run: Array) -> Array:
    return WILDEST * np.arcsinh(run.clip(-1e100, 1e100) / WILDEST)


def _stepwise(regressors: Array, y: Array, weights: Array) -> Array:
    """Least squares on the first regressor and those that are `NEEDED`. The rest have a zero."""
    root = np.sqrt(weights / weights.mean())
    x, target = regressors.T * root, y * root
    gram, moments, chosen = x @ x.T, x @ target, [0]
    while True:
        solved = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
        unexplained = np.diag(gram) - (gram[chosen] * solved).sum(axis=0)
        own = np.linalg.solve(gram[np.ix_(chosen, chosen)], moments[chosen])
        left = max(target @ target - own @ moments[chosen], 1e-9 * len(y))
        is_new = unexplained > 1e-3 * np.diag(gram) + 1e-9
        gains = (moments - moments[chosen] @ solved) ** 2 / np.where(is_new, unexplained, np.inf)
        if gains.max() * len(y) < NEEDED * left or len(chosen) > len(y) / 10:
            coefficients = np.zeros(len(x))
            coefficients[chosen] = own
            return coefficients
        chosen.append(int(np.argmax(gains > (1 - 1e-6) * gains.max())))  # The first wins a tie.


@kernel(error_model="numpy")
def _squash(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@kernel(error_model="numpy")
def mean_regressors(y: Array, knots: Array, start: float, floor: float) -> Array:
    """`MEAN_REGRESSORS`. The series stood at `start` before it began; `floor` counts as zero."""
    n = len(y)
    regressors, averages = np.empty((n, _N_MEAN)), np.full(3, start)
    one = two = three = start
    total, a = 0.0, _squash(start / 2)
    b = c = a
    for t in range(n):
        row = regressors[t]
        row[0], row[1], row[2], row[3] = 1.0, one, two, three
        for i in range(5):
            row[4 + i] = max(one - knots[i], 0.0)
        row[12], row[13], row[14] = b * b, b * b * b, a * b
        row[15], row[16], row[17] = a * c, b * c, a * b * c
        for i in range(3):
            row[9 + i] = _squash(4 * (one - knots[i + 1]))
            averages[i] += (one - averages[i]) / MEMORIES[i]
            side = _squash(2 * averages[i])
            row[18 + 3 * i], row[19 + 3 * i], row[20 + 3 * i] = averages[i], side, a * side
        total += (one - floor) / n
        row[27], row[28], row[29] = 2 * t / n - 1, total, one * total
        one, two, three = y[t], one, two
        a, b, c = _squash(one / 2), a, b
    return regressors


@kernel(error_model="numpy")
def size_regressors(forecast: Array, errors: Array, floor: float) -> Array:
    """`SIZE_REGRESSORS`, from forecasts and their errors, which are about 1 in size."""
    regressors, squares, sizes = np.empty((len(errors), _N_SIZE)), np.ones(4), np.full(2, 0.8)
    last = drift = 0.0
    for t in range(len(errors)):
        row, level = regressors[t], _squash(forecast[t] / 2)
        drift += (last - drift) / 5
        row[0], row[1], row[2], row[3] = 1.0, level, level * level, level * level * level
        row[4] = math.log(max(forecast[t] - floor, 0.0) + 0.02)
        row[5], row[6] = _squash(last), _squash(drift)
        for i in range(4):
            squares[i] += (last * last - squares[i]) / MEMORIES[i]
            row[7 + i] = math.log(squares[i] + 0.3)
        for i in range(2):
            sizes[i] += (abs(last) - sizes[i]) / MEMORIES[i + 1]
            row[11 + 2 * i], row[12 + 2 * i] = row[8 + i] ** 2, math.log(sizes[i] + 0.02)
        last = errors[t]
    return regressors


@kernel(error_model="numpy")
def shapes(z: Array, forecast: Array) -> Array:
    """Bounded moments 3 to 6 of standardised errors, and 3 and 4 times the forecast."""
    totals = np.zeros(6)
    for t in range(len(z)):
        u, level = _squash(z[t] / 2), _squash(forecast[t])
        square = u * u
        totals[0] += u * square
        totals[1] += square * square
        totals[2] += u * square * square
        totals[3] += square * square * square
        # About what the first moment explains is taken out.
        totals[4] += u * (square - 0.35) * level
        totals[5] += square * (square - 0.6) * level  # So is what the second explains.
    return totals
