"""Panels, maps, measured values, joint data and unequal repeats work wherever a series does."""

import functools

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abmest
from abmest import CrossSection, Grid, Measured, ObservedRuns, Panel
from abmest.objectives import (
    EmpiricalLikelihood,
    IndirectInference,
    MinimumDistance,
    MomentDistance,
    SimulatedMoments,
)
from abmest.optimizers import GridSearch

SPACE, TRUTH, QUIET = {"p": (0.05, 0.95)}, 0.3, {"workers": 1, "progress": False}
WORDS = np.array(["field", "house", "wood"])


def coins(rng, n_steps, p):
    return rng.random((n_steps, 20)) < p


def table(rng, n_steps, p):
    index = pd.MultiIndex.from_product([range(n_steps), range(20)], names=["Step", "AgentID"])
    state = WORDS[rng.binomial(2, p, len(index))]
    return pd.DataFrame({"use": state, "rent": rng.normal(p, 1, len(index))}, index)


def lives(rng, n_steps, p):
    return np.where(rng.random((n_steps, 30)) < 0.2, np.nan, rng.normal(p, 0.5, (n_steps, 30)))


def land(rng, n_steps, p):
    return WORDS[rng.binomial(2, p, (10, 12))]


def maps(rng, n_steps, p):
    return rng.poisson(p, (n_steps, 6, 6))


def level(rng, n_steps, p):
    return np.full(n_steps, p)


def noisy(rng, n_steps, p):
    return rng.normal(p, 0.3, n_steps)


def world(rng, n_steps, p):
    parts = {"who": coins(rng, n_steps, p), "land": land(rng, 1, p), "rate": noisy(rng, n_steps, p)}
    return parts | {"survey": p, "ages": rng.exponential(p, 30), "unseen": [1, 2]}


def joint(run):
    parts = {"who": Panel(run["who"]), "land": Grid(run["land"]), "rate": run["rate"][:5]}
    return parts | {"survey": Measured(0.31, 0.05), "ages": CrossSection(run["ages"])}


# Each kind has its model, a number of steps, and the function that makes data of a run.
KINDS = {
    "network": (coins, 8, lambda x: Panel(x, traits=np.arange(20), network=nx.cycle_graph(20))),
    "table": (table, 5, Panel),
    "turnover": (lives, 8, Panel),
    "map": (land, 1, Grid),
    "maps": (maps, 6, Grid),
    "measured": (level, 12, lambda x: Measured(x + 0.1 * (-1) ** np.arange(12), 0.1)),
    "repeats": (noisy, 90, lambda x: ObservedRuns(np.split(x, [20, 50]))),
    "joint": (world, 8, joint),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def case(kind):
    model, n_steps, observed = KINDS[kind]
    return model, observed(model(np.random.default_rng(0), n_steps, TRUTH)), SPACE


@functools.cache
def fitted(kind):
    return abmest.estimate(*case(kind), max_simulations=120, **QUIET)


def assert_finds_the_truth(fit):
    assert abs(fit.params["p"] - TRUTH) < 4 * fit.standard_errors["p"] < 0.35


@every_kind
def test_an_estimate_finds_the_truth_within_its_budget(kind):
    assert_finds_the_truth(fit := fitted(kind))
    assert fit.n_simulations <= 120 and not fit.n_failed_runs


@every_kind
def test_a_posterior_finds_the_truth(kind):
    assert_finds_the_truth(abmest.posterior(*case(kind), max_simulations=120, **QUIET))


@every_kind
def test_a_checkpoint_gives_the_same_fit_again_with_hardly_a_run(kind, tmp_path):
    (model, data, _), calls = case(kind), []

    def counted(rng, n_steps, p):
        calls.append(p)
        return model(rng, n_steps, p)

    for most in (120, 5):
        calls.clear()
        options = QUIET | {"max_simulations": 120, "checkpoint": tmp_path / "runs"}
        assert abmest.estimate(counted, data, SPACE, **options).params == fitted(kind).params
        assert len(calls) <= most


@pytest.mark.parametrize("kind", ["turnover", "joint"])
def test_workers_give_the_same_fit(kind):
    fit = abmest.estimate(*case(kind), max_simulations=120, workers=2, progress=False)
    assert fit.params == fitted(kind).params


@every_kind
def test_a_saved_fit_is_whole(kind, tmp_path):
    (fit := fitted(kind)).save(tmp_path / "fit.json")
    loaded = abmest.load(tmp_path / "fit.json", KINDS[kind][0])
    assert loaded.summary() == fit.summary()
    np.testing.assert_equal(loaded.predict(runs=3), fit.predict(runs=3))
    assert len(loaded.plot().axes) == len(fit.plot().axes) > 2
    plt.close("all")


@pytest.mark.parametrize(
    ("kind", "shape"),
    [("network", (9, 20)), ("table", (9, 20, 2)), ("map", (10, 12)), ("maps", (9, 6, 6))],
)
def test_predictions_have_the_shape_of_the_data_and_follow_changes(kind, shape):
    low, high = (fitted(kind).predict(9, runs=5, changes={"p": p}) for p in (0.1, 0.9))
    assert low.shape == (5, *shape) and high.mean() > low.mean() + 0.5


def test_a_prediction_of_joint_data_is_a_dict_without_the_errors_of_measurement():
    runs = fitted("joint").predict(runs=4, changes={"p": 0.5})
    assert runs["who"].shape == (4, 8, 20) and runs["survey"].tolist() == [0.5] * 4


@pytest.mark.parametrize("kind", ["network", "map", "joint", "repeats", "measured"])
def test_a_forecast_is_refused_with_the_way_out(kind):
    with pytest.raises(ValueError, match=r"predict gives new runs|add the errors inside"):
        fitted(kind).forecast(3)


@every_kind
def test_check_fit_recovers_the_estimate(kind):
    fit = fitted(kind)
    report = abmest.check_fit(fit, n_datasets=2, replications=30)
    errors = report.recovery.estimates["p"] - fit.params["p"]
    assert len(errors) == 2 and (abs(errors) < 5 * fit.standard_errors["p"]).all()
    assert "stopped" not in report.summary()


def mean_of(run):
    return np.nanmean(run["who"] if isinstance(run, dict) else run)


def with_own(objective, kind):
    options = {"objective": objective, "optimizer": GridSearch(19), "replications": 10}
    return abmest.estimate(*case(kind), **options, **QUIET)


@pytest.mark.parametrize("kind", ["network", "turnover", "map", "repeats", "joint"])
@pytest.mark.parametrize(
    "objective",
    [
        MomentDistance(mean_of),
        MinimumDistance(mean_of, weights=[1]),
        SimulatedMoments(mean_of),
        IndirectInference(mean_of),
        EmpiricalLikelihood(mean_of),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_papers_distances_take_a_statistic_of_the_users(objective, kind):
    assert abs(with_own(objective, kind).params["p"] - TRUTH) < 0.16
