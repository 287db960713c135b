"""One solution from those at each combination of a space's choices."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.diagnostics.choices import surprises
from abmest.estimation.solution import Solution, amended, details_of
from abmest.space import Space

RULED_OUT = 6  # At this gap in deviance, one path is twenty times as likely as another.


def choose(space: Space, solutions: list[Solution], by_value: bool) -> Solution:
    """`solutions` are those of the first of `space.parts()`, or of all unless it was interrupted.

    The winner has the lowest value if `by_value`, and otherwise the data are least surprising
    under it.
    """
    z, is_out = surprises([(details_of(s).evidence, s.space.encode(s.params)) for s in solutions])
    values = np.nan_to_num([s.value for s in solutions], nan=math.inf, posinf=math.inf)
    is_untested = np.isnan(z)
    is_out |= np.isinf(values) & is_untested & [s.finished and s.runs is None for s in solutions]
    if (deviances := _path_deviances(solutions, is_out)) is not None:
        best, is_out = solutions[deviances.argmin()], deviances > deviances.min() + RULED_OUT
    elif by_value or is_untested[~is_out].any():
        best = solutions[np.where(is_out & ~is_out.all() & (not by_value), np.inf, values).argmin()]
    else:
        best = solutions[np.where(is_untested, np.inf, z).argmin()]
    rivals = [s for s, out in zip(solutions, is_out, strict=True) if not out and s is not best]
    left = [s.space for s in (best, *rivals)] + space.parts()[len(solutions) :]
    histories = [
        s.history.assign(**{name: [s.params[name]] * len(s.history) for name in space.choices})
        for s in solutions
    ]
    n_names, ours = len(best.space.names), list(best.history.columns)
    history = pd.concat(histories, ignore_index=True).rename_axis("evaluation")
    allowed = {name: sorted({part.pinned[name] for part in left}) for name in space.choices}
    others = tuple((s.params, details_of(s).region) for s in rivals)
    return dataclasses.replace(
        amended(best, allowed=allowed, rivals=others),
        history=history[[*ours[:n_names], *space.choices, *ours[n_names:]]],
        finished=all(s.finished for s in solutions),
        n_simulations=sum(s.n_simulations for s in solutions),
        n_failed_runs=sum(s.n_failed_runs for s in solutions),
    )


def _path_deviances(solutions: list[Solution], is_out: Array) -> Array | None:
    """If no value that is still in has noise, and the likeliest was fitted to the path."""
    notes = [next((step for step in s.trace if "path deviance" in step), {}) for s in solutions]
    deviances = np.array([note.get("path deviance", math.inf) for note in notes])
    is_fitted = not notes[deviances.argmin()].get("misspecified", True)
    return deviances if is_fitted and (np.isfinite(deviances) | is_out).all() else None
