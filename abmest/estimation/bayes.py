"""The entry point for a posterior."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from abmest._checks import whole
from abmest.estimation.from_table import solve_table
from abmest.estimation.loop import AllFailed
from abmest.estimation.posterior import Posterior
from abmest.estimation.problem import Problem, pose
from abmest.estimation.solve import solve
from abmest.kinds import Kind, Linear, Prior, Scored
from abmest.objectives.base import Objective
from abmest.optimizers.regression import RegressionSearch
from abmest.simulation import Model, name_of
from abmest.space import Constraint, Space

__all__ = ["posterior"]

FEWEST_RUNS, RUNS_A_PARAMETER = 30, 10  # A posterior needs 30 runs, and 10 more a parameter.
MAX_DRAWS = 100_000


def posterior(
    model: Model | pd.DataFrame,
    data: Any,
    space: Mapping[Any, Any],
    *,
    objective: Objective | None = None,
    constraint: Constraint | None = None,
    n_steps: int | None = None,
    max_simulations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    time_limit: float | None = None,
    n_draws: int = 4000,
) -> Posterior:
    """The distribution of the parameters, given a prior and the data's statistics.

    It makes its runs in rounds, as `estimate` does, and learns from them the likelihood of the
    statistics. That is a pool of the default estimator's normal likelihood and mixtures of
    normals, weighted by how well each reads held-out runs. So it can follow curved ridges and
    several modes. `check_calibration` tests it on simulated truths.

    The pool needs runs that are like the data. With several observed runs, with another `n_steps`,
    or under a model that cannot produce the data, the normal likelihood is used alone.

    Parameters
    ----------
    model, data, constraint, n_steps, seed, workers, progress, time_limit
        As in `estimate`, and `model` may be a table of runs. The prior is cut off where the
        constraint is broken, and where runs fail.
    space
        The prior, in which the entries are independent. ``(low, high)``, `Integer`, `Counts` and
        `Shares` are flat, `Log` is flat in logs, and a frozen SciPy distribution is itself. A
        single value is fixed. A `Choice` of several values is refused.
    objective
        It gives the statistics, and by default those of `GeneralDistance`. Its weights are unused.
    max_simulations
        A limit on all calls of the model. By default it is that of `estimate`, or all that the
        checkpoint holds if that is more.
    checkpoint
        As in `estimate`, whose own checkpoint will do if it used the default estimator on the same
        model, data and seed, under any prior. Its runs count towards the budget, and are not made
        again.
    n_draws
        About how many different draws the result holds: up to 100,000, and rounded up to whole
        thousands.

    Examples
    --------
    >>> from scipy import stats
    >>> def noise(rng, n_steps, level):
    ...     return {"mean": rng.normal(level, 1)}
    >>> prior = {"level": stats.norm(0, 1)}
    >>> result = posterior(noise, {"mean": 2}, prior, max_simulations=300, progress=False)
    >>> round(result.params["level"])  # theory: half-way from the prior's mean to the data
    1
    """
    prior = Space(space, constraint)
    if whole("n_draws", n_draws) > MAX_DRAWS:
        raise ValueError(f"n_draws is {n_draws:,}; the limit is {MAX_DRAWS:,}")
    if prior.choices:
        raise ValueError(
            f'space["{next(iter(prior.choices))}"]: a Choice is a discrete prior, and posterior '
            "cannot weigh one model against another. Fix each value in turn, and use estimate's "
            "fit.allowed to see which of them the data allow"
        )
    scored = {key: _on_its_scale(kind) for key, kind in prior.entries.items()}
    settings: dict[str, Any] = {"objective": objective, "seed": seed}
    settings |= {"constraint": prior.constraint, "n_draws": 1000 * math.ceil(n_draws / 1000)}
    of_runs = {"n_steps": n_steps, "max_simulations": max_simulations, "time_limit": time_limit}
    if isinstance(model, pd.DataFrame):
        solution = solve_table(model, data, scored, settings, of_runs | {"checkpoint": checkpoint})
        return Posterior(**vars(solution))
    settings |= {"optimizer": RegressionSearch(), "workers": workers, "progress": progress}
    check_problem(problem := pose(model, data, scored, **settings, **of_runs))
    try:
        return Posterior(**vars(solve(problem, checkpoint, may_grow=max_simulations is None)))
    except AllFailed as error:
        advice = "the model ran nowhere under this prior, so there is no posterior"
        raise type(error)(f"{advice}: {error}") from None


def check_problem(problem: Problem) -> None:
    """Refuse an objective or a budget that can give no posterior."""
    if problem.distance.target is None or problem.distance.closed_form:
        raise ValueError(
            f"a posterior needs statistics of simulated runs, and this {name_of(problem.objective)}"
            " gives none; leave out objective=, or use MomentDistance(statistics)"
        )
    fewest = (FEWEST_RUNS + RUNS_A_PARAMETER * problem.cube.dim) * problem.replications
    if (problem.max_simulations or fewest) < fewest:
        raise ValueError(
            f"max_simulations is {problem.max_simulations}, and a posterior of these parameters "
            f"needs at least {fewest}; several hundred do far better"
        )


def _on_its_scale(kind: Kind) -> Kind:
    if not isinstance(kind, Prior):
        return kind
    return Linear(kind.low, kind.high) if kind.name == "uniform" else Scored(**vars(kind))
