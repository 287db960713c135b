"""No run is paid for twice: other budgets, other processors, and files from earlier releases."""

import dataclasses
import hashlib
import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abmest import Log, estimate
from abmest.likelihood import default, rounds
from abmest.objectives import GeneralDistance, MomentDistance
from abmest.observed.series_statistics import general_names
from abmest.optimizers import BayesianOptimization, NelderMead, RandomSearch
from abmest.runs import trial
from abmest.statistics import mean, std

SAMPLES = Path(__file__).with_name("samples")
DATA = 3 + 2 * (np.arange(40) * 17 % 40 / 40 - 0.5)
SPACE = {"level": (0, 10), "width": Log(0.5, 8)}
MOMENTS = {"objective": MomentDistance([mean, std]), "replications": 2}
# The calls with which the first release wrote the samples, and the estimates that it gave.
RELEASED = {
    "default": ({"max_simulations": 80}, [2.7832157280256187, 2.0427067931102205]),
    "simplex": (
        {"optimizer": NelderMead(), "max_simulations": 160, **MOMENTS},
        [2.8624363345186055, 2.0379582373589233],
    ),
    "bayesian": (
        {"optimizer": BayesianOptimization(), "max_simulations": 120, **MOMENTS},
        [2.862285863280541, 2.0356206198185416],
    ),
}
CALLS = []


def uniform(rng, n_steps, level, width):
    CALLS.append(level)
    if level > 9:
        return np.full(n_steps, np.nan)
    return level + width * (rng.random(n_steps) - 0.5)


def fit(path, model=uniform, **options):
    CALLS.clear()
    return estimate(model, DATA, SPACE, checkpoint=path, workers=1, progress=False, **options)


def unused(result):
    return sum(int(w.split()[0]) for w in result.warnings if "unused" in w)


def cut(path, share):
    lines = path.read_text().splitlines(keepends=True)
    kept = lines[: int(share * len(lines))]
    path.write_text("".join(kept))
    return sum(len(json.loads(line).get("runs", ())) for line in kept)


@pytest.mark.parametrize("budgets", [(300, 400), (300, 310), (200, 260, 800)])
@pytest.mark.parametrize("replications", [None, 2])
def test_more_budget_costs_the_difference(tmp_path, budgets, replications):
    paid = 0
    for budget in budgets:
        result = fit(tmp_path / "log", max_simulations=budget, replications=replications)
        paid += len(CALLS) - bool(paid)  # less the run that checks for an edited model
        assert paid == result.n_simulations <= budget and not unused(result)
    # Over seeds, the standard error is 0.135 give or take 0.018.
    assert abs(result.params["level"] - 3) / 3 < result.standard_errors["level"] < 0.21


@settings(max_examples=6)
@given(st.integers(101, 220), st.floats(0.5, 1))
def test_an_extended_search_resumes_exactly(tmp_path_factory, budget, share):
    path = tmp_path_factory.mktemp("extended") / "log"
    fit(path, max_simulations=100)
    before = path.read_bytes()
    whole = fit(path, max_simulations=budget)
    after = path.read_bytes()
    path.write_bytes(after[: len(before) + int(share * (len(after) - len(before)))])
    resumed = fit(path, max_simulations=budget)
    assert resumed.params == whole.params and resumed.history.equals(whole.history)


@pytest.mark.parametrize("share", [0.6, 1])
def test_a_search_that_rounds_differently_repeats_nothing(tmp_path, monkeypatch, share):
    whole = fit(tmp_path / "log", max_simulations=300)
    kept = cut(tmp_path / "log", share)
    monkeypatch.setattr(rounds, "COVERED", 0.97)  # like rounding, this sends it to other points
    resumed = fit(tmp_path / "log", max_simulations=300)
    assert len(CALLS) == 300 - trial.RUNS - kept + 1 and not unused(resumed)
    assert abs(resumed.params["level"] - whole.params["level"]) < 2 * whole.standard_errors["level"]
    assert not fit(None, max_simulations=300).history.equals(whole.history)


def test_runs_lost_from_the_middle_are_made_again_in_their_places(tmp_path):
    for name, (options, _) in RELEASED.items():
        whole = fit(path := tmp_path / name, **options)
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(lines[:3] + lines[5:9]))
        assert fit(path, **options).history.equals(whole.history)


