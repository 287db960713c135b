"""How the points of a table lie, when someone else chose them: repeated, crowded or on a grid."""

from __future__ import annotations

import numpy as np

from abmest._checks import Array
from abmest.likelihood.polynomial import Whitening

WINDOW = 2.0  # The points' density is looked at within this many deviations of the draws.
CROWDED = 3.0  # From this many times the density of an even design, it counts as a prior.
MOST_PRIOR = 0.7  # At most this share of the draws' precision is put down to the design.
EVEN_POINTS = 5000  # This many show what an even design would look like in the window.


class Layout:
    """What `points`, (n, dim) in the unit cube, leave unseen.

    Attributes
    ----------
    groups, n_points
        Each row's point, numbered from 0, and how many there are. Rows at one point are held out
        together, or a learner that only recognises the point would seem to know its parameters.
    levels
        The values that each coordinate takes.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self.groups = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        self.n_points = int(self.groups.max()) + 1
        self.levels = [np.unique(column) for column in points.T]

    def cells(self, points: Array) -> tuple[Array, Array]:
        """The corners of the box that reaches half-way to the next levels from each of `points`."""
        lower, upper = np.zeros_like(points), np.ones_like(points)
        for j, levels in enumerate(self.levels):
            if len(levels) > 1:
                padded = np.pad(levels, 1, "reflect", reflect_type="odd")
                edges = (padded[1:] + padded[:-1]) / 2
                cell = np.searchsorted(edges[1:-1], points[:, j])
                lower[:, j], upper[:, j] = edges[cell], edges[cell + 1]
        return lower.clip(0, 1), upper.clip(0, 1)

    def blurred(self, rng: np.random.Generator) -> Array:
        """Each point moved at random within its cell. Only on a grid is that far."""
        return rng.uniform(*self.cells(self.points))

    def spacing(self, point: Array) -> Array:
        """The distance between the levels around `point`, in each coordinate."""
        places = [np.searchsorted(x[1:-1], at) for x, at in zip(self.levels, point, strict=True)]
        return np.array([np.ptp(x[i : i + 2]) for x, i in zip(self.levels, places, strict=True)])

    def uncrowded(self, draws: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """`draws` without the precision that they owe to the design, and how far they spread.

        A regression of parameters on statistics takes the design for a prior. Where later runs were
        put near an earlier estimate, that counts the data twice. Seen through a normal window,
        such a design is narrower than an even one, and the difference in precision is the prior's.
        """
        window, dim = Whitening(draws), draws.shape[1]
        back = np.linalg.inv(window.axes)
        z = window(self.points)
        weights = np.exp(-(z**2).sum(axis=1) / (2 * WINDOW**2))
        even = WINDOW * rng.standard_normal((EVEN_POINTS, dim))
        even = even[(abs(window.centre + even @ back - 0.5) <= 0.5).all(axis=1)]
        volume = (2 * np.pi * WINDOW**2) ** (dim / 2) * abs(np.linalg.det(back))
        is_crowded = weights.mean() > CROWDED * volume * len(even) / EVEN_POINTS
        if not is_crowded or min(weights.sum(), len(even)) < dim + 2:
            return draws, 1.0
        spreads = np.cov(z.T, aweights=weights), np.cov(even.T)
        ours, theirs = (np.linalg.inv(each + 1e-9 * np.eye(dim)) for each in spreads)
        shares, directions = np.linalg.eigh(ours - theirs)
        stretch = 1 / np.sqrt(1 - shares.clip(0, MOST_PRIOR))
        wider = window(draws) @ (directions * stretch) @ directions.T @ back
        return np.clip(window.centre + wider, 0, 1), float(np.exp(np.log(stretch).mean()))
