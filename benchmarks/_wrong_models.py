"""Worlds, and models that are wrong about them, for the comparison and the robust intervals.

Each model is also a likelihood: `exact` maximises it, so that `compare` has something to meet.
"""

import numpy as np
from numba import njit
from scipy import optimize, signal, stats

from abmest import CrossSection, Log, Panel

BURN = 200


def filtered(shocks, ar=(), ma=()):
    return signal.lfilter([1, *ma], [1, *(-np.array(ar))], shocks, axis=0)[BURN:]


@njit
def clustered(z, omega, alpha, beta):
    """GARCH(1, 1) shocks from the standard ones z."""
    shocks, variance = np.empty(len(z)), omega / (1 - alpha - beta)
    for t in range(len(z)):
        shocks[t] = z[t] * variance**0.5
        variance = omega + alpha * shocks[t] ** 2 + beta * variance
    return shocks


def ar1(rng, n_steps, mean, rho, sigma):
    return mean + filtered(sigma * rng.normal(size=n_steps + BURN), [rho])


def ar2(rng, n_steps, mean, rho, rho2, sigma):
    """`rho` and `rho2` are partial autocorrelations, so that every run is stationary."""
    return mean + filtered(sigma * rng.normal(size=n_steps + BURN), [rho * (1 - rho2), rho2])


def ma1(rng, n_steps, mean, theta, sigma):
    return mean + filtered(sigma * rng.normal(size=n_steps + BURN), ma=[theta])


def arch1(rng, n_steps, mean, alpha, sigma):
    return mean + clustered(rng.normal(size=n_steps + BURN), sigma**2, alpha, 0.0)[BURN:]


def ar1_laplace(rng, n_steps, mean, rho, sigma):
    return mean + filtered(rng.laplace(0, sigma / 2**0.5, n_steps + BURN), [rho])


def lognormal(rng, n_steps, mean, sigma):
    return rng.lognormal(mean, sigma, n_steps)


def gamma(rng, n_steps, mean, sigma):
    return rng.gamma(sigma**-2, np.exp(mean) * sigma**2, n_steps)


def households(rng, n_steps, mean, rho, sigma, apart=0.0, shared=0.0):
    """Sixty autoregressions, whose levels may lie `apart` and whose shocks may be `shared`."""
    n = n_steps + BURN
    shocks = sigma * rng.normal(size=(n, 60)) + shared * rng.normal(size=(n, 1))
    return mean + apart * rng.normal(size=60) + filtered(shocks, [rho])


def households_ma(rng, n_steps, mean, theta, sigma):
    return mean + filtered(sigma * rng.normal(size=(n_steps + BURN, 60)), ma=[theta])


def switchers(rng, n_steps, enter, leave, apart=0.0):
    """A hundred two-state chains, whose odds of entering may lie `apart`."""
    chances = 1 / (1 + (1 / enter - 1) * np.exp(apart * rng.normal(size=100)))
    states = [rng.random(100) < chances / (chances + leave)]
    for draws in rng.random((n_steps - 1, 100)):
        states.append(np.where(states[-1], draws > leave, draws < chances))
    return np.array(states, float)


def counts(rng, n_steps, rate, memory, spread=0.0):
    """A Poisson autoregression. With a `spread`, a gamma variable multiplies each step's rate."""
    values, luck = [rate], rng.gamma(1 / spread, spread, n_steps) if spread else np.ones(n_steps)
    for factor in luck:
        values.append(rng.poisson(factor * ((1 - memory) * rate + memory * values[-1])))
    return np.array(values[1:], float)


_RANGES = {"mean": (-2, 3), "sigma": Log(0.2, 4), "alpha": (0, 0.9), "rate": (1, 15)}
_RANGES |= dict.fromkeys(["rho", "rho2", "theta"], (-0.9, 0.97)) | {"memory": (0, 0.9)}
_RANGES |= dict.fromkeys(["enter", "leave"], (0.02, 0.6))


def space_of(model):
    """A range for each parameter that has no default."""
    code = model.__code__
    names = code.co_varnames[2 : code.co_argcount - len(model.__defaults__ or ())]
    return {name: _RANGES[name] for name in names}


def garch_world(rng, n, rho=0.5):
    return filtered(clustered(rng.normal(size=n + BURN), 0.05, 0.15, 0.8), [rho])


def wandering_world(rng, n):
    return ar1(rng, n, 0, 0.3, 1) + ar1(rng, n, 0, 0.97, 0.15)


def regime_world(rng, n):
    """The autocorrelation is 0.1 or 0.8, in spells of about 25 steps."""
    rhos, values = np.where((rng.random(n + BURN) < 0.04).cumsum() % 2, 0.1, 0.8), [0.0]
    for rho, shock in zip(rhos, rng.normal(size=n + BURN), strict=True):
        values.append(rho * values[-1] + shock)
    return np.array(values[-n:])


def heavy_world(rng, n):
    return filtered(rng.standard_t(4, n + BURN), [0.5])


