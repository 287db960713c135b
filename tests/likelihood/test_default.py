import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from abmest import Counts, CrossSection, Integer, Log, estimate, minimize, simulate
from abmest.models import KirmanMarket
from abmest.objectives import MomentDistance, ObservedRuns
from abmest.optimizers import RegressionSearch, RestartedSimplex
from abmest.statistics import mean, std

SPACE = {"rho": (-0.5, 0.95), "sigma": (0.1, 3)}
TRUTH = {"rho": 0.6, "sigma": 0.8}


def ar1(rng, n_steps, rho, sigma):
    return lfilter([sigma], [1, -rho], rng.normal(size=n_steps))


DATA = ar1(np.random.default_rng(1), 500, **TRUTH)
RHO = DATA[1:] @ DATA[:-1] / (DATA[:-1] @ DATA[:-1])
LEAST_SQUARES = {"rho": RHO, "sigma": np.std(DATA[1:] - RHO * DATA[:-1])}


def fit(model=ar1, data=DATA, space=SPACE, **settings):
    settings = {"max_simulations": 300} | settings
    return estimate(model, data, space, workers=1, progress=False, **settings)


def assert_recovers(result, truth=LEAST_SQUARES, largest=0.1):
    errors = result.standard_errors[list(truth)]
    assert (errors < largest).all()
    assert (abs(pd.Series(result.params) - pd.Series(truth)).dropna() < 3.5 * errors).all()


def test_it_agrees_with_least_squares_on_an_ar1():
    result = fit(max_simulations=1000)
    error = np.sqrt((1 - RHO**2) / len(DATA))
    assert result.params["rho"] == pytest.approx(RHO, abs=1.5 * error)
    assert 0.8 < result.standard_errors["rho"] / error < 1.5
    assert result.n_simulations == 1000 and result.warnings == []


