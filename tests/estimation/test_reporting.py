"""The tables and the paragraph for a paper."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abmest
from abmest import CrossSection, Panel, PublishedStatistics
from abmest.objectives import MomentDistance
from abmest.observed.words import head_of
from abmest.statistics import mean, std

SPACE, CALLS = {"mu": (0, 9), "size": abmest.Log(1, 9), "shift": 0.0}, []


def noise(rng, n_steps, mu, size, shift, columns=()):
    CALLS.append(1)
    return rng.normal(mu + shift, size, (n_steps, *columns))


def fit(data, model=noise, runs=60, **options):
    settings = {"max_simulations": runs, "workers": 1, "progress": False}
    return abmest.estimate(model, data, SPACE, **settings, **options)


DATA = noise(np.random.default_rng(0), 200, 4, 3, 0)


@functools.cache
def right():
    return fit(DATA, runs=150, final_replications=100, seed=3)


def test_our_statistics_are_in_the_datas_units_and_cost_no_runs(tmp_path):
    result = right()
    n_calls, table = len(CALLS), result.moments()
    assert len(CALLS) == n_calls and [*table] == ["data", "model", "lower", "upper"]
    exact = {"mean": DATA.mean(), "standard deviation": DATA.std(), "skewness": stats.skew(DATA)}
    exact |= {"kurtosis": stats.kurtosis(DATA), "mean absolute change": abs(np.diff(DATA)).mean()}
    assert table["data"][[*exact]].to_dict() == pytest.approx(exact, abs=1e-4)
    error = result.params["size"] / 200**0.5
    assert table["model"]["mean"] == pytest.approx(result.params["mu"], abs=4 * error / 10)
    # A hundred runs give the width between two such quantiles to about a tenth.
    assert table["upper"]["mean"] - table["lower"]["mean"] == pytest.approx(3.92 * error, rel=0.35)
    result.save(tmp_path / "fit")
    assert abmest.load(tmp_path / "fit").moments().equals(table)
    grouped = result.moments(grouped=True)
    assert grouped.loc[("tails", "kurtosis")].equals(
        table.loc["kurtosis"].rename(("tails", "kurtosis"))
    )
    assert grouped.index[0] == ("level", "mean") and len(grouped) == len(table)


def test_a_users_statistics_get_new_runs_at_the_estimate():
    result = right()
    row = result.moments({"top": np.max}).loc["top"]
    law = stats.norm(result.params["mu"], result.params["size"])
    assert row["data"] == DATA.max()
    assert row["lower"] == pytest.approx(law.ppf(0.025 ** (1 / 200)), abs=0.6)
    with pytest.raises(ValueError, match="NaN"):
        result.moments(lambda run: 1.0 if run[0] == DATA[0] else np.nan)


def test_every_kind_of_data_has_a_table():
    rng = np.random.default_rng(1)
    pair, wide = noise(rng, 20, 4, 3, 0, (2,)), noise(rng, 6, 4, 3, 0, (30,))
    two, many = (functools.partial(noise, columns=(k,)) for k in (2, 30))

    def joint(rng, n_steps, **params):
        return {"x": noise(rng, 20, **params), "n": noise(rng, 1, **params)[0]}

    published = PublishedStatistics({"mean": 4, "std": 3, "kurtosis": 0.1})
    for result, name, value in [
        (fit(pd.DataFrame(pair, columns=["a", "b"]), two), "b: mean", pair[:, 1].mean()),
        (fit(CrossSection(DATA)), "standard deviation", DATA.std()),
        (fit(Panel(wide), many), "mean in the last step", wide[-1].mean()),
        (fit({"x": DATA[:20], "n": 5}, joint), "n: mean", 5),
        (fit(DATA[:5]), "mean", DATA[:5].mean()),
        (fit(published, n_steps=50), "std", 3),
        (fit(published, n_steps=50), "mean", 4),
        (fit(DATA, objective=MomentDistance([mean, std]), runs=200), "std", DATA.std(ddof=1)),
    ]:
        row = result.moments().loc[name]
        assert row["data"] == pytest.approx(value) and row["lower"] < row["model"] < row["upper"]
        assert f"{result.n_simulations:,} runs" in result.methods()


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("mean: median", "level"),
        ("mean absolute change", "spread"),
        ("rate: kurtosis of shocks", "tails"),
        ("partial autocorrelation, lag 2", "persistence"),
        ("volatility clustering, lags 2-3", "volatility"),
        ("level in 0-3% of the run", "timing"),
        ("correlation of a and b", "co-movement"),
        ("homophily among friends", "neighbours"),
        ("my own", "other"),
    ],
)
def test_statistics_fall_under_plain_heads(name, head):
    assert head_of(name) == head


def test_the_paragraph_says_what_was_done_and_no_more():
    text = right().methods()
    for words in ["noise from series (200 values)", "Wood, 2010", "seed 3", "150 runs"]:
        assert words in text
    assert "size, log-uniform from 1 to 9" in text and "shift at 0.0" in text
    assert "Platt" not in text and "pseudo-true" not in text and "\n" not in text
    wrong = fit(stats.expon.ppf(stats.norm.cdf(DATA, 4, 3)) * 3, runs=150)
    assert "pseudo-true" in wrong.methods() and "White, 1982" in wrong.methods()
    assert "tails" in wrong.warnings[0]
    plain = fit(DATA, objective=MomentDistance([mean, std]), runs=200).methods()
    assert "minimising MomentDistance" in plain and "Wood" not in plain and "priors" not in plain


def test_the_exported_table_has_even_digits_the_priors_and_the_fixed_values():
    summary = right().summary()
    table = summary.to_frame(formatted=True)
    assert table["prior"].tolist() == ["uniform from 0 to 9", "log-uniform from 1 to 9", "fixed"]
    assert len({len(x.split(".")[1]) for x in table.loc["mu"].iloc[:4]}) == 1
    assert table.loc["shift"].tolist() == ["0.0", "", "", "", "fixed"]
    assert "Goodness-of-fit test" in summary and "degrees of freedom" not in summary
    assert right().overidentification == right().goodness_of_fit is not None


def test_a_distribution_acts_as_a_prior_and_the_summary_says_so():
    def model(rng, n_steps, level):
        return {"x": rng.normal(level)}

    options = {"max_simulations": 500, "workers": 1, "progress": False}
    result = abmest.estimate(model, {"x": 2}, {"level": stats.norm(0, 1)}, **options)
    # The posterior's mean is 1, and its standard deviation 0.7.
    assert result.params["level"] == pytest.approx(1, abs=0.35)
    assert "level acted as a prior" in result.summary() and "prior." not in right().summary()
