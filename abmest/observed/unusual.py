"""Statistics of series that the default ones leave out, so that they can check a fit."""

from __future__ import annotations

import numpy as np

from abmest._checks import Array
from abmest.statistics import Statistic, arch_effect, skewness


def _longest_streak(rows: Array) -> Array:
    above = rows > np.median(rows, axis=1, keepdims=True)
    ends = [np.flatnonzero(np.diff(row, prepend=~row[0], append=~row[-1])) for row in above]
    return np.log([np.diff(end).max() for end in ends])


def _scaled(values: Array, rows: Array) -> Array:
    return values / np.maximum(rows.std(axis=1), 1e-300)


UNUSUAL = [
    Statistic("log of the longest streak on one side of the median", _longest_streak),
    Statistic(
        "share of turning points", lambda x: (np.diff(np.sign(np.diff(x))) != 0).mean(axis=1)
    ),
    Statistic("share of rises", lambda x: (np.diff(x) > 0).mean(axis=1)),
    Statistic("skewness of changes", lambda x: skewness.of_rows(np.diff(x))),
    Statistic("largest jump", lambda x: _scaled(abs(np.diff(x)).max(axis=1), x)),
    Statistic("ARCH effect", arch_effect.of_rows),
]
