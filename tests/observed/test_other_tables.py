"""Tables of polars and xarray, a model's own dates, and data that look like another kind."""

import networkx as nx
import numpy as np
import pandas as pd
import polars
import pytest
import xarray

import abmest

DAYS = pd.date_range("2020-03-01", periods=40)


def fit(model, data, space, runs=200):
    return abmest.estimate(model, data, space, max_simulations=runs, workers=1, progress=False)


def pair(rng, n_steps, u, v):
    return {"b": rng.normal(v, 1, n_steps), "a": rng.normal(u, 1, n_steps)}


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: polars.DataFrame(table.reset_index().to_dict("list")),
        xarray.Dataset.from_dataframe,
    ],
    ids=["polars", "xarray"],
)
def test_a_table_keeps_its_names_and_dates(convert):
    table = pd.DataFrame(pair(np.random.default_rng(0), 40, 1, 4), DAYS.rename("date"))
    table, space = table[["a", "b"]], dict.fromkeys("uv", (0, 5))
    assert fit(pair, convert(table[::-1]), space, 60).params == fit(pair, table, space, 60).params


def cases(rng, n_steps, growth):
    counts = rng.poisson(20 * np.exp(growth * np.arange(n_steps)))
    return pd.Series(counts, pd.date_range(DAYS[0], periods=n_steps), name="cases")


@pytest.mark.parametrize("rows", [slice(8, None), slice(3, None, 4)], ids=["late", "sparse"])
@pytest.mark.parametrize("is_joint", [False, True])
def test_rows_are_matched_by_their_dates(rows, is_joint):
    def model(rng, n_steps, growth):
        return {"cases": cases(rng, n_steps, growth), "other": rng.random()}

    data = cases(np.random.default_rng(1), 40, 0.05)[rows]
    model, data = (model, {"cases": data, "other": 0.5}) if is_joint else (cases, data)
    result = fit(model, data, {"growth": (0, 0.12)})
    assert abs(result.params["growth"] - 0.05) < 4 * result.standard_errors["growth"] < 0.012
    assert not any("by position" in text or "uneven" in text for text in result.warnings)


def test_data_that_begin_before_the_model_get_a_warning():
    data = cases(np.random.default_rng(1), 40, 0.05).shift(-5, "D")
    with pytest.warns(UserWarning, match="by position"):
        result = fit(cases, data, {"growth": (0, 0.12)}, 60)
    assert any("by position" in warning for warning in result.warnings)


def test_a_table_of_runs_at_every_fifth_step_is_compared_at_those_steps():
    rng = np.random.default_rng(0)
    rows = [
        {"RunId": run, "Step": step, "level": level, "y": rng.normal(level)}
        for run, level in enumerate(np.linspace(0, 6, 80))
        for step in range(0, 41, 5)
    ]
    data = pd.Series(rng.normal(3, 1, 41), name="y").rename_axis("step")
    result = abmest.estimate(abmest.read_runs(rows), data, {"level": (0, 6)})
    assert result.params["level"] == pytest.approx(data[::5].mean(), abs=1 / 3)
    assert result.standard_errors["level"] == pytest.approx(1 / 3, rel=0.4)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (lambda rng, n_steps, p: rng.random((12, 12)) < p, "Grid(data)"),
        (lambda rng, n_steps, p: rng.normal(p, 1, (5, 10)), "Panel(data)"),
        (lambda rng, n_steps, p: nx.gnp_random_graph(9, p, rng), "network=graph"),
    ],
    ids=["map", "panel", "graph"],
)
@pytest.mark.filterwarnings("ignore:The model has no noise")
def test_a_look_alike_gets_a_warning_that_names_the_class(model, advice):
    result = fit(model, model(np.random.default_rng(0), 1, 0.3), {"p": (0, 1)}, 40)
    assert any(advice in warning for warning in result.warnings)
