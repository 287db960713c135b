"""A fit on disk, and in a pickle."""

import json
import lzma
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abmest
from abmest import Counts, Integer, Log, ObservedRuns, PublishedStatistics, load
from abmest import objectives as obj
from abmest import optimizers as opt
from abmest.estimation.codec import decode, encode
from abmest.estimation.solution import details_of
from abmest.statistics import autocorrelation, mean, raw_moments, std

SAMPLE = Path(__file__).with_name("saved_fit_format_1.json")
SPACE = {"level": (0, 10), "spread": Log(0.1, 10)}
DATA = np.random.default_rng(1).normal(3, 1, 60)


def noise(rng, n_steps, level, spread):
    if level > 9:
        raise ValueError("too <high>")
    return rng.normal(level, spread, n_steps)


def crowd(rng, n_steps, a, b, c, n):
    return rng.normal([a, b], n, (n_steps, 2))


def is_low(params):
    return params["level"] + params["spread"] < 3.9


def fit(model=noise, data=DATA, space=SPACE, **options):
    options = {"max_simulations": 150} | options
    return abmest.estimate(model, data, space, workers=1, progress=False, **options)


def from_a_table(outputs):
    runs = abmest.design(SPACE, 150)
    shocks = np.random.default_rng(0).normal(0, 0.1, (2, 150))
    runs["m"], runs["s"] = outputs(runs["level"]) + shocks[0], np.log(runs["spread"]) + shocks[1]
    return abmest.estimate(runs, {"m": outputs(3.0), "s": 0.0}, SPACE)


MOMENTS = obj.MomentDistance([mean, std, autocorrelation(2), raw_moments(2)], trim=0.1)
OWN = obj.MomentDistance({"top": lambda run: run.max(), "mean": mean})
DAYS = ObservedRuns(DATA.reshape(20, 3))
FITS = {
    "default": fit,
    "simplex": lambda: fit(objective=MOMENTS, optimizer=opt.NelderMead(), max_simulations=500),
    "own statistic": lambda: fit(objective=OWN, optimizer=opt.TuRBO(), max_simulations=100),
    "published": lambda: fit(data=PublishedStatistics({"mean": 3, "std": 1}), n_steps=50),
    "K-S": lambda: fit(data=DAYS, objective=obj.KSDistance(), optimizer=opt.GridSearch(3)),
    "whole numbers": lambda: fit(
        crowd,
        crowd(np.random.default_rng(0), 30, 2, 5, 3, 2),
        {("a", "b", "c"): Counts(10), "n": Integer(1, 4)},
    ),
    "minimize": lambda: abmest.minimize(
        lambda value: value**2, {"value": (-1, 2)}, optimizer=opt.NelderMead(), max_evaluations=20
    ),
    "smooth table": lambda: from_a_table(lambda level: level),
    "rough table": lambda: from_a_table(lambda level: np.floor(level) ** 4),
}


def pixels(result):
    figure = result.plot()
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


@pytest.mark.filterwarnings("ignore:No standard errors")
@pytest.mark.parametrize("name", FITS)
def test_a_saved_or_pickled_fit_says_the_same(tmp_path, name):
    original = FITS[name]()
    original.save(tmp_path / "first")
    json.loads((tmp_path / "first").read_text(), parse_constant=pytest.fail)
    classes = re.findall(r'"object": \["(\w+)"', (tmp_path / "first").read_text())
    assert set(classes) <= {*obj.__all__, *opt.__all__}
    load(tmp_path / "first").save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()
    for copy in (pickle.loads(pickle.dumps(original)), load(tmp_path / "second")):
        assert copy.summary() == original.summary() and copy.params == original.params
        assert len(copy.trace) == len(original.trace)
        for read in (lambda f: f.confint(0.8), lambda f: f.history, lambda f: f.suggest(3)):
            pd.testing.assert_frame_equal(read(copy), read(original))
    assert np.array_equal(pixels(copy), pixels(original))


