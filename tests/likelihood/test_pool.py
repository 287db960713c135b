"""The parts of a posterior's likelihood, and its sampler, each against something independent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from abmest.kinds import Prior, Scored
from abmest.likelihood.learners import pool_with_mixtures
from abmest.likelihood.mixture import Conditional, Mixture
from abmest.likelihood.normal import Normal
from abmest.likelihood.sampler import sample
from abmest.likelihood.summaries import BoxCox
from abmest.space import Space

RNG = np.random.default_rng
quick = settings(max_examples=15, deadline=None, derandomize=True)


def scipys(mixture, x):
    k = x.shape[-1]
    parts = zip(mixture.shares, mixture.means, mixture.roots, strict=True)
    each = [
        np.log(p) + stats.multivariate_normal(m[:k], (r @ r.T)[:k, :k]).logpdf(x)
        for p, m, r in parts
    ]
    return special.logsumexp(each, axis=0)


@quick
@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3), st.integers(1, 4))
def test_a_conditional_is_the_joint_density_over_the_marginal(seed, dim, m, parts):
    rng = RNG(seed)
    rows = rng.standard_t(4, (200, dim + m)) @ (np.eye(dim + m) + rng.random((dim + m, dim + m)))
    members = [Mixture.fit(rows, parts, rng) for _ in range(2)]
    points, values = rows[:6, :dim], np.vstack([np.zeros(m), rows[:2, dim:]])
    conditional = Conditional(members, dim)
    joint = [np.hstack([points, np.tile(y, (6, 1))]) for y in values]
    each = [[scipys(member, x) - scipys(member, points) for x in joint] for member in members]
    exact = special.logsumexp(each, axis=0) - np.log(2)
    found = [conditional.log_density(points, np.tile(y, (6, 1))) for y in values]
    assert np.array(found) == pytest.approx(exact, abs=1e-4)
    assert conditional.log_density(points) == pytest.approx(exact[0], abs=1e-4)
    assert members[0].log_density(rows) == pytest.approx(scipys(members[0], rows), abs=1e-4)


def test_a_mixture_is_as_likely_as_scikit_learns():
    from sklearn.mixture import GaussianMixture

    rng = RNG(0)
    rows = np.vstack([rng.normal(0, [1, 0.2], (600, 2)), rng.normal(3, [0.3, 1], (300, 2))])
    theirs = GaussianMixture(2, random_state=0).fit(rows).score(rows)
    assert scipys(Mixture.fit(rows, 2, rng), rows).mean() == pytest.approx(theirs, abs=0.01)


def test_the_normal_likelihood_is_a_density_whose_spread_may_vary():
    rng = RNG(0)
    x = rng.random((4000, 1))
    y = rng.normal(2 * x - 1, np.exp(x))
    normal = Normal(x, y)
    exact = stats.norm.logpdf(y[500:1000], 2 * x[:500] - 1, np.exp(x[:500]))[:, 0]
    assert np.median(abs(normal.log_density(x[:500], y[500:1000]) - exact)) < 4 / np.sqrt(4000)


@pytest.mark.parametrize("is_normal", [True, False])
def test_held_out_runs_choose_the_right_learner(is_normal):
    rng = RNG(0)
    x = rng.random((800, 2))
    y = (
        4 * x
        - 2
        + rng.normal(size=x.shape) * (1 if is_normal else rng.choice([0.1, 1.4], (800, 1)))
    )
    weights = pool_with_mixtures(Normal(x, y), x, y, rng, 1).weights
    assert (weights[0] if is_normal else weights[1:].sum()) > 0.75
    assert weights.sum() == pytest.approx(1, abs=0.25)


def test_scales_find_the_log_and_leave_a_normal_statistic_alone():
    rng = RNG(0)
    x = rng.random((300, 1))
    values = np.hstack([rng.lognormal(5 * x, 0.3), rng.normal(10 + 5 * x, 1), 0 * x])
    observed = np.array([7.0, 12.0, 0.0])
    scaled = BoxCox(x, values, observed, rng)(values)
    assert scaled[:, 0] == pytest.approx(7 * np.log(values[:, 0] / 7))
    assert scaled[:, 1:] == pytest.approx((values - observed)[:, 1:])


def test_tempering_weighs_modes_by_their_mass_and_not_by_the_starts():
    modes = [stats.multivariate_normal([c] * 3, sd**2) for c, sd in ((0.2, 0.01), (0.7, 0.05))]

    def log_density(x):
        return np.logaddexp(np.log(0.3) + modes[0].logpdf(x), np.log(0.7) + modes[1].logpdf(x))

    rng = RNG(0)
    starts = np.vstack([rng.normal(0.2, 0.03, (900, 3)), rng.normal(0.7, 0.1, (100, 3))])
    draws = sample(log_density, Space(dict.fromkeys("abc", (0, 1))), starts, 4000, rng)
    is_first = draws[:, 0] < 0.4
    assert is_first.mean() == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / 1000))
    assert draws[~is_first].std() == pytest.approx(0.05, rel=4 / np.sqrt(2 * 2100))


@quick
@given(st.sampled_from([stats.norm(3, 2), stats.gamma(2), stats.beta(2, 5)]), st.floats(0.01, 0.99))
def test_a_scored_prior_keeps_its_quantiles(frozen, share):
    kind = Scored(**vars(Prior.of(frozen)))
    place = kind.of_quantile(np.array(share))
    assert kind.decode(place) == pytest.approx(frozen.ppf(share))
    assert kind.encode(kind.decode(place)) == pytest.approx(place)
