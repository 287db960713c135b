"""Estimate agent-based models.

A model and a space give runs, an objective turns runs into a number, and an optimizer searches for
the lowest. Any model works with any objective and any optimizer.
"""

import importlib
from types import ModuleType

from abmest import data, markov, models, objectives, optimizers, statistics, validation  # noqa: F401
from abmest.data.returns import log_returns
from abmest.data.runs import read_runs
from abmest.data.series import read_series
from abmest.estimation.estimate import estimate, minimize, posterior
from abmest.estimation.fit import Fit
from abmest.estimation.loading import load
from abmest.estimation.posterior import Posterior
from abmest.objectives.likelihood_ratio import empirical_likelihood
from abmest.observed import CrossSection, Grid, Measured, ObservedRuns, Panel, PublishedStatistics
from abmest.runs.design import design
from abmest.simulation import simulate, stream
from abmest.space import Choice, Counts, Integer, Log, Shares
from abmest.validation.calibration import check_calibration
from abmest.validation.checks import check_fit
from abmest.validation.comparison import compare
from abmest.validation.ergodicity import check_ergodicity
from abmest.validation.sobol import sobol_indices
from abmest.validation.stationarity import check_stationarity

__all__ = [
    "Choice",
    "Counts",
    "CrossSection",
    "Fit",
    "Grid",
    "Integer",
    "Log",
    "Measured",
    "ObservedRuns",
    "Panel",
    "Posterior",
    "PublishedStatistics",
    "Shares",
    "check_calibration",
    "check_ergodicity",
    "check_fit",
    "check_stationarity",
    "compare",
    "design",
    "empirical_likelihood",
    "estimate",
    "load",
    "log_returns",
    "minimize",
    "posterior",
    "read_runs",
    "read_series",
    "simulate",
    "sobol_indices",
    "stream",
]


def __getattr__(name: str) -> ModuleType:
    if name == "plots":  # Matplotlib is slow to import, so it waits until it is wanted.
        return importlib.import_module("abmest.plots")
    raise AttributeError(f"module 'abmest' has no attribute {name!r}")
