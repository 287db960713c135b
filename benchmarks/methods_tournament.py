"""The closing chapter's tournament: every objective, every optimizer, the default estimator and the
posterior, on the book's five models, with 1,000 simulations each and 20 data sets a model.

Each data set has a truth of its own, drawn from the middle 80% of the space. The error of a fit is
the root mean square over parameters, each as a share of its range (in logs for a log scale).
Objectives get the optimizer that `estimate` picks; optimizers all get `SimulatedMoments`.
"""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from _tables import write_table

import abmest
from abmest import models, objectives, optimizers
from abmest import statistics as s
from abmest.observed import as_observed

BUDGET, N_DATASETS, REPLICATIONS = 1000, 20, 5

mean_size = s.Statistic("mean_size", lambda rows: abs(rows).mean(axis=1))
mean_move = s.Statistic("mean_move", lambda rows: abs(np.diff(rows)).mean(axis=1))


@dataclass(frozen=True)
class Field:
    """A model, its space, the size of a data set, and statistics that suit it."""

    model: Any
    space: dict
    n_steps: int
    n_runs: int
    statistics: list

    def draw(self, index):
        cube = optimizers.Space(self.space)
        truth = cube.decode(np.random.default_rng(index).uniform(0.1, 0.9, cube.dim))
        seed = 10_000 + index  # no search uses these streams
        runs = abmest.simulate(self.model, self.n_steps, truth, replications=self.n_runs, seed=seed)
        return truth, runs[0] if self.n_runs == 1 else abmest.ObservedRuns(runs)

    def error(self, params, truth):
        cube = optimizers.Space(self.space)
        if isinstance(cube.blocks[0].kind, abmest.Counts):
            gaps = np.array([params[name] - truth[name] for name in truth]) / sum(truth.values())
        else:
            gaps = cube.encode(params) - cube.encode(truth)
        return np.sqrt(np.mean(gaps**2))


FIELDS = {
    "Kirman's market": Field(
        models.KirmanMarket(),
        {
            "epsilon": abmest.Log(1e-4, 0.05),
            "delta": (0.01, 0.5),
            "sigma_q": (0.05, 0.5),
            "sigma_s": abmest.Log(1e-4, 1e-2),
        },
        1000,
        1,
        [s.std, mean_size, s.kurtosis, s.arch_effect, s.autocorrelation(1), s.autocorrelation(2)],
    ),
    "El Farol": Field(
        models.ElFarol(),
        {("cyclical", "moving_average", "fixed"): abmest.Counts(100)},
        500,
        1,
        [s.mean, s.std, mean_move, s.autocorrelation(1)],
    ),
    "Ants": Field(
        models.KirmanAnts(n_agents=20),
        {"epsilon": (0.005, 0.2), "delta": (0.1, 0.9)},
        2000,
        1,
        [s.std, mean_move, s.autocorrelation(10)],
    ),
    "Brownian motion": Field(
        models.GeometricBrownianMotion(),
        {"drift": (-2, 6), "volatility": (0.2, 2)},
        100,
        30,
        [s.mean, s.std],
    ),
    "Order book": Field(
        models.OrderBookMarket(),
        {"num_noise": abmest.Integer(2500, 7500), "lambda_a": (1e-16, 2e-12)},
        360,
        30,
        [mean_size, s.std, s.autocorrelation(1)],
    ),
}

OPTIMIZERS = {
    "Random search": optimizers.RandomSearch,
    "Grid": optimizers.GridSearch,
    "Nelder-Mead": optimizers.NelderMead,
    "Threshold accepting": optimizers.ThresholdAccepting,
    "Threshold simplex": optimizers.ThresholdSimplex,
    "Binary genetic": optimizers.BinaryGeneticAlgorithm,
    "Real-coded genetic": optimizers.GeneticAlgorithm,
    "Gradient descent": optimizers.GradientDescent,
    "Bayesian optimisation": optimizers.BayesianOptimization,
    "TuRBO": optimizers.TuRBO,
    "Restarted simplex": optimizers.RestartedSimplex,
    "Regression search": optimizers.RegressionSearch,
}


def entrants(field, data):
    """The round, the name and the arguments of its call for each entrant that applies."""
    chosen = field.statistics
    size = abs(as_observed(data).values_of(s.StatisticSet(chosen))[1]) + 1e-12
    optimal = objectives.SimulatedMoments(chosen, resamples=200)
    moments = {
        "Relative absolute gaps": objectives.MomentDistance(chosen, weights=1 / size, power=1),
        "Ten raw moments": objectives.MomentDistance(s.raw_moments(10)),
        "Subsample weights": objectives.MinimumDistance(
            chosen, subsample_length=field.n_steps // 4, n_subsamples=200
        ),
        "Optimal weights": optimal,
        "Indirect inference": objectives.IndirectInference(resamples=200),
    }
    # The least measuring of the winner, so that nearly all of the budget goes on the search.
    lean = {"final_replications": 2}
    few = lean | {"replications": REPLICATIONS}
    for name, objective in moments.items():
        yield "objective", name, few | {"objective": objective}
    likelihood = objectives.EmpiricalLikelihood(chosen)
    yield "objective", "Empirical likelihood", lean | {"objective": likelihood}
    if field.n_runs > 1:
        yield "objective", "Kolmogorov-Smirnov", lean | {"objective": objectives.KSDistance()}
    yield "objective", "Default estimator", {}
    yield "objective", "Posterior", {}
    for name, optimizer in OPTIMIZERS.items():
        runs = lean if optimizer is optimizers.RegressionSearch else few
        yield "optimizer", name, runs | {"objective": optimal, "optimizer": optimizer()}


def play(name, field, index):
    truth, data = field.draw(index)
    cube = optimizers.Space(field.space)
    blind = field.error(cube.decode(np.full(cube.dim, 0.5)), truth)
    yield "none", name, "Middle of the space", blind, 0.0, 0
    common = {"max_simulations": BUDGET, "seed": index, "workers": 1, "progress": False}
    for stage, entrant, options in entrants(field, data):
        start = time.process_time()
        method = abmest.posterior if entrant == "Posterior" else abmest.estimate
        try:
            fit = method(field.model, data, field.space, **common, **options)
        except (ValueError, RuntimeError) as error:
            print(f"{name}, data set {index}, {entrant}: {str(error).splitlines()[0]}")
            yield stage, name, entrant, np.nan, np.nan, np.nan
            continue
        if not fit.finished:
            raise KeyboardInterrupt
        seconds = time.process_time() - start
        yield stage, name, entrant, field.error(fit.params, truth), seconds, fit.n_simulations


def summarise(rows):
    fits = pd.DataFrame(rows, columns=["round", "model", "entrant", "error", "seconds", "runs"])
    table = fits.groupby(["round", "model", "entrant"], sort=False).agg(
        error=("error", "mean"),
        error_se=("error", "sem"),
        median_error=("error", "median"),
        fits=("error", "count"),
        cpu_seconds=("seconds", "median"),
        simulations=("runs", "mean"),
    )
    return table.reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = [row for n, f in FIELDS.items() for i in range(N_DATASETS) for row in play(n, f, i)]
    write_table("tournament", summarise(rows))
