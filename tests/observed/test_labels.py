"""Data as people bring them: with names, dates and gaps, in no order, or as a few numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import abmest
from abmest import CrossSection, ObservedRuns, PublishedStatistics, simulate
from abmest.labels import hide
from abmest.objectives import (
    EmpiricalLikelihood,
    IndirectInference,
    MinimumDistance,
    MomentDistance,
    SimulatedMoments,
)
from abmest.observed.cross_section import in_no_order
from abmest.observed.dates import oldest_first, uneven
from abmest.optimizers import GridSearch, RegressionSearch
from abmest.statistics import mean, std

RATES = {"births": (1, 50), "kills": (1, 50)}
DAYS = pd.date_range("2021-01-04", periods=60)


def fit(model, data, space, **options):
    options = {"max_simulations": 200} | options
    return abmest.estimate(model, data, space, workers=1, progress=False, **options)


def assert_holds(result, truth):
    errors = result.standard_errors[list(truth)]
    assert (abs(pd.Series(result.params)[list(truth)] - pd.Series(truth)) < 3.5 * errors).all()


def flock(rng, n_steps, births, kills):
    return {"sheep": rng.poisson(births, n_steps), "wolves": rng.poisson(kills, n_steps)}


def ar(rng, n_steps, rho, sd):
    return lfilter([sd], [1, -rho], rng.normal(size=n_steps + 30))[30:]


FLOCK = pd.DataFrame(flock(np.random.default_rng(1), 60, 30, 10))
FORMS = {
    "dict": lambda run: run,
    "frame": lambda run: pd.DataFrame(run)[["wolves", "sheep"]],
    "more": lambda run: pd.DataFrame({"day": DAYS, "note": "text", "grass": np.nan, **run}),
    "records": lambda run: pd.DataFrame(run).to_dict("records"),
    "structured": lambda run: pd.DataFrame(run).to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_are_matched_by_name(form):
    def model(rng, n_steps, **params):
        return FORMS[form](flock(rng, n_steps, **params))

    options = {
        "objective": MomentDistance(mean),
        "optimizer": RegressionSearch(),
        "max_simulations": 80,
    }
    for data in (FLOCK[["wolves", "sheep"]], FLOCK.to_dict("list"), FLOCK.assign(day=DAYS)):
        result = fit(model, data, RATES, **options)
        assert_holds(result, {"births": FLOCK["sheep"].mean(), "kills": FLOCK["wolves"].mean()})
        assert result.statistics.loc["mean[sheep]", "observed"] == FLOCK["sheep"].mean()
    assert_holds(
        fit(model, FLOCK["wolves"], {"births": 1, "kills": (1, 50)}, **options), {"kills": 10}
    )


def test_default_statistics_carry_the_names():
    names = fit(flock, FLOCK, RATES, max_simulations=60).statistics.index
    assert {"sheep: mean", "correlation of sheep and wolves"} <= set(names)
    assert not names.str.contains("series").any()


def test_other_names_are_matched_by_position_with_a_warning_or_refused():
    capitals = fit(flock, FLOCK[["wolves", "sheep"]].rename(columns=str.title), RATES)
    assert_holds(capitals, {"births": 30, "kills": 10})
    with pytest.warns(UserWarning, match="by position"):
        result = fit(flock, FLOCK.set_axis(["s", "w"], axis=1), RATES, max_simulations=40)
    assert "by position: 's' with 'sheep'" in result.warnings[0]
    with pytest.raises(ValueError, match="data have 'shep'.*did you mean 'sheep'"):
        fit(flock, FLOCK.set_axis(["wolves", "shep"], axis=1), RATES)


@pytest.mark.parametrize(
    "objective", [MomentDistance, SimulatedMoments, EmpiricalLikelihood, IndirectInference]
)
def test_a_statistic_may_take_a_column_by_name(objective):
    def sheep(run):
        assert type(run * 2) is np.ndarray and np.array_equal(run["sheep"], run[:, 1])
        return run["sheep"].mean()

    space, options = (
        {"births": (10, 50), "kills": 5},
        {"optimizer": GridSearch(3), "max_simulations": None},
    )
    result = fit(flock, FLOCK[["wolves", "sheep"]], space, objective=objective(sheep), **options)
    assert result.params["births"] == 30


def test_so_may_one_that_was_published():
    objective = MomentDistance({"flock": lambda run: run["sheep"].mean()})
    data, space = PublishedStatistics({"flock": 30}), {"births": (10, 50), "kills": 5}
    result = fit(flock, data, space, objective=objective, optimizer=GridSearch(3), n_steps=20)
    assert result.params["births"] == 30


def test_observed_runs_and_simulate_keep_columns_in_step():
    runs = ObservedRuns([FLOCK, FLOCK[["wolves", "sheep"]]]).runs
    assert np.array_equal(runs[0], runs[1])

    def fickle(rng, n_steps):
        return dict(
            sorted({"a": [1] * n_steps, "b": [2] * n_steps}.items(), key=lambda _: rng.random())
        )

    assert not np.ptp(simulate(fickle, 3, replications=9), axis=0).any()


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize("Europe/Rome"),
        DAYS.to_period(),
        pd.Index(DAYS.date),
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%m/%d/%Y"),
        DAYS.strftime("%b %d, %Y"),
        pd.period_range("2000Q1", periods=60, freq="Q").astype(str),
        pd.RangeIndex(1950, 2010),
        pd.RangeIndex(60, name="step"),
    ],
    ids=lambda index: str(index[0]),
)
def test_dated_data_are_put_oldest_first(index):
    series = pd.Series(np.arange(60.0), index)
    assert oldest_first(series[::-1]).tolist() == series.tolist() and uneven(index) == []


def test_order_is_mended_only_where_there_are_times():
    walk = pd.Series(np.random.default_rng(0).normal(0.5, 1, 60).cumsum(), DAYS)

    def model(rng, n_steps, drift):
        return rng.normal(drift, 1, n_steps).cumsum()

    orders = walk, walk[::-1], walk.sample(frac=1, random_state=0)
    drifts = {fit(model, data, {"drift": (-1, 1)}).params["drift"] for data in orders}
    assert len(drifts) == 1 and drifts.pop() == pytest.approx(0.5, abs=3 / 60**0.5)
    turned = walk.reset_index(drop=True)[::-1]  # its owner has put it in the order that she wants
    assert oldest_first(turned) is turned
    with pytest.raises(ValueError, match="several series are stacked"):
        oldest_first(pd.concat([walk, walk]))


def test_uneven_dates_are_named_and_calendars_are_not():
    trading, hours = (
        pd.bdate_range("2020", periods=300),
        pd.date_range("2020-01-06", periods=900, freq="60min"),
    )
    calendars = [
        trading.delete([5, 40, 41, 200]),
        pd.bdate_range("2020", periods=99, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.date_range("2000", periods=99, freq="MS"),
        pd.date_range("2000", periods=99, freq="BMS"),
        hours[(hours.hour > 8) & (hours.hour < 17) & (hours.day_of_week < 5)],
        abmest.data.euro_rates().index,
    ]
    assert [uneven(index) for index in calendars] == [[]] * len(calendars)
    holed = [DAYS.delete(7), trading[np.random.default_rng(0).random(300) > 0.3], hours.delete(12)]
    holed += [
        trading.delete(range(50, 70)),
        calendars[2].delete(9),
        pd.Index([1990, 1991, 1992, 1995]),
    ]
    assert all("keep_gaps=True" in "".join(uneven(index)) for index in holed)
    data = pd.Series(ar(np.random.default_rng(0), 59, 0.5, 1), holed[0])
    result = fit(ar, data, {"rho": (0, 0.9), "sd": 1}, max_simulations=40)
    assert "from 2021-01-10 to 2021-01-12" in result.warnings[0]


def test_gaps_in_a_file_without_dates_are_named_and_can_be_kept(tmp_path):
    (tmp_path / "x.csv").write_text("x\n" + "1.5\n2.5\nNA\n0.5\n" * 9)
    dropped, kept = (
        abmest.read_series(tmp_path / "x.csv", keep_gaps=keep) for keep in (False, True)
    )
    space = {"rho": (0, 0.9), "sd": 1}
    assert "9 rows without a value" in fit(ar, dropped, space, max_simulations=40).warnings[0]
    assert fit(ar, kept, space, max_simulations=40).problem.n_steps == 36


def test_gaps_are_hidden_in_every_run_and_the_intervals_cover():
    truth, held = pd.Series({"rho": 0.8, "sd": 1.0}), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = np.ma.masked_array(ar(rng, 600, **truth), rng.random(600) < 0.5)
        result = fit(ar, data, {"rho": (0, 0.95), "sd": (0.2, 3)}, seed=seed)
        held.append(truth.between(*result.confint().T.to_numpy()).mean())
        assert result.problem.n_steps == 600 and result.standard_errors.max() < 0.15
    assert np.mean(held) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 12)


def test_series_at_two_frequencies():
    months = pd.date_range("2000", periods=90, freq="MS")
    run = flock(np.random.default_rng(0), 90, 30, 10)
    data = {
        "sheep": pd.Series(run["sheep"], months),
        "wolves": pd.Series(run["wolves"], months)[2::3],
    }

    def quarterly(rng, n_steps, **params):  # what it gives for unobserved steps does not matter
        run = pd.DataFrame(flock(rng, n_steps, **params))
        return run.assign(wolves=run["wolves"].where(run.index % 3 == 2))

    result = fit(flock, data, RATES)
    assert_holds(result, {"births": 30, "kills": 10})
    assert result.standard_errors["kills"] > 0.7 * np.sqrt(10 / 30)
    assert fit(quarterly, data, RATES).params == result.params


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1), st.integers(0, 99))
def test_what_is_hidden_has_no_effect(pattern, seed):
    hidden, rng = np.array([(False, False), *pattern]), np.random.default_rng(seed)
    run = rng.normal(size=hidden.shape)
    seen = hide(run, hidden)
    assert np.array_equal(seen, hide(np.where(hidden, np.nan, run), hidden))
    assert np.array_equal(seen[~hidden[~hidden.all(axis=1)]], run[~hidden])
    assert np.array_equal(in_no_order(run), in_no_order(rng.permutation(run)))


@pytest.mark.parametrize("factor", [1, 10])
def test_a_cross_section_has_no_order_and_any_size(factor):
    def sizes(rng, n_steps, mu, sigma):
        return rng.lognormal(mu, sigma, factor * n_steps + rng.integers(5))

    firms, space = (
        np.random.default_rng(1).lognormal(1, 0.8, 400),
        {"mu": (0, 3), "sigma": (0.1, 2)},
    )
    result = fit(sizes, CrossSection(np.sort(firms)[::-1]), space, max_simulations=300)
    assert result.params == fit(sizes, CrossSection(firms), space, max_simulations=300).params
    assert_holds(result, {"mu": np.log(firms).mean(), "sigma": np.log(firms).std()})
    assert (
        0.6 < result.standard_errors["mu"] / stats.sem(np.log(firms)) < 1.6 and not result.warnings
    )


def test_runs_far_smaller_than_the_data_are_not_called_wrong():
    def sizes(rng, n_steps, mu, sigma):
        return rng.lognormal(mu, sigma, 100)

    alarms = 0
    for seed in range(8):
        firms = CrossSection(np.random.default_rng(seed).lognormal(1, 0.8, 2000))
        alarms += "misspecified" in fit(sizes, firms, {"mu": (0, 3), "sigma": (0.1, 2)}).summary()
    assert alarms <= stats.binom.ppf(0.99, 8, 0.02)


def test_a_statistic_that_counts_the_units_sees_them_all():
    def entrants(rng, n_steps, rate):
        return rng.random(rng.poisson(rate))

    options = {"objective": MomentDistance(len), "optimizer": RegressionSearch()}
    result = fit(entrants, CrossSection(np.linspace(0, 1, 100)), {"rate": (20, 300)}, **options)
    assert result.params["rate"] == pytest.approx(100, abs=5)
    assert result.standard_errors["rate"] == pytest.approx(10, rel=0.4)


def town(rng, n_steps, tolerance):
    assert n_steps == 1
    return {"happy": rng.random(), "segregation": rng.normal(tolerance, 0.02)}


def test_one_number_is_data_enough():
    result = fit(town, {"segregation": 0.7}, {"tolerance": (0, 1)}, max_simulations=400)
    assert result.params["tolerance"] == pytest.approx(0.7, abs=0.01)
    assert result.standard_errors["tolerance"] == pytest.approx(0.02, rel=0.35)
    assert result.statistics.index.tolist() == ["segregation"]


def test_seven_days_are_data_too():
    def outbreak(rng, n_steps, growth):
        return rng.poisson(3 * np.exp(growth * np.arange(n_steps)))

    days = np.arange(7)
    result = fit(outbreak, outbreak(np.random.default_rng(0), 7, 0.5), {"growth": (0, 1)})
    assert_holds(result, {"growth": 0.5})
    information = days**2 @ (3 * np.exp(0.5 * days))
    assert result.standard_errors["growth"] < 2 / np.sqrt(information)


@pytest.mark.parametrize(
    ("model", "data", "space"),
    [
        (flock, FLOCK.mask(FLOCK % 7 == 0), RATES),
        (flock, CrossSection(FLOCK), RATES),
        (town, {"segregation": 0.7}, {"tolerance": (0, 1)}),
    ],
    ids=["gaps", "units", "numbers"],
)
def test_each_kind_is_saved_resumed_and_checked(tmp_path, model, data, space):
    options = {"max_simulations": 60, "checkpoint": tmp_path / "log"}
    result = fit(model, data, space, **options)
    assert fit(model, data, space, **options).summary() == result.summary()
    result.save(tmp_path / "fit")
    loaded = abmest.load(tmp_path / "fit", model)
    assert loaded.summary() == result.summary()
    report = abmest.check_fit(loaded, n_datasets=2, replications=20)
    assert len(report.recovery.estimates) == 2 and "stopped" not in report.summary()


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (flock, {"sheep": [1, 2, 3], "wolves": [1, 2]}, {}, r"'wolves'\], data has too few"),
        (flock, {"sheep": [1, 2, 3], "wolves": 2}, {}, "in 'wolves', the data are 1 number"),
        (flock, FLOCK.assign(wolves=np.nan), {}, "'wolves' is NaN throughout"),
        (flock, FLOCK.assign(place="x"), {}, r"data\['place'\] must hold only numbers"),
        (flock, FLOCK.mask(FLOCK == 30), {"n_steps": 99}, "leave out n_steps"),
        (flock, {"mean": 3}, {"n_steps": 9}, "PublishedStatistics"),
        (lambda rng, n_steps, **_: {"x": 1}, FLOCK, {}, "must be a dict of numbers"),
        (flock, 0.4, {}, "name a single number"),
        (
            flock,
            FLOCK["sheep"].mask(FLOCK["sheep"] == 30),
            {"objective": MinimumDistance(mean, closed_form=lambda births, kills: 1, weights=[1])},
            "closed form cannot hide",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_mistakes_are_named(model, data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(model, data, RATES, **options)


@pytest.mark.filterwarnings("error")
def test_gaps_do_not_turn_the_few_ties_of_rounded_data_into_a_statistic():
    values = np.random.default_rng(0).normal(size=(100, 3))
    values[10, 0], values[70:, 0], values[:-1, 2] = values[9, 0], np.nan, np.nan
    tied = ObservedRuns(values[None]).default_statistics()
    values[10, 0] += 0.01
    untied = ObservedRuns(values[None]).default_statistics()
    place = tied.names.index("series 1: share unchanged")
    assert tied.target[place] == untied.target[place] > 0


def test_observed_runs_must_share_their_gaps():
    runs = np.ones((3, 12))
    runs[0, 4] = np.nan
    with pytest.raises(ValueError, match="different steps"):
        ObservedRuns(runs)
    runs[:, np.isnan(runs).any(axis=0)] = np.nan  # as the message says
    assert ObservedRuns(runs).n_steps == 11


def test_a_table_of_runs_hides_the_same_steps():
    plan = abmest.design({"rho": (0, 0.9), "sd": 1.0}, 80)
    runs = {
        i: pd.DataFrame({"x": ar(np.random.default_rng(i), 300, row.rho, 1), "rho": row.rho})
        for i, row in plan.iterrows()
    }
    data = pd.Series(ar(np.random.default_rng(99), 300, 0.7, 1), name="x").where(
        np.arange(300) % 3 == 0
    )
    result = abmest.estimate(
        pd.concat(runs), data, {"rho": (0, 0.9)}, objective=MomentDistance(std)
    )
    assert_holds(result, {"rho": 0.7})