def two_sizes(rng, n):
    return CrossSection(rng.lognormal(0, np.where(rng.random(n) < 0.2, 1.5, 0.5)))


# Each has the model that is fitted, and the world that makes its data.
ROBUST = {
    "AR(1), right": (ar1, lambda rng: ar1(rng, 500, 0, 0.5, 1)),
    "AR(1), clustered volatility": (ar1, lambda rng: garch_world(rng, 500)),
    "AR(1), wandering level": (ar1, lambda rng: wandering_world(rng, 500)),
    "panel, right": (households, lambda rng: Panel(households(rng, 30, 0, 0.5, 1))),
    "panel, unlike units": (households, lambda rng: Panel(households(rng, 30, 0, 0.3, 1, 1))),
    "panel, shared shocks": (households, lambda rng: Panel(households(rng, 30, 0, 0.3, 1, 0, 0.5))),
    "cross-section, two kinds": (lognormal, lambda rng: two_sizes(rng, 500)),
}
ROBUST_HELD_OUT = {
    "AR(1), regimes": (ar1, lambda rng: regime_world(rng, 400)),
    "counts, overdispersed": (counts, lambda rng: counts(rng, 300, 5, 0.4, 0.3)),
    "switchers, unlike units": (switchers, lambda rng: Panel(switchers(rng, 15, 0.2, 0.3, 1.5))),
}

# Each has two models, and the world.
RIVALS = {
    "twins": (ar1, ar1, lambda rng: ar1(rng, 300, 0, 0.5, 1)),
    "twins, both wrong": (ar1, ar1, lambda rng: garch_world(rng, 300)),
    "needlessly larger": (ar1, ar2, lambda rng: ar1(rng, 300, 0, 0.5, 1)),
    "rightly larger": (ar1, ar2, lambda rng: ar2(rng, 300, 0, 0.5, 0.45, 1)),
    "AR or MA": (ar1, ma1, lambda rng: ar1(rng, 300, 0, 0.7, 1)),
    "AR or MA, both wrong": (ar1, ma1, lambda rng: ar2(rng, 300, 0, 0.5, -0.5, 1)),
    "AR or ARCH, both wrong": (ar1, arch1, lambda rng: garch_world(rng, 300, 0.6)),
    "lognormal or gamma": (lognormal, gamma, lambda rng: CrossSection(lognormal(rng, 500, 0, 0.8))),
}
RIVALS_HELD_OUT = {
    "normal or Laplace, both wrong": (ar1, ar1_laplace, lambda rng: heavy_world(rng, 600)),
    "AR(1) or AR(2), wandering level": (ar1, ar2, lambda rng: wandering_world(rng, 600)),
    "MA or ARCH, regimes": (ma1, arch1, lambda rng: regime_world(rng, 400)),
    "panel, AR or MA, both wrong": (
        households,
        households_ma,
        lambda rng: Panel(households(rng, 20, 0, 0.3, 1, 0.7)),
    ),
    "lognormal or gamma, both wrong": (lognormal, gamma, lambda rng: two_sizes(rng, 500)),
}


def _normal(errors, sd):
    return stats.norm.logpdf(errors, 0, sd)


def _errors(x, ar=(), ma=()):
    return signal.lfilter([1, *(-np.array(ar))], [1, *ma], x, axis=0).ravel()


# The log density of each value, given those before it. Values before the first count as the mean.
_DENSITIES = {
    ar1: lambda x, mean, rho, sigma: _normal(_errors(x - mean, [rho]), sigma),
    ar2: lambda x, mean, a, b, sigma: _normal(_errors(x - mean, [a * (1 - b), b]), sigma),
    ma1: lambda x, mean, theta, sigma: _normal(_errors(x - mean, ma=[theta]), sigma),
    arch1: lambda x, mean, alpha, sigma: _normal(
        x - mean, np.sqrt(sigma**2 + alpha * np.append(0, x[:-1] - mean) ** 2)
    ),
    ar1_laplace: lambda x, mean, rho, sigma: stats.laplace.logpdf(
        _errors(x - mean, [rho]), 0, sigma / 2**0.5
    ),
    lognormal: lambda x, mean, sigma: stats.lognorm.logpdf(x, sigma, 0, np.exp(mean)),
    gamma: lambda x, mean, sigma: stats.gamma.logpdf(x, sigma**-2, 0, np.exp(mean) * sigma**2),
}
_DENSITIES |= {households: _DENSITIES[ar1], households_ma: _DENSITIES[ma1]}


def exact(model, data):
    """Each value's log density at the maximum, less its share of Akaike's penalty."""
    x, ranges = getattr(data, "values", data), space_of(model).values()
    bounds = [(each.low, each.high) if isinstance(each, Log) else each for each in ranges]
    found = optimize.minimize(
        lambda point: -_DENSITIES[model](x, *point).sum(),
        np.mean(bounds, axis=1),
        method="Powell",
        bounds=bounds,
    )
    return _DENSITIES[model](x, *found.x) - len(bounds) / x.size
