"""A model with no noise is fitted to the path, and no other model is."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares

from abmest import Choice, Counts, Integer, ObservedRuns, estimate
from abmest.likelihood.least_squares.residuals import LOGS, ROOTS

T = np.arange(40.0)
SPACE = {"size": (10, 200), "rate": (0.01, 0.5)}
NOISE = np.random.default_rng(0).normal(size=len(T))


def decay(rng, n_steps, size, rate):
    return size * np.exp(-rate * T)


PATH = decay(None, 40, 100, 0.1)
DATA = PATH + 3 * NOISE


def fit(model=decay, data=DATA, space=SPACE, **options):
    options = {"max_simulations": 150, "workers": 1, "progress": False} | options
    return estimate(model, data, space, **options)


def method(result):
    """The summary, if it says that the path was fitted."""
    words = " ".join(result.summary().split())
    return words if "fitted to the path by least squares" in words else ""


def draws(result):
    return result.draws(2000)[list(result.space.names)].to_numpy(float)


def cautions(result):
    return [warning for warning in result.warnings if warning.kind == "setup"]


def counted(model):
    def wrapper(rng, n_steps, **params):
        wrapper.calls.append(tuple(params.values()))
        return model(rng, n_steps, **params)

    wrapper.calls = []
    return wrapper


@pytest.mark.filterwarnings("error")
def test_it_agrees_with_least_squares_and_spends_what_it_needs():
    model = counted(decay)
    result = fit(model, max_simulations=1000)
    peer = least_squares(lambda x: decay(None, 40, *x) - DATA, [100, 0.1])
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / 38)
    assert (abs(list(result.params.values()) - peer.x) < 0.1 * errors).all()
    ratios = draws(result).std(axis=0) / errors  # above one, for doubt about autocorrelation
    assert ((ratios > 0.95) & (ratios < 1.5)).all()
    assert "no noise" in method(result) and "levels" in method(result) and not cautions(result)
    assert len(model.calls) == result.n_simulations < 500
    assert len(model.calls) - len(set(model.calls)) < 10


def test_few_points_give_students_t():
    data = 2 * T[:6] + NOISE[:6]
    result = fit(lambda rng, n_steps, slope: slope * T[:6], data, {"slope": (0, 4)})
    slope = data @ T[:6] / (T[:6] @ T[:6])
    error = np.sqrt(np.sum((data - slope * T[:6]) ** 2) / 5 / (T[:6] @ T[:6]))
    assert (
        np.ptp(np.quantile(draws(result), [0.025, 0.975])) > 0.9 * 2 * stats.t(5).ppf(0.975) * error
    )


@pytest.mark.parametrize(
    ("data", "scale"),
    [
        (np.random.default_rng(0).poisson(decay(None, 40, 100, 0.15)), ROOTS),
        (PATH * np.exp(NOISE / 5), LOGS),
    ],
)
def test_the_scale_is_chosen_from_the_residuals(data, scale):
    result = fit(data=data)
    assert f"in {scale} (" in method(result) and not cautions(result)


def test_the_lowest_of_many_minima_is_found():
    def wave(rng, n_steps, size, frequency):
        return size * np.cos(frequency * T)

    data, space = wave(None, 40, 5, 0.7) + NOISE, {"size": (1, 10), "frequency": (0.1, 2)}
    error = 1 / np.linalg.norm(5 * T * np.sin(0.7 * T))
    for seed in range(3):
        result = fit(wave, data, space, max_simulations=400, seed=seed)
        assert result.params["frequency"] == pytest.approx(0.7, abs=4 * error)


def test_draws_follow_a_curved_ridge_and_fill_a_flat_range():
    space = dict.fromkeys(["a", "b", "idle"], (0.05, 1))
    result = fit(
        lambda rng, n, a, b, idle: decay(rng, n, 100, a * b), space=space, max_simulations=600
    )
    a, b, idle = draws(result).T
    assert np.quantile(abs(a * b - 0.1), 0.95) < 0.01  # the standard error is 0.002
    assert np.ptp(np.quantile(a, [0.025, 0.975])) > 0.6 and idle.std() > 0.25
    assert not cautions(result)


def test_two_equal_minima_share_the_draws():
    def both(rng, n_steps, a, b):
        return decay(rng, n_steps, 100, a) + decay(rng, n_steps, 100, b)

    space = dict.fromkeys("ab", (0.05, 1))
    a, b = draws(fit(both, both(None, 40, 0.1, 0.5) + NOISE, space, max_simulations=600)).T
    assert 0.3 < np.mean(a < b) < 0.7


def test_a_constraint_and_failed_runs_are_kept_to():
    def fragile(rng, n_steps, size, rate):
        return decay(rng, n_steps, size, rate) * (np.nan if rate > 0.3 else 1)

    result = fit(fragile, constraint=lambda p: p["size"] < 950 * p["rate"])
    size, rate = draws(result).T
    assert (size < 950 * rate).all() and result.params["size"] > 940 * result.params["rate"]


def test_whole_numbers_and_choices():
    def late(rng, n_steps, rate, delay, power):
        return 100 * np.exp(-rate * np.maximum(T - delay, 0) ** power)

    space = {"rate": (0.01, 0.5), "delay": Integer(0, 20), "power": Choice([2, 1, 0])}
    result = fit(late, late(None, 40, 0.1, 7, 1) + NOISE, space, max_simulations=600)
    assert result.params["delay"] == 7 and result.allowed == {"power": [1]}

    def mixed(rng, n_steps, a, b, c):
        return a * np.exp(-T / 3) + b * np.exp(-T / 20) + c * np.sin(T / 4)

    result = fit(mixed, mixed(None, 40, 10, 25, 15) + NOISE / 4, {("a", "b", "c"): Counts(50)})
    assert result.params == {"a": 10, "b": 25, "c": 15}


def test_gaps_in_several_series_of_several_runs():
    def two(rng, n_steps, size, rate):
        return np.column_stack([decay(rng, n_steps, size, rate), rate * T])

    runs = two(None, 40, 100, 0.1) + np.random.default_rng(0).normal(size=(4, 40, 2)) * [6, 0.4]
    runs[:, 5:8], runs[:, T % 4 > 0, 1] = np.nan, np.nan
    result = fit(two, ObservedRuns(runs))
    assert (abs(draws(result).mean(axis=0) - [100, 0.1]) < 4 * draws(result).std(axis=0)).all()
    assert "series 2" in method(result) and not cautions(result)


def test_a_missed_path_gets_a_warning():
    result = fit(data=DATA + 12 * np.sin(T / 3))
    assert method(result) and "misses the data" in result.warnings[0]


def test_a_fixed_seed_and_chaos_go_back_to_the_statistics():
    def seeded(rng, n_steps, size, rate):
        return decay(rng, n_steps, size, rate) + np.random.default_rng(42).normal(0, 3, n_steps)

    def walk(rng, n_steps, drift, size, seed=42):
        return np.random.default_rng(seed).normal(drift, size, n_steps).cumsum()

    def chaos(rng, n_steps, r, x=0.3):
        return [x := r * x * (1 - x) for _ in range(n_steps)]

    for problem in [
        (seeded, DATA, SPACE),
        (walk, walk(None, 200, 0.3, 1, seed=0), {"drift": (-1, 1), "size": (0.2, 3)}),
        (chaos, chaos(None, 200, 3.9, 0.4), {"r": (3.5, 4)}),
    ]:
        with pytest.warns(UserWarning, match="seed=42"):
            result = fit(*problem)
        assert not method(result) and "seed=42" in " ".join(result.warnings)


def test_a_noisy_model_repeats_one_run_though_most_die_out():
    def outbreak(rng, n_steps, size, rate):
        return rng.poisson(decay(rng, n_steps, size, rate)) * (rng.random() < 0.3)

    for seed in range(3):
        result = fit(outbreak, np.eye(40)[0], seed=seed)
        assert not method(result) and result.history[:30].duplicated(list(SPACE)).sum() == 1


def test_a_checkpoint_is_resumed_and_built_on(tmp_path):
    def stops(rng, n_steps, **params):
        if len(model.calls) == 70:
            raise KeyboardInterrupt
        return decay(rng, n_steps, **params)

    whole, model, path = fit(), counted(stops), tmp_path / "runs"
    with pytest.warns(UserWarning, match="interrupted"):
        fit(model, checkpoint=path)
    again = fit(model, checkpoint=path)
    assert again.params == whole.params and (draws(again) == draws(whole)).all()
    assert len(model.calls) <= whole.n_simulations + 2  # one was cut short, and one is a check
    paid, larger = len(model.calls), fit(model, checkpoint=path, max_simulations=600)
    assert len(model.calls) - paid <= larger.n_simulations - whole.n_simulations + 4
    assert method(larger) and not cautions(larger)


def test_workers_change_nothing():
    assert fit(workers=2).params == fit().params
