import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from abmest.likelihood.regimes import ODDS_PRIOR, find_cuts, is_alike, logistic_slopes


def two_kinds(seed, share=0.3):
    rng = np.random.default_rng(seed)
    is_other = rng.random(300) < share
    return rng.normal(size=(300, 10)) + 8 * is_other[:, None], is_other


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_the_datas_kind_is_kept_even_if_it_is_the_rarer(seed, share):
    gaps, is_other = two_kinds(seed, share)
    assert (is_alike(gaps, find_cuts(gaps, 20)) == ~is_other).all()


@pytest.mark.parametrize("shape", ["normal", "uniform", "exponential"])
def test_runs_of_one_kind_are_not_cut(shape):
    rng = np.random.default_rng(0)
    for _ in range(20):
        gaps = getattr(rng, shape)(size=(200, 1)) + 0.1 * rng.normal(size=(200, 10))
        assert not find_cuts(gaps - gaps[0], 20).size


@pytest.mark.parametrize("place", [3, -20])
def test_data_of_neither_kind_cut_nothing(place):
    assert not find_cuts(two_kinds(0)[0] - place, 20).size


def test_the_odds_are_those_of_a_logistic_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    outcomes = rng.logistic(size=400) < 1 + x @ [1.5, 0]
    theirs = LogisticRegression(C=1 / ODDS_PRIOR, tol=1e-8).fit(x, outcomes)
    ours = logistic_slopes(np.column_stack([np.ones(400), x]), outcomes)
    assert ours == pytest.approx([*theirs.intercept_, *theirs.coef_[0]], abs=2e-3)
