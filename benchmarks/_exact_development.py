"""The models with an exact likelihood on which the default estimator was developed."""

import math

import numba
import numpy as np
from _exact import Exact
from _exact_agents import AGENTS
from _exact_harder import HARDER
from _exact_hidden import HIDDEN

INPUT = np.random.default_rng(5).standard_normal(400)  # a known series, such as the weather
compiled = numba.njit(cache=True)


@compiled
def normal(error, variance):
    return -0.5 * (np.log(variance) + error**2 / variance)


@compiled
def garch(rng, n_steps, omega, alpha, beta):
    x, variance = np.empty(n_steps), 1.0
    for t in range(n_steps):
        x[t] = np.sqrt(variance) * rng.standard_normal()
        variance = omega + alpha * x[t] ** 2 + beta * variance
    return x


@compiled
def garch_likelihood(x, omega, alpha, beta):
    total, variance = 0.0, 1.0
    for value in x:
        total += normal(value, variance)
        variance = omega + alpha * value**2 + beta * variance
    return total


@compiled
def switching(rng, n_steps, high, sigma, rise, fall):
    """The mean is 0 or `high`, as a hidden Markov chain says."""
    x, is_high = np.empty(n_steps), False
    for t in range(n_steps):
        is_high = rng.random() < (1 - fall if is_high else rise)
        x[t] = high * is_high + sigma * rng.standard_normal()
    return x


@compiled
def switching_likelihood(x, high, sigma, rise, fall):
    total, p = 0.0, 0.0
    for value in x:
        p = p * (1 - fall) + (1 - p) * rise
        up = p * np.exp(-0.5 * ((value - high) / sigma) ** 2)
        either = up + (1 - p) * np.exp(-0.5 * (value / sigma) ** 2) + 1e-300
        total, p = total + np.log(either / sigma), up / either
    return total


@compiled
def threshold(rng, n_steps, below, above, kink, sigma):
    """An autoregression whose slope changes at `kink`."""
    x, last = np.empty(n_steps), 0.0
    for t in range(n_steps):
        mean = below * min(last, kink) + above * max(last - kink, 0.0)
        x[t] = last = mean + sigma * rng.standard_normal()
    return x


@compiled
def threshold_likelihood(x, below, above, kink, sigma):
    mean = below * np.minimum(x[:-1], kink) + above * np.maximum(x[:-1] - kink, 0.0)
    first = below * min(0.0, kink) + above * max(-kink, 0.0)
    return normal(x[0] - first, sigma**2) + normal(x[1:] - mean, sigma**2).sum()


@compiled
def outbreak(rng, n_steps, beta, decay, imported):
    """Daily cases among 5,000 people. A case's infectiousness fades by `decay` a day."""
    x, susceptible, pressure = np.empty(n_steps), 5000, 5.0
    for t in range(n_steps):
        new = rng.binomial(susceptible, 1 - np.exp(-(beta * pressure + imported) / 5000))
        susceptible, pressure = susceptible - new, (1 - decay) * pressure + new
        x[t] = new
    return x


@compiled
def outbreak_likelihood(x, beta, decay, imported):
    total, susceptible, pressure = 0.0, 5000.0, 5.0
    for new in x:
        rate = (beta * pressure + imported) / 5000
        total += new * np.log(-np.expm1(-rate)) - (susceptible - new) * rate
        susceptible, pressure = susceptible - new, (1 - decay) * pressure + new
    return total


@compiled
def seasonal(rng, n_steps, amplitude, phase, rho, sigma):
    x, last = np.empty(n_steps), 0.0
    for t in range(n_steps):
        season = amplitude * np.sin(2 * np.pi * t / 12 + phase)
        x[t] = last = season + rho * last + sigma * rng.standard_normal()
    return x


@compiled
def seasonal_likelihood(x, amplitude, phase, rho, sigma):
    errors = x - amplitude * np.sin(2 * np.pi * np.arange(len(x)) / 12 + phase)
    errors[1:] -= rho * x[:-1]
    return normal(errors, sigma**2).sum()


@compiled
def driven(rng, n_steps, now, lagged, rho, sigma):
    x, last = np.empty(n_steps), 0.0
    for t in range(n_steps):
        push = now * INPUT[t] + lagged * INPUT[t - 1]
        x[t] = last = push + rho * last + sigma * rng.standard_normal()
    return x


@compiled
def driven_likelihood(x, now, lagged, rho, sigma):
    errors = x - now * INPUT - lagged * np.roll(INPUT, 1)
    errors[1:] -= rho * x[:-1]
    return normal(errors, sigma**2).sum()


@compiled
def contagious_counts(rng, n_steps, base, echo, memory):
    x, rate = np.empty(n_steps), 2.0
    for t in range(n_steps):
        x[t] = rng.poisson(min(rate, 1e9))
        rate = base + echo * x[t] + memory * rate
    return x


@compiled
def contagious_counts_likelihood(x, base, echo, memory):
    total, rate = 0.0, 2.0
    for count in x:
        total += count * math.log(rate) - rate
        rate = base + echo * count + memory * rate
    return total


DEVELOPMENT = {
    "garch": Exact(
        "persistent volatility",
        garch,
        {"omega": (0.05, 0.005, 0.5), "alpha": (0.1, 0.01, 0.3), "beta": (0.85, 0.5, 0.98)},
        2000,
        log=("omega",),
        log_likelihood=garch_likelihood,
    ),
    "switching": Exact(
        "hidden regimes",
        switching,
        {
            "high": (2, 0.5, 4),
            "sigma": (1, 0.3, 2),
            "rise": (0.05, 0.005, 0.4),
            "fall": (0.1, 0.005, 0.4),
        },
        800,
        log_likelihood=switching_likelihood,
    ),
    "threshold": Exact(
        "a threshold",
        threshold,
        {
            "below": (0.7, -0.5, 0.95),
            "above": (-0.5, -0.95, 0.5),
            "kink": (0.3, -1.5, 1.5),
            "sigma": (1, 0.4, 2),
        },
        600,
        log_likelihood=threshold_likelihood,
    ),
    "outbreak": Exact(
        "a single outbreak",
        outbreak,
        {"beta": (0.45, 0.15, 1), "decay": (0.25, 0.05, 0.6), "imported": (1, 0.1, 5)},
        80,
        log=("imported",),
        log_likelihood=outbreak_likelihood,
    ),
    "seasonal": Exact(
        "seasons",
        seasonal,
        {
            "amplitude": (0.8, 0.1, 2),
            "phase": (1, -1, 3),
            "rho": (0.5, -0.3, 0.95),
            "sigma": (1, 0.3, 2),
        },
        360,
        log_likelihood=seasonal_likelihood,
    ),
    "driven": Exact(
        "a known input",
        driven,
        {
            "now": (0.6, -1, 2),
            "lagged": (-0.3, -1, 1),
            "rho": (0.6, 0, 0.95),
            "sigma": (1, 0.3, 2),
        },
        len(INPUT),
        log_likelihood=driven_likelihood,
    ),
    "contagious_counts": Exact(
        "counts",
        contagious_counts,
        {"base": (0.5, 0.05, 2), "echo": (0.35, 0.02, 0.6), "memory": (0.45, 0, 0.8)},
        600,
        log_likelihood=contagious_counts_likelihood,
    ),
    **HARDER,
    **AGENTS,
    **HIDDEN,
}
