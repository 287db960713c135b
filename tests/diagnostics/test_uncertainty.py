import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

from abmest import Log, estimate, minimize
from abmest.objectives import (
    EmpiricalLikelihood,
    KSDistance,
    MomentDistance,
    ObservedRuns,
    PublishedStatistics,
)
from abmest.optimizers import NelderMead, RandomSearch
from abmest.statistics import autocorrelation, mean, skewness, std

N = 100
SPACE = {"mu": (-3, 5), "sigma": Log(0.2, 10)}
TWO = MomentDistance([mean, std])


def normal(rng, n_steps, mu, sigma=2.0):
    return rng.normal(mu, sigma, n_steps)


def sample(seed=0):
    return normal(np.random.default_rng([7, seed]), N, 1.0)


def fit(model=normal, data=None, space=SPACE, **settings):
    data = sample() if data is None else data
    return estimate(model, data, space, workers=1, progress=False, **settings)


def quick(**settings):
    """Simulated moments, with enough fresh runs for a standard error to about 7%."""
    usual = {"objective": TWO, "optimizer": NelderMead(), "final_replications": 100}
    return fit(**usual | {"max_evaluations": 50} | settings)


def is_plausible(count, n, rate):
    return stats.binomtest(int(count), n, rate).pvalue > 0.001


@pytest.mark.parametrize("replications", [1, 20])
def test_standard_errors_match_the_formula_with_simulation_noise(replications):
    result = quick(replications=replications, final_replications=800)
    sigma = result.params["sigma"] * np.sqrt(1 + 1 / replications)
    expected = [sigma / np.sqrt(N), sigma / np.sqrt(2 * N)]
    # The search's own error replaces the textbook share where it is larger, never where smaller.
    assert (result.standard_errors / expected).between(0.9, 1.1 + 0.5 / replications).all()


def test_moment_intervals_cover_and_the_test_holds_its_size():
    objective = MomentDistance([mean, std, skewness, autocorrelation(1)])
    settings = {"objective": objective, "replications": 2, "final_replications": 39}
    fits = [quick(data=sample(i), seed=i, max_evaluations=40, **settings) for i in range(100)]
    covered = [f.confint(0.8).loc["mu"].prod() - f.confint(0.8).loc["mu"].sum() < -1 for f in fits]
    assert is_plausible(sum(covered), 100, 0.85)  # (lower - 1)(upper - 1) < 0, a little cautiously
    assert is_plausible(sum(f.overidentification.pvalue <= 0.2 for f in fits), 100, 0.2)
    assert fits[0].overidentification.df == 2
    skewed = np.random.default_rng(0).exponential(size=N)
    assert quick(data=skewed, objective=objective).overidentification.pvalue < 0.01


def test_default_intervals_cover_and_the_test_holds_its_size():
    fits = [fit(data=sample(i), seed=i, max_simulations=200) for i in range(24)]
    bounds = np.array([f.confint(0.6).to_numpy() for f in fits])
    covered = (bounds[:, :, 0] < [1, 2]) & (bounds[:, :, 1] > [1, 2])
    assert is_plausible(covered.sum(), covered.size, 0.65)
    assert stats.kstest([f.overidentification.pvalue for f in fits], "uniform").pvalue > 0.001


def test_a_poor_search_widens_the_interval():
    result = quick(optimizer=RandomSearch(), max_evaluations=15, space={"mu": (-30, 50)})
    lower, upper = result.confint().loc["mu"]
    assert abs(result.params["mu"] - sample().mean()) > 0.5
    assert lower < sample().mean() < upper


def test_an_objective_without_fixed_weights():
    result = quick(objective=EmpiricalLikelihood([mean, std]))
    assert result.standard_errors["mu"] == pytest.approx(sample().std() / np.sqrt(N), rel=0.3)
    assert result.overidentification is None


def test_sensitivity_is_the_slope_of_the_estimate():
    table = quick().sensitivity(scaled=False)
    assert table.loc[["mean", "std"], ["mu", "sigma"]].to_numpy() == pytest.approx(
        np.eye(2), abs=0.1
    )
    assert quick().sensitivity().loc["mean", "mu"] == pytest.approx(1, abs=0.2)


def redundant(rng, n_steps, mu, a, b, unused):
    return rng.normal(mu, a * b, n_steps)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("run", [quick, lambda **k: fit(max_simulations=1000, **k)])
def test_unidentified_parameters_are_named(run, seed):
    space = {"mu": (-3, 5), "a": (0.5, 4), "b": (0.5, 4), "unused": (0, 1)}
    result = run(model=redundant, space=space, seed=seed)
    text = " ".join(result.warnings)
    assert result.unidentified == ["a", "b", "unused"] and "unused is not identified" in text
    assert "a and b are not identified separately" in text and "What is known is a" in text
    assert result.standard_errors.notna().all()
    assert "known is a × b = " in text
    assert result.draws().eval("a * b").std() < 2 * sample().std() / np.sqrt(2 * N)


