"""How well a fitted model predicts the data, as log densities that compare between models.

The score estimates the log likelihood of new data from the same source, as Akaike's criterion does.
It needs no prior, and it does not assume that the model is right.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abmest._checks import Array
from abmest.likelihood.neural import MAX_INPUTS, MAX_VALUES, Network
from abmest.likelihood.polynomial import Whitening
from abmest.observed.base import StepReader
from abmest.region import Region
from abmest.space import Space

SPLITS = 2  # The runs are halved this many times, and each half teaches its own networks.
EFFORT = 0.2  # Each trains for this share of the time that the estimator's do.
NEAR = 0.5  # This share of the runs counts as nearby, and shows how far the networks hold.
CLIMBS = 6  # The search for the best parameters takes this many steps.
RESAMPLES = 40


class Score(NamedTuple):
    """A model's log density of the data, less the `penalty` for the parameters that they chose.

    Attributes
    ----------
    error
        Its standard error from having finitely many runs.
    terms
        The log density of each observation, if there are such.
    gain
        How much better the parameters that were scored do than the estimate.
    """

    value: float
    error: float = 0.0
    penalty: float = 0.0
    terms: Array | None = None
    gain: float = 0.0


class Runs(NamedTuple):
    """A fit's runs that worked: their `points` and kept `steps`, and the fit's own region."""

    space: Space
    points: Array
    steps: Array
    estimate: Array
    draws: Array


def of_steps(readers: list[StepReader], data: Array, runs: Runs, rng: np.random.Generator) -> Score:
    """Each value's log density given those before it, at the parameters that predict best.

    Networks from one half of the runs find those parameters, and networks from the other half score
    them. So a model gains nothing from the networks' errors, and their disagreement measures those.
    """
    size = max(read(data[None]).inputs.size for read in readers)
    order = np.argsort(Whitening(runs.draws).squared_distance(runs.points), kind="stable")
    most = 2 * min(MAX_VALUES // data.size, MAX_INPUTS // size)
    order = order[np.unique(np.linspace(0, len(order) - 1, most, dtype=int))]
    reach = Whitening(np.vstack([runs.points[order[: int(NEAR * len(order))]], runs.draws[:50]]))

    def learn(places: Array) -> Callable[[Array], Array]:
        rows, effort = order[places], EFFORT / len(readers) ** 0.5
        examples = runs.steps[rows], runs.points[rows], places < NEAR * len(order)
        networks = [Network(read, data, *examples, effort, rng) for read in readers]
        return lambda points: np.hstack([network.of_values(points) for network in networks])

    terms, penalties, gains = [], [], []
    for _ in range(SPLITS):
        pairs = rng.permuted(np.arange(len(order) // 2 * 2).reshape(-1, 2), axis=1)
        halves = [learn(places) for places in pairs.T]
        for finder, judge in (halves, halves[::-1]):
            best, penalty = _climb(finder, runs, reach)
            there, at_estimate = judge(np.array([best, runs.estimate]))
            terms.append(there)
            penalties.append(penalty)
            gains.append(there.sum() - at_estimate.sum())
    mean, penalty = np.logaddexp.reduce(terms) - np.log(len(terms)), float(np.mean(penalties))
    error = np.sum(terms, axis=1).std(ddof=1)
    return Score(mean.sum() - penalty, error, penalty, mean, float(np.mean(gains)))


def _climb(terms: Callable[[Array], Array], runs: Runs, reach: Whitening) -> tuple[Array, float]:
    """The best point within `reach`, and the number of parameters that the data move there.

    It is the method of Berndt, Hall, Hall and Hausman (1974), with a weak pull to the estimate.
    """
    space, point = runs.space, runs.estimate
    pull, steps = reach.axes @ reach.axes.T / 4, np.linalg.inv(reach.axes) / 20
    for _ in range(CLIMBS):
        slopes = np.linalg.solve(2 * steps, terms(point + steps) - terms(point - steps))
        information = slopes @ slopes.T
        move = np.linalg.solve(information + pull, slopes.sum(1) - pull @ (point - runs.estimate))
        tried = space.snap((point + np.outer([0.1, 0.3, 0.6, 1, 2, 4], move)).clip(0, 1))
        tried = np.vstack([point, tried[space.allows(tried)]])
        cost = (((tried - runs.estimate) @ pull) * (tried - runs.estimate)).sum(axis=1) / 2
        point = tried[(terms(tried).sum(axis=1) - cost).argmax()]
    # A parameter that its range pins down better than the data do costs next to nothing.
    flat = 12 * np.eye(len(point))
    return point, float(np.trace(np.linalg.solve(information + flat, information)))


def of_statistics(
    observed: Array, each: Sequence[Array], noise: float, rng: np.random.Generator
) -> tuple[list[Score], Array]:
    """Normal log densities of the `observed` statistics, under `each` model's runs at its estimate.

    Also the data's standard errors for their differences, (model, model): the larger of those that
    the two models' runs give. The data's statistics have `noise` times the variance of a run's.
    """
    apart = np.vstack([observed, *each]).std(axis=0)
    is_used = apart > 1e-9 * abs(observed)
    each = [((runs - observed) / np.where(is_used, apart, 1))[:, is_used] for runs in each]
    data = np.zeros((1, is_used.sum()))

    def densities(samples: Sequence[Array], gaps: Array) -> Array:
        # Few runs cannot show many correlations, so the models share most of them (Friedman, 1989).
        own = [np.atleast_2d(np.cov(runs.T)) for runs in samples]
        k, n, pooled, logs = len(data.T), min(map(len, samples)), np.mean(own, axis=0), []
        shared, separate = k / (k + n / 4), k / (k + 2 * n)
        for runs, covariance in zip(samples, own, strict=True):
            covariance = (1 - shared) * covariance + shared * pooled
            covariance += np.diag(separate * np.diag(covariance) + 1e-6)
            root = np.linalg.cholesky(covariance * (noise + 1 / n))
            z = np.linalg.solve(root, (gaps - runs.mean(axis=0)).T)
            logs.append(-(z**2).sum(axis=0) / 2 - np.log(root.diagonal()).sum())
        return np.array(logs)

    picks = ([rng.choice(runs, len(runs)) for runs in each] for _ in range(RESAMPLES))
    logs = np.hstack([densities(samples, data) for samples in picks])
    errors = (logs - logs.mean(axis=0)).std(axis=1) * np.sqrt(len(each) / (len(each) - 1))
    likes = (runs.mean(axis=0) + (runs - runs.mean(axis=0)) * noise**0.5 for runs in each)
    of_runs = [densities(each, like) for like in likes]
    of_data = np.array([(own[i] - own).std(axis=1, ddof=1) for i, own in enumerate(of_runs)])
    return [*map(Score, densities(each, data)[:, 0], errors)], np.maximum(of_data, of_data.T)


def log_evidence(score: Score, posterior: Region | None) -> float:
    """The log marginal likelihood, by Laplace's method on the prior's normal scores.

    It is the mean log likelihood under the posterior, less that one's divergence from the prior.
    """
    from scipy.special import ndtr

    if posterior is None:
        return score.value + score.penalty
    grid, draws = np.linspace(-4.5, 4.5, 400), posterior.draws
    places = posterior.space.of_quantiles(ndtr(grid)[:, None] + np.zeros(len(draws.T)))
    z = np.array([np.interp(x, own, grid) for x, own in zip(draws.T, places.T, strict=True)])
    spectrum = np.linalg.eigvalsh(np.atleast_2d(np.cov(z))).clip(1e-12, 1)
    # The variances cancel between the two terms, which leaves their logs.
    occam = ((z.mean(axis=1) ** 2).sum() - np.log(spectrum).sum()) / 2
    return float(score.value + score.penalty - occam)
