"""What each part of the default estimator is worth: the same fits with that part switched off.

The score is the Wasserstein distance of a fit's draws from the exact posterior, in exact standard
deviations. `ratio` is the score without the part over the score with it, as a geometric mean over
three data sets, or ten if they are a few numbers. It uses development models, with 1,000 runs.

The parts that serve wrong models are tried on data with longer tails than the model's, for which
its own likelihood still gives consistent estimates. They are also tried on real exchange rates,
where the score is the factor by which the volatility of Kirman's market misses that of the data.
A second table tries some parts where they should help most. A table's name as an argument makes
only that one.
"""

import contextlib
import sys
import time
import warnings
from types import SimpleNamespace
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from _exact import Exact, reference, wasserstein
from _exact_development import DEVELOPMENT
from _exact_numbers import NOISY, NUMBERS
from _tables import write_table

import abmest
from abmest.data import euro_rates
from abmest.likelihood.normal import Normal
from abmest.models import KirmanMarket

BUDGET, SMALL_BUDGET, DATASETS, DATASETS_OF_NUMBERS = 1000, 150, 3, 10
KIRMAN = {"epsilon": abmest.Log(1e-5, 0.05), "delta": (0.01, 0.5)}
KIRMAN |= {"sigma_q": (0.05, 0.5), "sigma_s": abmest.Log(1e-4, 1e-2)}


class LongTailed(Exact):
    """The data have Student's t(4) for each normal shock, and a negative binomial for a Poisson."""

    def data(self, index):
        rng = np.random.default_rng([2024, index])
        other = SimpleNamespace(
            standard_normal=lambda: rng.standard_t(4) / np.sqrt(2),
            poisson=lambda mean: rng.poisson(mean * rng.gamma(2, 0.5)),
        )
        return self.model.py_func(other, self.n_steps, **self.truth)


WRONG = {
    f"{name}, long tails": LongTailed(**vars(DEVELOPMENT[name]))
    for name in ("garch", "seasonal", "driven", "contagious_counts")
}
REAL = {f"euro in {currency}": currency for currency in ("USD", "JPY")}
SERIES = ["garch", "switching", "threshold", "outbreak", "seasonal", "driven", "limit_cycle"]
SERIES += ["river", "school", "labour_market", "mood", "sharp_market"]
CURVED = ["threshold", "limit_cycle", "river", "sharp_market"]
SMALL = {f"{name}, {SMALL_BUDGET} runs": DEVELOPMENT[name] for name in SERIES[1::2]}
FEW = NUMBERS | NOISY
MODELS = DEVELOPMENT | WRONG | FEW | SMALL


def uncorrected(normal, estimate, points, summaries, correct=Normal.correct):
    return correct(normal, estimate, points[:0], summaries[:0])


# Each part has the models that it is tried on, a name in the library, and what replaces it.
PARTS = {
    "networks": (SERIES, "likelihood.learners.HELD_OUT", (np.inf, 0)),
    "early training": (SERIES, "likelihood.synthetic.EARLY", 1),
    "forecaster": (SERIES, "observed.series_statistics.MAX_FORECAST_SERIES", 0),
    "common path": (SERIES, "likelihood.common_path.EVIDENT", np.inf),
    "summaries": (CURVED, "likelihood.summaries.are_few_and_distinct", lambda *_: True),
    "nonlinear summaries": (CURVED, "likelihood.summaries.NONLINEAR", np.inf),
    "regimes": (["outbreak", "school"], "likelihood.regimes.COMPONENTS", 0),
}
SPECIAL = {
    "Box-Cox scales, on a few numbers": (NUMBERS, "likelihood.summaries.POWERS", (1.0,)),
    "varying variance, on a few numbers": (NOISY, "likelihood.normal.VARIANCE_RANGE", 0),
    "validation runs, on a small budget": (SMALL, "likelihood.normal.Normal.correct", uncorrected),
    "forecaster, on a small budget": (SMALL, *PARTS["forecaster"][1:]),
    "common path, on a small budget": (SMALL, *PARTS["common path"][1:]),
    "discrepancy, on wrong models": (
        WRONG,
        "likelihood.synthetic.Misfit.discrepancy",
        lambda _, gap, level: 0 * gap,
    ),
    "penalty on wild runs, on real data": (REAL, "likelihood.synthetic.wildness", lambda *_: None),
}
TABLES = {"default_ablation": PARTS, "default_ablation_special": SPECIAL}


def switched_off(part):
    if part is None:
        return contextlib.nullcontext()
    _, name, replacement = (PARTS | SPECIAL)[part]
    return mock.patch(f"abmest.{name}", replacement)


def on_real_data(part, name, seed):
    returns = abmest.log_returns(euro_rates()[REAL[name]])[:1500]
    settings = {"max_simulations": BUDGET, "seed": seed, "workers": 1, "progress": False}
    with switched_off(part):
        fit = abmest.estimate(KirmanMarket(), returns, KIRMAN, **settings)
    ratio = abmest.simulate(KirmanMarket(), 1500, fit.params, replications=40).std() / returns.std()
    return max(ratio, 1 / ratio), np.nan


def one(part, name, index):
    """A fit's score, and the share of its 95% intervals that hold the truth."""
    case, budget = MODELS[name], SMALL_BUDGET if name in SMALL else BUDGET

    def shown(x):
        return {f"number {i}": value for i, value in enumerate(x)} if name in FEW else x

    def model(rng, n_steps, **params):
        return shown(case.model(rng, n_steps, **params))

    settings = {"max_simulations": budget, "seed": index, "workers": 1, "progress": False}
    with switched_off(part), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = abmest.estimate(model, shown(case.data(index)), case.space, **settings)
        intervals, truth = fit.confint(), pd.Series(case.truth)
    score = wasserstein(reference(case, index)["draws"], case.to_cube(fit.draws(2000)).T)
    return score, truth.between(intervals["lower"], intervals["upper"]).mean()


def batch(part, name):
    """The scores and the coverage of each data set, and the CPU time that they took."""
    start = time.process_time()
    fit, n = on_real_data if name in REAL else one, DATASETS_OF_NUMBERS if name in FEW else DATASETS
    scores, covers = np.transpose([fit(part, name, index) for index in range(n)])
    print(f"{part}, {name}: {scores.mean():.3f}, {covers.mean():.2f}", file=sys.stderr, flush=True)
    return scores, covers, time.process_time() - start


def run(parts):
    jobs = [(part, name) for part, (models, _, _) in parts.items() for name in models]
    jobs = [*dict.fromkeys((None, name) for _, name in jobs), *jobs]
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        done = joblib.Parallel(-1, batch_size=1)(joblib.delayed(batch)(*job) for job in jobs)
    results, rows = dict(zip(jobs, done, strict=True)), []
    for (part, name), (scores, covers, _) in results.items():
        logs = pd.Series(np.log(scores / results[None, name][0]))
        ratio = np.exp(logs.mean())
        rows.append(
            (part or "nothing", name, scores.mean(), ratio, ratio * logs.sem(), covers.mean())
        )
    columns = ["without", "model", "score", "ratio", "ratio_se", "coverage"]
    return pd.DataFrame(rows, columns=columns).round(3), sum(seconds for *_, seconds in done)


if __name__ == "__main__":
    # By its name, so that workers import the compiled models and are not sent copies of them.
    from default_ablation import run

    for table in sys.argv[1:] or TABLES:
        write_table(table, *run(TABLES[table]))
