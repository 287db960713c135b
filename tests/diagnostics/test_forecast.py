"""Continuing runs from the data, against the exact laws of simple processes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from abmest.diagnostics.forecast import continued, is_far, outline

N, T, H = 2000, 48, 4


def go_on(runs, past):
    runs = np.atleast_3d(runs).astype(float)
    return continued(runs, np.empty((len(runs), 0)), np.reshape(past, (len(past), -1)), runs)


def follower(e):
    leader = lfilter([1], [1, -0.8], e[..., 0])
    return np.stack([leader, lfilter([0, 1], [1], leader) + 0.3 * e[..., 1]], axis=-1)


@pytest.mark.parametrize(
    "process",
    [
        lambda e: e[..., :1].cumsum(axis=1),
        lambda e: e[..., :1] + np.arange(T + H)[:, None] - 20,
        lambda e: lfilter([1], [1, *[0] * 11, -0.9], e[..., :1], axis=1),
        lambda e: 0.5 * e[..., :1].cumsum(axis=1) + e[..., 1:],
        follower,
    ],
    ids=["walk", "trend", "seasons", "hidden level", "two series"],
)
def test_a_normal_process_gets_its_conditional_law(process):
    runs = process(np.random.default_rng(1).normal(size=(N + 1, T + H, 2)))
    mean = process(np.zeros((1, T + H, 2)))[0]
    responses = (process(np.eye(2 * (T + H)).reshape(-1, T + H, 2)) - mean).reshape(2 * (T + H), -1)
    cov, k = responses.T @ responses, runs[0, :T].size
    gain = np.linalg.solve(cov[:k, :k], cov[:k, k:]).T
    centre = mean[T:].ravel() + gain @ (runs[0] - mean)[:T].ravel()
    sd = np.sqrt(np.diag(cov[k:, k:] - gain @ cov[:k, k:]))
    z = (go_on(runs[1:], runs[0, :T]).reshape(N, -1) - centre) / sd
    assert abs(z.mean(axis=0)).max() < 4 * np.sqrt(20 / N)  # a regression on up to 20 terms
    assert abs(z.std(axis=0) - 1).max() < 4 / np.sqrt(2 * N)


def test_growth_is_continued_in_logs():
    runs = np.exp(np.random.default_rng(1).normal(0, 0.2, (N + 1, T + H)).cumsum(axis=1))
    z = np.log(go_on(runs[1:], runs[0, :T])[:, 0, 0] / runs[0, T - 1]) / 0.2
    assert abs(z.mean()) < 4 * np.sqrt(2 / N) and abs(z.std() - 1) < 4 / np.sqrt(2 * N)


@given(st.integers(0, 10**6), st.floats(0.001, 0.9), st.integers(3, 12), st.booleans())
def test_counts_stay_counts_and_totals_never_fall(seed, chance, n_past, is_total):
    runs = np.random.default_rng(seed).binomial(4, chance, (61, n_past + H))
    runs = runs.cumsum(axis=1) if is_total else runs
    future = go_on(runs[1:], runs[0, :n_past].astype(float))[..., 0]
    assert (future >= 0).all() and (future == future.round()).all()
    if is_total:
        assert (np.diff(future, prepend=runs[0, n_past - 1]) >= 0).all()


def test_the_warning_is_rare_for_the_model_s_own_data_and_sure_after_a_jump():
    rng, alarms = np.random.default_rng(1), []
    for _ in range(100):
        runs = rng.normal(size=(301, 30, 1)).cumsum(axis=1) - 50
        jumped = runs[0] + 10 * (np.arange(30) == 29)[:, None]
        pasts = runs[0], jumped
        alarms.append([is_far(outline(runs[1:], x)[0], outline(x[None], x)[0]) for x in pasts])
    false, true = np.sum(alarms, axis=0)
    assert false <= 4 and true >= 95  # under one false alarm is expected


def test_a_walk_seen_only_twice_goes_on_from_its_second_value():
    runs = np.random.default_rng(2).normal(size=(N, 3)).cumsum(axis=1)
    future = go_on(runs, [1.0, -1.0])
    assert future.mean() == pytest.approx(-1, abs=4 * np.sqrt(6 / N))
