import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abmest import estimate, optimizers
from abmest.models import ElFarol
from abmest.objectives import MomentDistance
from abmest.statistics import mean, std

DATA = np.linspace(2, 4, 20)
SAMPLE = Path(__file__).with_name("samples") / "format_1_grid.jsonl"
CALLS = []
NAMES = ["RandomSearch", "GridSearch", "NelderMead", "ThresholdAccepting", "ThresholdSimplex"]
NAMES += ["GeneticAlgorithm", "BinaryGeneticAlgorithm", "BayesianOptimization", "TuRBO"]
NAMES += ["GradientDescent", "RestartedSimplex", "RegressionSearch"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@dataclass(frozen=True)
class Noise:
    width: float = 2.0

    def __call__(self, rng, n_steps, level):
        CALLS.append(level)
        if 8 < level < 9:
            return np.full(n_steps, np.nan)
        return level + self.width * (rng.random(n_steps) - 0.5)


def fit(path, **options):
    CALLS.clear()
    call = {
        "model": Noise(),
        "data": DATA,
        "space": {"level": (0, 10)},
        "objective": MomentDistance([mean, std]),
        "optimizer": optimizers.GridSearch(),
        "replications": 2,
        "max_simulations": 100,
        "workers": 1,
    }
    return estimate(checkpoint=path, progress=False, **call | options)


def assert_same(a, b):
    assert (a.params, a.value, a.n_simulations) == (b.params, b.value, b.n_simulations)
    pd.testing.assert_frame_equal(a.history, b.history, check_exact=True)


@pytest.mark.parametrize("name", [*NAMES, None])
def test_a_log_cut_at_any_byte_resumes_to_the_same_result(tmp_path, name):
    options = {"optimizer": getattr(optimizers, name)()} if name else {"optimizer": None}
    options |= {} if name else {"objective": None, "replications": None}
    whole = fit(None, **options)
    path = tmp_path / "log"
    assert_same(fit(path, **options), whole)
    log = path.read_bytes()
    for size in [0, 30, *np.random.default_rng(0).integers(len(log), size=2), len(log)]:
        path.write_bytes(log[:size])
        kept = sum(len(json.loads(line)["runs"]) for line in log[:size].split(b"\n")[2:-1])
        assert_same(fit(path, **options), whole)
        assert len(CALLS) <= whole.n_simulations - kept + 1 or kept < 10
        assert_same(fit(path, **options), whole)
        assert len(CALLS) == 1  # the check for an edited model


def in_a_process(path, prelude):
    """Run `fit` in a process of its own, after `prelude`."""
    code = f"import runpy; t = runpy.run_path({__file__!r})\n{prelude}\nt['fit']({str(path)!r})"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)


@posix
def test_kill_9_loses_less_than_a_tenth_of_the_budget(tmp_path):
    prelude = (
        "import os; call = t['Noise'].__call__\n"
        "t['Noise'].__call__ = lambda *a, **k: "
        "os.kill(os.getpid(), 9) if len(t['CALLS']) == 61 else call(*a, **k)"
    )
    assert in_a_process(tmp_path / "log", prelude).returncode == -9
    whole = fit(None)
    assert_same(fit(tmp_path / "log"), whole)
    assert 61 + len(CALLS) - whole.n_simulations <= 10


@posix
def test_a_full_disk_gives_a_clear_error_and_keeps_the_log(tmp_path):
    whole = fit(None)
    prelude = (
        "import resource; t['fit'](None); resource.setrlimit(resource.RLIMIT_FSIZE, (4000,) * 2)"
    )
    assert "cannot write to the checkpoint" in in_a_process(tmp_path / "log", prelude).stderr
    assert (tmp_path / "log").read_bytes().endswith(b"}\n")
    assert_same(fit(tmp_path / "log"), whole)
    assert len(CALLS) < whole.n_simulations - 10


