"""Agents over time: how they are read and matched, and what their statistics and networks find."""

import networkx as nx
import numpy as np
import pandas as pd
import polars
import pytest
import statsmodels.api as sm
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special
from scipy.signal import lfilter

import abmest
from abmest import Panel

QUIET = {"workers": 1, "progress": False}
VALUES = np.random.default_rng(0).normal(size=(6, 12))
NAMES = [f"firm {x}" for x in "abcdefghijkl"]
GRAPH = nx.relabel_nodes(nx.gnp_random_graph(12, 0.3, seed=1), dict(enumerate(NAMES)))
TIES, SIZE = nx.to_numpy_array(GRAPH), np.arange(12.0) ** 2
WIDE = pd.DataFrame(VALUES, columns=NAMES).rename_axis("step")
LONG = WIDE.stack().rename_axis(["step", "firm"]).rename("sales")


def described(panel):
    found = panel.default_statistics()
    return pd.Series(found.target, found.names)


FORMS = {
    "a column a unit": WIDE,
    "shuffled rows": LONG.sample(frac=1, random_state=0),
    "the unit first": LONG.swaplevel().to_frame(),
    "no index": LONG.reset_index(),
    "a dict": {"sales": VALUES},
    "polars": polars.DataFrame(LONG.reset_index().to_dict("list")),
    "xarray": xarray.DataArray(VALUES.T, {"firm": NAMES, "step": range(6)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_values_gives_the_same_panel(form):
    panel = Panel(FORMS[form], traits=SIZE, network=TIES)
    np.testing.assert_array_equal(panel.plain(), VALUES)


@pytest.mark.parametrize(
    "network",
    [
        sparse.csr_array(TIES),
        nx.Graph(sorted(GRAPH.edges, reverse=True)),
        {"neighbours": 7 * TIES},
        pd.DataFrame(TIES, NAMES, NAMES).iloc[::-1],
    ],
    ids=["sparse", "graph", "dict", "table"],
)
def test_traits_and_ties_are_matched_to_the_units_by_their_labels(network):
    panel = Panel(WIDE, traits=pd.Series(SIZE, NAMES)[::-1], network=network)
    expected = described(Panel(VALUES, traits=SIZE, network=TIES))
    pd.testing.assert_series_equal(described(panel), expected)


@given(st.permutations(range(12)), st.booleans(), st.booleans())
def test_the_order_of_the_units_does_not_matter_if_their_ties_go_with_them(order, is_class, gaps):
    values = np.where(gaps & (abs(VALUES) < 0.2), np.nan, VALUES > 0 if is_class else VALUES)
    moved = Panel(values[:, order], traits=SIZE[order], network=TIES[np.ix_(order, order)])
    original = Panel(values, traits=SIZE, network=TIES)
    np.testing.assert_allclose(described(moved), described(original), atol=1e-9)
    np.testing.assert_array_equal(Panel(values[:, order]).plain(), Panel(values).plain())


@given(st.integers(0, 10**6), st.floats(0, 1), st.sampled_from([0, 1, 3, 1e12]))
def test_the_statistics_of_any_run_are_finite(seed, share_gone, scale):
    rng = np.random.default_rng(seed)
    run = np.where(rng.random((6, 12)) < share_gone, np.nan, (scale * rng.random((6, 12))).round())
    for values in (VALUES, VALUES > 0, abs(VALUES).round()):
        panel = Panel(np.where(abs(VALUES) < 0.1, np.nan, values), network=TIES)
        assert np.isfinite(panel.default_statistics().reduce(run[None])).all()


def test_the_statistics_are_what_their_names_say():
    rng = np.random.default_rng(0)
    wealth, is_on = rng.exponential(size=(3, 4000)), rng.random((50, 400)) < 0.3
    assert described(Panel(wealth))["Gini coefficient"] == pytest.approx(0.5, abs=0.02)
    assert described(Panel(wealth))["mobility from first to last"] == pytest.approx(1, abs=0.06)
    assert described(Panel(wealth * [[1], [1], [0]] + wealth[0]))[
        "mobility from first to last"
    ] == (pytest.approx(0, abs=1e-9))
    rates = (
        np.sin(described(Panel(is_on))[["class 1: rate of entry", "class 1: rate of exit"]]) ** 2
    )
    assert rates.tolist() == pytest.approx(
        [is_on[1:][~is_on[:-1]].mean(), 1 - is_on[1:][is_on[:-1]].mean()]
    )
    halves = described(Panel(np.repeat([[0, 1]], 50, axis=1), network=nx.cycle_graph(100)))
    assert halves["class 1: homophily among neighbours"] == pytest.approx(0.96)


def test_a_rare_class_has_one_statistic():
    values = np.random.default_rng(0).choice(["calm", "tense"], (10, 30))
    values[3, 4] = "riot"
    assert [name for name in described(Panel(values)).index if "riot" in name] == [
        "class riot: share"
    ]


def test_a_panel_in_which_nothing_happened_bounds_the_rate():
    def events(rng, n_steps, rate):
        return rng.random((n_steps, 20)) < rate

    data = Panel(np.zeros((5, 20)))
    fit = abmest.estimate(events, data, {"rate": (0, 0.2)}, max_simulations=300, **QUIET)
    assert 0.015 < fit.confint().loc["rate", "upper"] < 0.08  # The exact end is 0.036.


FRIENDS = nx.to_numpy_array(nx.watts_strogatz_graph(100, 4, 0.2, seed=0))
FRIENDS /= FRIENDS.sum(axis=1, keepdims=True)


def opinions(rng, n_steps, base, pull):
    x = np.zeros((n_steps + 1, 100))
    for t in range(n_steps):
        x[t + 1] = rng.random(100) < special.expit(base + pull * FRIENDS @ x[t])
    return x[1:]


def test_a_fit_on_a_network_with_gaps_is_near_the_exact_logit():
    x = opinions(np.random.default_rng(1), 15, -1.5, 2)
    shares = np.vstack([np.zeros(100), x[:-1]]) @ FRIENDS.T
    x[-3:, :30] = np.nan
    exact = sm.Logit(x[~np.isnan(x)], sm.add_constant(shares[~np.isnan(x)])).fit(disp=False)
    space = {"base": (-3, 0), "pull": (0, 4)}
    fit = abmest.estimate(opinions, Panel(x, network=FRIENDS), space, max_simulations=500, **QUIET)
    assert (abs([*fit.params.values()] - exact.params) < exact.bse).all()
    assert fit.standard_errors.to_numpy() == pytest.approx(exact.bse, rel=0.3)


def test_a_sample_of_a_larger_population_gets_the_samples_error():
    def people(rng, n_steps, level):
        return np.sort(rng.normal(level, 1, 500)) + np.zeros((n_steps, 1))

    data = np.random.default_rng(0).normal(1, 1, 25) + np.zeros((3, 1))
    fit = abmest.estimate(people, Panel(data), {"level": (0, 2)}, max_simulations=400, **QUIET)
    assert fit.params["level"] == pytest.approx(data.mean(), abs=0.15)
    assert fit.standard_errors["level"] == pytest.approx(0.2, rel=0.3)


def test_mesas_table_of_agents_goes_straight_in_with_its_births_and_deaths():
    import mesa

    class Herd(mesa.Model):
        def __init__(self, rng, deaths):
            super().__init__(seed=int(rng.integers(2**31)))
            self.deaths = deaths
            self.datacollector = mesa.DataCollector(agent_reporters={"id": "unique_id"})
            mesa.Agent.create_agents(self, 30)

        def step(self):
            self.agents.select(lambda _: self.random.random() < self.deaths).do("remove")
            mesa.Agent.create_agents(self, 4)
            self.datacollector.collect(self)

    def herd(rng, n_steps, deaths):
        model = Herd(rng, deaths)
        for _ in range(n_steps):
            model.step()
        return model.datacollector.get_agent_vars_dataframe() % 2

    data = Panel(herd(np.random.default_rng(0), 12, 0.2))
    fit = abmest.estimate(herd, data, {"deaths": (0.02, 0.6)}, max_simulations=150, **QUIET)
    assert abs(fit.params["deaths"] - 0.2) < 4 * fit.standard_errors["deaths"] < 0.2


def test_waves_of_a_survey_are_matched_to_the_models_steps():
    def ageing(rng, n_steps, rate):
        values = rng.normal(rate * np.arange(n_steps)[:, None], 1, (n_steps, 20))
        return pd.DataFrame(values).rename_axis("step")

    data = Panel(ageing(np.random.default_rng(0), 21, 0.1).loc[[10, 15, 20]])
    fit = abmest.estimate(ageing, data, {"rate": (0, 1)}, max_simulations=200, **QUIET)
    assert abs(fit.params["rate"] - 0.1) < 4 * fit.standard_errors["rate"] < 0.06
    assert fit.n_simulations <= 200


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (VALUES[0], {}, r"write values\[None\]"),
        (np.broadcast_to(0.0, (2001, 1000)), {}, "the limit is 2,000,000"),
        (np.zeros((3, 4, 11)), {}, "1 to 10 variables"),
        (VALUES.astype(str).astype(object) + "x", {}, "The limit is 8"),
        (VALUES + np.inf, {}, "infinite values"),
        (VALUES * np.nan, {}, "at least two units"),
        (pd.concat([LONG, LONG]), {}, "has repeats"),
        (VALUES, {"traits": SIZE[1:]}, "traits must cover the panel's 12 units"),
        (WIDE, {"network": nx.path_graph("xyz")}, "under the same labels"),
        (VALUES, {"network": [(0, 1), (1, 2), (2, 3)]}, "from_edgelist"),
        (VALUES, {"network": TIES * np.nan}, "a missing tie is 0"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_panels_are_refused_with_the_cause(values, options, message):
    with pytest.raises(ValueError, match=message):
        Panel(values, **options)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (VALUES.T, "12 steps of 6 units"),
        (VALUES[:, :5], "must be the same units"),
        (VALUES.mean(axis=1), "a panel has the shape"),
        (np.where(VALUES > 1, np.nan, VALUES), "turnover=True"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_model_that_returns_something_else_is_told_so(run, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        abmest.estimate(lambda rng, n, a: run, Panel(VALUES, traits=SIZE), {"a": (0, 1)}, **QUIET)


def test_a_large_panels_regression_skips_steps_and_keeps_its_slope():
    values = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(600, 500)), axis=0)
    assert described(Panel(values))["value against the last value"] == pytest.approx(0.5, abs=0.02)
