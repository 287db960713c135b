"""Joint data, measured values and unequal repeats, against the normal law's closed forms."""

import numpy as np
import pytest

import abmest
from abmest import CrossSection, Measured, ObservedRuns

SPACE, RNG = {"level": (-2, 4)}, np.random.default_rng(0)
SERIES, PEOPLE = RNG.normal(1, 1, 30), RNG.normal(1, 1, 50)


def assert_is_exact(model, data, values, errors):
    """The `values` measure the level, each with its standard error."""
    weights = np.broadcast_to(np.power(errors, -2.0), np.shape(values))
    fit = abmest.estimate(model, data, SPACE, max_simulations=600, workers=1, progress=False)
    error = weights.sum() ** -0.5
    assert fit.params["level"] == pytest.approx(
        np.average(values, weights=weights), abs=0.7 * error
    )
    assert fit.standard_errors["level"] == pytest.approx(error, rel=0.25)


def test_targets_count_by_their_errors():
    data = {"x": Measured(1.0, 0.1), "y": Measured(2.4, 0.4)}
    model = lambda rng, n_steps, level: {"x": level, "y": 2 * level}  # noqa: E731
    assert_is_exact(model, data, [1, 1.2], [0.1, 0.2])


def test_a_measured_series_has_an_error_for_each_step_and_may_have_gaps():
    errors = np.linspace(0.5, 1.5, 30)
    values = np.where(np.arange(30) % 7 == 3, np.nan, 1 + errors * (SERIES - 1))
    is_seen, data = ~np.isnan(values), Measured(values, errors)
    assert_is_exact(lambda rng, n, level: np.full(n, level), data, values[is_seen], errors[is_seen])


def test_the_parts_of_joint_data_add_their_information():
    def model(rng, n_steps, level):
        series = {"long": rng.normal(level, 1, n_steps), "short": rng.normal(level, 1, n_steps)}
        return series | {"people": rng.normal(level, 1, 50), "survey": level, "more": "ignored"}

    data = {"long": SERIES[:20], "short": SERIES[20:], "people": CrossSection(PEOPLE)}
    data["survey"] = Measured(1.1, 0.2)
    assert_is_exact(model, data, [*SERIES, *PEOPLE, 1.1], [1] * 80 + [0.2])


def test_repeats_count_by_their_lengths():
    data = ObservedRuns([SERIES[:10], PEOPLE, SERIES[10:]])
    assert_is_exact(lambda rng, n, level: rng.normal(level, 1, n), data, [*SERIES, *PEOPLE], 1)


@pytest.mark.parametrize("error", [-1, np.nan, [1, 2], "small"])
def test_an_error_must_be_one(error):
    with pytest.raises(ValueError, match="error must be a number that is not negative"):
        Measured(1.0, error)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": SERIES, "total": 3}, r"must return a dict with \['total'\]"),
        ({"x": (1, 0.1), "y": (2, 0.1)}, r"Measured\(value, error\)"),
        ({"x": SERIES, "y": ObservedRuns([SERIES, SERIES])}, "a name of its own"),
        (CrossSection([[1, np.nan], [np.nan, 2], [3, np.nan], [np.nan, 1]]), "NaN"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_mistakes_are_named(data, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        abmest.estimate(lambda rng, n, level: {"x": rng.random(n)}, data, SPACE, workers=1)