def test_a_larger_budget_builds_on_the_log(tmp_path):
    options = {"optimizer": optimizers.RandomSearch(), "max_simulations": 200}
    fit(tmp_path / "log", optimizer=optimizers.RandomSearch())
    longer = fit(tmp_path / "log", **options)
    assert len(CALLS) < 130
    assert_same(longer, fit(None, **options))


def other_model(rng, n_steps, level):
    return Noise()(rng, n_steps, level)


@pytest.mark.parametrize(
    "change",
    [
        {"data": DATA + 1e-9},
        {"seed": 1},
        {"model": Noise(width=3)},
        {"model": other_model},
        {"objective": MomentDistance([mean, std], weights=np.array([1, 2]))},
        {"n_steps": 21},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_problem_is_refused_by_name(tmp_path, change):
    fit(tmp_path / "log")
    before = (tmp_path / "log").read_bytes()
    with pytest.raises(ValueError, match=f"another problem: {next(iter(change))}\\S* was"):
        fit(tmp_path / "log", **change)
    assert (tmp_path / "log").read_bytes() == before and not CALLS


def test_a_field_that_repr_hides_is_still_compared(tmp_path):
    options = {"space": {"threshold": (30, 70)}, "data": DATA / 10}
    fit(tmp_path / "log", model=ElFarol(history=[0.5] * 7), **options)
    with pytest.raises(ValueError, match="model.*history.* was"):
        fit(tmp_path / "log", model=ElFarol(history=[0.4] * 7), **options)


def test_an_edited_model_is_caught(tmp_path, monkeypatch):
    fit(tmp_path / "log")
    before = (tmp_path / "log").read_bytes()[:-9]
    (tmp_path / "log").write_bytes(before)
    call = Noise.__call__
    monkeypatch.setattr(Noise, "__call__", lambda *a, **k: call(*a, **k) * 1.000001)
    with pytest.raises(ValueError, match="was edited"):
        fit(tmp_path / "log")
    assert (tmp_path / "log").read_bytes() == before


def test_a_model_that_never_worked_may_be_mended(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(Noise, "__call__", lambda *a, **k: 1 / 0)
        fit(tmp_path / "log")
    assert_same(fit(tmp_path / "log"), fit(None))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"date,price\n2020-01-01,3\n", "not an abmest checkpoint"),
        (b"my thesis", "not an abmest checkpoint"),
        (b"\xff\xfe\x00\n", "not an abmest checkpoint"),
        (b"[1]\n", "not an abmest checkpoint"),
        (b'{"format": "abmest checkpoint", "version": 9, "problem": {}}\n', "version 9"),
    ],
)
def test_other_files_are_left_alone(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        fit(tmp_path / "log")
    assert (tmp_path / "log").read_bytes() == content


def test_a_damaged_line_is_named_and_may_be_deleted(tmp_path):
    whole = fit(tmp_path / "log")
    lines = (tmp_path / "log").read_text().splitlines(keepends=True)
    (tmp_path / "log").write_text("".join([*lines[:4], "oops\n", *lines[5:]]))
    with pytest.raises(ValueError, match="damaged at line 5"):
        fit(tmp_path / "log")
    (tmp_path / "log").write_text("".join(lines[:4] + lines[5:]))
    assert_same(fit(tmp_path / "log"), whole)


def test_a_log_in_use_is_refused(tmp_path):
    errors = []

    def model(rng, n_steps, level):
        try:
            fit(tmp_path / "log")
        except ValueError as error:
            errors.append(str(error))
        return np.full(n_steps, level)

    fit(tmp_path / "log", model=model, max_simulations=8)
    assert errors and all("in use by another search" in error for error in errors)


def test_the_sample_of_format_1_opens_whole(tmp_path):
    resumed = fit(shutil.copy(SAMPLE, tmp_path), optimizer=optimizers.GridSearch(7))
    logged = [json.loads(line) for line in SAMPLE.read_text().splitlines()[1:]]
    assert resumed.n_simulations - len(CALLS) + 1 == sum(len(line["runs"]) for line in logged)
    assert resumed.params == {"level": pytest.approx(10 / 3)} and resumed.n_failed_runs == 2
