"""Estimating from runs that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abmest import Counts, Integer, Log, ObservedRuns, check_fit, design, estimate
from abmest.objectives import KSDistance, MomentDistance
from abmest.optimizers import GridSearch
from abmest.space import Space
from abmest.statistics import mean, std

SPACE = {"a": (0, 1), "b": (0, 1)}
NOISE = 0.03
DATA = {"sum": 0.9, "difference": -0.3}  # a = 0.3 and b = 0.6, each within NOISE / sqrt(2)


def made(plan, seed=0):
    shocks = np.random.default_rng(seed).normal(0, NOISE, (2, len(plan)))
    return plan.assign(sum=plan.a + plan.b + shocks[0], difference=plan.a - plan.b + shocks[1])


def stepwise(plan, n_steps=30, first=1):
    rows = [
        (run, first + t, row.level, x, 7)
        for run, row in plan.iterrows()
        for t, x in enumerate(np.random.default_rng(int(row.seed)).normal(row.level, 1, n_steps))
    ]
    return pd.DataFrame(rows, columns=["run", "step", "level", "x", "size"]).set_index(
        ["run", "step"]
    )


def assert_holds(fit, truth):
    assert (abs(pd.Series(fit.params) - pd.Series(truth)) < 3.5 * fit.standard_errors).all()


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


def assert_covers(table, cases, space, columns, at_least=0.95):
    held = []
    for _, case in cases.iterrows():
        bounds = estimate(table, case[columns], space).confint()
        held.append(case[bounds.index].between(bounds["lower"], bounds["upper"]).mean())
    assert np.mean(held) > at_least - 3 * np.sqrt(0.05 * 0.95 / len(held))


TABLE = made(design(SPACE, 400))
LEVELS = {"level": (0, 6)}
STEPS = stepwise(design(LEVELS, 120))
SERIES = pd.Series(np.random.default_rng(1).normal(3, 1, 30), name="x")


@given(st.integers(1, 60), st.integers(0, 2**32))
def test_a_design_lies_in_its_space_and_extends_a_shorter_one(n, seed):
    space = {"rate": Log(0.01, 1), "n": Integer(1, 5), ("x", "y", "z"): Counts(9)}
    plan = design(space, n, seed=seed)
    assert plan.equals(design(space, n + 5, seed=seed)[:n]) and plan["seed"].is_unique
    assert plan["seed"].between(1, 2**31 - 1).all() and plan["rate"].between(0.01, 1).all()
    assert (plan[["x", "y", "z"]].sum(axis=1) == 9).all() and plan["n"].dtype.kind == "i"


def test_a_design_is_even():
    assert stats.kstest(np.log10(design({"x": Log(1, 10)}, 200)["x"]), "uniform").statistic < 0.02
    with pytest.raises(ValueError, match="the limit is"):
        design(SPACE, 10**8)


def test_a_linear_table_gives_the_exact_answer():
    fit, exact = estimate(TABLE, DATA, SPACE), NOISE / np.sqrt(2)
    assert fit.params == pytest.approx({"a": 0.3, "b": 0.6}, abs=exact)
    assert fit.standard_errors.between(0.7 * exact, 1.5 * exact).all() and fit.warnings == []
    for same in (pd.Series(DATA), pd.DataFrame([DATA]), DATA | {"a": 0.99}):
        assert estimate(TABLE.iloc[:, ::-1], same, SPACE).params == fit.params


def test_suggested_runs_close_in_and_the_intervals_stay_honest():
    table = made(design(SPACE, 100))
    for seed in (1, 2):
        plan = estimate(table, DATA, SPACE).suggest(100)
        assert plan.columns.tolist() == ["a", "b", "seed"] and plan["a"].std() < 0.1
        table = pd.concat([table, made(plan, seed)])
    assert table.index.is_unique and table["seed"].is_unique
    errors = estimate(table, DATA, SPACE).standard_errors / (NOISE / np.sqrt(2))
    assert errors.between(0.75, 1.4).all()


def test_a_crowded_design_is_not_taken_for_knowledge():
    from abmest.likelihood.layout import Layout

    rng = np.random.default_rng(0)
    # A prior of 0.04 and a likelihood of 0.03 give a posterior of 0.024.
    draws, crowded = rng.normal(0.5, 0.024, (2000, 2)), rng.normal(0.5, 0.04, (4000, 2))
    assert Layout(crowded).uncrowded(draws, rng)[0].std(axis=0) == pytest.approx(0.03, rel=0.08)
    assert Layout(rng.random((4000, 2))).uncrowded(draws, rng)[1] == 1


@pytest.mark.parametrize("kind", ["grid", "repeats", "rough"])
def test_intervals_cover_whatever_the_table(kind):
    plans = {
        "grid": pd.DataFrame(Space(SPACE).grid(4).tolist() * 15, columns=["a", "b"]),
        "repeats": pd.concat([design(SPACE, 30)] * 8),
        "rough": design(SPACE, 240),
    }

    def outputs(plan, seed):
        table = made(plan, seed)
        table["sum"] = table["sum"] ** 2
        if kind == "rough":
            table["difference"] = np.exp(9 * table["difference"]) * (table["sum"] > 0.5)
        return table

    cases = outputs(design(SPACE, 30, seed=1), 1)
    assert_covers(outputs(plans[kind], 0), cases, SPACE, list(DATA))


@pytest.mark.parametrize("repeats", [1, 8])
def test_a_parameter_without_effect_is_named_even_if_points_repeat(repeats):
    space = SPACE | {"fee": (0, 1)}
    fit = estimate(made(pd.concat([design(space, 400 // repeats)] * repeats)), DATA, space)
    assert warned(fit, "fee is not identified") and fit.standard_errors[["a", "b"]].max() < 0.06


def test_failed_rows_constant_columns_and_runs_outside_the_space_are_ordinary():
    table = TABLE.assign(zero=0, note="text", fee=0.5).astype({"sum": object})
    table.loc[:19, "sum"], table.loc[20:29, "difference"], table.loc[30:34, "a"] = (
        "error",
        np.inf,
        2,
    )
    fit = estimate(table, DATA | {"zero": 0}, SPACE)
    assert_holds(fit, {"a": 0.3, "b": 0.6})
    assert (fit.n_simulations, fit.n_failed_runs) == (395, 30)
    assert warned(fit, "no number in sum (20 times)") and warned(fit, "5 of the table's 400 runs")
    fit = estimate(table, DATA, SPACE | {"fee": (0, 1)})
    assert warned(fit, "fee is 0.5 in every run") and np.ptp(fit.confint().loc["fee"]) > 0.8


@pytest.mark.parametrize(
    ("data", "words"),
    [({"sum": 5, "difference": 0}, "sum is 5,"), ({"sum": 1.8, "difference": 0.8}, "together")],
)
def test_data_outside_the_runs_get_a_plain_warning(data, words):
    first = estimate(TABLE, data, SPACE).warnings[0]
    assert "outside all the table's runs" in first and words in first


def test_a_design_that_hides_part_of_the_space_is_named():
    assert warned(estimate(TABLE, DATA, {"a": (0, 5), "b": (0, 1)}), "have a only from")
    sweeps = design(SPACE, 200)
    sweeps.loc[:99, "a"], sweeps.loc[100:, "b"] = 0.5, 0.5
    for plan in (sweeps, TABLE.assign(b=TABLE["a"])):
        assert warned(estimate(made(plan), DATA, SPACE), "one at a time, or only together")


def test_runs_that_share_their_seeds_give_no_false_precision():
    def seeded(seeds):
        plan = design(SPACE, 200).assign(seed=np.resize(seeds, 200))
        shocks = np.array(
            [np.random.default_rng(seed).normal(0, NOISE, 2) for seed in plan["seed"]]
        )
        return plan.assign(
            sum=plan.a + plan.b + shocks[:, 0], difference=plan.a - plan.b + shocks[:, 1]
        )

    for table in (
        seeded([42]),
        seeded([1, 2, 3]),
        pd.concat([seeded([42]).drop(columns="seed")] * 2),
    ):
        fit = estimate(table.rename(columns={"seed": "random-seed"}), DATA, SPACE)
        assert "no intervals" in fit.warnings[0] and fit.standard_errors.isna().all()
        assert "do not show the model's noise" in fit.summary() and len(fit.suggest(5)) == 5
    assert warned(estimate(seeded(range(20)), DATA, SPACE), "may be too narrow")
    assert warned(estimate(seeded([42]).drop(columns="seed"), DATA, SPACE), "almost no noise")


def test_a_small_table_seldom_calls_its_own_runs_outside():
    table = stepwise(design(LEVELS, 50))
    series = (
        pd.Series(np.random.default_rng(seed).normal(3, 1, 30), name="x") for seed in range(12)
    )
    alarms = sum(warned(estimate(table, data, LEVELS), "outside all") for data in series)
    assert alarms <= stats.binom.ppf(0.99, 12, 0.02)


def test_whole_numbers():
    space = {"n": Integer(1, 6), ("a", "b", "c"): Counts(20)}
    table = made(design(space, 400)).assign(size=lambda t: t["n"] * 2)
    fit = estimate(table, {"sum": 15, "difference": -5, "size": 6}, space)
    assert fit.params == {"n": 3, "a": 5, "b": 10, "c": 5} and fit.history["n"].dtype.kind == "i"
    assert (fit.suggest(20)[["a", "b", "c"]].sum(axis=1) == 20).all()


def test_a_large_table_is_as_good():
    fit = estimate(made(design(SPACE, 30_000)), DATA, SPACE)
    assert fit.params == pytest.approx({"a": 0.3, "b": 0.6}, abs=NOISE / 3)
    assert fit.standard_errors.between(0.75 * NOISE / np.sqrt(2), NOISE).all()


def test_a_row_a_step_in_any_order_and_in_batches():
    options = {"space": LEVELS, "objective": MomentDistance([mean, std])}
    fit = estimate(STEPS, SERIES, **options)
    assert fit.params["level"] == pytest.approx(SERIES.mean(), abs=1 / np.sqrt(30))
    batches = pd.concat([STEPS.loc[:59], STEPS.loc[60:].rename(lambda run: run - 60, level="run")])
    for table in (STEPS.swaplevel().sort_index().swaplevel(), STEPS.iloc[:, ::-1]):
        for data in (SERIES.to_numpy(), SERIES.to_frame(), {"x": list(SERIES)}):
            assert estimate(table, data, **options).params == fit.params
    assert_holds(estimate(batches, SERIES, **options), {"level": 3})
    assert estimate(batches, SERIES, **options).n_simulations == 120
    assert_holds(estimate(STEPS, SERIES, LEVELS), {"level": 3})
    days = ObservedRuns(np.random.default_rng(2).normal(3, 1, (9, 30)))
    assert_holds(estimate(STEPS, days, **options), {"level": 3})


def test_steps_are_matched_and_short_runs_are_reported():
    options = {"space": LEVELS, "objective": MomentDistance(mean)}
    from_zero = stepwise(design(LEVELS, 60), 31, first=0)
    from_zero.loc[(slice(None), 0), "x"] = 1e6
    fit = estimate(from_zero.drop((5, 30)), SERIES, **options)
    assert_holds(fit, {"level": 3})
    assert warned(fit, "step 0, the state after setup") and warned(fit, "biases the estimate")
    some = SERIES[:15].set_axis(pd.Index(range(2, 31, 2), name="step"))
    assert_holds(estimate(from_zero, some, **options), {"level": 3})


@pytest.mark.parametrize(
    ("table", "data", "space", "options", "message"),
    [
        (TABLE[:12], DATA, SPACE, {}, "too few runs: 12 can be used.*at least 40"),
        (TABLE[:0], DATA, SPACE, {}, "empty"),
        (pd.concat([TABLE[:2]] * 50), DATA, SPACE, {}, "too few different points"),
        (TABLE, {"sums": 1}, SPACE, {}, "did you mean 'sum'"),
        (TABLE, DATA, {"a": (0, 1), "c": (0, 1)}, {}, "space names 'c'"),
        (TABLE, DATA, {"a": Integer(0, 1)}, {}, "whole number in the space"),
        (TABLE, [1.0] * 20, SPACE, {}, "a row a run"),
        (TABLE, {"sum": "many"}, SPACE, {}, "must be a number"),
        (TABLE, DATA, SPACE, {"optimizer": GridSearch()}, "leave out optimizer="),
        (TABLE, DATA, SPACE, {"objective": MomentDistance(mean)}, "drop objective="),
        (STEPS, SERIES[:20], LEVELS, {}, r"30 steps \(1 to 30\) and the data have 20"),
        (STEPS, {"x": 3}, LEVELS, {}, "groupby"),
        (STEPS.assign(y=STEPS["x"]), SERIES.to_numpy(), LEVELS, {}, "which of the table's columns"),
        (STEPS.assign(level=STEPS["x"]), SERIES, LEVELS, {}, "changes within run 0"),
        (STEPS.iloc[np.arange(600) // 2], SERIES, LEVELS, {}, "several rows for one step"),
        (STEPS, ObservedRuns(np.eye(30)), LEVELS, {"objective": KSDistance()}, "must compare"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_mistakes_are_named(table, data, space, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(table, data, space, **options)


def test_what_needs_a_model_says_so():
    with pytest.raises(ValueError, match="made from a table"):
        check_fit(estimate(TABLE, DATA, SPACE))


def test_other_peoples_runs_beat_a_random_forest(shared_data):
    from sklearn.ensemble import RandomForestRegressor

    folder = shared_data / "run-tables/standingovation"
    params = pd.read_csv(folder / "params_standingovation.csv").drop(columns="random-seed")
    outputs = pd.read_csv(folder / "standingovation.csv")
    space, table = {name: (x.min(), x.max()) for name, x in params.items()}, params.join(outputs)
    cases = outputs[1000:1040]
    ours = pd.DataFrame([estimate(table[:1000], row, space).params for _, row in cases.iterrows()])
    scaled = params / params.std()
    forest = RandomForestRegressor(100, random_state=0).fit(outputs[:1000], scaled[:1000])
    truth = scaled[1000:1040].to_numpy()
    losses = [
        ((x - truth) ** 2).mean(axis=1)
        for x in ((ours / params.std()).values, forest.predict(cases))
    ]
    assert (losses[0] - losses[1]).mean() < 2 * stats.sem(losses[0] - losses[1])