@pytest.mark.parametrize("run", [quick, lambda **k: fit(max_simulations=200, **k)])
def test_an_estimate_on_a_bound_is_named(run):
    result = run(space={"mu": (1.8, 5), "sigma": (0.2, 10)})
    assert any(w.startswith("mu is on its lower bound") for w in result.warnings)
    assert result.confint().loc["mu", "lower"] == 1.8


def test_runs_for_standard_errors_stay_within_the_budget():
    calls = []

    def counted(rng, n_steps, mu, sigma):
        calls.append(1)
        return normal(rng, n_steps, mu, sigma)

    result = fit(counted, objective=TWO, optimizer=NelderMead(), max_simulations=400)
    assert result.confint().notna().all(axis=None)
    assert len(calls) == result.n_simulations <= 400


def test_the_bootstrap_agrees_with_the_formula():
    result = quick(space={"mu": (-3, 5)}, final_replications=2, max_evaluations=20, replications=4)
    assert "bootstrap" in result.summary() and result.standard_errors.isna().all()
    result.confint()
    assert result.standard_errors["mu"] == pytest.approx(0.2 * np.sqrt(1.25), rel=0.3)
    assert "bootstrap of 50 data sets" in result.summary()


def test_the_bootstrap_never_passes_the_budget_unasked():
    runs = ObservedRuns(np.random.default_rng(0).normal(1, 2, (60, 2)))
    result = fit(data=runs, space={"mu": (-3, 5)}, objective=KSDistance(), optimizer=NelderMead(),
                 replications=30, max_simulations=400)  # fmt: skip
    with pytest.warns(UserWarning, match="would pass max_simulations"):
        assert result.confint().isna().all(axis=None)
    lower, upper = result.confint(0.999, bootstrap=10).loc["mu"]
    assert -3 < lower < 1 < upper < 5


def test_published_statistics_need_no_objective():
    result = fit(
        data=PublishedStatistics({"mean": 1.0, "std": 2.0}), n_steps=N, max_simulations=400
    )
    assert result.params == pytest.approx({"mu": 1, "sigma": 2}, abs=0.1)
    assert result.standard_errors["mu"] == pytest.approx(0.2, rel=0.4)
    assert result.confint(bootstrap=10).loc["sigma", "upper"] == pytest.approx(2.3, abs=0.3)


@pytest.mark.parametrize("budget", [{}, {"max_evaluations": 30}])
def test_an_objective_alone_is_the_one_minimised(budget):
    # These two cannot both be matched, so the weights decide the answer.
    objective = MomentDistance({"low": np.mean, "high": np.max}, weights=[1, 1e-6])
    data = np.append(sample(), 500)
    result = fit(data=data, space={"mu": (-3, 20)}, objective=objective, **budget)
    assert result.params["mu"] == pytest.approx(data.mean(), abs=0.3)


def test_no_interval_is_made_up():
    still = fit(
        lambda rng, n_steps, mu: np.full(n_steps, mu), space={"mu": (0, 2)}, max_evaluations=40
    )
    plain = minimize(lambda x: x**2, {"x": (-1, 1)}, optimizer=NelderMead(), max_evaluations=20)
    stopped = dataclasses.replace(quick(), finished=False)
    for result, reason in [(still, "no noise"), (plain, "no data"), (stopped, "interrupted")]:
        with pytest.warns(UserWarning, match=reason):
            assert result.confint().isna().all(axis=None)
    assert "unfinished" in stopped.summary()
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        still.confint(95)


def test_the_summary_is_text_a_table_and_safe_html():
    name = "<b>$x_1$"
    result = quick(model=lambda rng, n, **p: normal(rng, n, p[name]), space={name: (1.8, 5)})
    summary = pickle.loads(pickle.dumps(result.summary(0.9)))
    assert name in summary and "90% lower" in repr(summary)
    assert "<b>" not in summary._repr_html_() and "&lt;b&gt;<span>$</span>" in summary._repr_html_()
    table = summary.to_frame()
    assert table[["lower", "upper"]].equals(result.confint(0.9))
    assert r"\$x\_1\$" in table.to_latex(escape=True)


def test_a_bootstrap_that_loses_refits_says_so():
    def fragile(run):
        return run.mean() if run[0] < sample()[0] + 2 else np.nan

    found = fit(
        space={"mu": (-3, 5)},
        objective=MomentDistance(fragile),
        optimizer=NelderMead(),
        replications=15,
        max_evaluations=8,
        final_replications=2,
    )
    with pytest.warns(UserWarning, match="of the bootstrap's 30 refits failed"):
        found.confint(bootstrap=30)
    assert "may be too small" in " ".join(found.summary().split())
