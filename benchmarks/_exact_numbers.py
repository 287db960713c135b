"""Development models whose data are a few numbers, as a user's statistics often are."""

import numpy as np
from _exact import Exact
from scipy import stats

TIMES = np.arange(4)


def of_a_distribution(kind, distribution, parameters, log):
    """The data are one draw from `distribution(**params)`, with a value for each of `TIMES`."""

    def model(rng, n_steps, **params):
        return distribution(**params).rvs(random_state=rng).astype(float)

    def log_likelihood(x, **params):
        own = distribution(**params)
        return (own.logpmf(x) if hasattr(own, "pmf") else own.logpdf(x)).sum()

    return Exact(kind, model, parameters, len(TIMES), log, log_likelihood=log_likelihood)


NUMBERS = {
    "firm_sizes": of_a_distribution(
        "lognormal numbers",
        lambda size, growth: stats.lognorm(0.6, scale=size * np.exp(growth * TIMES)),
        {"size": (20, 1, 1000), "growth": (0.3, -1, 1.5)},
        ("size",),
    ),
    "arrivals": of_a_distribution(
        "small counts",
        lambda rate, decay: stats.poisson(rate * np.exp(-decay * TIMES)),
        {"rate": (6, 0.2, 200), "decay": (0.7, -0.5, 2.5)},
        ("rate",),
    ),
    "waiting_times": of_a_distribution(
        "skewed numbers",
        lambda first, learning: stats.gamma(2, scale=first / (1 + TIMES) ** learning),
        {"first": (5, 0.1, 100), "learning": (1, -1, 3)},
        ("first",),
    ),
}
# In these, a parameter shows only in the noise.
NOISY = {
    "forecast_errors": of_a_distribution(
        "normal numbers",
        lambda bias, spread: stats.norm(bias + 0 * TIMES, spread),
        {"bias": (0, -3, 3), "spread": (0.5, 0.05, 5)},
        ("spread",),
    ),
    "price_changes": of_a_distribution(
        "long-tailed numbers",
        lambda size: stats.laplace(0, size * np.sqrt(1 + TIMES)),
        {"size": (0.5, 0.02, 20)},
        ("size",),
    ),
}
