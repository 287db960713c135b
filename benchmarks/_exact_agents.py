"""Development models with agents, with several series, or with a trait that series seldom have.

Agents act one by one. They are alike, so the counts that are observed have an exact likelihood.
"""

import math

import numba
import numpy as np
from _exact import Exact

compiled = numba.njit(cache=True)
N_TRADERS, N_PUPILS, N_WORKERS = 60, 400, 200


@compiled
def log_binomial(k, n, p):
    if k < 0 or k > n:
        return -np.inf
    p = min(max(p, 1e-12), 1 - 1e-12)
    ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    return ways + k * math.log(p) + (n - k) * math.log1p(-p)


@compiled
def herding(rng, n_steps, up, down, imitation):
    """The number of optimists. A trader changes sides alone, or by copying the others."""
    x, is_optimist = np.empty(n_steps), np.arange(N_TRADERS) < N_TRADERS // 2
    for t in range(n_steps):
        share = is_optimist.mean()
        for i in range(N_TRADERS):
            chance = down + imitation * (1 - share) if is_optimist[i] else up + imitation * share
            is_optimist[i] ^= rng.random() < chance
        x[t] = is_optimist.sum()
    return x


@compiled
def herding_likelihood(x, up, down, imitation):
    total, last = 0.0, N_TRADERS // 2
    for now in x:
        share, chance = last / N_TRADERS, 1e-300
        for left in range(last + 1):
            chance += math.exp(
                log_binomial(left, last, down + imitation * (1 - share))
                + log_binomial(int(now) - last + left, N_TRADERS - last, up + imitation * share)
            )
        total, last = total + math.log(chance), int(now)
    return total


@compiled
def school(rng, n_steps, contact, recovery):
    """The pupils who fall ill and who recover each day. With one first case, many runs die out."""
    x, state = np.zeros((n_steps, 2)), np.zeros(N_PUPILS, np.int8)
    state[0] = 1
    for t in range(n_steps):
        risk = 1 - math.exp(-contact * (state == 1).sum() / N_PUPILS)
        for i in range(N_PUPILS):
            if state[i] < 2 and rng.random() < (recovery if state[i] else risk):
                x[t, state[i]] += 1
                state[i] += 1
    return x


@compiled
def school_likelihood(x, contact, recovery):
    total, healthy, ill = 0.0, N_PUPILS - 1, 1
    for t in range(len(x)):
        new, recovered = int(x[t, 0]), int(x[t, 1])
        total += log_binomial(new, healthy, 1 - math.exp(-contact * ill / N_PUPILS))
        total += log_binomial(recovered, ill, recovery)
        healthy, ill = healthy - new, ill + new - recovered
    return total


@compiled
def _finding(matching, crowding, idle):
    return matching / (1 + crowding * idle / N_WORKERS)


@compiled
def labour_market(rng, n_steps, firing, contagion, matching, crowding):
    """The workers without a job, and those hired. Unemployment costs jobs, and slows hiring."""
    x, is_idle = np.zeros((n_steps, 2)), np.arange(N_WORKERS) < 20
    for t in range(n_steps):
        idle = is_idle.sum()
        for i in range(N_WORKERS):
            if is_idle[i]:
                is_idle[i] = rng.random() >= _finding(matching, crowding, idle)
                x[t, 1] += not is_idle[i]
            else:
                is_idle[i] = rng.random() < firing + contagion * idle / N_WORKERS
        x[t, 0] = is_idle.sum()
    return x


@compiled
def labour_market_likelihood(x, firing, contagion, matching, crowding):
    total, idle = 0.0, 20
    for t in range(len(x)):
        now, hired = int(x[t, 0]), int(x[t, 1])
        total += log_binomial(hired, idle, _finding(matching, crowding, idle))
        risk = firing + contagion * idle / N_WORKERS
        total, idle = total + log_binomial(now - idle + hired, N_WORKERS - idle, risk), now
    return total


@compiled
def two_markets(rng, n_steps, own, spillover, feedback, sigma, correlation):
    """A vector autoregression, which explodes in a corner of its space."""
    x, u, v = np.empty((n_steps, 2)), 0.0, 0.0
    for t in range(n_steps):
        e = rng.standard_normal()
        f = correlation * e + math.sqrt(1 - correlation**2) * rng.standard_normal()
        u, v = own * u + feedback * v + sigma * e, spillover * u + own * v + sigma * f
        x[t, 0], x[t, 1] = u, v
    return x


@compiled
def two_markets_likelihood(x, own, spillover, feedback, sigma, correlation):
    total, u, v, rest = 0.0, 0.0, 0.0, 1 - correlation**2
    for t in range(len(x)):
        e = (x[t, 0] - own * u - feedback * v) / sigma
        f = (x[t, 1] - spillover * u - own * v) / sigma
        total -= (e**2 + (f - correlation * e) ** 2 / rest + math.log(sigma**4 * rest)) / 2
        u, v = x[t, 0], x[t, 1]
    return total


AGENTS = {
    "herding": Exact(
        "agents",
        herding,
        {"up": (0.02, 0.002, 0.1), "down": (0.03, 0.002, 0.1), "imitation": (0.3, 0.02, 0.7)},
        300,
        log_likelihood=herding_likelihood,
    ),
    "school": Exact(
        "agents, two series, runs that die out",
        school,
        {"contact": (0.7, 0.2, 1.5), "recovery": (0.25, 0.05, 0.6)},
        50,
        log_likelihood=school_likelihood,
    ),
    "labour_market": Exact(
        "agents, two series",
        labour_market,
        {
            "firing": (0.02, 0.005, 0.06),
            "contagion": (0.1, 0, 0.25),
            "matching": (0.4, 0.15, 0.8),
            "crowding": (2, 0, 6),
        },
        200,
        log_likelihood=labour_market_likelihood,
    ),
    "two_markets": Exact(
        "two series, explodes in a corner",
        two_markets,
        {
            "own": (0.6, 0, 0.9),
            "spillover": (0.25, -0.5, 0.5),
            "feedback": (0.1, -0.5, 0.5),
            "sigma": (1, 0.3, 2),
            "correlation": (0.3, -0.8, 0.8),
        },
        300,
        log_likelihood=two_markets_likelihood,
    ),
}
