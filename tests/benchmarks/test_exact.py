"""The yardstick is right: each likelihood is its simulator's, and `reference` solves it."""

import dataclasses
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))

import _exact
from _exact import Exact, reference
from _exact_development import DEVELOPMENT
from _exact_held_out import HELD_OUT
from _exact_numbers import NOISY, NUMBERS
from _exact_panels import DEVELOPMENT as PANELS
from _exact_panels_held_out import HELD_OUT as HELD_OUT_PANELS

OF_UNITS = PANELS | HELD_OUT_PANELS
MODELS = DEVELOPMENT | HELD_OUT | NUMBERS | NOISY | OF_UNITS
LIMIT = 4.5  # standard errors, for some 200 comparisons


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(_exact, "FOLDER", tmp_path / "cache")


def discrepancies(case, datasets=400):
    """The mean score and the gap in the information equality, in standard errors.

    The ratio of the likelihood a step away to that at the truth has mean one. Its first difference
    is the score, and its second the squared score plus the Hessian. In this form both have mean
    zero at any step, even across a threshold. Steps go along each axis and each pair of axes.
    """
    data, truth = [case.data(i) for i in range(datasets)], case.to_cube(case.truth)

    def heights(step):
        params = case.from_cube(truth + step)
        return np.array([case.log_likelihood(x, **params) for x in data])

    centre = heights(0)
    axes = [step * 0.1 / np.std(heights(step) - centre) for step in 1e-3 * np.eye(len(truth))]
    steps = axes + [a + b for a, b in itertools.combinations(axes, 2)]
    up, down = (np.exp([heights(sign * step) - centre for step in steps]) for sign in (1, -1))
    terms = (up - down)[: len(axes)], up + down - 2
    return [np.abs(term.mean(axis=1) / stats.sem(term, axis=1)).max() for term in terms]


def normal_case(low=-3.0, sigma=1.0):
    """25 draws around `mean`, with a likelihood that is right unless told otherwise."""
    return Exact(
        "normal",
        lambda rng, n_steps, mean: rng.normal(mean, 1, n_steps),
        {"mean": (0.0, low, 3)},
        25,
        log_likelihood=lambda x, mean: -np.sum((x - mean) ** 2) / (2 * sigma**2),
    )


def assert_matches(found, posteriors, modes):
    """`posteriors` are SciPy's distributions in the cube. Tolerances are Monte Carlo errors."""
    sd = np.array([posterior.std() for posterior in posteriors])
    error = LIMIT * sd / np.sqrt(found["effective"])
    lower, upper = np.transpose([posterior.interval(0.95) for posterior in posteriors])
    assert found["effective"] > 300
    assert np.all(np.abs(found["mle"] - modes) < 0.05 * sd)
    assert np.all(np.abs(found["mean"] - [posterior.mean() for posterior in posteriors]) < error)
    assert np.all(np.abs(found["sd"] - sd) < error)
    # A normal's 2.5% quantile is 2.7 times as noisy as its mean.
    assert np.all(np.abs([found["lower"] - lower, found["upper"] - upper]) < 2.7 * error)


def test_no_model_is_both_developed_on_and_held_out():
    assert DEVELOPMENT and HELD_OUT and not set(DEVELOPMENT) & set(HELD_OUT)


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_that_of_the_simulator(name):
    score, information = discrepancies(MODELS[name], 100 if name in OF_UNITS else 400)
    assert score < LIMIT and information < LIMIT


def test_a_wrong_likelihood_is_caught():
    right = normal_case()
    assert max(discrepancies(right)) < LIMIT
    shifted = dataclasses.replace(right, model=lambda rng, n, mean: rng.normal(mean + 0.1, 1, n))
    assert discrepancies(shifted)[0] > LIMIT
    score, information = discrepancies(normal_case(sigma=1.4))
    assert score < LIMIT < information


@pytest.mark.parametrize("chain", [False, True])
def test_the_reference_matches_a_regression_on_a_ridge(chain, monkeypatch):
    monkeypatch.setattr(_exact, "ENOUGH", np.inf if chain else _exact.ENOUGH)
    design = np.column_stack([np.ones(50), np.linspace(4, 6, 50)])
    case = Exact(
        "regression",
        lambda rng, n_steps, a, b: rng.normal(design @ [a, b]),
        {"a": (1, -10, 10), "b": (2, -10, 10)},
        50,
        log_likelihood=lambda x, a, b: -np.sum((x - design @ [a, b]) ** 2) / 2,
    )
    centre = (np.linalg.lstsq(design, case.data(0), rcond=None)[0] + 10) / 20
    sd = np.sqrt(np.diag(np.linalg.inv(design.T @ design))) / 20
    found = reference(case, 0)
    assert found["chain"] == chain
    assert_matches(found, list(map(stats.norm, centre, sd)), centre)


def test_the_reference_stays_within_the_box():
    case = normal_case(low=-0.01)
    index = next(i for i in itertools.count() if case.data(i).mean() < -0.1)
    centre, sd = (case.data(index).mean() + 0.01) / 3.01, 0.2 / 3.01
    posterior = stats.truncnorm(-centre / sd, (1 - centre) / sd, centre, sd)
    assert_matches(reference(case, index), [posterior], [0])


def test_the_prior_is_flat_on_a_log_scale_where_the_space_is():
    case = Exact(
        "counts",
        lambda rng, n_steps, rate: rng.poisson(rate, n_steps),
        {"rate": (2, 0.01, 100)},
        3,
        log=("rate",),
        log_likelihood=lambda x, rate: x.sum() * np.log(rate) - len(x) * rate,
    )
    total, length = case.data(0).sum(), np.log(100 / 0.01)
    posterior = stats.loggamma(total, -np.log(3 * 0.01) / length, 1 / length)
    assert_matches(reference(case, 0), [posterior], case.to_cube({"rate": total / 3}))


def test_the_cache_tells_data_bounds_and_likelihoods_apart(monkeypatch):
    first = reference(normal_case(), 0)
    for case, index in [(normal_case(), 1), (normal_case(low=-2), 0), (normal_case(sigma=2), 0)]:
        assert reference(case, index)["upper"] != first["upper"]
    monkeypatch.delattr(_exact, "_solve")
    np.testing.assert_equal(reference(normal_case(), 0), first)
