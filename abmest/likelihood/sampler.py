"""The one sampler: sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra, 2006).

Particles begin as draws from a broad density, and are reweighted, resampled and moved as the target
is turned on. So they reach every part of a long valley, and each mode gets its own share of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from abmest._checks import Array
from abmest.likelihood.mixture import Mixture
from abmest.space import Space

LogDensity = Callable[[Array], Array]

PARTICLES = (300, 1000)  # The fewest and the most. Further draws are the particles at later times.
EFFECTIVE = 0.5  # Each rise in the inverse temperature keeps this share of the effective sample.
OCTAVES = (-4.0, 0.5)  # Steps vary by these powers of two about the best for a normal target.
MAX_COMPONENTS = 8  # The size of the mixture that proposes independent moves.
PATIENCE = 100  # The most stages, and the most batches in search of points with a density.


def sample(
    target: LogDensity, space: Space, starts: Array, n: int, rng: np.random.Generator
) -> Array:
    """At least `n` draws from `target`, cut to the space. It lies among `starts`.

    The target is asked only about points that keep the constraint, with their whole numbers
    rounded. It must be finite at one of `starts` at least.
    """

    def log_density(points: Array) -> Array:
        logs = np.full(len(points), -np.inf)
        is_allowed = np.asarray((abs(points - 0.5) <= 0.5).all(axis=1))
        is_allowed[is_allowed] = space.allows(points[is_allowed])
        if is_allowed.any():
            logs[is_allowed] = target(space.snap(points[is_allowed]))
        return np.where(np.isnan(logs), -np.inf, logs)

    n_particles = int(np.clip(max(n, 30 * space.dim), *PARTICLES))
    particles = _Particles(log_density, starts, n_particles, rng)
    for _ in range(PATIENCE):
        particles.cool()
        particles.move(2)
        if particles.inverse_temperature > 1 - 1e-12:
            break
    sweeps = math.ceil(n / len(particles.x))
    return space.snap(rng.permutation(np.vstack([particles.move(4) for _ in range(sweeps)])))


class _Particles:
    """Points `x` from the base density times (target / base) to the `inverse_temperature`."""

    def __init__(self, target: LogDensity, starts: Array, n: int, rng: np.random.Generator) -> None:
        self._target, self._rng, self.inverse_temperature = target, rng, 0.0
        self._base, found = _proposal(starts, rng), np.empty((0, starts.shape[1]))
        for _ in range(PATIENCE):
            batch = self._base.draw(rng, n)
            found = np.vstack([found, batch[np.isfinite(target(batch))]])
            if len(found) >= n:
                break
        else:
            found = np.vstack([found, starts[np.isfinite(target(starts))]])
        self.x = np.resize(found, (n, starts.shape[1]))
        self._logs = self._evaluate(self.x)

    def cool(self) -> None:
        """Raise the inverse temperature as far as `EFFECTIVE` allows, and resample."""
        n, rise = len(self.x), 1 - self.inverse_temperature
        log_ratios = self._logs[:, 0] - self._logs[:, 1]
        while True:
            weights = np.exp(rise * (log_ratios - log_ratios.max()))
            weights /= weights.sum()
            if 1 / (weights**2).sum() >= EFFECTIVE * n or rise < 1e-300:
                break
            rise /= 1.5
        picks = np.searchsorted(weights.cumsum(), (self._rng.random() + np.arange(n)) / n)
        self.x, self._logs = self.x[picks.clip(max=n - 1)], self._logs[picks.clip(max=n - 1)]
        self.inverse_temperature += rise

    def move(self, jumps: int) -> Array:
        """Metropolis moves of two kinds.

        Jumps to independent draws from a mixture cross between modes. Steps along the differences
        of other particles (ter Braak, 2006) need no tuning, and the short ones get round bends.
        """
        rng, (n, dim) = self._rng, self.x.shape
        proposal = _proposal(self.x, rng)
        for _ in range(jumps):
            new = proposal.draw(rng, n)
            self._accept(new, proposal.log_density(self.x) - proposal.log_density(new))
        for _ in range(2 + dim // 2):
            size = 2.4 / np.sqrt(2 * dim) * 2 ** rng.uniform(*OCTAVES, (n, 1))
            self._accept(self.x + size * (self.x[rng.permutation(n)] - self.x[rng.permutation(n)]))
        return self.x.copy()

    def _accept(self, new: Array, hastings: Array | float = 0.0) -> None:
        logs, beta = self._evaluate(new), self.inverse_temperature
        gain = beta * (logs[:, 0] - self._logs[:, 0]) + (1 - beta) * (logs[:, 1] - self._logs[:, 1])
        moves = gain + hastings > -self._rng.exponential(size=len(new))
        self.x[moves], self._logs[moves] = new[moves], logs[moves]

    def _evaluate(self, points: Array) -> Array:
        is_cold = self.inverse_temperature > 1 - 1e-12
        base = np.zeros(len(points)) if is_cold else self._base.log_density(points)
        return np.column_stack([self._target(points), base])


def _proposal(points: Array, rng: np.random.Generator) -> Mixture:
    points = points[:: 1 + (len(points) - 1) // PARTICLES[1]]
    components = int(np.clip(len(points) // (12 * points.shape[1]), 1, MAX_COMPONENTS))
    return Mixture.fit(points, components, rng, steps=8).widened()