def test_the_model_is_needed_only_to_simulate_again(tmp_path):
    original = fit(objective=MOMENTS, optimizer=opt.GridSearch(3), replications=2)
    original.save(path := tmp_path / "fit")
    with pytest.raises(ValueError, match=r"load\(path, model=\.\.\.\)"):
        abmest.check_fit(load(path))
    with pytest.warns(UserWarning, match=r"load\(path, model=\.\.\.\)"):
        assert load(path).confint(bootstrap=10).isna().all(axis=None)
    bounds = original.confint(bootstrap=10)
    assert load(path, noise).confint(bootstrap=10).equals(bounds)
    original.save(path)
    assert load(path).confint(bootstrap=10).equals(bounds)
    with pytest.warns(UserWarning, match="made with the model noise"):
        load(path, lambda rng, n_steps, level, spread: None)


def test_an_objective_with_code_of_its_own_is_asked_for_and_checked(tmp_path):
    fit(objective=OWN, optimizer=opt.GridSearch(3)).save(path := tmp_path / "fit")
    with pytest.raises(ValueError, match=r"load\(path, objective=\.\.\.\)"):
        abmest.check_fit(load(path, noise))
    with pytest.raises(ValueError, match="the fit's statistics"):
        load(path, noise, objective=MOMENTS)
    report = abmest.check_fit(load(path, noise, objective=OWN), n_datasets=2, replications=20)
    assert len(report.recovery.estimates) == 2


def test_a_pickle_opens_in_another_process(tmp_path):
    from abmest.models import GeometricBrownianMotion as Model

    data = abmest.simulate(Model(), 50)[0]
    original = fit(Model(), data, {"volatility": (0.1, 3)}, max_simulations=60)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).summary())"
    command = [sys.executable, "-X", "utf8", "-c", code]
    said = subprocess.run(command, input=pickle.dumps(original), capture_output=True)
    assert said.stdout.decode().splitlines() == original.summary().splitlines()


def test_the_sample_of_format_1_opens_whole():
    """It has gaps, a prior, a fixed value, a constraint, two allowed choices and failures."""
    saved = load(SAMPLE)
    assert saved.params == {"level": pytest.approx(2.8416127), "spread": 1, "label": "a"}
    assert saved.confint().loc["level"].tolist() == pytest.approx([2.5170664, 3.1381051], rel=1e-6)
    assert saved.allowed == {"label": ["a", "b"]} and saved.n_failed_runs == 6
    assert (saved.n_simulations, len(saved.history), len(saved.statistics)) == (119, 76, 2)
    assert saved.problem.optimizer == opt.RegressionSearch() and saved.problem.n_steps == 60
    assert saved.problem.data.runs[0] == pytest.approx(DATA[DATA < 4])
    assert "load(path, model=..., constraint=...)" in saved.problem.why_no_runs


def test_the_sample_of_format_2_opens_whole():
    """It is a default fit whose runs fall into two regimes."""
    saved = load(SAMPLE.with_name("saved_fit_format_2.json"))
    assert saved.params == pytest.approx({"level": 3.0732294, "spread": 0.6371073})
    bounds = np.array([[2.5651978, 3.5247451], [0.3484052, 1.1730072]])
    assert saved.confint().to_numpy() == pytest.approx(bounds)
    assert saved.overidentification == pytest.approx((69.979654, 0.04040303, 53))
    assert "30% of the runs" in saved.summary() and saved.sensitivity().notna().all(axis=None)
    assert details_of(saved).band["n_runs"] == 20 and saved.n_simulations == 200


def test_the_sample_of_format_3_opens_whole(tmp_path):
    text = lzma.decompress(SAMPLE.with_name("saved_fit_format_3.json.xz").read_bytes())
    (tmp_path / "fit").write_bytes(text)
    saved = load(tmp_path / "fit")
    assert saved.params == pytest.approx({"level": 2.8620779, "spread": 0.9222204})
    bounds = np.array([[2.5461858, 3.3690151], [0.4008351, 1.2574369]])
    assert saved.confint().to_numpy() == pytest.approx(bounds)
    assert saved.overidentification == pytest.approx((71.019123, 0.4571429, 102))
    assert [warning.kind for warning in saved.warnings] == ["budget", "failures"]


def test_a_warning_has_a_kind_and_is_still_a_string():
    warnings = fit(space=SPACE | {"level": (0, 2.5)}).warnings
    assert all(isinstance(text, str) for text in warnings) and json.dumps(warnings)
    assert "bound" in [text.kind for text in pickle.loads(pickle.dumps(warnings))]


