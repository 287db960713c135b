"""Development models with a hidden state or with many parameters, and a market that switches fast.

A filter gives the likelihood of a hidden state, which starts from its stationary law.
"""

import math

import numba
import numpy as np
from _exact import Exact

compiled = numba.njit(cache=True)
GRID = np.linspace(-4.5, 4.5, 46)  # The values of a hidden state, in its standard deviations.


@compiled
def mood(rng, n_steps, rho, shock, noise):
    """A slow autoregression, seen through noise."""
    x, state = np.empty(n_steps), shock * rng.standard_normal() / math.sqrt(1 - rho**2)
    for t in range(n_steps):
        x[t] = state + noise * rng.standard_normal()
        state = rho * state + shock * rng.standard_normal()
    return x


@compiled
def mood_likelihood(x, rho, shock, noise):
    total, mean, variance = 0.0, 0.0, shock**2 / (1 - rho**2)
    for value in x:
        whole = variance + noise**2
        total -= (math.log(whole) + (value - mean) ** 2 / whole) / 2
        mean = rho * (mean + variance / whole * (value - mean))
        variance = rho**2 * variance * noise**2 / whole + shock**2
    return total


@compiled
def volatility(rng, n_steps, scale, rho, spread):
    """Stochastic volatility: the log of the returns' size is a hidden autoregression."""
    x, state = np.empty(n_steps), rng.standard_normal()
    for t in range(n_steps):
        x[t] = scale * math.exp(spread * state) * rng.standard_normal()
        state = rho * state + math.sqrt(1 - rho**2) * rng.standard_normal()
    return x


@compiled
def volatility_likelihood(x, scale, rho, spread):
    moves = np.exp(-((GRID[:, None] - rho * GRID) ** 2) / (2 * (1 - rho**2)))
    moves /= moves.sum(axis=0)
    total, chances, sizes = 0.0, np.exp(-(GRID**2) / 2), scale * np.exp(spread * GRID)
    for value in x:
        chances = chances * np.exp(-((value / sizes) ** 2) / 2) / sizes + 1e-300
        total += math.log(chances.sum())
        chances = moves @ (chances / chances.sum())
    return total


@compiled
def _forecast(last, second, third, trend, bias, contrary):
    """The mean forecast of three rules, which share the market by their last profits."""
    trends, biases = np.array([0, trend, contrary]), np.array([0, bias, -bias])
    profits = 80 * (last - 1.02 * second) * (trends * third + biases - 1.02 * second)
    shares = np.exp(profits - profits.max())
    return (shares * (trends * last + biases)).sum() / shares.sum() / 1.02


@compiled
def sharp_market(rng, n_steps, trend, bias, contrary, sigma):
    x = np.zeros(n_steps + 3)
    for t in range(3, len(x)):
        x[t] = _forecast(x[t - 1], x[t - 2], x[t - 3], trend, bias, contrary)
        x[t] += sigma * rng.standard_normal()
    return x[3:]


@compiled
def sharp_market_likelihood(x, trend, bias, contrary, sigma):
    squares = last = second = third = 0.0
    for value in x:
        squares += (value - _forecast(last, second, third, trend, bias, contrary)) ** 2
        last, second, third = value, last, second
    return -len(x) * math.log(sigma) - squares / (2 * sigma**2)


def ten_rates(rng, n_steps, **rates):
    """Counts whose rate takes each of ten values in turn."""
    return rng.poisson(np.repeat(list(rates.values()), n_steps // 10)).astype(float)


def ten_rates_likelihood(x, **rates):
    rate = np.repeat(list(rates.values()), len(x) // 10)
    return x @ np.log(rate) - rate.sum()


@compiled
def _autoregress(links, shocks):
    for t in range(1, len(shocks)):
        shocks[t] += links @ shocks[t - 1]
    return shocks


def regions(n, n_steps):
    """A vector autoregression of n series, with every link and every shock's size unknown."""

    def unpack(params):
        values = np.array(list(params.values()))
        return values[: n * n].reshape(n, n), values[n * n :]

    def model(rng, n_steps, **params):
        links, sizes = unpack(params)
        return _autoregress(links, sizes * rng.standard_normal((n_steps, n)))

    def log_likelihood(x, **params):
        links, sizes = unpack(params)
        errors = (x - np.vstack([0 * sizes, x[:-1]]) @ links.T) / sizes
        return -(errors**2).sum() / 2 - len(x) * np.log(sizes).sum()

    parameters = {
        f"link{i}{j}": (0.5, 0, 0.8) if i == j else (0.1 * np.sign(j - i), -0.3, 0.3)
        for i in range(n)
        for j in range(n)
    } | {f"sigma{i}": (0.8 + 0.2 * i, 0.4, 2) for i in range(n)}
    return Exact("many parameters", model, parameters, n_steps, log_likelihood=log_likelihood)


HIDDEN = {
    "mood": Exact(
        "a hidden state",
        mood,
        {"rho": (0.93, 0.5, 0.99), "shock": (0.3, 0.05, 1), "noise": (1, 0.3, 2)},
        600,
        log_likelihood=mood_likelihood,
    ),
    "volatility": Exact(
        "a hidden state",
        volatility,
        {"scale": (1, 0.3, 3), "rho": (0.92, 0.5, 0.98), "spread": (0.45, 0.1, 1)},
        800,
        log=("scale",),
        log_likelihood=volatility_likelihood,
    ),
    "sharp_market": Exact(
        "agents who switch rules",
        sharp_market,
        {
            "trend": (0.8, 0, 1),
            "bias": (0.25, 0, 0.6),
            "contrary": (0.5, 0, 1),
            "sigma": (0.05, 0.02, 0.15),
        },
        150,
        log_likelihood=sharp_market_likelihood,
    ),
    "ten_rates": Exact(
        "many parameters",
        ten_rates,
        {f"rate{i}": (rate, 0.5, 12) for i, rate in enumerate([3, 5, 8, 6, 2, 4, 9, 7, 3, 5])},
        200,
        log_likelihood=ten_rates_likelihood,
    ),
    "three_regions": regions(3, 200),
    "four_regions": regions(4, 200),
}
