"""What the forecaster may know before each step: a row a step, and a column a regressor.

Values are in units of the data's spread. A checkpoint holds statistics under these names, so a
regressor's definition must not change: add another.
"""

from __future__ import annotations

import math

import numpy as np

from abmest._checks import Array
from abmest._compile import kernel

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
