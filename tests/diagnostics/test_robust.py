"""Intervals for the pseudo-true value, against closed forms and by their coverage."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import abmest
from abmest import CrossSection, Grid, ObservedRuns, Panel
from abmest.diagnostics.robust import spread_of_total
from abmest.objectives import KSDistance, MomentDistance
from abmest.observed.pieces import by_windows
from abmest.optimizers import RegressionSearch
from abmest.statistics import autocorrelation, mean, std

LEVEL = {"level": (-3, 3)}


def fit(model, data, space=LEVEL, statistics=None, runs=200, **options):
    if statistics:
        options |= {"objective": MomentDistance(statistics), "optimizer": RegressionSearch()}
    settings = {"max_simulations": runs, "workers": 1, "progress": False}
    return abmest.estimate(model, data, space, **settings, **options)


def noise(rng, n_steps, level):
    return rng.normal(level, 1, n_steps)


def ar1(rng, n_steps, level, rho, size):
    return level + signal.lfilter([1], [1, -rho], rng.normal(0, size, n_steps + 200))[200:]


def half_width(result, **options):
    return np.ptp(result.confint(**options).to_numpy(), axis=1) / 2


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(40, 400), st.integers(0, 10**6))
def test_the_pieces_of_a_mean_are_its_blocks_deviations(n, seed):
    x = np.random.default_rng(seed).normal(size=n)
    ((values, in_time, _),) = by_windows(mean.of_runs, x)
    cuts = n - np.linspace(n, 0, len(values) + 1).astype(int)[:-1]
    assert in_time and values[:, 0] == pytest.approx(np.add.reduceat(x - x.mean(), cuts) / n)


@pytest.mark.parametrize(("rho", "least", "widest"), [(0, 0.95, 1.25), (0.6, 0.9, 1.6)])
def test_the_variance_of_a_total_covers_and_is_not_much_too_large(rho, least, widest):
    x = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(64, 2000)), axis=0)[
        32:
    ]
    sd = spread_of_total(x, in_time=True).variance ** 0.5
    assert (abs(x.sum(axis=0)) < 1.96 * sd).mean() > least - 3 * np.sqrt(0.09 / 2000)
    assert np.median(sd) < widest * x.sum(axis=0).std()


def clustered(rng, n):
    """An AR(1) whose shocks have a slowly changing size, and a mean square of 1."""
    shocks = rng.normal(size=n) * np.exp(ar1(rng, n, -0.25, 0.9, 0.5 * 0.19**0.5))
    return signal.lfilter([1], [1, -0.3], shocks)


WORLDS = {
    "right": (lambda rng: ar1(rng, 600, 0, 0.3, 1), "rho", 0.3),
    "clustered": (lambda rng: clustered(rng, 600), "size", 1),
    "wandering": (lambda rng: ar1(rng, 600, 0, 0.3, 1) + ar1(rng, 600, 0, 0.95, 0.25), "level", 0),
}


@pytest.mark.filterwarnings("ignore:The robust intervals")
@pytest.mark.parametrize("world", WORLDS)
def test_they_cover_the_pseudo_true_value_where_the_usual_ones_do_not(world):
    (make, name, truth), n = WORLDS[world], 20
    space, statistics = (
        LEVEL | {"rho": (-0.2, 0.9), "size": (0.5, 2)},
        [mean, std, autocorrelation()],
    )
    fits = [fit(ar1, make(np.random.default_rng(i)), space, statistics, seed=i) for i in range(n)]
    usual, robust = (np.array([f.confint(robust=x).loc[name] for f in fits]) for x in (False, True))
    held = [int(((x[:, 0] < truth) & (truth < x[:, 1])).sum()) for x in (usual, robust)]
    assert stats.binomtest(held[1], n, 0.9, "less").pvalue > 0.01
    widening = np.median(np.ptp(robust, axis=1) / np.ptp(usual, axis=1))
    if world == "right":
        assert 1 <= widening < 1.3
    else:
        assert stats.binomtest(held[0], n, 0.95, "less").pvalue < 0.01
        assert np.median(np.ptp(robust, axis=1)) < 2 * 3.92 * np.std([f.params[name] for f in fits])


def units(rng, n_steps, level):
    return rng.normal(level, 1, (n_steps, 64))


def test_each_kind_of_data_is_cut_into_its_own_pieces():
    rng = np.random.default_rng(0)
    apart, shared = rng.normal(size=64), rng.normal(size=(32, 1))
    wide, panel = 3 * noise(rng, 640, 0), units(rng, 32, 0)
    tiles = np.kron(rng.normal(size=(4, 4)), np.ones((4, 16)))
    cases = [
        (noise, CrossSection(wide), wide, 640),
        (noise, ObservedRuns(wide.reshape(32, 20)), wide, 640),
        (units, Panel(panel + apart), apart, 64),
        (units, Panel(panel + apart, traits=np.arange(64.0)), apart, 64),
        (units, Panel(panel + shared), shared, 32),
        (lambda rng, n, level: units(rng, 16, level), Grid(panel[:16] + tiles), tiles, 16),
    ]
    for model, data, independent, n in cases:
        result = fit(model, data, statistics=[np.nanmean], runs=400)
        # Thirty-two pieces give a spread to 13%, and forty runs give the model's as well.
        ratio = half_width(result, robust=True) / (1.96 * independent.std() / n**0.5)
        assert 0.6 < ratio < 1.7 and half_width(result, robust=True) > 2 * half_width(result)


def test_a_large_panels_regressions_see_the_same_steps_in_every_piece():
    values = np.random.default_rng(0).normal(size=(60, 4100))
    statistics = (panel := Panel(values)).default_statistics()
    column = statistics.names.index("value against the last value")
    by_units, by_steps = (cut.values[:, [column]] for cut in panel.pieces(statistics.reduce))
    exact = 3 / values.size  # One step in three is used.
    for cut in (by_units, by_steps):
        assert 0.4 < spread_of_total(cut, in_time=False).variance / exact < 2.5


def test_joint_data_add_up_their_parts():
    def both(rng, n_steps, level):
        return {"long": noise(rng, 400, level), "short": noise(rng, 100, level)}

    data = {name: 3 * x for name, x in both(np.random.default_rng(0), 0, 0).items()}
    result = fit(both, data, statistics=[lambda run: np.hstack([*run.values()]).mean()], runs=400)
    assert half_width(result, robust=True) == pytest.approx(1.96 * 3 / 500**0.5, rel=0.45)


def test_a_summary_that_finds_a_misfit_shows_them_and_a_file_keeps_them(tmp_path):
    data = np.random.default_rng(0).standard_t(3, 300) * 2
    result = fit(noise, data, runs=150)
    summary, robust = result.summary(), result.confint(robust=True)
    assert "robust lower" in summary and "pseudo-true" in summary
    assert [*summary.to_frame()] == ["estimate", "standard error", "lower", "upper"]
    shown = summary.to_frame(formatted=True).loc["level", ["robust lower", "robust upper"]]
    assert shown.astype(float).tolist() == pytest.approx(robust.loc["level"].tolist(), abs=0.01)
    result.save(tmp_path / "fit")
    assert abmest.load(tmp_path / "fit").summary() == summary


def test_where_one_path_cannot_say_it_says_so():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="one path cannot say"):
        slow = fit(noise, np.linspace(-1, 1, 200) + 0.1 * noise(rng, 200, 0), statistics=[mean])
        assert half_width(slow, robust=True) > 3 * half_width(slow)
    fixed = {"value": lambda run: run.reshape(100).mean()}
    for result, message in [
        (fit(noise, noise(rng, 20, 0), statistics=[mean]), "too few to say"),
        (fit(lambda rng, n, level: {"x": rng.normal(level)}, {"x": 1}), "too few to say"),
        (fit(noise, noise(rng, 100, 0), statistics=fixed), "fail on a part of the data"),
        (
            fit(noise, ObservedRuns(rng.normal(size=(40, 2))), objective=KSDistance()),
            "need the slopes",
        ),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert result.confint(robust=True).isna().all(axis=None)
        assert message in str(caught[0].message)
    with pytest.raises(ValueError, match="assumes that the model is right"):
        slow.confint(robust=True, bootstrap=20)
