"""Models of agents and maps with known likelihoods, on which the estimator was developed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from _exact import Exact
from scipy import fft, special, stats

import abmest


@dataclass(frozen=True)
class Units(Exact):
    """`observed` wraps an array of data in its class."""

    observed: Callable = field(kw_only=True)


def log_bernoulli(outcomes, log_odds):
    return -np.logaddexp(0, np.where(outcomes, -log_odds, log_odds))


def draw_classes(rng, scores):
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=-1)


def log_class(scores, classes):
    chosen = np.take_along_axis(special.log_softmax(scores, axis=-1), classes[..., None], -1)
    return chosen.sum()


def random_ties(n, degree, seed):
    """Row i averages over the neighbours of unit i, who are mostly near it on a ring."""
    rng, apart = np.random.default_rng(seed), abs(np.arange(n)[:, None] - np.arange(n))
    closeness = 1 / (1 + np.minimum(apart, n - apart)) ** 1.5
    ties = np.triu(rng.random((n, n)) < degree * closeness / closeness[0, 1:].sum(), 1)
    return (ties | ties.T).astype(float)


def shares(ties):
    return ties / ties.sum(axis=1, keepdims=True).clip(1)


# Soil: a Gaussian Markov random field of 40 by 40, with reflecting edges.
WAVES = 2 - 2 * np.cos(np.pi * np.arange(40) / 40)


def _precisions(across, down, scale):
    return (1 + across * WAVES + down * WAVES[:, None]) / scale**2


def soil(rng, n_steps, level, across, down, scale):
    waves = rng.normal(size=(40, 40)) / np.sqrt(_precisions(across, down, scale))
    return level + fft.idctn(waves, norm="ortho")


def soil_likelihood(x, level, across, down, scale):
    precisions = _precisions(across, down, scale)
    return (np.log(precisions) - precisions * fft.dctn(x - level, norm="ortho") ** 2).sum() / 2


# Land use: three uses, settled from one corner, each drawn to itself in the cells already settled.
def _land_scores(left, up, corner, farm, town, pull, diagonal):
    uses = np.arange(3)
    beside = (left[..., None] == uses) * 1.0 + (up[..., None] == uses)
    return np.array([0, farm, town]) + pull * beside + diagonal * (corner[..., None] == uses)


def land(rng, n_steps, **params):
    x = np.full((41, 41), -1)
    for k in range(2, 81):
        i = np.arange(max(1, k - 40), min(40, k - 1) + 1)
        j = k - i
        x[i, j] = draw_classes(
            rng, _land_scores(x[i, j - 1], x[i - 1, j], x[i - 1, j - 1], **params)
        )
    return x[1:, 1:]


def land_likelihood(x, **params):
    p = np.pad(x := x.astype(int), (1, 0), constant_values=-1)
    return log_class(_land_scores(p[1:, :-1], p[:-1, 1:], p[:-1, :-1], **params), x)


# Adoption by 150 households on a network, with a trait.
FRIENDS, INCOME = random_ties(150, 6, 0), np.random.default_rng(1).normal(size=150)
OF_FRIENDS = shares(FRIENDS)


def _adoption_odds(before, base, contagion, income):
    return base + contagion * before @ OF_FRIENDS.T + income * INCOME


def adoption(rng, n_steps, **params):
    x = np.zeros((n_steps + 1, 150))
    for t in range(n_steps):
        x[t + 1] = np.maximum(x[t], rng.logistic(size=150) < _adoption_odds(x[t], **params))
    return x[1:]


def adoption_likelihood(x, **params):
    before = np.vstack([np.zeros(150), x[:-1]])
    return log_bernoulli(x, _adoption_odds(before, **params))[before == 0].sum()


# Forty subjects play rock, paper and scissors against the room, and learn from their payoffs.
PAYOFFS = np.array([[0, -1, 2], [1, 0, -1], [-1, 1, 0]]) + 1.0


def _attractions(old, choices, memory, imagination):
    is_chosen = choices[:, None] == np.arange(3)
    return memory * old + np.where(is_chosen, 1, imagination) * (PAYOFFS @ is_chosen.mean(axis=0))


def learners(rng, n_steps, precision, **params):
    x, attractions = np.empty((n_steps, 40)), np.zeros((40, 3))
    for t in range(n_steps):
        x[t] = draw_classes(rng, precision * attractions)
        attractions = _attractions(attractions, x[t], **params)
    return x


def learners_likelihood(x, precision, **params):
    attractions = [np.zeros((40, 3))]
    for choices in x[:-1]:
        attractions.append(_attractions(attractions[-1], choices, **params))
    return log_class(precision * np.array(attractions), x.astype(int))


# Weekly cases in twelve towns of different sizes, which are joined by roads.
ROADS, SIZES = random_ties(12, 4, 2), np.geomspace(0.5, 4, 12)[np.arange(12) * 5 % 12]


def _case_rates(before, imports, within, between):
    return imports * SIZES + within * before + between * before @ shares(ROADS).T


def towns(rng, n_steps, clumping, **params):
    x = np.zeros((n_steps + 1, 12))
    for t in range(n_steps):
        x[t + 1] = rng.poisson(_case_rates(x[t], **params) * rng.gamma(1 / clumping, clumping, 12))
    return x[1:]


def towns_likelihood(x, clumping, **params):
    rates = _case_rates(np.vstack([np.zeros(12), x[:-1]]), **params)
    return stats.nbinom.logpmf(x, 1 / clumping, 1 / (1 + clumping * rates)).sum()


# Log earnings of 200 workers, who enter late and drop out: a lasting gift, and shocks that fade.
ENTRY = np.arange(200) % 4
IS_SEEN = (np.arange(12)[:, None] >= ENTRY) & (np.arange(12)[:, None] < 12 - np.arange(200) % 5)


def _earnings_covariance(gifts, persistence, shocks):
    return gifts**2 + shocks**2 * persistence ** abs(np.arange(12)[:, None] - np.arange(12))


def earnings(rng, n_steps, level, **params):
    return level + np.linalg.cholesky(_earnings_covariance(**params)) @ rng.normal(size=(12, 200))


def earnings_likelihood(x, level, **params):
    covariance, total = _earnings_covariance(**params), 0
    for group in range(20):
        seen = IS_SEEN[:, group]
        root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
        z = np.linalg.solve(root, x[seen, group::20] - level)
        total -= (z**2).sum() / 2 + 10 * np.log(root.diagonal()).sum()
    return total


# Maps in time: fire on 20 by 20 cells, with a wind from the west, and regrowth.
def _burning_odds(before, sparks, spread, wind, lasting):
    p = np.pad(before, [(0, 0)] * (before.ndim - 2) + [(1, 1)] * 2)
    west, east = p[..., 1:-1, :-2], p[..., 1:-1, 2:]
    beside = west + east + p[..., :-2, 1:-1] + p[..., 2:, 1:-1]
    return np.where(before, lasting, sparks + spread * beside + wind * (west - east))


def fire(rng, n_steps, **params):
    x = np.zeros((n_steps + 1, 20, 20))
    for t in range(n_steps):
        x[t + 1] = rng.logistic(size=(20, 20)) < _burning_odds(x[t], **params)
    return x[1:]


def fire_likelihood(x, **params):
    return log_bernoulli(x, _burning_odds(np.vstack([0 * x[:1], x[:-1]]), **params)).sum()


def units(kind, model, n_steps, likelihood, observed, **parameters):
    """Each parameter has its true value and its range."""
    return Units(kind, model, parameters, n_steps, log_likelihood=likelihood, observed=observed)


# fmt: off
DEVELOPMENT = {
    "soil": units(
        "a map of numbers", soil, 1, soil_likelihood, abmest.Grid,
        level=(1, -1, 3), across=(2, 0, 6), down=(0.7, 0, 6), scale=(1, 0.3, 3),
    ),
    "land use": units(
        "a map of classes", land, 1, land_likelihood, abmest.Grid,
        farm=(0.1, -1, 1), town=(-0.3, -1, 1), pull=(1, 0, 2), diagonal=(0.3, -1, 1),
    ),
    "adoption": units(
        "0 and 1 on a network", adoption, 25, adoption_likelihood,
        lambda x: abmest.Panel(x, traits=INCOME, network=FRIENDS),
        base=(-4, -6, -2), contagion=(3, 0, 6), income=(0.5, -1, 1.5),
    ),
    "learners": units(
        "choices in a game", learners, 50, learners_likelihood, abmest.Panel,
        precision=(1.2, 0.1, 3), memory=(0.7, 0.1, 0.95), imagination=(0.5, 0, 1),
    ),
    "towns": units(
        "counts on a network", towns, 80, towns_likelihood,
        lambda x: abmest.Panel(x, traits=SIZES, network=ROADS),
        imports=(1, 0.2, 3), within=(0.45, 0, 0.6), between=(0.2, 0, 0.4),
        clumping=(0.2, 0.02, 0.8),
    ),
    "earnings": units(
        "numbers with gaps", earnings, 12, earnings_likelihood,
        lambda x: abmest.Panel(np.where(IS_SEEN, x, np.nan)),
        level=(3, 2, 4), gifts=(0.4, 0.05, 1), persistence=(0.5, 0, 0.9), shocks=(0.3, 0.1, 0.8),
    ),
    "fire": units(
        "maps in time", fire, 15, fire_likelihood, abmest.Grid,
        sparks=(-4, -6, -2), spread=(1.5, 0, 3), wind=(0.5, -1, 1), lasting=(0, -2, 2),
    ),
}
# fmt: on
