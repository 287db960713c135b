"""What `estimate` chooses when it is not told: the optimizer, and how to divide the budget."""

from __future__ import annotations

import math
from typing import NamedTuple

from abmest.diagnostics.evidence import MIN_FRESH_RUNS
from abmest.objectives.base import Distance
from abmest.optimizers.base import Optimizer
from abmest.optimizers.regression import RegressionSearch
from abmest.optimizers.restarts import RestartedSimplex
from abmest.optimizers.trust_regions import TuRBO
from abmest.space import Space


class Budget(NamedTuple):
    """The runs for the `search`, those `at_estimate`, and those at each end of each slope."""

    search: float = math.inf
    at_estimate: int = 0
    at_ends: int = 0
    planned: float = 0  # About this many will be made in all.


def share(limit: int | None, n_parts: int) -> int | None:
    """A limit's equal part for each combination of a space's choices."""
    if limit is not None and limit < n_parts:
        raise ValueError(f"a budget of {limit} is too small for {n_parts} combinations of choices")
    return limit and limit // n_parts


def divide(
    distance: Distance,
    optimizer: Optimizer,
    dim: int,
    replications: int,
    final_replications: int | None,
    max_simulations: int | None,
    max_evaluations: int | None,
) -> Budget:
    """Share the runs out, or refuse a limit that is too low for one evaluation and its check."""
    most, emulates = max_simulations or math.inf, _emulates(optimizer, distance)
    planned = min(most, (max_evaluations or math.inf) * replications)
    reserve = _runs_at_estimate(planned, replications, final_replications, distance, emulates)
    if not dim and final_replications is None:  # With nothing to search, the runs go to the test.
        reserve = max(int(min(most / 2, 100)), reserve)
    if most < replications + reserve:
        raise ValueError(
            f"{max_simulations} simulations are too few for a search: one evaluation takes "
            f"{replications} runs, and measuring the winner again takes {reserve}"
        )
    at_ends = 0 if emulates or not dim else _runs_a_slope(planned, reserve, distance, dim)
    if most - reserve < 2 * (2 * dim * at_ends + replications):
        at_ends = 0  # The search comes first.
    return Budget(most - reserve - 2 * dim * at_ends, reserve, at_ends, planned)


def default_optimizer(distance: Distance, space: Space, evaluations: float) -> Optimizer:
    """Only the default objective leaves its weights to the search; any other is minimised as is."""
    if distance.is_general:
        return RegressionSearch()
    # A simplex wastes evaluations, and a Gaussian process spends time on each to save them.
    is_scarce = not distance.closed_form and evaluations < 40 * (space.dim + 1)
    return TuRBO() if is_scarce else RestartedSimplex()


def default_replications(
    given: int | None, distance: Distance, optimizer: Optimizer | None, max_simulations: int | None
) -> int:
    least = distance.min_replications
    if given is not None:
        if given < least:
            raise ValueError(
                f"replications must be at least {least} for this objective, not {given}"
            )
        return given
    if _emulates(optimizer, distance):
        return least
    return max(int(min(distance.replications, (max_simulations or math.inf) / 10)), least)


def _emulates(optimizer: Optimizer | None, distance: Distance) -> bool:
    return getattr(optimizer, "emulates", False) and distance.target is not None


def _runs_at_estimate(
    planned: float, replications: int, given: int | None, distance: Distance, emulates: bool
) -> int:
    """The fresh runs at the estimate, which give its value, its standard errors and the test."""
    if given is None and emulates:
        given = max(int(min(max(planned / 10, min(planned / 3, 20)), 400)), replications)
    runs = given or replications * max(int(min(planned / 10, 100)) // replications, 1)
    return max(runs, 2, distance.min_replications)


def _runs_a_slope(planned: float, fresh_runs: int, distance: Distance, dim: int) -> int:
    """The runs at each of the 2 dim ends of the finite differences; 0 if none are to be made."""
    if distance.target is None or fresh_runs < MIN_FRESH_RUNS:
        return 0
    least = 2 * max(distance.min_replications, 2)  # There are two passes.
    runs = max(int(min(planned / (20 * dim), 24)), least)
    return runs if 2 * dim * runs <= max(planned / 4, fresh_runs) else 0
