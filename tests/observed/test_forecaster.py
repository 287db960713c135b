import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from abmest.observed.forecaster import (
    MEAN_REGRESSORS,
    SIZE_REGRESSORS,
    Forecaster,
    mean_regressors,
    size_regressors,
)

NOISE = np.random.default_rng(0).normal(size=(40, 600))


def averaged(x, memory, start):
    return pd.Series([start, *x]).ewm(alpha=1 / memory, adjust=False).mean().to_numpy()[1:]


def test_the_regressors_are_what_their_names_say():
    y, knots = NOISE[0], np.linspace(-1, 1, 5)
    past = pd.Series(y).shift(1, fill_value=0.5).to_numpy(copy=True)
    cues = dict(zip(MEAN_REGRESSORS, mean_regressors(y, knots, 0.5, -4.0).T, strict=True))
    assert cues["lag 3"][3:] == pytest.approx(y[:-3])
    assert cues["lag 1 past its 70th percentile"] == pytest.approx(np.maximum(past - 0.5, 0))
    assert cues["the average of 15 steps"] == pytest.approx(averaged(past, 15, 0.5))
    assert cues["the total so far"] == pytest.approx(np.cumsum(past + 4) / 600)
    sizes, past[0] = (
        dict(zip(SIZE_REGRESSORS, size_regressors(NOISE[1], y, -4.0).T, strict=True)),
        0,
    )
    squares = np.log(averaged(past**2, 5, 1) + 0.3)
    assert sizes["the squared errors of 5 steps"] == pytest.approx(squares)
    assert sizes["extremes in the squared errors of 5 steps"] == pytest.approx(squares**2)
    absolute = np.log(averaged(abs(past), 15, 0.8) + 0.02)
    assert sizes["the absolute errors of 15 steps"] == pytest.approx(absolute)


def test_no_regressor_sees_its_own_step_or_a_later_one():
    y, changed = NOISE[0], np.where(np.arange(600) < 300, NOISE[0], NOISE[1])
    for cues in (
        lambda x: mean_regressors(x, np.zeros(5), 0.0, -4.0),
        lambda x: size_regressors(NOISE[2], x, -4.0),
    ):
        assert (cues(y)[:301] == cues(changed)[:301]).all()
        assert (cues(y)[301] != cues(changed)[301]).any()


def test_on_an_ar1_it_holds_the_score_of_the_likelihood():
    runs = lfilter([0.8], [1, -0.6], NOISE)
    forecaster = Forecaster(runs[:1], 0)
    ours = [
        forecaster(x[None])[forecaster.names.index("forecast error against lag 1")] for x in runs
    ]
    exact = [(x[1:] - 0.6 * x[:-1]) @ x[:-1] for x in runs]
    assert np.corrcoef(ours, exact)[0, 1] > 0.95


def test_a_cycle_or_a_long_lag_is_added_only_if_it_is_there():
    def extras(y):
        return " ".join(Forecaster(y[None] / y.std(), 0).names[len(MEAN_REGRESSORS) :])

    assert not any("cycle" in extras(y) or "long lag" in extras(y) for y in NOISE[:20])
    assert "cycle" in extras(NOISE[0] + np.sin(np.arange(600)))
    assert "long lag" in extras(lfilter([1], [1, *[0] * 19, -0.4], NOISE[0]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-300, 1, 1e8, 1e300]), st.booleans())
def test_any_finite_run_has_finite_statistics(seed, size, is_sparse):
    rng = np.random.default_rng(seed)
    data = rng.poisson(0.1 if is_sparse else 20, (2, 60)) + np.eye(2, 60)
    forecaster = Forecaster(data / data.std(axis=1, keepdims=True), 1)
    values = forecaster(size * rng.normal(size=(2, 90)))
    assert np.isfinite(values).all() and len(values) == len(set(forecaster.names))


def test_the_series_that_it_was_fitted_to_is_charged_for_that():
    """As in Akaike's final prediction error: 2k / n of the variance, for two coefficients."""
    data = lfilter([1], [1, -0.6], NOISE[:1])
    forecaster = Forecaster(data, 0)
    i = forecaster.names.index("forecast error size against nothing")
    assert forecaster(data, in_sample=True)[i] - forecaster(data)[i] == pytest.approx(
        4 / 600, rel=0.3
    )
    assert forecaster(data) == pytest.approx(forecaster(data + 1e-7), abs=1e-5)
