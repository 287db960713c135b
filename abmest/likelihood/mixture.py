"""Mixtures of normals, and the likelihood that one gives when its first coordinates are known.

A posterior fits some hundreds of them, most to a few hundred points. So each step of EM is two
matrix products, and small components lean on the others, neither of which scikit-learn's offers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abmest._checks import Array
from abmest.likelihood.polynomial import Polynomial, Whitening

LOG_ROOT_TAU = np.log(2 * np.pi) / 2
STEPS = 25  # The iterations of EM.
SHRINKAGE = 0.2  # A component gets this many points' worth of the average covariance a coordinate.
FLOOR = 1e-6  # A component's least variance, as a share of the whole's.
WIDER, BROAD = 1.15, 0.1  # A proposal's extra spread, and the share of its one broad component.


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component c has the share `shares[c]`, and the covariance LL' for the triangle `roots[c]`."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def fit(
        cls, points: Array, components: int, rng: np.random.Generator, steps: int = STEPS
    ) -> Mixture:
        """By EM, from the cells around some of the points."""
        (n, dim), whole = points.shape, Whitening(points)
        x = np.column_stack([np.ones(n), whole(points)])
        rows, columns = np.triu_indices(dim + 1)
        products, twice = x[:, rows] * x[:, columns], np.where(rows == columns, 1, 2)
        centres, moments = (
            x[rng.permutation(n)[:components]],
            np.empty((min(components, n), dim + 1, dim + 1)),
        )
        logs = centres @ x.T - (centres**2).sum(axis=1, keepdims=True) / 2
        for _ in range(steps if components > 1 else 1):
            responsibilities = np.exp((logs - logs.max(axis=0)).clip(-50))
            moments[:, rows, columns] = moments[:, columns, rows] = (
                responsibilities / responsibilities.sum(0) @ products
            )
            sizes = moments[:, :1, :1] + 1e-9
            means = moments[:, 1:, :1] / sizes
            scatter = moments[:, 1:, 1:] - sizes * means * means.transpose(0, 2, 1)
            covariances = (scatter + SHRINKAGE * dim * scatter.sum(axis=0) / n) / (
                sizes + SHRINKAGE * dim
            )
            roots = np.linalg.cholesky(covariances + FLOOR * np.eye(dim))
            inverse = np.linalg.inv(roots)
            affine = np.concatenate([-inverse @ means, inverse], axis=2)
            squares = (affine.transpose(0, 2, 1) @ affine)[:, rows, columns] * twice
            logs = np.log(sizes[:, 0]) - _log_volumes(roots)[:, None] - squares @ products.T / 2
        back = np.linalg.inv(whole.axes)
        roots = _triangles(roots.transpose(0, 2, 1) @ back)
        return cls(sizes.ravel() / n, whole.centre + means[..., 0] @ back, roots)

    def widened(self) -> Mixture:
        """A little wider, and with one broad component for whatever the points missed."""
        centre = self.shares @ self.means
        spokes = np.concatenate([self.roots.transpose(0, 2, 1), (self.means - centre)[:, None]], 1)
        spokes = (spokes * np.sqrt(self.shares)[:, None, None]).reshape(-1, len(centre))
        return Mixture(
            np.append((1 - BROAD) * self.shares, BROAD),
            np.vstack([self.means, centre]),
            WIDER * np.vstack([self.roots, WIDER * _triangles(spokes[None])]),
        )

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        components = rng.choice(len(self.shares), n, p=self.shares / self.shares.sum())
        z = rng.standard_normal((n, self.means.shape[1], 1))
        return np.asarray(self.means[components] + (self.roots[components] @ z)[..., 0])

    def log_density(self, points: Array) -> Array:
        z = np.linalg.inv(self.roots) @ (points.T - self.means[..., None])
        heights = np.log(self.shares) - _log_volumes(self.roots) - z.shape[1] * LOG_ROOT_TAU
        return log_sum_exp(heights[:, None] - (z * z).sum(axis=1) / 2)


class Conditional:
    """The mean over `members` of the density of their later coordinates, given the first `dim`.

    The members have one number of components. With a `mean`, their later coordinates are the
    summaries less that function of the first.
    """

    def __init__(self, members: list[Mixture], dim: int, mean: Polynomial | None = None) -> None:
        self._dim, self._mean, self._shape = dim, mean, (len(members[0].shares), len(members), -1)
        shares, means, roots = (
            np.stack(each, axis=1).reshape(-1, *each[0].shape[1:])
            for each in zip(*((m.shares, m.means, m.roots) for m in members), strict=True)
        )
        inverse = np.linalg.inv(roots)
        self._affine = np.concatenate([-inverse @ means[..., None], inverse], axis=2)
        self._heights = (np.log(shares) - _log_volumes(roots[:, :dim, :dim]))[:, None]
        self._spreads = _log_volumes(roots[:, dim:, dim:])[:, None] + np.log(len(members))
        self._spreads += (roots.shape[1] - dim) * LOG_ROOT_TAU

    def log_density(self, points: Array, summaries: Array | float = 0.0) -> Array:
        """The log likelihood of the data, or at each point that of its own row of `summaries`."""
        x = np.ones((len(points), self._affine.shape[2]))
        x[:, 1 : 1 + self._dim] = points
        x[:, 1 + self._dim :] = summaries - self._mean(points) if self._mean else summaries
        if not (self._mean or np.ndim(summaries)):  # The data's summaries are 0.
            x = x[:, : 1 + self._dim]
        affine = self._affine[..., : x.shape[1]]
        z = (affine.reshape(-1, x.shape[1]) @ x.T).reshape(*affine.shape[:2], -1)
        known, rest = (np.einsum("cdn,cdn->cn", y, y) / 2 for y in np.split(z, [self._dim], axis=1))
        gates = (self._heights - known).reshape(self._shape)
        each = gates - log_sum_exp(gates) - (self._spreads + rest).reshape(self._shape)
        return log_sum_exp(log_sum_exp(each))


def log_sum_exp(logs: Array) -> Array:
    """Over the first axis. SciPy's takes five times as long at these sizes."""
    top = logs.max(axis=0)
    return np.asarray(top + np.log(np.exp((logs - top).clip(-50).astype(np.float32)).sum(axis=0)))


def _triangles(matrices: Array) -> Array:
    """For each A the lower triangle L with LL' = A'A. A QR does not square a bad condition."""
    return np.asarray(np.linalg.qr(matrices, mode="r")).transpose(0, 2, 1)


def _log_volumes(roots: Array) -> Array:
    return np.asarray(np.log(abs(np.diagonal(roots, axis1=1, axis2=2))).sum(axis=1))
