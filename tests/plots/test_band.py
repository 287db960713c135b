import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from abmest import CrossSection, ObservedRuns, PublishedStatistics, estimate, load
from abmest.estimation.solution import details_of
from abmest.models import GeometricBrownianMotion
from abmest.objectives import MomentDistance
from abmest.observed.pictures import kept_rows
from abmest.optimizers import GridSearch
from abmest.statistics import mean

CALLS = []
NOISE = np.random.default_rng(0).normal(3, 1, (2500, 6))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def noise(rng, n_steps, level, width=()):
    CALLS.append(level)
    return rng.normal(level, 1, (n_steps, *np.atleast_1d(width).astype(int)))


def fit(data, model=noise, space=None, **options):
    call = {"objective": MomentDistance([mean]), "optimizer": GridSearch(3), "replications": 2}
    call |= {"final_replications": 20, "workers": 1, "progress": False} | options
    return estimate(model, data, {"level": (0, 6)} | (space or {}), **call)


def band_of(result):
    return details_of(result).band


def panels(result):
    CALLS.clear()
    figure = result.plot()
    figure.canvas.draw()
    assert not CALLS
    return figure.subfigs[0].axes if len(figure.subfigs) == 3 else []


def test_the_band_holds_the_quantiles_of_a_bounded_number_of_runs_and_steps():
    result = fit(NOISE[:, 0], final_replications=150)
    band = band_of(result)
    assert band["n_runs"] == 100 and band["quantiles"].shape == (5, 1000, 1)
    expected = 3 + np.array([-1.645, -0.674, 0, 0.674, 1.645])
    assert band["quantiles"].mean(axis=(1, 2)) == pytest.approx(expected, abs=0.08)
    assert len(panels(result)[0].lines[0].get_ydata()) == 2500


@pytest.mark.parametrize("n_rows", [1001, 7000, 12_000, 24_000])
def test_thinning_keeps_the_ends_and_every_phase_of_a_season(n_rows):
    rows = kept_rows(n_rows)
    assert (rows[0], rows[-1]) == (0, n_rows - 1) and np.diff(rows).min() > 0
    assert all(len(set(rows % period)) == period for period in (7, 12, 24))


def test_names_dates_and_gaps_outlive_saving(tmp_path):
    dates = pd.date_range("2020-01-01", periods=40, tz="Europe/Paris")
    data = pd.DataFrame(NOISE[:40, :2], dates, [r"$\nocommand{$", "b"], copy=True)
    data.iloc[10:20], data.iloc[30, 1] = np.nan, np.nan
    fit(data, space={"width": 2}).save(tmp_path / "fit")
    first, second = panels(load(tmp_path / "fit"))
    observed, median, _ = second.lines
    assert second.get_ylabel() == "b" and "nocommand" in first.get_ylabel()
    assert np.array_equal(observed.get_ydata(), data["b"], equal_nan=True)
    assert (observed.get_xdata() == dates.tz_localize(None)).all()
    assert np.isnan(median.get_ydata()).sum() == 1  # at the long gap, and not the short one


def test_several_runs_and_many_series_show_a_few():
    runs = ObservedRuns(NOISE[:200].reshape(10, 20, 6))
    axes = panels(fit(runs, space={"width": 6}))
    assert len(axes) == 4 and [line.get_color() for line in axes[0].lines].count("k") == 5


def test_a_cross_section_is_sorted_whatever_the_size_of_a_run():
    def model(rng, n_steps, level):
        return noise(rng, rng.integers(50, 400), level)

    (ax,) = panels(fit(CrossSection(NOISE[:200, 0]), model))
    observed, median = (line.get_ydata() for line in ax.lines)
    assert np.array_equal(observed, sorted(NOISE[:200, 0]))
    assert abs(observed - median)[10:-10].max() < 0.3


@pytest.mark.parametrize("n_steps", [10, 50])
def test_runs_of_another_length_are_drawn_beside_the_data_only(n_steps):
    (ax,) = panels(fit(NOISE[:30, 0], n_steps=n_steps))
    assert ax.lines[1].get_xdata()[-1] == min(n_steps, 30)


@pytest.mark.filterwarnings("ignore:the model has not drawn")
def test_a_deterministic_model_is_a_line():
    (ax,) = panels(fit(NOISE[:100, 0], lambda rng, n_steps, level: np.full(n_steps, level)))
    assert not ax.collections and (ax.lines[1].get_ydata() == 3).all()


def test_failed_runs_are_left_out():
    def model(rng, n_steps, level):
        return noise(rng, n_steps, level) * (1 if rng.random() < 0.8 else np.nan)

    result = fit(NOISE[:30, 0], model, replications=5)
    assert band_of(result)["n_runs"] == len(result.runs) < 20


def test_numbers_have_no_band():
    assert not panels(fit(PublishedStatistics({"mean": 3}), n_steps=20))
    assert not panels(fit({"x": 3}, lambda rng, n_steps, level: {"x": rng.normal(level)}))


def test_a_compiled_model_has_a_band():
    call = {"max_simulations": 60, "workers": 1, "progress": False}
    result = estimate(GeometricBrownianMotion(), NOISE[:30, 0], {"volatility": (0.1, 3)}, **call)
    assert band_of(result)["n_runs"] == len(result.runs)


@pytest.mark.parametrize("options", [{}, {"objective": None, "optimizer": None}])
def test_a_checkpoint_keeps_the_band_and_one_without_it_still_resumes(tmp_path, options):
    path, options = tmp_path / "log", options | {"max_simulations": 100}
    whole = fit(NOISE[:30, 0], checkpoint=path, **options)
    lines = path.read_text().splitlines(keepends=True)
    for kept in (lines, lines[:-1]):
        path.write_text("".join(kept))
        again = band_of(fit(NOISE[:30, 0], checkpoint=path, **options))
        assert again["quantiles"] == pytest.approx(band_of(whole)["quantiles"], rel=1e-6)
    records = [json.loads(line) for line in lines]
    for kept in (kept for record in records for kept in record.get("kept", {}).values()):
        kept.pop("picture", None)
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    again = fit(NOISE[:30, 0], checkpoint=path, **options)
    assert again.params == whole.params and not panels(again)


def test_workers_give_the_same_band():
    def model(rng, n_steps, level):
        return rng.normal(level, 1, n_steps)

    here, there = (band_of(fit(NOISE[:30, 0], model, workers=n)) for n in (1, 2))
    assert all(np.array_equal(here[key], there[key]) for key in here)
