"""Statistics of a run. Any function from a run to a number, or to a vector of them, is one.

The built-in ones also take many runs at once, which is much faster. Given a run with several
columns, they give a value for each column. Those that divide by the variance are 0 on a constant.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abmest._checks import Array, whole
from abmest._compile import kernel
from abmest.labels import Names, named
from abmest.simulation import name_of

__all__ = [
    "Statistic",
    "arch_effect",
    "autocorrelation",
    "kurtosis",
    "mean",
    "raw_moments",
    "skewness",
    "std",
    "variance",
]

Function = Callable[[Array], Any]
Statistics = Function | Sequence[Function] | Mapping[str, Function]


@dataclass(frozen=True)
class Statistic:
    """A statistic of one series that is computed for many series at once.

    `of_rows` takes an array with a series in each row, and returns a value, or a row of values,
    for each. A row's result must not depend on the other rows. `labels` names the values of a
    vector.

    >>> top = Statistic("top", lambda rows: rows.max(axis=1))
    >>> top([1.0, 3.0, 2.0])
    3.0
    """

    name: str
    of_rows: Callable[[Array], Array] = field(repr=False)
    labels: tuple[str, ...] = field(default=(), repr=False)

    def __call__(self, run: Any) -> Any:
        values = self.of_runs(np.asarray(run, dtype=float)[None])[0]
        return float(values[0]) if values.size == 1 else values

    def of_runs(self, runs: Array) -> Array:
        """From ``(R, T[, D])`` runs to ``(R, K)`` values, one column's after another's."""
        rows = runs if runs.ndim == 2 else np.moveaxis(runs, 1, -1).reshape(-1, runs.shape[1])
        return self.of_rows(np.ascontiguousarray(rows, dtype=float)).reshape(len(runs), -1)


class StatisticSet:
    """A function, a list of functions or a dict of named ones, as one map from runs to vectors."""

    def __init__(self, statistics: Statistics, columns: Names = None) -> None:
        self.columns = columns  # A function may take a run's columns by these names.
        if isinstance(statistics, Mapping):
            self.items = [(str(name), function) for name, function in statistics.items()]
        else:
            listed: Any = statistics if isinstance(statistics, list | tuple) else [statistics]
            self.items = [(f.name if isinstance(f, Statistic) else name_of(f), f) for f in listed]
        if not self.items or not all(callable(function) for _, function in self.items):
            raise ValueError(
                f"statistics must be a function of a run, or a list or dict of them, "
                f"not {statistics!r}"
            )

    def __call__(self, runs: Array) -> Array:
        """From ``(R, T[, D])`` runs to ``(R, K)`` statistics."""
        columns = self.columns or getattr(runs, "names", None)
        parts = [_apply(function, np.asarray(runs), columns) for _, function in self.items]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def names(self, run: Array, for_display: bool = False) -> tuple[str, ...]:
        """A distinct name for each of the K values, whose number is learnt from an example run."""
        names: list[str] = []
        for name, function in self.items:
            size = _apply(function, np.array([run]), self.columns).shape[1]
            labels = getattr(function, "labels", ()) or (name,)
            if size == len(labels):
                names += labels
            else:
                is_by_column = for_display and self.columns and isinstance(function, Statistic)
                marks: Any = self.columns if is_by_column else range(size // len(labels))
                names += [f"{x}[{mark}]" for mark in marks for x in labels]
        return tuple(n if names.count(n) == 1 else f"{n} {i + 1}" for i, n in enumerate(names))


def _apply(function: Any, runs: Array, columns: Names) -> Array:
    if runs.dtype == object:  # A run of joint data is a dict.
        if isinstance(function, Statistic):
            raise TypeError(
                f"{function.name} takes a series, and a run of joint data is a dict; name the "
                f'part, as in lambda run: {function.name}(run["prices"])'
            )
        return np.array([np.ravel(function(copy.deepcopy(run))) for run in runs], dtype=float)
    if hasattr(function, "of_runs"):
        return function.of_runs(runs)
    # Each function gets a copy, in case it sorts or centres the run in place.
    copies = (named(run, columns) for run in np.array(runs, dtype=float))
    return np.array([np.ravel(function(run)) for run in copies], dtype=float)


def _statistic(of_rows: Callable[[Array], Array]) -> Statistic:
    statistic = Statistic(of_rows.__name__, of_rows)
    object.__setattr__(statistic, "__doc__", of_rows.__doc__)
    return statistic


@_statistic
def mean(rows: Array) -> Array:
    """The mean."""
    return rows.mean(axis=1)


@_statistic
def variance(rows: Array) -> Array:
    """The unbiased variance, which divides by T - 1."""
    return rows.var(axis=1, ddof=1)


@_statistic
def std(rows: Array) -> Array:
    """The square root of `variance`."""
    return rows.std(axis=1, ddof=1)


@_statistic
def skewness(rows: Array) -> Array:
    """m₃ / m₂^1.5, where the m are central moments."""
    return _shape(rows)[:, 0]


@_statistic
def kurtosis(rows: Array) -> Array:
    """Excess kurtosis, m₄ / m₂² - 3, which is 0 for a normal distribution."""
    return _shape(rows)[:, 1]


@_statistic
def arch_effect(rows: Array) -> Array:
    """The least-squares slope of e²(t) on e²(t - 1), where e is the residual of an AR(1)."""
    return _arch(rows)


def autocorrelation(lag: int = 1, *, absolute: bool = False) -> Statistic:
    """The autocorrelation at `lag`, of the series or of its absolute values.

    >>> autocorrelation(1)([1, -1, 1, -1])
    -0.75
    """
    lag = whole("lag", lag)

    def of_rows(rows: Array) -> Array:
        if rows.shape[1] <= lag:
            raise ValueError(f"lag {lag} needs more than {lag} observations, not {rows.shape[1]}")
        return _autocorrelation(np.abs(rows) if absolute else rows, lag)

    return Statistic(f"{'absolute_' * absolute}autocorrelation_{lag}", of_rows)


def raw_moments(n: int = 10) -> Statistic:
    """The means of y, y², ... up to the n-th power (Grazzini, 2011, equation 4).

    >>> raw_moments(3)([1, 3])
    array([ 2.,  5., 14.])
    """
    n = whole("n", n)
    labels = tuple(f"moment_{m}" for m in range(1, n + 1))
    return Statistic("raw_moments", lambda rows: _raw_moments(rows, n), labels)


# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_kernel = kernel(error_model="numpy", fastmath={"reassoc", "contract"})


@_kernel
def _mean(x: Array) -> float:
    total = 0.0
    for t in range(len(x)):
        total += x[t]
    return total / len(x)


@_kernel
def _is_constant(spread: float, centre: float) -> bool:
    """Whether a variance is no more than the rounding error of the mean."""
    return spread <= (1e-13 * centre) ** 2


@_kernel
def _shape(rows: Array) -> Array:
    out = np.zeros((len(rows), 2))
    for r in range(len(rows)):
        x = rows[r]
        centre, m2, m3, m4 = _mean(x), 0.0, 0.0, 0.0
        for t in range(len(x)):
            d = x[t] - centre
            m2 += d * d
            m3 += d * d * d
            m4 += d * d * d * d
        if not _is_constant(m2 / len(x), centre):
            out[r, 0] = math.sqrt(len(x) / m2) * m3 / m2
            out[r, 1] = len(x) * (m4 / m2) / m2 - 3
    return out


@_kernel
def _regress_on_lag(x: Array) -> tuple[float, float]:
    """Intercept and slope of x(t) on x(t - 1)."""
    before, after = x[:-1], x[1:]
    a, b, sxx, sxy = _mean(before), _mean(after), 0.0, 0.0
    for t in range(len(before)):
        sxx += (before[t] - a) ** 2
        sxy += (before[t] - a) * (after[t] - b)
    slope = 0.0 if _is_constant(sxx / len(before), a) else sxy / sxx
    return b - slope * a, slope


@_kernel
def _arch(rows: Array) -> Array:
    out, squares = np.empty(len(rows)), np.empty(rows.shape[1] - 1)
    for r in range(len(rows)):
        x = rows[r]
        intercept, slope = _regress_on_lag(x)
        for t in range(len(squares)):
            squares[t] = (x[t + 1] - intercept - slope * x[t]) ** 2
        out[r] = _regress_on_lag(squares)[1]
    return out


@_kernel
def _autocorrelation(rows: Array, lag: int) -> Array:
    out = np.zeros(len(rows))
    for r in range(len(rows)):
        x, later = rows[r], rows[r, lag:]
        centre, spread, product = _mean(x), 0.0, 0.0
        for t in range(len(x)):
            spread += (x[t] - centre) ** 2
        for t in range(len(later)):
            product += (x[t] - centre) * (later[t] - centre)
        if not _is_constant(spread / len(x), centre):
            out[r] = product / spread
    return out


@_kernel
def _raw_moments(rows: Array, n: int) -> Array:
    out, power = np.empty((len(rows), n)), np.empty(rows.shape[1])
    for r in range(len(rows)):
        x = rows[r]
        power[:] = 1.0
        for m in range(n):
            total = 0.0
            for t in range(len(x)):
                power[t] *= x[t]
                total += power[t]
            out[r, m] = total / len(x)
    return out
