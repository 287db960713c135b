"""Models that would give a wrong answer in silence."""

import importlib
import random
import time

import numpy as np
import pytest
from joblib import cpu_count

from abmest import estimate
from abmest.objectives import MomentDistance
from abmest.optimizers import RegressionSearch
from abmest.statistics import mean

DATA = np.random.default_rng(0).normal(3, 1, 30)
two_cores = pytest.mark.skipif(cpu_count() < 2, reason="needs two cores")


def fit(model, **options):
    options = {"workers": 1, "max_simulations": 60, "optimizer": RegressionSearch()} | options
    return estimate(
        model, DATA, {"level": (0, 6)}, objective=MomentDistance(mean), progress=False, **options
    )


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("leak", "cause"),
    [
        (lambda: random.random(), "the random module"),
        (lambda: np.random.random(), "np.random"),  # noqa: NPY002
        (lambda: np.random.default_rng().random(), "an unseeded generator"),
    ],
)
def test_chance_from_outside_the_stream_is_named(leak, cause, workers):
    with pytest.warns(UserWarning, match="same stream gave another run"):
        result = fit(
            lambda rng, n_steps, level: rng.normal(level + leak(), 1, n_steps), workers=workers
        )
    assert cause in result.warnings[0] and result.n_simulations == 60


def test_a_fixed_seed_is_named_early_and_gets_no_interval():
    def ignores(rng, n_steps, level):
        return np.random.default_rng(42).normal(level, 1, n_steps)

    def forgets(rng, n_steps, level):
        return ignores(rng.random(), n_steps, level)

    with pytest.warns(UserWarning, match="has not drawn from its rng"):
        fits = fit(ignores), fit(forgets)
    for result in fits:
        assert "seed=42" in result.warnings[0] and "bootstrap" not in result.summary()
        with pytest.warns(UserWarning, match="every run is the same"):
            assert result.confint(bootstrap=10).isna().all(axis=None)


@pytest.mark.filterwarnings("error")
def test_a_sound_model_passes_within_its_budget():
    calls = []

    def model(rng, n_steps, level):
        calls.append(1)
        return rng.spawn(1)[0].normal(level, 1, n_steps)

    assert fit(model).warnings == [] and len(calls) == 60


@pytest.fixture
def with_a_setting(tmp_path, monkeypatch):
    name = f"town_{abs(hash(tmp_path))}"
    (tmp_path / f"{name}.py").write_text(
        "import time\nSHIFT = 0\ndef model(rng, n_steps, level):\n"
        "    time.sleep(0.04)\n    return rng.normal(level + SHIFT, 1, n_steps)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    town = importlib.import_module(name)
    town.SHIFT = 2
    return town.model


@two_cores
def test_a_setting_that_workers_lack_keeps_the_search_here_or_is_refused(with_a_setting, tmp_path):
    with pytest.warns(UserWarning, match="town.AGENTS.*in this process"):
        result = fit(with_a_setting, workers=None)
    assert result.params == fit(with_a_setting).params and "worker" in result.warnings[0]
    with pytest.raises(ValueError, match="differently in a worker.*workers=1"):
        fit(with_a_setting, workers=2, checkpoint=tmp_path / "log")
    assert '"runs"' not in (tmp_path / "log").read_text()  # no wrong run was kept


def test_runs_that_share_a_file_are_refused(tmp_path):
    def model(rng, n_steps, level):
        with open(tmp_path / "input", "a") as file:
            print(level, file=file)
        deadline = time.monotonic() + 120  # the first run is still going when the second begins
        while len(lines := (tmp_path / "input").read_text().split()) < 2:
            assert time.monotonic() < deadline
        return rng.normal(float(lines[-1]), 1, n_steps)

    with pytest.raises(ValueError, match="share a scratch file"):
        fit(model, workers=2)


@pytest.mark.parametrize("seed", range(4))
def test_a_run_that_ends_early_is_treated_alike_under_every_seed(seed):
    def herd(rng, n_steps, level):
        return rng.normal(level, 1, n_steps if rng.random() < 0.6 else rng.integers(1, n_steps))

    result = fit(herd, seed=seed)
    assert result.n_failed_runs > 10
    assert any("np.pad" in warning and "biases" in warning for warning in result.warnings)
