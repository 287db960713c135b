"""The parameters whose paths the data allow, by the same rounds with a likelihood of the path."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from abmest._checks import Array
from abmest.likelihood.least_squares.descent import Paths
from abmest.likelihood.least_squares.residuals import ar1_deviance, quadratic_forms
from abmest.likelihood.polynomial import Polynomial, Whitening
from abmest.likelihood.rounds import Asking, Rounds
from abmest.likelihood.sampler import sample

RIVAL = 8  # Another minimum counts if its deviance is within this of the lowest.
ROUNDS, WIDTH = 6, 1.3  # The most rounds at one minimum, and their width in standard errors.
CLOSE, FAR = 0.4, 3  # A mean error in the deviance this small is enough, and this large a warning.
REACH = 25.0  # Without noise a polynomial goes far, and the next round's runs put it to the test.


class PathLikelihood:
    """The errors of observation are AR(1), about a path that is a polynomial in the parameters."""

    def __init__(self, paths: Paths, centre: int, rounds: Rounds) -> None:
        rows = rounds.rows[np.isfinite(paths.deviances[rounds.rows])]
        # The runs that the data allow count most, since that is where it must be right.
        excess = abs(paths.deviances[rows] - paths.deviances[centre]) / (2 * rounds.space.dim + 6)
        weights, self._series = 1 / (1 + excess) ** 2, []
        for scale in paths.scales(centre):
            residuals = scale.residuals(paths.steps[rows])
            polynomial = Polynomial(rounds.points[rows], residuals, weights / weights.mean())
            forms = quadratic_forms(polynomial.coefficients)
            self._series.append((forms, scale.count(paths.steps[centre]), scale.floor))
        self._features = polynomial.features

    def log_density(self, points: Array) -> Array:
        x = self._features(points)
        each = [ar1_deviance((x @ forms * x).sum(axis=2), *rest) for forms, *rest in self._series]
        return np.asarray(-np.sum(each, axis=0) / 2)


def draw(paths: Paths, ends: list[int], n: int) -> Asking[tuple[Array, bool]]:
    """Draws around the best run and the `ends` that rival it, and whether runs bear them out."""
    rounds, best, masses, errors = paths.rounds, paths.best, [], []
    clouds: list[Array] = []
    for end in sorted({best, *ends}, key=lambda i: (paths.deviances[i], i)):
        is_rival = paths.deviances[end] < paths.deviances[best] + RIVAL
        if is_rival and not any(_holds(cloud, rounds.points[end]) for cloud in clouds):
            errors.append((yield from _around(paths, end, n)))
            clouds.append(rounds.draws)
            # Laplace's approximation gives each minimum its share.
            height = paths.ar1_deviances([end], best) + rounds.space.prior_cost(
                rounds.points[[end]]
            )
            masses.append(-np.linalg.slogdet(Whitening(rounds.draws).axes)[1] - height[0] / 2)
    shares = np.exp(np.array(masses) - max(masses))
    shares /= shares.sum()
    parts = [cloud[: round(n * share)] for cloud, share in zip(clouds, shares, strict=True)]
    return rounds.rng.permutation(np.vstack(parts)), bool(shares @ errors < FAR)


def _around(paths: Paths, centre: int, n: int) -> Asking[float]:
    """Leave `n` draws near one minimum, and return the error of the last likelihood tested."""
    rounds, slopes, errors = paths.rounds, paths.linear(centre)[1], [0.0]
    x, dim = rounds.points[centre], rounds.space.dim
    # The first points come from the likelihood of a path that is linear in the parameters.
    _, values, vectors = np.linalg.svd(np.vstack([slopes, 3 * np.eye(dim)]), False)
    starts = np.vstack([x, x + WIDTH * rounds.rng.normal(size=(256, dim)) / values @ vectors])

    def linear(points: Array) -> Array:
        return np.asarray(-(((points - x) @ vectors.T * values / WIDTH) ** 2).sum(axis=1) / 2)

    def learn(rounds: Rounds) -> PathLikelihood:
        new = paths.update()
        if rounds.likelihood and len(new):
            wrong = paths.ar1_deviances(new, centre) + 2 * rounds.likelihood.log_density(
                rounds.points[new]
            )
            errors.append(float(np.minimum(abs(wrong - np.median(wrong)), 4 * FAR).mean()))
        return PathLikelihood(paths, centre, rounds)

    def schedule() -> Iterator[tuple[int, float]]:
        while paths.left and len(errors) < ROUNDS and (len(errors) < 2 or errors[-1] > CLOSE):
            yield min(8 * (dim + 1), paths.left), WIDTH
        yield 0, 1.0

    rounds.begin(learn, sample(linear, rounds.space, starts, 1, rounds.rng), 2 * (dim + 2), REACH)
    yield from rounds.run(schedule())
    if rounds.likelihood:
        rounds.draw(rounds.likelihood, n)
    return errors[-1]


def _holds(cloud: Array, point: Array) -> bool:
    return bool((((cloud - point) @ Whitening(cloud).axes) ** 2).sum(axis=1).min() < len(point))
