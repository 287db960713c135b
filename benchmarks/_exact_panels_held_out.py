"""Models of agents and maps with known likelihoods, which played no part in the development."""

import numpy as np
from _exact_panels import log_bernoulli, random_ties, shares, units
from scipy import special, stats

import abmest


# Nests: counts on a map, each drawn to those to its left and above, with a slope to the east.
def _nest_rates(left, up, column, base, crowding, slope):
    return np.exp(base + slope * (column / 20 - 1)) + crowding * (left + up) / 2


def nests(rng, n_steps, **params):
    x = np.zeros((41, 41))
    for k in range(2, 81):
        i = np.arange(max(1, k - 40), min(40, k - 1) + 1)
        j = k - i
        x[i, j] = rng.poisson(_nest_rates(x[i, j - 1], x[i - 1, j], j, **params))
    return x[1:, 1:]


def nests_likelihood(x, **params):
    p = np.pad(x, (1, 0))
    rates = _nest_rates(p[1:, :-1], p[:-1, 1:], np.arange(1, 41), **params)
    return stats.poisson.logpmf(x, rates).sum()


# Colds: 120 people go from well to ill to immune and back, and meet at home and at work.
MEETINGS = {"home": random_ties(120, 3, 5), "work": random_ties(120, 8, 6)[::-1, ::-1]}
MEETINGS["work"] = MEETINGS["work"][np.ix_(*[np.arange(120) * 7 % 120] * 2)]


def _chances_to_move_on(before, outside, home, work, recovery):
    is_ill = before == 1
    dose = outside + home * is_ill @ MEETINGS["home"] + work * is_ill @ MEETINGS["work"]
    return np.choose(before, [-np.expm1(-dose), recovery, 0.1])


def colds(rng, n_steps, **params):
    x = np.zeros((n_steps + 1, 120), int)
    for t in range(n_steps):
        x[t + 1] = (x[t] + (rng.random(120) < _chances_to_move_on(x[t], **params))) % 3
    return x[1:]


def colds_likelihood(x, **params):
    before = np.vstack([np.zeros(120), x[:-1]]).astype(int)
    return stats.bernoulli.logpmf(x != before, _chances_to_move_on(before, **params)).sum()


# Bandits: 40 subjects choose between two arms, and learn from gains and losses at different rates.
def _learnt(values, choices, rewards, from_gains, from_losses):
    rows = np.arange(40), choices.astype(int)
    values[rows] += np.where(rewards, from_gains, from_losses) * (rewards - values[rows])


def bandits(rng, n_steps, precision, **rates):
    x, values = np.empty((n_steps, 40, 2)), np.full((40, 2), 0.5)
    for t in range(n_steps):
        choices = rng.random(40) < special.expit(precision * (values @ [-1, 1]))
        x[t] = np.column_stack([choices, rng.random(40) < np.where(choices, 0.7, 0.4)])
        _learnt(values, *x[t].T, **rates)
    return x


def bandits_likelihood(x, precision, **rates):
    total, values = 0, np.full((40, 2), 0.5)
    for choices, rewards in x.transpose(0, 2, 1):
        total += log_bernoulli(choices, precision * (values @ [-1, 1])).sum()
        _learnt(values, choices, rewards, **rates)
    return total


# Firms: the growth of 60 follows their own past and their suppliers', with a shock that all share.
SUPPLIERS = shares(np.triu(random_ties(60, 8, 7)))


def _expected_growth(before, own, suppliers):
    return own * before + suppliers * before @ SUPPLIERS.T


def firms(rng, n_steps, shared, private, **params):
    x = np.zeros((n_steps + 1, 60))
    for t in range(n_steps):
        x[t + 1] = _expected_growth(x[t], **params) + rng.normal(rng.normal(0, shared), private, 60)
    return x[1:]


def firms_likelihood(x, shared, private, **params):
    errors = x - _expected_growth(np.vstack([np.zeros(60), x[:-1]]), **params)
    means, of_means = errors.mean(axis=1), np.sqrt(shared**2 + private**2 / 60)
    within = ((errors - means[:, None]) ** 2).sum() / (2 * private**2)
    return stats.norm.logpdf(means, 0, of_means).sum() - within - len(x) * 59 * np.log(private)


# fmt: off
HELD_OUT = {
    "nests": units(
        "a map of counts", nests, 1, nests_likelihood, abmest.Grid,
        base=(0, -1, 1), crowding=(0.5, 0, 0.9), slope=(0.4, -1, 1),
    ),
    "colds": units(
        "classes on two networks", colds, 40, colds_likelihood,
        lambda x: abmest.Panel(x, network=MEETINGS),
        outside=(0.01, 0.002, 0.05), home=(0.15, 0, 0.4), work=(0.04, 0, 0.15),
        recovery=(0.3, 0.1, 0.6),
    ),
    "bandits": units(
        "choices and rewards", bandits, 60, bandits_likelihood, abmest.Panel,
        precision=(4, 0.5, 8), from_gains=(0.4, 0.05, 0.9), from_losses=(0.2, 0.05, 0.9),
    ),
    "firms": units(
        "numbers on a network", firms, 40, firms_likelihood,
        lambda x: abmest.Panel(x, network=SUPPLIERS),
        own=(0.3, -0.2, 0.6), suppliers=(0.2, -0.2, 0.4), shared=(0.5, 0.1, 1), private=(1, 0.5, 2),
    ),
}
# fmt: on
