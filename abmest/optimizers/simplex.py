"""A simplex in the unit cube, and the step that Nelder-Mead and its hybrid both take."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from abmest._checks import Array, number
from abmest.optimizers.base import Ask, Task, Told

T = TypeVar("T")
Asking = Generator[Ask, Told, T]  # This is part of a search, which `yield from` turns into a T.
# It turns points into an Ask with the caller's replications and streams.
Request = Callable[[Array], Ask]


@dataclass(frozen=True, eq=False)
class Simplex:
    """dim + 1 points and their values, best first."""

    points: Array
    values: Array

    @staticmethod
    def sorted(points: Array, values: Array) -> Simplex:
        order = np.argsort(values, kind="stable")
        return Simplex(points[order], values[order])

    @property
    def width(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    def record(self, task: Task, move: str, **more: Any) -> None:
        vertices = [task.space.decode(point) for point in self.points]
        task.trace.append(
            {**more, "move": move, "value": float(self.values[0]), "simplex": vertices}
        )


def simplex_step(
    simplex: Simplex, ask: Request, threshold: float = 0.0, max_log_volume: float = math.inf
) -> Asking[tuple[Simplex, str]]:
    """One pass through Algorithm 5 of Gilli and Winker (2003): the new simplex and the move's name.

    Every comparison forgives a worsening of up to `threshold`.
    """
    points, limits = simplex.points, simplex.values + threshold
    centre = points[:-1].mean(axis=0)
    # Clipping at a bound must not flatten the simplex, which could then never leave that face.
    min_log_volume = log_volume(points) - math.log(20)

    def attempt(factor: float) -> Asking[tuple[Array, float]]:
        point = np.clip(centre + factor * (centre - points[-1]), 0, 1)
        if not min_log_volume <= log_volume(np.vstack([points[:-1], point])) <= max_log_volume:
            return point, math.inf
        return point, (yield ask(point)).values[0]

    move, (point, value) = "reflect", (yield from attempt(1.0))
    if value < limits[0]:
        further, further_value = yield from attempt(2.0)
        if further_value < value + threshold:
            move, point, value = "expand", further, further_value
    elif value >= limits[-2]:
        move, (point, value) = "contract", (yield from attempt(0.5 if value < limits[-1] else -0.5))
        if value >= limits[-1]:
            return (yield from around_best(simplex, (points[0] + points[1:]) / 2, ask)), "shrink"
    replaced = np.vstack([points[:-1], point]), np.append(simplex.values[:-1], value)
    return Simplex.sorted(*replaced), move


def evaluate(points: Array, ask: Request) -> Asking[Simplex]:
    return Simplex.sorted(points, (yield ask(points)).values)


def around_best(simplex: Simplex, others: Array, ask: Request) -> Asking[Simplex]:
    """Keep the best vertex, and put `others` in place of the rest."""
    values = np.append(simplex.values[0], (yield ask(others)).values)
    return Simplex.sorted(np.vstack([simplex.points[0], others]), values)


def first_simplex(task: Task, start: Array, size: float, ask: Request) -> Asking[Simplex]:
    """A simplex at `start`, or at random points until one has a vertex that does not fail."""
    while True:
        simplex = yield from evaluate(corner(start, size, task.rng), ask)
        if math.isfinite(simplex.values[0]):
            return simplex
        start = task.rng.random(task.dim)


def corner(point: Array, size: float, rng: np.random.Generator) -> Array:
    """`point`, and a step of `size` from it along each axis, up or down but inside the cube."""
    steps = rng.choice([-size, size], len(point))
    steps[abs(point + steps - 0.5) > 0.5] *= -1
    return np.vstack([point, point + np.diag(steps)])


def log_volume(points: Array) -> float:
    """The log of a simplex's volume, in units in which `corner` has size ** dim."""
    return float(np.linalg.slogdet(points[1:] - points[0])[1])


def starting_point(task: Task, start: Mapping[str, Any] | None) -> Array:
    """The point of the cube for an optimizer's `start`, which is the centre by default."""
    if start is None:
        if task.space.constraint is None:
            return np.full(task.dim, 0.5)
        # Take the one nearest the middle of what the constraint allows.
        points = task.space.random(task.rng, 50)
        return points[((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    if not isinstance(start, Mapping):
        raise ValueError(f"start must be a dict from parameter to value, not {start!r}")
    try:
        return task.space.encode(start)
    except ValueError as error:
        raise ValueError(f"start: {error}") from None


def check_size(name: str, size: float) -> None:
    if not 0 < number(name, size) <= 0.5:
        raise ValueError(f"{name} is a share of each range, above 0 and at most 0.5, not {size!r}")
