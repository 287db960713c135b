"""The solution for a table of finished runs. Held-out rows choose between two learners."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.emulator.bayesian import BayesianEmulator
from abmest.emulator.forward import Forward
from abmest.emulator.inverse import learn_inverse
from abmest.emulator.layout import Layout
from abmest.estimation.choosing import choose
from abmest.estimation.loop import history_frame
from abmest.estimation.problem import TABLE, Absent, Problem, check_part
from abmest.estimation.solution import Solution
from abmest.inference import coverage
from abmest.inference.cautions import on_constraint
from abmest.inference.choices import label
from abmest.inference.evidence import Evidence
from abmest.objectives._published import robust_mean
from abmest.objectives.base import Distance, Objective, display_names
from abmest.objectives.general import GeneralDistance
from abmest.optimizers.regression import PosteriorSearch
from abmest.runs.finished import Finished, by_run, by_step, count_seeds, has_steps, with_values
from abmest.emulator.table import RunTable
from abmest.space import Constraint, Space

FEWEST_RUNS, RUNS_A_PARAMETER = 20, 10  # that worked: so many, and so many more for each
JUDGES = 40  # the held-out rows most like the data, on which the learners are compared
# The trees' intervals vary twice as much from table to table, so the trees must win by this ratio.
HANDICAP = 1.2
NEAR_RUNS = 50  # that stand for the estimate in `Fit.statistics`, where there is no polynomial


def solve_table(
    frame: pd.DataFrame,
    data: Any,
    space: Mapping[Any, Any],
    objective: Objective | None,
    seed: int,
    constraint: Constraint | None,
    search: PosteriorSearch | None = None,
) -> Solution:
    """Each combination of choices is estimated from its own rows. A `search` makes a posterior."""
    whole = Space(space, constraint)
    tried: list[tuple[Space, Solution | None]] = []
    if missing := [name for name in whole.choices if name not in frame]:
        raise ValueError(f"space names {missing[0]!r}, and the table has no such column")
    for part in whole.parts():
        if not part.dim:
            raise ValueError("with a table of runs, the space needs a parameter that has a range")
        try:
            solution = _solve(with_values(frame, part.fixed), data, part, objective, seed, search)
        except ValueError as error:
            if not part.fixed:
                raise
            where = ", ".join(f"{name} = {label(x)}" for name, x in part.fixed.items())
            raise ValueError(f"{error} (among the runs with {where})") from None
        assert solution.problem is not None
        problem = dataclasses.replace(solution.problem, space=space, constraint=constraint)
        tried.append((part, dataclasses.replace(solution, problem=problem)))
    return choose(whole, tried, by_value=False)


def _solve(
    frame: pd.DataFrame,
    data: Any,
    cube: Space,
    objective: Any,
    seed: int,
    search: PosteriorSearch | None,
) -> Solution:
    runs, objective = _gather(frame, data, cube, objective)
    worked = runs.errors == ""
    points, statistics = cube.encode_rows(runs.params[worked]), runs.statistics[worked]
    layout = _layout(runs, points, cube)
    distance = runs.distance or _by_spread(runs, statistics)
    values = np.full(len(worked), np.inf)
    values[worked] = [distance.score(row) for row in statistics[:, None]]
    absent: Any = TABLE
    unset: dict[str, Any] = dict.fromkeys(
        ["max_simulations", "max_evaluations", "workers", "time_limit"]
    )
    problem = Problem(
        absent,
        runs.data,
        cube.entries,
        objective,
        absent,
        distance,
        runs.n_steps,
        1,
        seed=seed,
        **unset,
    )

    rng = np.random.default_rng(seed)
    if search is None:
        inverse, rows = learn_inverse(points, statistics, runs.observed, seed)
        best, draws, alike = inverse(runs.observed)
        draws, stretch = layout.uncrowded(draws, rng)
    # A parameter that never varies has no effect that could be seen, at any value.
    is_constant = np.ptp(points, axis=0) == 0
    spread = np.where(is_constant, cube.of_quantiles(rng.random(points.shape)), points)
    table = RunTable(spread, statistics - runs.observed, values[worked])
    if search is None:
        forward = Forward(cube, table, layout, problem.data_noise, seed)
        judges = alike[forward.is_spare[rows[alike]]][:JUDGES]
        truth = table[rows[judges]]
        errors = [x - truth.points for x in (forward.read(truth.gaps), inverse.predicted[judges])]
        is_smooth = len(judges) > 0 and _ratio(*errors) <= HANDICAP * stretch
    else:  # the inverse regression would take the table's design for the prior
        kind = functools.partial(BayesianEmulator, observed=runs.observed, n_draws=search.n_draws)
        forward, is_smooth = Forward(cube, table, layout, problem.data_noise, seed, kind), True
        assert forward.slopes.draws is not None
        draws = forward.slopes.draws

    names = display_names(distance, runs.data)
    cautions = coverage.data_outside(
        names, runs.observed, statistics, layout.groups, problem.data_noise < 1
    )
    cautions += runs.cautions + coverage.space_unexplored(cube, layout)
    if is_smooth:
        best, near, slopes = forward.best, forward.gaps + runs.observed, forward.slopes
        assert slopes.draws is not None
        cautions += coverage.coarse_grid(cube, forward.between, slopes.draws)
    else:
        apart = (((spread - best) / (draws.std(axis=0) + 1e-9)) ** 2).sum(axis=1)
        near, slopes = statistics[np.argsort(apart, kind="stable")[:NEAR_RUNS]], None
    n_seeds = count_seeds(frame, cube)
    unseen, has_no_intervals = coverage.noise_unseen(
        n_seeds, statistics, layout, forward.gaps.std(axis=0)
    )
    cautions = unseen + cautions + on_constraint(cube, best, draws)
    slopes = None if has_no_intervals else slopes
    if not cube.allows(best[None])[0]:  # a mean of points that keep a constraint may break it
        best = points[((points - best) ** 2).sum(axis=1).argmin()]
    learner: Any = Absent("a polynomial" if is_smooth else "trees with a kernel regression")
    failed = (~worked).astype(int)
    history = history_frame(
        cube, zip(*runs.params.T, values, np.ones_like(failed), failed, runs.errors, strict=True)
    )
    is_whole = [isinstance(value, int) for value in cube.rows(best)[0]]
    return Solution(
        params=cube.decode(best),
        value=np.nan,
        history=history.astype(dict.fromkeys(history.columns[: len(cube.names)][is_whole], int)),
        space=cube,
        n_simulations=len(worked),
        n_failed_runs=int(failed.sum()),
        runs=near,
        problem=dataclasses.replace(problem, optimizer=search or learner),
        _evidence=Evidence(
            names, runs.observed, near.mean(axis=0), near, problem.data_noise, 1, None, slopes
        ),
        _cautions=tuple(cautions),
        _draws=None if is_smooth or has_no_intervals else draws,
    )


def _gather(frame: pd.DataFrame, data: Any, space: Space, objective: Any) -> tuple[Finished, Any]:
    if frame.empty:
        raise ValueError("the table of runs is empty")
    if has_steps(frame):
        objective = check_part("objective", objective or GeneralDistance(), "bind")
        return by_step(frame, data, space, objective), objective
    if objective is not None:
        raise ValueError(
            "the table has a row a run, so its columns are the statistics; drop objective="
        )
    runs = by_run(frame, data, space)
    return runs, Absent(f"{len(runs.names):,} of its columns")


def _layout(runs: Finished, points: Array, space: Space) -> Layout:
    """Refuse a table that is too small to learn from."""
    needed = FEWEST_RUNS + RUNS_A_PARAMETER * space.dim
    if len(points) < needed:
        causes = pd.Series(runs.errors[runs.errors != ""], dtype=object)
        why = [f"{len(causes):,} failed, most with: {causes.mode()[0]}."] if len(causes) else []
        raise ValueError(
            " ".join(
                [
                    f"the table has too few runs: {len(points):,} can be used, and this space "
                    f"needs at least {needed}, and does well with several hundred.",
                    *why,
                    *runs.cautions,
                    "abmest.design says which to make",
                ]
            )
        )
    layout = Layout(points)
    if layout.n_points < (fewest := sum(len(x) > 1 for x in layout.levels) + 2):
        raise ValueError(
            f"the table's runs are at too few different points: {layout.n_points}, and this space "
            f"needs at least {fewest}; abmest.design says which to make"
        )
    return layout


def _by_spread(runs: Finished, statistics: Array) -> Distance:
    """The distance for a table with a row a run: gaps in the columns' standard deviations."""
    sd, observed = (
        np.where(np.ptp(statistics, axis=0) > 0, statistics.std(axis=0), np.inf),
        runs.observed,
    )

    def score(rows: Array) -> float:
        return robust_mean((rows.mean(axis=0) - observed) / sd)

    return Distance(np.asarray, score, runs.names, observed)


def _ratio(errors: Array, others: Array) -> float:
    """Of root mean square errors, in geometric mean over the parameters."""
    return float(
        np.exp(
            np.log(((errors**2).sum(axis=0) + 1e-12) / ((others**2).sum(axis=0) + 1e-12)).mean() / 2
        )
    )
