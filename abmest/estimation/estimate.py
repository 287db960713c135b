"""Two ways into the search loop: `estimate` for a model and data, `minimize` for a function."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abmest._checks import whole
from abmest.estimation.fit import Fit
from abmest.estimation.from_table import solve_table
from abmest.estimation.problem import check_part, pose
from abmest.estimation.solution import amended
from abmest.estimation.solve import solve
from abmest.objectives.base import Distance, Objective
from abmest.observed import Observed
from abmest.optimizers.base import Optimizer
from abmest.simulation import Model
from abmest.space import Constraint

__all__ = ["estimate", "minimize"]


def estimate(
    model: Model | pd.DataFrame,
    data: Any,
    space: Mapping[Any, Any],
    *,
    objective: Objective | None = None,
    optimizer: Optimizer | None = None,
    replications: int | None = None,
    n_steps: int | None = None,
    max_simulations: int | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    time_limit: float | None = None,
    final_replications: int | None = None,
    constraint: Constraint | None = None,
) -> Fit:
    """Find the parameters at which a model's runs come closest to the data.

    Parameters
    ----------
    model
        Any callable ``model(rng, n_steps, **params)``. Or a DataFrame of finished runs, with a
        column for each parameter, and a row a run or a row a step under an index of (run, step).
        Of the later arguments, a table takes only `objective` (with a row a step), `seed` and
        `constraint`.
    data
        One run in time: an array, list, Series, DataFrame or dict of series. Dated data are put
        oldest first. NaN or a mask marks a step that was not observed, and the same steps are
        hidden in every run. Columns are matched with the model's by name, and it may return more.
        Or else `ObservedRuns`, a `CrossSection`, `PublishedStatistics`, or a dict of numbers that
        the model returns too. With a table of runs, the data name its output columns.
    space
        A dict from a name to ``(low, high)``, `Log`, `Integer`, `Choice`, a frozen SciPy
        distribution (whose quantiles are the scale searched) or a fixed value; or from a tuple of
        names to `Counts` or `Shares`.
    constraint
        A function of the dict of parameters, true where the model may be run. It costs no runs.
    objective, optimizer
        By default `GeneralDistance` and `RegressionSearch`, on about 1,000 runs. Any other
        objective that comes alone is minimised by `RestartedSimplex`, or on a small budget by
        `TuRBO`.
    replications
        The runs in one evaluation. By default the objective's choice, and one in a regression.
    n_steps
        The length of a simulated run. By default the data's.
    max_simulations
        A limit on all calls of the model, those made after the search included. Three repeat
        the first runs of a model of yours, to see that a stream fixes its run, in a worker too.
    max_evaluations
        A limit on the rows of ``Fit.history``. With neither limit, the optimizer sets one.
    seed
        It fixes the result, whatever the number of workers.
    workers
        The number of processes. With 1, every run is made in this one. With more, every new run
        is made in a worker, where a crash does no harm. By default the search starts here, and
        moves to all cores if it takes more than about a second and its runs are the same there.
    checkpoint
        A file that keeps every run. The same call then goes on from where it stopped, and with a
        larger budget it builds on the runs that are there. So does a call with other ranges or
        priors, in which those runs count towards the budget. Given no budget, it adds half as many.
    progress
        Show a progress bar.
    time_limit
        The seconds that one run may take. A longer one is ended and recorded as failed.
    final_replications
        The fresh runs that measure the winner again, and give its standard errors. By default a
        tenth of the budget, up to 100 (400 after a regression), and at least one evaluation's
        worth. Any other search spends about as much again on the statistics' slopes, or along a
        ridge. With fewer than ten, that is saved, and its intervals take a bootstrap.

    Returns
    -------
    A `Fit`. After Ctrl-C it holds the best point so far, and ``finished`` is False.

    Examples
    --------
    >>> def noise(rng, n_steps, level):
    ...     return rng.normal(level, 1, n_steps)
    >>> data = noise(np.random.default_rng(1), 1000, level=3)
    >>> fit = estimate(noise, data, {"level": (0, 10)}, progress=False)
    >>> round(fit.params["level"])
    3
    """
    settings: dict[str, Any] = {"objective": objective, "seed": seed, "constraint": constraint}
    of_runs: dict[str, Any] = {
        "optimizer": optimizer,
        "replications": replications,
        "n_steps": n_steps,
        "max_simulations": max_simulations,
        "max_evaluations": max_evaluations,
        "time_limit": time_limit,
        "final_replications": final_replications,
    }
    if isinstance(model, pd.DataFrame):
        solution = solve_table(model, data, space, settings, of_runs | {"checkpoint": checkpoint})
        return Fit(**vars(solution))
    problem = pose(model, data, space, **settings, **of_runs, workers=workers, progress=progress)
    return Fit(**vars(solve(problem, checkpoint, max_simulations is max_evaluations is None)))


def minimize(
    function: Callable[..., float],
    space: Mapping[Any, Any],
    *,
    optimizer: Optimizer,
    max_evaluations: int,
    seed: int = 0,
    constraint: Constraint | None = None,
) -> Fit:
    """Minimise ``function(**params)`` over a space, with any of the optimizers.

    A call that raises, or returns NaN or infinity, is recorded as failed. A point that was already
    evaluated is not evaluated again, unless the optimizer asks for that to measure the noise.

    Examples
    --------
    >>> from abmest.optimizers import GridSearch
    >>> bowl = lambda x: (x - 1) ** 2
    >>> minimize(bowl, {"x": (0, 4)}, optimizer=GridSearch(), max_evaluations=9).params
    {'x': 1.0}
    """
    distance = Distance(np.asarray, lambda values: values[0, 0], closed_form=function)
    problem = pose(
        None,
        {"value": 0},
        space,
        objective=_Function(distance),
        optimizer=check_part("optimizer", optimizer, "search"),
        max_evaluations=whole("max_evaluations", max_evaluations),
        seed=seed,
        constraint=constraint,
    )
    return Fit(**vars(amended(replace(solve(problem), problem=None), allowed={}, rivals=())))


class _Function(NamedTuple):
    """A function to minimise, as an objective that has no use for data."""

    distance: Distance

    def bind(self, data: Observed) -> Distance:
        return self.distance
