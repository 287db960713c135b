"""Maps: their statistics of pattern, their outline, and a fit with a known answer."""

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import abmest
from abmest import Grid

QUIET = {"workers": 1, "progress": False}
BOARD = np.indices((10, 10)).sum(axis=0) % 2


def described(values):
    found = Grid(values).default_statistics()
    return pd.Series(found.target, found.names)


def test_a_chessboard_and_two_islands_have_the_patterns_that_they_should():
    board = described(BOARD)
    assert board["class 1: Moran's I across"] == pytest.approx(-0.9)
    assert board["class 1: Moran's I along diagonals"] == pytest.approx(0.81)
    assert board["class 1: lone cells"] ** 2 == pytest.approx(50)
    islands = np.full((10, 10), "sea ")
    islands[:2, :3] = islands[5:9, 5:9] = "land"
    found = described(islands)
    assert found["class land: number of patches"] ** 2 == pytest.approx(2)
    assert np.exp(found["class land: largest patch"]) == pytest.approx(17)


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(2, 7), st.integers(1, 4))
def test_patches_do_not_change_when_a_map_is_turned_and_all_is_finite(seed, rows, columns, kinds):
    values = np.random.default_rng(seed).integers(kinds, size=(rows, columns))
    first, turned = described(values), described(np.rot90(values))
    assert np.isfinite(first).all()
    names = first.filter(regex="patch|cells|diagonals").index
    assert first[names].tolist() == pytest.approx(turned[names].tolist(), abs=1e-9)


def test_maps_from_xarray_may_have_time_as_any_axis():
    maps = xarray.DataArray(np.arange(60).reshape(3, 4, 5), dims=["y", "x", "time"])
    np.testing.assert_array_equal(Grid(maps).plain(), np.moveaxis(maps.values, 2, 0))


def stripes(rng, n_steps, stay):
    return (rng.random((20, 20)) > special.expit(stay)).cumsum(axis=1) % 2


def test_a_fit_to_a_map_with_an_outline_is_near_the_exact_answer():
    is_outside = np.arange(20) > np.arange(20)[:, None] + 5
    values = np.where(is_outside, np.nan, stripes(np.random.default_rng(0), 1, 1.0))
    changes = abs(np.diff(values, prepend=0))[~is_outside]
    exact, error = -special.logit(changes.mean()), (len(changes) * changes.var()) ** -0.5
    fit = abmest.estimate(stripes, Grid(values), {"stay": (-1, 3)}, max_simulations=400, **QUIET)
    assert fit.params["stay"] == pytest.approx(exact, abs=error)
    assert fit.standard_errors["stay"] == pytest.approx(error, rel=0.3)
    assert np.isnan(fit.predict(runs=2)[:, is_outside]).all()


@pytest.mark.parametrize(
    ("data", "run", "message"),
    [
        (BOARD[0], None, "a grid has the shape"),
        (np.broadcast_to(0.0, (1500, 1500)), None, "the limit is 2,000,000"),
        (BOARD, BOARD[1:], r"returned shape \(9, 10\)"),
        (BOARD, np.where(BOARD, 1, np.nan), "give empty cells a class"),
        (np.where(BOARD, "a", "b"), BOARD, "the model gives numbers"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_mistakes_are_named(data, run, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        abmest.estimate(lambda rng, n_steps, a: run, Grid(data), {"a": (0, 1)}, **QUIET)
