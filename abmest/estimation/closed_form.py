"""The region of a closed form. Its means are exact, and a few runs of the model give the noise."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from abmest._checks import Array
from abmest.diagnostics.criterion import invert
from abmest.diagnostics.evidence import MIN_FRESH_RUNS, Evidence, deviations
from abmest.diagnostics.sandwich import linearise, sandwich
from abmest.estimation.problem import Problem
from abmest.estimation.solution import Solution
from abmest.region import Region
from abmest.runs.job import Chunk, Job
from abmest.runs.simulator import Simulator
from abmest.space import Space, cell_widths

RUNS, PILOT_RUNS = 200, 40  # All the runs give a standard error to about 5%. The pilot comes first.
EXACT = 10**12  # Exact means are worth this many replications.
STEP = 1e-4  # The step of the finite differences, as a share of the ranges.


def closed_form_region(fit: Solution) -> Region:
    """A search with a closed form makes no runs, so all of ``max_simulations`` is left for this.

    On a ridge the estimate is often at one end, where the noise is not typical. So if the first
    runs show a wide region, the rest are spread over it, and give the noise in their place.
    """
    problem, space, point = fit.problem, fit.space, fit.space.encode(fit.params)
    assert problem is not None and problem.distance.target is not None
    if problem.why_no_runs:
        raise RuntimeError(problem.why_no_runs)
    distance, target = problem.distance, problem.distance.target
    n, gaps = min(problem.max_simulations or RUNS, RUNS), functools.partial(_gaps, problem, space)
    simulated, jacobian = target + gaps(point[None])[0], _jacobian(gaps, space, point)
    first = PILOT_RUNS if n >= 2 * PILOT_RUNS else n
    runs = simulated + _errors(problem, space, np.tile(point, (first, 1)), 0)
    statistics = distance.names, target, simulated, runs
    evidence = Evidence(*statistics, problem.data_noise, EXACT, distance.weights, jacobian)
    made, sites = n, np.tile(point, (n - first, 1))
    if n > first and not _why_no_noise(runs) and not linearise(evidence, point).is_small:
        cloud = invert(gaps, evidence, space, point, len(sites))
        made, sites, runs = n - first, np.resize(cloud, sites.shape), runs[:0]
    runs = np.vstack([runs, simulated + _errors(problem, space, sites, first)])
    if reason := _why_no_noise(runs):
        raise RuntimeError(reason)
    evidence, lost = replace(evidence, runs=runs), made - len(runs)
    failed = f" ({lost} more failed)" if lost else ""
    method = f"Standard errors: exact means, with the noise of {len(runs)} runs{failed}."
    if linearise(evidence, point).is_small:
        return replace(sandwich(evidence, space, point), method=method)
    return Region(space, point, invert(gaps, evidence, space, point), method, 0 * point)


def _why_no_noise(runs: Array) -> str:
    if len(runs) < MIN_FRESH_RUNS:
        return f"only {len(runs)} of the runs that were to measure the noise worked"
    return "" if deviations(runs).any() else "every run is the same, so the model has no noise"


def _errors(problem: Problem, space: Space, points: Array, first: int) -> Array:
    """A run at each point, less its exact mean. Those that fail are left out."""
    job = Job(problem.model, problem.aligner, problem.distance.reduce, problem.seed, space.fixed)
    errors = -_gaps(problem, space, points) - problem.distance.target
    rows = [dict(zip(space.names, row, strict=True)) for row in space.rows(points)]
    with Simulator(job, 1, problem.time_limit, len(rows)) as simulator:
        for i, run in simulator.run([Chunk(i, x, 0, [first + i]) for i, x in enumerate(rows)]):
            errors[i] += run.statistics[0] if run.worked[0] else np.nan
    return errors[np.isfinite(errors).all(axis=1)]


def _gaps(problem: Problem, space: Space, points: Array) -> Array:
    formula, target = problem.distance.closed_form, problem.distance.target
    assert formula is not None and target is not None
    gaps = np.full((len(points), len(target)), np.nan)
    for i, row in enumerate(space.rows(points)):
        with contextlib.suppress(Exception):  # As in the search, that rules the point out.
            gaps[i] = np.ravel(formula(**space.params(row))) - target
    return gaps


def _jacobian(gaps: Callable[[Array], Array], space: Space, point: Array) -> Array:
    steps = np.diag(np.maximum(cell_widths(space), STEP))
    ends = space.snap(np.vstack([point + steps, point - steps]))
    ends[~space.allows(ends)] = point  # The difference is then taken on one side.
    ends[~np.isfinite(gaps(ends)).all(axis=1)] = point
    moves, changes = (np.subtract(*np.split(x, 2)) for x in (ends, gaps(ends)))
    return np.linalg.lstsq(moves, changes, rcond=None)[0].T
