"""What each piece of the data adds to some statistics, which shows how much those could vary.

These are the jackknife's pseudo-values, each times its piece's share of the data. So the variance
of their total is the statistics' own, and no model enters it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abmest._checks import Array

PIECES = (8, 32)  # The data are cut into at least and at most this many.
LEAST = 5  # A piece of a series has at least this many steps.


class Pieces(NamedTuple):
    """`values` has a row a piece. Those `in_time` are in order, and may depend on each other.

    One `part` of the data may be cut in several ways, as a panel is by units and by steps.
    """

    values: Array
    in_time: bool
    part: Any = None


def by_windows(
    reduce: Callable[[Array], Array], run: Array, in_time: bool = True, stride: int | None = None
) -> list[Pieces]:
    """From stretches that begin or end with the `run`, and have at least half of its rows.

    To cut out a block would join steps that never met, and a block alone is too short to show what
    is slow. So a piece's effect is the change when a long stretch grows to take it in. With a
    `stride`, a piece is any multiple of that many rows, counted from the last.
    """
    n = len(run)
    if (half := min(n // (stride or LEAST), PIECES[1]) // 2) < PIECES[0] // 2:
        return []
    cuts = n - np.linspace(n // (stride or 1), 0, 2 * half + 1).astype(int) * (stride or 1)
    cuts[0] = 0
    stretches = [run[a:] for a in cuts[: half + 1]] + [run[:b] for b in cuts[half:]]
    values = np.vstack([reduce(x[None]) for x in stretches])
    totals = (values - values[0]) * np.array([len(x) / n for x in stretches])[:, None]
    early, late = np.diff(totals.reshape(2, half + 1, -1), axis=1)
    return [Pieces(np.vstack([-early, late]), in_time)]


def by_groups(without: Callable[[Array], Array], groups: Array) -> list[Pieces]:
    """`without` gives the statistics if some units are left out, and `groups` numbers theirs."""
    if (n := len(numbers := np.unique(groups))) < PIECES[0]:
        return []
    return [Pieces(np.vstack([without(groups == k) for k in numbers]) * (1 - n) / n, False)]
