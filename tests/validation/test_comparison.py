"""`compare`, and the choices that go through it, against exact likelihoods."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import abmest
from abmest import Choice, CrossSection, Panel, compare
from abmest.likelihood import score
from abmest.objectives import MomentDistance
from abmest.optimizers import RegressionSearch
from abmest.statistics import mean, std

QUIET = {"workers": 1, "progress": False}
SPACE = {"weight": (-0.9, 0.95), "size": abmest.Log(0.3, 3)}
CALLS = []


def fit(model, data, space=SPACE, runs=150, **options):
    return abmest.estimate(model, data, space, max_simulations=runs, **QUIET, **options)


def ar(rng, n_steps, weight, size, second=0.0, units=()):
    CALLS.append(1)
    shocks = rng.normal(0, size, (n_steps + 50, *units))
    return signal.lfilter([1], [1, -weight, -second], shocks, axis=0)[50:]


def ma(rng, n_steps, weight, size, units=()):
    shocks = rng.normal(0, size, (n_steps + 1, *units))
    return shocks[1:] + weight * shocks[:-1]


def best_log_likelihood(x, is_ar):
    """Over a fine grid of weights, with the size profiled out."""
    filters = [([1, -w], [1])[:: 1 if is_ar else -1] for w in np.linspace(-0.9, 0.95, 186)]
    errors = min((signal.lfilter(*f, x, axis=0) for f in filters), key=lambda e: (e**2).sum())
    return stats.norm.logpdf(errors, 0, np.sqrt((errors**2).mean())).sum()


DATA = ar(np.random.default_rng(0), 250, 0.8, 1, second=-0.55)


def test_it_agrees_with_the_exact_likelihood_when_both_are_wrong_and_makes_no_runs():
    fits = {"ar": fit(ar, DATA), "ma": fit(ma, DATA, seed=1), "twin": fit(ar, DATA, seed=2)}
    n_calls = len(CALLS)
    result = compare(fits)
    table, exact = result.table, best_log_likelihood(DATA, True) - best_log_likelihood(DATA, False)
    assert result.best == "ma" == table.index[0] and len(CALLS) == n_calls
    assert (
        exact < -15 and abs(table["difference"]["ar"] - exact) < 2 * table["standard error"]["ar"]
    )
    assert table.loc["ma", ["difference", "standard error"]].tolist() == [0, 0]
    assert "favour 'ma'" in repr(result) and "scored on statistics" not in repr(result)
    assert [x.get_text() for x in result.plot().axes[0].get_yticklabels()] == [*table.index]


def test_twins_and_idle_parameters_have_no_winner_and_a_bound_is_named():
    def idle(rng, n_steps, weight, size, **others):
        return ar(rng, n_steps, weight, size)

    data, more = ar(np.random.default_rng(1), 150, 0.7, 1), dict.fromkeys("abc", (0, 1))
    fits = {"plain": fit(ar, data), "larger": fit(idle, data, SPACE | more, 300, seed=1)}
    fits["<held>"] = fit(ar, data, SPACE | {"weight": (-0.9, 0)})
    result = compare(fits)
    assert result.best is None and result.table.index[-1] == "<held>"
    assert result.table["difference"][["plain", "larger"]].min() > -6
    assert any("'<held>' may be behind" in x and "bound" in x for x in result.warnings)
    assert "cannot tell" in repr(result) and "<held>" not in result._repr_html_()


def test_panels_are_scored_whole():
    first, second = (functools.partial(model, units=(30,)) for model in (ar, ma))
    values = first(np.random.default_rng(0), 12, 0.75, 1)
    result = compare({"ar": fit(first, Panel(values)), "ma": fit(second, Panel(values))})
    assert result.best == "ar" and "each observation" in repr(result)


def test_other_data_and_saved_fits_are_scored_by_statistics_and_say_so(tmp_path):
    def lognormal(rng, n_steps, size):
        return rng.lognormal(0, size, n_steps)

    def gamma(rng, n_steps, size):
        return rng.gamma(size**-2, 1.3 * size**2, n_steps)

    data = CrossSection(gamma(np.random.default_rng(0), 800, 0.9))
    fits = {f.__name__: fit(f, data, {"size": (0.3, 2)}, 400) for f in (lognormal, gamma)}
    result = compare(fits)
    assert result.best == "gamma" and "scored on statistics" in result.warnings[0]
    for name, each in fits.items():
        each.save(tmp_path / name)
    assert compare({x: abmest.load(tmp_path / x) for x in fits}).table.equals(result.table)


def test_models_with_no_noise_are_scored_by_their_residuals():
    t = np.arange(60.0)
    data = 50 * np.exp(-t / 15) + np.random.default_rng(0).normal(size=60)
    curves = {
        "decay": lambda rng, n, k: 50 * np.exp(-t / k),
        "slow": lambda rng, n, k: 50 / (1 + (t / k) ** 2),
    }
    fits = {name: fit(curve, data, {"k": (2, 40)}) for name, curve in curves.items()}
    assert compare(fits).best == "decay"
    noisy = fit(
        lambda rng, n, k: curves["decay"](rng, n, k) + rng.normal(size=n), data, {"k": (2, 40)}, 40
    )
    with pytest.raises(ValueError, match="no noise compares only"):
        compare({"decay": fits["decay"], "noisy": noisy})


def test_what_cannot_be_compared_is_refused():
    def quick(data, statistics=(mean, std)):
        options = {"objective": MomentDistance([*statistics]), "optimizer": RegressionSearch()}
        return fit(ar, data, runs=60, **options)

    one = quick(DATA)
    for fits, message in [
        ([one, one], "must be a dict"),
        ({"a": one}, "two or more"),
        ({"a": one, "b": 3}, r"fits\['b'\] must be"),
        ({"a": one, "b": quick(DATA[::-1])}, "different data"),
        ({"a": one, "b": quick(DATA[1:])}, "different data"),
        ({"a": one, "b": quick(DATA, [std])}, "same objective"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(fits)


def test_panels_with_other_networks_are_other_data():
    values, ring = np.random.default_rng(0).normal(size=(5, 9)), np.roll(np.eye(9), 1, axis=0)
    one, same, other = (Panel(values, network=x) for x in (ring, ring.copy(), ring.T))
    assert one.is_same(same) and not one.is_same(other) and not one.is_same(Panel(values))


def test_a_score_of_statistics_seldom_tells_twins_apart_and_finds_a_shift():
    rng, named = np.random.default_rng(0), np.zeros(2)
    for _ in range(40):
        observed, (true, twin, shifted) = rng.normal(size=6), rng.normal(size=(3, 60, 6))
        for i, rival in enumerate([twin, shifted + 2.5]):
            slopes = [np.zeros((6, 0))] * 2
            (a, b), errors = score.of_statistics(observed, [true, rival], slopes, 1, rng)
            error = np.linalg.norm([errors[0, 1], a.error, b.error])
            named[i] += abs(a.value - b.value) > 1.96 * error
    assert stats.binomtest(int(named[0]), 40, 0.05, "greater").pvalue > 0.01 and named[1] > 30


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(0.1, 300))
def test_the_hedge_bounds_a_values_cost_and_leaves_equals_alone(seed, spread):
    terms = np.random.default_rng(seed).normal(0, spread, (2, 1, 20)).repeat(4, axis=1)
    a, b = score.hedged([score.Score(0, terms=x) for x in terms])
    assert (abs(a.terms - b.terms) <= np.log(2 * 21)).all()
    assert (np.sign(a.terms - b.terms) == np.sign(terms[0] - terms[1])).all()
    same, _ = score.hedged([score.Score(0, terms=terms[0])] * 2)
    assert same.value == pytest.approx(terms[0, 0].sum())


def shifted(rng, n_steps, level, shift):
    return {"x": rng.normal(level + shift, 1)}


def test_a_posterior_weighs_choices_as_bayes_rule_does(tmp_path):
    space = {"level": stats.norm(0, 1), "shift": Choice([0, 1, 5, 12])}
    result = abmest.posterior(shifted, {"x": 2.0}, space, max_simulations=4000, **QUIET)
    exact = stats.norm.pdf(2, [0, 1, 5], 2**0.5)
    exact /= exact.sum()
    draws = result.draws(4000)
    shares = draws["shift"].value_counts(normalize=True)
    # A hundred runs give each log density to about 0.15, and so each share to about 0.03.
    assert shares[[0, 1, 5]].tolist() == pytest.approx(exact, abs=0.1)
    assert result.params["shift"] == 1 and result.allowed == {"shift": [0, 1, 5]}
    assert draws["level"].mean() == pytest.approx(exact @ [1, 0.5, -1.5], abs=0.2)
    bounds = draws["level"].quantile([0.025, 0.975]).tolist()
    assert result.confint().loc["level"].tolist() == pytest.approx(bounds, abs=0.15)
    assert "Posterior probabilities" in result.summary() and result.plot().axes
    result.save(tmp_path / "fit")
    assert abmest.load(tmp_path / "fit").draws(50).equals(result.draws(50))
    with pytest.raises(ValueError, match="'shift' have no ranks"):
        abmest.check_calibration(result)


def test_a_choice_between_series_is_decided_by_their_steps():
    def either(rng, n_steps, weight, size, law):
        return law(rng, n_steps, weight, size)

    assert fit(either, DATA, SPACE | {"law": Choice([ar, ma])}, 300).allowed == {"law": [ma]}
