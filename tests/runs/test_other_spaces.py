"""A run belongs to the model and the data, so a checkpoint outlives ranges and priors."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

import abmest
from abmest import Choice, Log

CALLS = []
N, SPREAD = 100, 1.0
DATA = np.random.default_rng(0).normal(3, SPREAD, N)
ERROR = SPREAD / np.sqrt(N)
FIRST = {"level": (0, 3), "spread": SPREAD}


def noise(rng, n_steps, level, spread):
    CALLS.append(level)
    return rng.normal(level, spread, n_steps)


def fit(path, space, budget, method=abmest.estimate, data=DATA, **options):
    CALLS.clear()
    options |= {"max_simulations": budget, "checkpoint": path, "workers": 1, "progress": False}
    return method(noise, data, space, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "runs.jsonl"
    fit(path, FIRST, 300)
    return path


@pytest.fixture
def path(first, tmp_path):
    return shutil.copy(first, tmp_path / "runs.jsonl")


def test_a_wider_range_pays_only_for_the_difference_and_says_what_changed(path):
    wider = fit(path, FIRST | {"level": (0, 5)}, 500)
    assert 190 <= len(CALLS) <= 205 and wider.n_simulations == 500
    assert 'earlier call: space["level"]["high"] was 3' in " ".join(wider.summary().split())
    assert abs(wider.params["level"] - DATA.mean()) < ERROR and wider.warnings == []
    assert wider.standard_errors["level"] == pytest.approx(ERROR, rel=0.3)

    again = fit(path, FIRST | {"level": (0, 5)}, 500)
    assert len(CALLS) <= 5 and again.params == wider.params


@pytest.mark.parametrize("budget", [300, 350])
def test_a_wider_range_with_hardly_any_new_runs_is_not_trusted(path, budget):
    wider = fit(path, FIRST | {"level": (0, 3.5)}, budget)
    assert len(CALLS) <= budget - 295 and "took most of the budget" in " ".join(wider.warnings)


def test_a_second_prior_needs_no_new_runs_and_gives_the_conjugate_posterior(path):
    fit(path, FIRST | {"level": (0, 5)}, 600)
    prior = FIRST | {"level": stats.norm(2.9, ERROR)}
    result = fit(path, prior, 400, abmest.posterior)
    assert len(CALLS) <= 5
    assert abs(result.params["level"] - (2.9 + DATA.mean()) / 2) < ERROR / 2
    assert result.standard_errors["level"] == pytest.approx(ERROR / np.sqrt(2), rel=0.3)


def test_a_parameter_that_was_fixed_may_be_set_free(path):
    freed = fit(path, {"level": (0, 5), "spread": Log(0.3, 3)}, 700)
    assert len(CALLS) <= 405
    assert abs(freed.params["spread"] - DATA.std()) < 2 * ERROR / np.sqrt(2)


def test_runs_at_another_fixed_value_are_not_used_but_stay_in_the_file(path):
    other = fit(path, FIRST | {"spread": 2.0}, 100)
    assert len(CALLS) >= 97 and any("went unused" in text for text in other.warnings)
    fit(path, FIRST, 300)
    assert len(CALLS) <= 5


def test_a_fixed_value_may_become_one_of_several_choices(path):
    chosen = fit(path, FIRST | {"spread": Choice([2.0, SPREAD])}, 700)
    assert len(CALLS) <= 405 and chosen.params["spread"] == SPREAD


def test_other_data_are_refused_in_one_line_and_the_file_is_left_alone(path):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r'data\["values"\] was') as refusal:
        fit(path, FIRST, 300, data=DATA + 1)
    assert "\n" not in str(refusal.value) and path.read_bytes() == before


def test_a_name_may_hold_a_comma(tmp_path):
    def model(rng, n_steps, **params):
        return rng.normal(params["level, in metres"], 1, n_steps)

    options = {"max_simulations": 60, "checkpoint": tmp_path / "runs", "progress": False}
    fits = [abmest.estimate(model, DATA, {"level, in metres": (0, 5)}, **options) for _ in range(2)]
    assert fits[0].params == fits[1].params


def test_a_run_keeps_its_first_steps_as_they_were_up_to_the_limit_and_compactly(tmp_path):
    from abmest.runs.records import unpack

    def count(rng, n_steps, rate):
        return np.column_stack([np.arange(n_steps) % 7, rng.poisson(rate, n_steps)])

    data, path = count(np.random.default_rng(0), 6000, 3), tmp_path / "runs.jsonl"
    abmest.estimate(
        count, data, {"rate": (1, 5)}, max_simulations=30, checkpoint=path, progress=False
    )
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    kept = [x["steps"] for line in lines for x in line.get("kept", {}).values() if "steps" in x]
    assert len(kept) >= 20
    for steps in kept:
        assert unpack(steps).shape == (5000, 2) and len(steps["bytes"]) < 2 * 10_000
        assert (unpack(steps)[:, 0] == np.arange(5000) % 7).all()
