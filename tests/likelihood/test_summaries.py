import numpy as np
import pytest

from abmest.likelihood.polynomial import Polynomial, Whitening
from abmest.likelihood.summaries import Summaries


def compress(points, gaps, discrepancy=0.0):
    noise = Polynomial(points, gaps)
    return Summaries(
        points, gaps, noise.residuals / noise.sd, np.zeros(gaps.shape[1]) + discrepancy
    )


def test_it_finds_the_few_statistics_that_matter_and_does_not_flatter_their_noise():
    """Four of 100 statistics have a slope of 1, so the least variance of an estimate is 1/4."""
    slopes, losses, flattery = np.arange(100) < 4, [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(150, 1))
        result = compress(x, x * slopes + rng.normal(size=(150, 100)))
        weights = result.matrix[:, 0]
        losses.append(4 * (weights @ weights) / (weights @ slopes) ** 2)
        line = np.polyfit(x[:, 0], result.values[:, 0], 1)
        seen = (result.values[:, 0] - np.polyval(line, x[:, 0])).var(ddof=2) / line[0] ** 2
        flattery.append(4 * seen / losses[-1])
    assert 1 < np.mean(losses) < 1.5  # least squares on all of them would triple it
    assert np.mean(flattery) > 1 - 3 * np.std(flattery) / np.sqrt(12)


def test_a_product_gets_a_summary_only_if_the_others_do_not_hold_it():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (600, 1))
    noise, seen = rng.normal(size=(600, 30)), x + 0.3 * rng.normal(size=(600, 1))
    assert compress(x, np.hstack([seen / 0.3, seen**2, noise])).matrix.shape[1] == 1
    even = compress(x, np.hstack([3 * x**2 + rng.normal(size=(600, 1)), noise]))
    assert abs(np.corrcoef(even.values[:, 0], x[:, 0] ** 2)[0, 1]) > 0.9


def test_a_few_statistics_are_kept_whole_unless_one_repeats_another():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 1))
    one, other = (3 * x + rng.normal(size=(5000, 1)) for _ in range(2))
    assert (compress(x, np.hstack([one, other])).matrix == np.eye(2)).all()
    assert compress(x, np.hstack([one, one + 0.01 * one**2])).matrix.shape == (2, 1)


def test_discrepancy_moves_the_weight_to_other_statistics():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 1))
    gaps = 2 * x * (np.arange(30) < 2) + rng.normal(size=(400, 30))
    weights = compress(x, gaps, discrepancy=9.0 * (np.arange(30) == 0)).matrix[:, 0]
    assert weights[0] / weights[1] == pytest.approx(1 / 10, abs=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_the_summaries_do_not_depend_on_the_parameters_units(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 2))
    gaps = x @ rng.normal(size=(2, 20)) + rng.normal(size=(200, 20))
    one, other = (compress(p, gaps).values for p in (x, x @ rng.normal(size=(2, 2)) + 5))
    assert Whitening(one).squared_distance(one) == pytest.approx(
        Whitening(other).squared_distance(other), rel=1e-4
    )