def test_the_sample_of_a_posterior_opens_as_one_with_its_draws():
    """One observation of 2, with unit noise, under a standard normal prior."""
    saved = load(SAMPLE.with_name("saved_posterior_format_2.json"))
    assert isinstance(saved, abmest.Posterior) and "credible" in saved.summary()
    assert saved.params == pytest.approx({"mu": 0.92495419}) and saved.n_simulations == 60
    assert saved.draws(3)["mu"].tolist() == pytest.approx([1.1974064, 1.572071, 0.51888993])
    assert saved.confint().loc["mu"].tolist() == pytest.approx([-0.37769778, 1.9599798])


def test_a_region_keeps_to_a_constraint_that_the_file_cannot_hold(tmp_path):
    options = {"objective": MOMENTS, "optimizer": opt.NelderMead(), "max_simulations": 500}
    original = fit(constraint=is_low, **options)
    original.save(tmp_path / "fit")
    assert load(tmp_path / "fit").summary() == original.summary()
    assert is_low(load(tmp_path / "fit").draws()).all()


def test_a_field_that_a_file_lacks_takes_its_default(tmp_path):
    load(SAMPLE).save(path := tmp_path / "fit")
    content = json.loads(path.read_text())
    assert content["version"] == 3 and content.pop("n_failed_runs") == 6
    path.write_text(json.dumps(content))
    assert load(path).n_failed_runs == 0 and load(path).confint().equals(load(SAMPLE).confint())


def test_a_bootstrap_of_format_1_keeps_its_interval(tmp_path):
    content = json.loads(SAMPLE.read_text())
    old = {"point": np.full(1, 0.5), "covariance": np.eye(1) / 1e4, "n_draws": 50, "method": "old"}
    content |= {"evidence": None, "rivals": [], "bootstraps": encode({50: old})}
    (tmp_path / "fit").write_text(json.dumps(content))
    fit = load(tmp_path / "fit")
    ends = [fit.space.decode([0.5 + k * 0.020096])["level"] for k in (-1, 1)]
    assert fit.confint().loc["level"].tolist() == pytest.approx(ends, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:2000], "cut short"),
        (lambda text: "a,b\n1,2\n", "not a saved fit"),
        (lambda text: "[1]", "not a saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "needs a newer abmest"),
        (lambda text: text.replace("RegressionSearch", "eval"), "is damaged"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, change, message):
    (tmp_path / "file").write_text(change(SAMPLE.read_text()))
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "file")


def test_a_checkpoint_is_neither_loaded_nor_overwritten(tmp_path):
    path = shutil.copy(SAMPLE.parents[1] / "runs/samples/format_1_grid.jsonl", tmp_path)
    for use in (load, load(SAMPLE).save):
        with pytest.raises(ValueError, match="is a checkpoint"):
            use(path)
    with pytest.raises(OSError, match="cannot save the fit"):
        load(SAMPLE).save(tmp_path / "no folder" / "fit")


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
        lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(st.text() | st.integers(), x),
    )
)
def test_plain_values_come_back_as_they_were(value):
    assert repr(decode(json.loads(json.dumps(encode(value), allow_nan=False)))) == repr(value)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions and links")
def test_saving_follows_a_link_and_keeps_a_private_file_private(tmp_path):
    fit = abmest.minimize(lambda x: x, {"x": (0, 1)}, optimizer=opt.GridSearch(), max_evaluations=3)
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    fit.save(link)
    assert link.is_symlink() and load(real).params == fit.params
    assert real.stat().st_mode & 0o777 == 0o600 and len([*tmp_path.iterdir()]) == 2


def test_a_file_that_is_nested_absurdly_deep_is_refused(tmp_path):
    (path := tmp_path / "deep").write_text("[" * 200_000 + "\n")
    with pytest.raises(ValueError, match="is not a saved fit"):
        load(path)
    with pytest.raises(ValueError, match="checkpoint"):
        abmest.estimate(lambda rng, n, a: {"x": a}, {"x": 0}, {"a": (0, 1)}, checkpoint=path)