def test_the_seed_fixes_the_result():
    first, again, other = (fit(max_simulations=80, seed=seed).params for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("budget", [3, 5, 12, 25, 60])
def test_small_budgets_are_kept(budget):
    calls = []

    def counted(rng, n_steps, rho, sigma):
        calls.append(1)
        return ar1(rng, n_steps, rho, sigma)

    result = fit(counted, max_simulations=budget)
    result.summary()
    assert len(calls) == result.n_simulations <= budget
    assert len(fit(max_simulations=None, max_evaluations=budget).history) <= budget


def test_a_model_that_explodes_in_most_of_the_space():
    assert_recovers(fit(space={"rho": (-2, 2.5), "sigma": (0.1, 3)}, max_simulations=600))


def test_a_model_that_fails_beside_the_truth():
    def fragile(rng, n_steps, rho, sigma):
        if rho > 0.65 or rng.random() < 0.05:
            raise ValueError("no equilibrium")
        return ar1(rng, n_steps, rho, sigma)

    result = fit(fragile)
    assert_recovers(result)
    assert any("no equilibrium" in warning for warning in result.warnings)


def test_constant_and_collinear_series():
    def padded(rng, n_steps, rho, sigma):
        x = ar1(rng, n_steps, rho, sigma)
        return np.column_stack([x, np.ones(n_steps), 1 - 2 * x])

    assert_recovers(fit(padded, padded(np.random.default_rng(1), 500, **TRUTH)))


@pytest.mark.parametrize("settings", [{"n_steps": 150}, {"n_steps": 2000}, {"replications": 3}])
def test_other_run_lengths_and_replications(settings):
    assert_recovers(fit(**settings))


def test_more_observed_runs_give_smaller_errors():
    runs = ObservedRuns(simulate(ar1, 500, TRUTH, replications=16, seed=5))
    assert_recovers(fit(data=runs, max_simulations=600), TRUTH, largest=0.02)


def test_whole_numbers():
    def binomial(rng, n_steps, n, p):
        return rng.binomial(n, p, n_steps)

    data = binomial(np.random.default_rng(0), 1000, 5, 0.7)
    result = fit(binomial, data, {"n": Integer(1, 20), "p": (0.01, 1)})
    assert result.params == {"n": 5, "p": pytest.approx(0.7, abs=0.025)}

    def mixture(rng, n_steps, a, b, c):
        return rng.normal([a, b], 10, (n_steps, 2))

    data = mixture(np.random.default_rng(0), 100, 20, 50, 30)
    result = fit(mixture, data, {("a", "b", "c"): Counts(100)})
    assert sum(result.params.values()) == 100
    assert_recovers(result, {"a": 20, "b": 50, "c": 30}, largest=3)


def test_a_wrong_model_matches_what_it_can_and_names_the_rest():
    data = np.random.default_rng(0).standard_t(4, 1000)
    result = fit(data=data)
    assert result.params["sigma"] == pytest.approx(data.std(), rel=0.2)
    assert result.overidentification.pvalue < 0.001
    assert "kurtosis (+" in result.warnings[0]


def test_kirmans_market_keeps_the_volatility_of_the_dm_rate(shared_data):
    prices = pd.read_csv(shared_data / "dem_usd_1991_2000.csv")["dem_per_usd"]
    returns = np.diff(np.log(prices))
    space = {
        "epsilon": Log(1e-5, 0.05),
        "delta": (0.01, 0.5),
        "sigma_q": (0.05, 0.5),
        "sigma_s": Log(1e-4, 1e-2),
    }
    result = fit(KirmanMarket(), returns, space, max_simulations=None)
    runs = simulate(KirmanMarket(), len(returns), result.params, replications=40)
    assert 0.5 < runs.std() / returns.std() < 2
    assert "autocorrelation, lag 1" in result.warnings[0]


def test_it_takes_the_statistics_of_another_objective():
    objective = MomentDistance([mean, std])
    data = np.random.default_rng(0).normal(2, 3, 400)
    result = fit(
        lambda rng, n_steps, a, b: rng.normal(a, b, n_steps),
        data,
        {"a": (-5, 5), "b": Log(0.1, 10)},
        objective=objective,
        optimizer=RegressionSearch(),
    )
    assert result.params == pytest.approx({"a": data.mean(), "b": data.std()}, abs=0.08)


@pytest.mark.parametrize("optimizer", [RegressionSearch(), RestartedSimplex()])
def test_a_plain_function_is_minimised(optimizer):
    def wells(x, y):
        return min(x**2 + y**2 + 0.5, 2 * (x - 3) ** 2 + 2 * (y + 3) ** 2)

    result = minimize(wells, {"x": (-5, 5), "y": (-5, 5)}, optimizer=optimizer, max_evaluations=900)
    assert result.params == pytest.approx({"x": 3, "y": -3}, abs=1e-3)


@pytest.mark.parametrize(("budget", "is_plane"), [(150, True), (1000, False)])
def test_it_says_when_the_runs_support_only_a_plane(budget, is_plane):
    def numbers(rng, n_steps, **params):
        return {name: rng.normal(value, 0.1) for name, value in params.items()}

    space = {f"x{i}": (-1, 1) for i in range(12)}
    result = fit(numbers, dict.fromkeys(space, 0.2), space, max_simulations=budget)
    assert any("more than a plane" in text for text in result.warnings) == is_plane
    assert_recovers(result, dict.fromkeys(space, 0.2), largest=0.25)


def test_a_parameter_that_acts_through_its_square_is_found_without_a_network():
    def sizes(rng, n_steps, root):
        return rng.normal(root**2, 1, n_steps)

    data = CrossSection(sizes(np.random.default_rng(0), 200, 1))
    draws = fit(sizes, data, {"root": (-2, 2)}).draws()["root"]
    # With linear summaries alone the spread is eight times the exact one.
    assert abs(draws).std() < 2 * 0.5 / np.sqrt(200) and 0.2 < (draws > 0).mean() < 0.8