@pytest.mark.parametrize("options", [{}, {"optimizer": RandomSearch(), **MOMENTS}])
def test_runs_that_go_unused_are_counted_and_kept(tmp_path, options):
    large = fit(tmp_path / "log", max_simulations=300, **options)
    small = fit(tmp_path / "log", max_simulations=150, **options)
    assert unused(small) == large.n_simulations - (small.n_simulations - (len(CALLS) - 1)) > 0
    assert "went unused" in small.summary()
    assert fit(tmp_path / "log", max_simulations=300, **options).params == large.params
    assert len(CALLS) == 1


@pytest.mark.parametrize("name", RELEASED)
def test_a_checkpoint_of_format_1_opens_whole(tmp_path, name):
    options, params = RELEASED[name]
    path = shutil.copy(SAMPLES / f"format_1_{name}.jsonl", tmp_path)
    result = fit(path, **options)
    assert len(CALLS) == 1 and not unused(result)
    # An optimizer gives what it gave. The default estimator has changed, and is as near as before.
    margin = result.standard_errors.to_numpy() * 2 if name == "default" else 1e-9
    assert (abs(np.subtract([*result.params.values()], params)) < margin).all()


def test_a_checkpoint_of_format_3_opens_whole(tmp_path):
    path = tmp_path / "runs.jsonl"
    path.write_bytes(lzma.decompress((SAMPLES / "format_3_default.jsonl.xz").read_bytes()))
    result = fit(path, max_simulations=60)
    assert len(CALLS) == 1 and not unused(result) and result.n_simulations == 60
    assert (abs(np.subtract([*result.params.values()], [3, 2])) < 4 * result.standard_errors).all()


def test_format_1_outlives_a_new_search_and_new_statistics(tmp_path, monkeypatch):
    bind = GeneralDistance.bind

    def with_a_new_first_statistic(self, data):
        old = bind(self, data)
        return dataclasses.replace(
            old,
            reduce=lambda runs: np.column_stack([runs.max(axis=1), old.reduce(runs)]),
            score=lambda statistics: old.score(statistics[:, 1:]),
            names=("largest", *old.names),
            target=np.append(data.runs.max(), old.target),
        )

    names = tuple(fit(tmp_path / "format 2", max_simulations=80).statistics.index)
    shutil.copy(SAMPLES / "format_1_default.jsonl", tmp_path / "format 1")
    monkeypatch.setattr(GeneralDistance, "bind", with_a_new_first_statistic)
    monkeypatch.setattr(default, "WIDTHS", (3, 2))
    for path, own in [(tmp_path / "format 1", general_names(1)), (tmp_path / "format 2", names)]:
        for budget, calls in [(80, 1), (200, 121), (200, 1)]:
            result = fit(path, max_simulations=budget)
            assert len(CALLS) == calls and not unused(result)
            assert tuple(result.statistics.index) == own
    assert "largest" in fit(tmp_path / "new", max_simulations=80).statistics.index


def test_the_columns_of_format_1_never_change():
    names = json.dumps([general_names(n) for n in (1, 2, 7)]).encode()
    assert hashlib.sha256(names).hexdigest()[:12] == "d9ed18d5a77a"


def test_only_a_model_that_amplifies_rounding_may_differ_and_only_elsewhere(tmp_path, monkeypatch):
    error = 0

    def chaotic(rng, n_steps, level, width):
        x, run = (rng.random() + level + error) % 1, []
        for _ in range(100 + n_steps):
            run.append(x := 3.99 * x * (1 - x))
        return level + width * (np.array(run[100:]) - 0.5)

    def calm(rng, n_steps, level, width):
        return uniform(rng, n_steps, level, width) + 1e9 * error

    for model in (chaotic, calm):
        fit(tmp_path / model.__name__, model, max_simulations=60)
    error = 1e-14
    with pytest.raises(ValueError, match="was edited"):
        fit(tmp_path / "chaotic", chaotic, max_simulations=60)
    monkeypatch.setattr("abmest.runs.checkpoint.arithmetic", lambda: "elsewhere")
    assert (
        "amplifies rounding" in fit(tmp_path / "chaotic", chaotic, max_simulations=60).warnings[0]
    )
    with pytest.raises(ValueError, match="was edited"):
        fit(tmp_path / "calm", calm, max_simulations=60)
