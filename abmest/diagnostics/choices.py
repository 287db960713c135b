"""Which values of a `Choice` the data allow, from a fit at each of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abmest._checks import Array
from abmest.diagnostics.evidence import MIN_FRESH_RUNS, Evidence, deviations, inverse_root
from abmest.diagnostics.warnings import in_words
from abmest.simulation import name_of

LEVEL = 0.025  # It is half of the 5% that is promised, since the tail is only taken to be a t.


def surprises(fits: Sequence[tuple[Evidence | None, Array]]) -> tuple[Array, Array]:
    """For each fit, given as its evidence and point: a z against it, and whether that rules it out.

    Under one fit's own weights, the line towards another is the direction that best tells the two
    apart. z is how far along it the data lie, in standard deviations of the first fit's runs, and
    the largest over the other fits counts. A fit with too few runs has NaN, and is not ruled out.
    """
    from scipy.special import stdtrit

    known = {
        i: (evidence, *_settled(evidence, point))
        for i, (evidence, point) in enumerate(fits)
        if evidence is not None and len(evidence.runs) >= MIN_FRESH_RUNS
    }
    z, critical = np.full(len(fits), np.nan), np.full(len(fits), np.inf)
    # Where no values match the data, a gap says less: the noise is taken as that much larger.
    inflation = max(min((misfit for *_, misfit in known.values()), default=1), 1)
    for i, (evidence, root, mean, _) in known.items():
        n, runs = len(evidence.runs), evidence.runs - evidence.runs.mean(axis=0)
        each = [0.0] * (len(known) == 1)
        for _, _, their_mean, _ in (fit for j, fit in known.items() if j != i):
            direction = root @ (root.T @ (their_mean - mean))
            # Error in the mean turns both the direction and the gap the same way.
            lead = direction @ (evidence.observed - mean) - ((runs @ root) ** 2).sum() / n / (n - 1)
            variance = (runs @ direction).var(ddof=1) * (evidence.data_noise + 1 / n) * inflation
            is_flat = deviations(evidence.runs) == 0
            only_theirs = is_flat & ~np.isclose(evidence.observed, mean)
            only_theirs &= abs(evidence.observed - their_mean) < abs(evidence.observed - mean) / 2
            each.append(np.inf if only_theirs.any() else lead / np.sqrt(variance + 1e-300))
        z[i], critical[i] = max(each), -stdtrit(n - 1, LEVEL / max(len(known) - 1, 1))
    return z, z > critical


def in_a_sentence(name: str, best: Any, allowed: Sequence[Any], ruled_out: Sequence[Any]) -> str:
    text = f"{name}: {label(best)} fits best. The data allow {in_words([*map(label, allowed)])}"
    return text + (f", and rule out {in_words([*map(label, ruled_out)])}." if ruled_out else ".")


def undecided(allowed: Mapping[str, Sequence[Any]]) -> list[str]:
    return [
        f"{name} is not identified: these runs cannot tell {in_words([*map(label, values)])} "
        "apart. The intervals cover them all, and the standard errors only the best."
        for name, values in allowed.items()
        if len(values) > 1
    ]


def label(value: Any) -> str:
    """A value of any kind, in a few characters."""
    is_plain = value is None or isinstance(value, str | int | float | tuple | list | np.ndarray)
    return " ".join(repr(value).split())[:60] if is_plain else name_of(value)


def _settled(evidence: Evidence, point: Array) -> tuple[Array, Array, float]:
    """The root of a fit's weights, its mean statistics, and their misfit over that of a run.

    A search that stopped short must not count against its values, so the mean is moved by the step
    that the slopes recommend, as far as the bounds allow.
    """
    jacobian, runs, observed = evidence.jacobian, evidence.runs, evidence.observed
    root = inverse_root(runs) if evidence.root is None else evidence.root
    means = [runs.mean(axis=0)]
    if jacobian is not None and root.size:
        step = np.linalg.lstsq(root.T @ jacobian, root.T @ (observed - means[0]), rcond=None)
        means.append(means[0] + jacobian @ (np.clip(point + step[0], 0, 1) - point))
    misfits = [(((observed - mean) @ root) ** 2).sum() for mean in means]
    usual = (runs @ root).var(axis=0, ddof=1).sum() * (evidence.data_noise + 1 / len(runs))
    return root, means[np.argmin(misfits)], min(misfits) / usual if usual else np.inf
