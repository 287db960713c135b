"""The region of an optimizer's estimate, from the statistics' slopes by finite differences."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from abmest._checks import Array
from abmest.diagnostics.evidence import MIN_FRESH_RUNS, Evidence, deviations
from abmest.diagnostics.sandwich import linearise, sandwich
from abmest.estimation.exploring import explore
from abmest.estimation.loop import Loop
from abmest.optimizers.base import Ask
from abmest.region import Region
from abmest.space import cell_widths

FIRST_STEP, LONGEST_STEP = 0.05, 0.2  # They are shares of the ranges.
CHANGE = 3.0  # A step should move the statistics by this many standard deviations.
CLEAR = 3.0  # Information below this many times what noise alone gives may be none.


def region_from_slopes(
    loop: Loop, point: Array, evidence: Evidence, n_runs: int
) -> tuple[Array | None, Region | None]:
    """Central differences on the common streams, with `n_runs` at each of 2 dim ends in all.

    No one step suits every model: a short one drowns in noise, and a long one in curvature. So a
    first pass along the axes finds the directions that the statistics resolve best and worst, and
    a second steps along each of these by a few standard errors. If the first finds a region too
    wide to be linear, the second's runs explore it instead. None if runs fail all around `point`.
    """
    task, sd = loop.task, evidence.runs.std(axis=0)
    unit = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    cells, first = cell_widths(task.space), max(n_runs // 4, task.min_replications, 2)
    axes = np.diag(np.maximum(FIRST_STEP, cells))
    rough, noise = _differences(loop, point, axes, first, unit)
    if rough is None:
        return None, None
    scaled = rough * unit[:, None]
    information, directions = np.linalg.eigh(scaled.T @ scaled)
    if is_noisy := deviations(evidence.runs).any() and len(evidence.runs) >= MIN_FRESH_RUNS:
        evidence = replace(evidence, jacobian=rough)
        if information[0] < CLEAR * noise or not linearise(evidence, point).is_small:
            return explore(loop, evidence, point, 2 * task.dim * (n_runs - first))
    if cells.any():  # Whole numbers cannot follow a slanted direction.
        information, directions = (scaled**2).sum(axis=0), np.eye(task.dim)
    lengths = np.minimum(CHANGE / np.sqrt(np.maximum(information, 1e-12)), LONGEST_STEP)
    steps = directions.T * np.maximum(lengths, cells)[:, None]
    jacobian = _differences(loop, point, steps, n_runs - first, unit)[0]
    evidence = replace(evidence, jacobian=rough if jacobian is None else jacobian)
    return evidence.jacobian, sandwich(evidence, task.space, point) if is_noisy else None


def _differences(
    loop: Loop, point: Array, steps: Array, n_runs: int, unit: Array
) -> tuple[Array | None, float]:
    """The Jacobian from a pair of ends for each row of `steps`. A pair at a bound moves inward.

    With it comes the largest squared slope, in units of the statistics' noise, that chance gives.
    """
    middles = np.clip(point, abs(steps).clip(max=0.5), 1 - abs(steps).clip(max=0.5))
    ends = loop.task.space.snap(np.stack([middles + steps, middles - steps], axis=1))
    for side in (0, 1):  # At a constraint, the difference is taken on one side only.
        ends[~loop.task.space.allows(ends[:, side]), side] = point
    told = loop.evaluate(Ask(ends.reshape(-1, len(point)), n_runs, keep_runs=True), record=False)
    if told is None or told.gaps is None or not np.isfinite(told.gaps).all():
        return None, 0
    changes, noises = told.gaps[::2] - told.gaps[1::2], np.zeros(len(steps))
    for i, (up, down) in enumerate(zip(told.runs[::2], told.runs[1::2], strict=True)):
        # Noise alone would pass for a slope, and make a flat direction look well determined.
        if len(up) == len(down) > 1 and (signal := ((changes[i] * unit) ** 2).sum()) > 0:
            noises[i] = ((up - down) * unit).var(axis=0, ddof=1).sum() / len(up)
            changes[i] *= np.sqrt(max(1 - noises[i] / signal, 0))
    jacobian = np.linalg.lstsq(ends[:, 0] - ends[:, 1], changes, rcond=None)[0].T
    return jacobian, (noises / (4 * steps**2).sum(axis=1)).max()
