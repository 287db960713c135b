"""The region that the data allow, as draws, and the intervals that are read from it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from abmest._checks import Array
from abmest.kinds import Prior
from abmest.space import Space

FEWEST_DRAWS = 10  # A constraint must leave at least this many.


@dataclass(frozen=True, eq=False)
class Region:
    """An estimate and `draws` around it, both in the unit cube. Every interval comes from one.

    Attributes
    ----------
    method
        How the draws were found, as a sentence for the summary.
    removable
        For each coordinate, the share of its variance that comes from having finitely many runs.
    sensitivity
        ``(dim, K)``: the estimate's slope in each observed statistic.
    """

    space: Space
    point: Array
    draws: Array
    method: str = "Standard errors: the spread of fit.draws(), simulation noise included."
    removable: Array | None = None
    sensitivity: Array | None = None

    def within_constraint(self) -> Region:
        kept = self.draws[self.space.allows(self.draws)]
        return replace(self, draws=kept) if len(kept) >= FEWEST_DRAWS else self

    def moved_to(self, space: Space, point: Array) -> Region:
        """The same spread about another estimate, which has no region of its own."""
        draws = np.clip(self.draws - self.point + point, 0, 1)
        return replace(self, space=space, point=point, draws=draws).within_constraint()

    @functools.cached_property
    def values(self) -> Array:
        """The draws in the parameters' own units, a column a parameter."""
        return np.array(self.space.rows(self.draws), dtype=float)

    @property
    def estimate(self) -> Array:
        return np.array(self.space.rows(self.point)[0], dtype=float)

    def standard_errors(self) -> Array:
        """The draws' spread about the estimate, so one that lies off their middle is less sure."""
        return np.sqrt(((self.values - self.estimate) ** 2).mean(axis=0))

    def intervals(self, level: float) -> Array:
        """A row a parameter: the draws' quantiles, stretched to hold the estimate.

        A quantile never touches a bound, and yet the truth may lie on one. So an interval goes on
        to a bound if the draws are dense all the way there.
        """
        bounds = np.column_stack(central(self.values, level))
        kinds = [(block.kind, block.bounds) for block in self.space.blocks for _ in block.names]
        scaled, own = places(self.space, self.draws), places(self.space, self.point[None])[0]
        for end in (0, 1):
            is_there = _is_dense(abs(scaled - end), level) | (abs(own - end) < 1e-9)
            for i in np.flatnonzero(is_there):
                kind, limits = kinds[i]
                # A prior's far tail is no bound.
                if not isinstance(kind, Prior) or kind.encode(np.array(limits[end])) == end:
                    bounds[i, end] = limits[end]
        both = np.column_stack([bounds, self.estimate])
        return np.column_stack([both.min(axis=1), both.max(axis=1)])

    def narrowing(self) -> dict[str, float]:
        """By parameter, the share of its interval that unlimited runs would take away."""
        if self.removable is None:
            return {}
        shares = 1 - np.sqrt(1 - np.clip(self.removable, 0, 1))
        return {name: float(shares[b.axes].max()) for b in self.space.blocks for name in b.names}


def central(values: Array, level: float) -> tuple[Array, Array]:
    """The ends of each column's middle. A further draw is below the k-th of n in k of n + 1."""
    ranked = np.sort(values, axis=0, kind="stable")
    k = max(int((len(ranked) + 1) * (1 - level) / 2 + 1e-9), 1)
    return ranked[k - 1], ranked[-k]


def _is_dense(gaps: Array, level: float) -> Array:
    """Whether a tail lies as close to a bound as the draws just inside it lie to each other."""
    outer, twice, four = (central(gaps, max(1 - k * (1 - level), 0))[0] for k in (1, 2, 4))
    stride = np.maximum(twice - outer, (four - outer) / 3)  # The second is surer with few draws.
    return (outer < 2 * stride) & (gaps.min(axis=0) < outer / 2)


def places(space: Space, points: Array) -> Array:
    """Where each parameter lies in its range, from 0 to 1 on the scale that is searched."""
    points = space.snap(points)
    return np.hstack(
        [
            points[:, b.axes]
            if len(b.names) == 1
            else b.kind.decode(points[:, b.axes]) / b.bounds[1]
            for b in space.blocks
        ]
    )
