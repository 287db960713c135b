"""What follows a fit: runs from the start, and runs that continue the data."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array, whole
from abmest.diagnostics.forecast import continued, is_far, outline
from abmest.estimation.drawn_runs import DrawnRuns, Params, as_params, changed, checked, drawn_runs
from abmest.estimation.loop import AllFailed
from abmest.estimation.problem import Problem
from abmest.kinds import Choice
from abmest.observed import ObservedRuns
from abmest.simulation import check_size

Draws = Callable[..., pd.DataFrame]
MIN_DRAWS, MIN_WORKED = 300, 30  # A forecast's regression learns from this many.

_FAR = (
    "The data lie too far from every run for a forecast, so this one is an extrapolation and its "
    "bands are not to be trusted. Compare fit.predict() with the data: the model may be wrong, or "
    "the latest observations unusual. If runs like the data are only rare, raise tries."
)
_ALTERED = (
    "The changes alter the runs' past as well, and the data came about without them. So the "
    "changed model was continued from the data, which is right only if the latest observations "
    "are its whole state. If anything is hidden, such as who is immune, or depends on the time, "
    "this forecast is wrong: give the model a parameter that acts only after its first {} steps, "
    "and change that."
)
_NO_NOISE = (
    "The model has no noise, so this forecast is its path at each draw, and the bands hold only "
    "the uncertainty of the parameters. Observations will fall outside them: the data scatter "
    "about the path by {} (root mean square). For bands that cover them, add that noise to the "
    "model and fit again."
)


class Forecast(np.ndarray):
    """An array of runs that remembers the number of steps before its first, for `plots.fan`.

    A slice or a difference of forecasts is one too. A single number is a plain scalar.
    """

    n_past: int | None = None

    @classmethod
    def after(cls, n_past: int | None, runs: Array) -> Forecast:
        result = runs.view(cls)
        result.n_past = n_past
        return result

    def __array_finalize__(self, source: Any) -> None:
        self.n_past = getattr(source, "n_past", None)

    def __getitem__(self, key: Any) -> Any:
        """Leaving out the first steps, as ``runs[:, 7:]`` does, moves the start."""
        part = super().__getitem__(key)
        if self.n_past is not None and min(self.ndim, np.ndim(part)) > 1 and part.size:
            steps = np.arange(self.shape[1]).reshape(-1, *[1] * (self.ndim - 2))
            part.n_past = self.n_past + int(np.broadcast_to(steps, self.shape)[key].flat[0])
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return self.after(self.n_past, plain) if plain.ndim > 1 else plain[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.after, (self.n_past, np.asarray(self))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def predict(
    problem: Problem | None, draws: Draws, n_steps: int | None, changes: Any, runs: int, seed: int
) -> Any:
    """See `Fit.predict`."""
    problem, runs, seed = runnable(problem), whole("runs", runs), whole("seed", seed, 0)
    data, changes = problem.data, checked(problem, changes)
    if n_steps is None:
        n_steps = data.aligner().n_steps if data.series else problem.n_steps
    check_size(n_steps := whole("n_steps", n_steps), runs)
    params = changed(as_params(problem, draws(runs, seed=seed)), changes)
    with drawn_runs(problem, params, n_steps, seed, runs) as maker:
        made = maker.make((r, 0) for r in range(runs))
    maker.warn_of_failures("and are rows of NaN")
    return _in_rows(made, runs)


def forecast(
    problem: Problem | None,
    draws: Draws,
    horizon: int,
    changes: Any,
    runs: int,
    seed: int,
    tries: int,
    is_path: bool,
) -> Array:
    """See `Fit.forecast`. `is_path` says that the model was fitted as one with no noise."""
    problem, runs, seed = runnable(problem), whole("runs", runs), whole("seed", seed, 0)
    data, changes, tries = _one_series(problem), checked(problem, changes), whole("tries", tries)
    past = data.with_gaps()[0]
    n_past, n = len(past), runs if is_path else max(runs, MIN_DRAWS)
    check_size(n_steps := n_past + whole("horizon", horizon), n * tries)
    params = as_params(problem, draws(runs, seed=seed))
    params += as_params(problem, draws(n - runs, seed=seed + 1)) if n > runs else []
    policy = changed(params, changes)

    with drawn_runs(problem, params, n_steps, seed, n * (1 if is_path else tries)) as maker:
        made = maker.make((r, 0) for r in range(n))
        attempts, is_odd = dict.fromkeys(made, 0), False
        if has_noise := maker.simulator.used_rng and not is_path:
            is_odd = _try_again(maker, made, attempts, n, past, tries)
    maker.warn_of_failures("(a draw at which none worked is a row of NaN)")
    unchanged = _in_rows(made, n).reshape(n, n_steps, -1)
    ours = unchanged
    if changes:
        with drawn_runs(problem, policy, n_steps, seed, len(attempts)) as maker:
            ours = _in_rows(maker.make(sorted(attempts.items())), n).reshape(unchanged.shape)
        maker.warn_of_failures("with the changes and are rows of NaN")

    worked, future = ~np.isnan(ours[:, 0, 0]), ours[:, n_past:].copy()
    if not np.allclose(ours[worked, :n_past], unchanged[worked, :n_past], 1e-9, 0):
        if not has_noise:
            raise ValueError(
                "changes alter the model's past, which came about without them, and a model with "
                "no noise cannot be led back to the data. Give it a parameter that acts only after "
                f"its first {n_past} steps, and change that; or use predict, from the start"
            )
        warnings.warn(_ALTERED.format(n_past), stacklevel=3)
    if is_odd:
        warnings.warn(_FAR, stacklevel=3)
    if not has_noise:
        errors = np.nanmedian(unchanged[:, :n_past], axis=0) - past
        scatter = " and ".join(f"{x:.3g}" for x in np.sqrt(np.nanmean(errors**2, axis=0)))
        warnings.warn(_NO_NOISE.format(scatter), stacklevel=3)
    elif worked.sum() < MIN_WORKED:
        raise AllFailed(f"runs worked at only {worked.sum()} of {n} draws: too few for a forecast")
    else:
        numbers = _as_numbers(problem, params)[worked]
        future[worked] = continued(ours[worked], numbers, past, unchanged[sorted(made)])
    return Forecast.after(n_past, future[:runs].reshape(runs, -1, *data.runs.shape[2:]))


def _try_again(
    maker: DrawnRuns,
    made: dict[int, Array],
    attempts: dict[int, int],
    n: int,
    past: Array,
    tries: int,
) -> bool:
    """Put better runs in `made`, and say whether the data are far from all that were tried.

    Each round gives a new stream to the half of the draws that are furthest from the data. Every
    draw keeps a run of its own, since choosing among the draws would use the data a second time.
    """

    def outlines(runs: dict[int, Array]) -> Array:
        return outline(np.array(list(runs.values())).reshape(len(runs), -1, past.shape[1]), past)[0]

    observed, weights = outline(past[None], past)
    tried = [outlines(made)]
    variances = np.vstack([observed, *tried]).var(axis=0)
    weights = weights / np.where(variances > 0, variances, np.inf)
    gaps = np.full(n, np.inf)
    gaps[list(made)] = (tried[0] - observed) ** 2 @ weights
    for attempt in range(1, 2 * tries - 1):
        furthest = np.argsort(-gaps, kind="stable")[: (n + attempt % 2) // 2]
        if not (new := maker.make((r, attempt) for r in sorted(furthest.tolist()))):
            continue
        tried.append(outlines(new))
        for r, gap in zip(new, (tried[-1] - observed) ** 2 @ weights, strict=True):
            if gap < gaps[r]:
                made[r], attempts[r], gaps[r] = new[r], attempt, gap
    return is_far(np.vstack(tried), observed)


def _in_rows(made: dict[int, Any], n: int) -> Any:
    """A row for each of n runs, or a dict of such for joint data. NaN fills what a run lacks."""
    if isinstance(first := next(iter(made.values())), dict):
        return {name: _in_rows({r: run[name] for r, run in made.items()}, n) for name in first}
    rows = np.full((n, *np.max([run.shape for run in made.values()], axis=0).astype(int)), np.nan)
    for r, run in made.items():
        rows[r : r + 1][(..., *map(slice, run.shape))] = run  # type: ignore[index]
    return rows


def _as_numbers(problem: Problem, params: list[Params]) -> Array:
    """The draws as regressors, with a column for each value of a choice."""
    cube = problem.cube
    columns = [[row[name] for row in params] for name in cube.names if name not in cube.choices]
    for name, values in cube.choices.items():
        places = np.array([Choice(values).index(row[name]) for row in params])
        columns += [list(places == i) for i in range(1, len(values))]
    return np.array(columns, dtype=float).reshape(-1, len(params)).T


def runnable(problem: Problem | None) -> Problem:
    if problem is None:
        raise ValueError("this fit minimised a function, so it has no model to run")
    unused: dict[str, Any] = dict.fromkeys(["objective", "optimizer", "constraint"])
    if reason := replace(problem, **unused).why_no_runs:
        raise ValueError(reason)
    return problem


def _one_series(problem: Problem) -> ObservedRuns:
    data = problem.data
    if data.series and problem.aligner.adds_noise:
        raise ValueError(
            "a forecast would take the Measured values for exact ones. Fit the plain series, and "
            "add the errors inside the model"
        )
    if data.series and len(data.series.runs) == 1:
        return data.series
    what = f"{len(data.series.runs)} observed runs" if data.series else data.in_words
    raise ValueError(
        f"a forecast continues one series in time, and the data are {what}; predict gives new runs"
    )
