"""General statistics of units over time: their shares and spread, their moves, and who is near."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abmest._checks import Array
from abmest.observed.agent_tables import Labels
from abmest.observed.series_statistics import FEW_TIES, SLICES, shape, slice_means, standardise

MAX_CLASSES = 6  # Whole numbers that take no more values than this are also taken as classes.
RARE = 20  # A class with fewer values in the data is described by its share alone.
STRETCHES = 5  # The steps are cut into this many, and each gives its own mean.


class Setting(NamedTuple):
    """What is known of the units and does not change.

    `traits` are standardised. Row i of one of the `ties` weighs unit i's neighbours. Those of
    `earlier` weigh only units that come before it, whose present values a network may know.
    """

    traits: dict[str, Array]
    ties: dict[str, Any]
    earlier: list[Any]


class Variable:
    """It turns values into *channels*: one of 0 and 1 for a class, and a scaled one for numbers.

    A `rare` class gets none. All its statistics would jump together when a run happens to lack it.
    """

    def __init__(self, name: str, data: Array, labels: Labels) -> None:
        distinct, counts = np.unique(data := data[~np.isnan(data)], return_counts=True)
        is_few = len(distinct) <= MAX_CLASSES and (distinct == distinct.round()).all()
        codes: Any = range(len(labels)) if labels else distinct if is_few else []
        words = labels or [f"{code:g}" for code in codes]
        classes = {f"{name or 'class'} {x}": code for x, code in zip(words, codes, strict=True)}
        is_rare = (counts < min(RARE, counts.max())) & (len(classes) > 2)
        self.rare = {x: code for x, code in classes.items() if code in distinct[is_rare]}
        self.classes = {x: code for x, code in classes.items() if x not in self.rare}
        self.name, self.is_number = name, not labels and len(classes) != 2
        self._bounds = (-np.inf, np.inf) if labels or self.is_number else distinct[[0, -1]]
        # What is never negative is often skewed, and arcsinh is then about its log.
        self._origin = float(data.mean()) if data.min() < 0 else 0.0
        self._unit = float(3 * data.std() if data.min() < 0 else data.mean())
        bent = self._bent(data)
        self._centre, self._sd = bent.mean(), bent.std() or 1

    def channels(self, values: Array) -> dict[str, Array]:
        """They are 0 where the values are NaN. Of two classes, the first would add nothing."""
        values, classes = values.clip(*self._bounds), [*self.classes.items()]
        found = {x: (values == code).astype(float) for x, code in classes[len(classes) == 2 :]}
        if self.is_number:
            found[self.name] = np.nan_to_num((self._bent(values) - self._centre) / self._sd)
        return found

    def _bent(self, values: Array) -> Array:
        return np.asarray(np.arcsinh((values - self._origin) / (self._unit or 1)))


def describe_agents(
    variables: list[Variable], setting: Setting, has_gaps: bool, every: int, run: Array
) -> dict[str, float]:
    """The statistics of one run, of shape (steps, units, variables).

    The regressions take one step in `every`, counted from the last.
    """
    is_seen = ~np.isnan(run)
    found = _turnover(is_seen.sum(axis=2) > 0) if has_gaps and len(run) > 1 else {}
    channels = [variable.channels(run[..., j]) for j, variable in enumerate(variables)]
    latest = [latest_seen(is_seen[..., j]) for j in range(len(variables))]
    held = {x: hold(z, latest[j]) for j, each in enumerate(channels) for x, z in each.items()}
    for j, variable in enumerate(variables):
        seen = is_seen[..., j]
        known = hold(seen, latest[j])
        for name, z in channels[j].items():
            is_class = name in variable.classes
            own = _levels(z, seen, setting)
            if not is_class:
                own |= _inequality(run[..., j], z, seen)
            others = {x: y for x, y in held.items() if x not in channels[j]}
            if len(z) > 1:
                own |= _moves(z, held[name], seen, known, is_class, others, setting, every)
            for other, y in others.items():
                own[f"correlation with {other}"] = _correlation(z[seen], y[seen])
            found |= {f"{name}: {x}" if name else x: value for x, value in own.items()}
        for name, code in variable.rare.items():
            found[f"{name}: share"] = _angle(_mean(run[..., j] == code, seen))
        if len(variable.classes) > 2 and len(run) > 1:
            for a, b in itertools.permutations(variable.classes, 2):
                moved = _mean(channels[j][b][1:], (held[a][:-1] > 0) & seen[1:])
                found[f"transitions from {a} to {b}"] = _angle(moved)
    return found


def held_back(
    cube: Callable[[Array], Array], variable: Variable, setting: Setting
) -> dict[str, Callable[[Array], float]]:
    """Statistics of the first variable's last channel that the estimator does not use."""

    def channel(run: Array) -> Array:
        return [*variable.channels(cube(run)[..., 0]).values()][-1]

    def two_ties_away(run: Array) -> float:
        own, ties = standardise(channel(run).mean(axis=0)), next(iter(setting.ties.values()))
        return _correlation(own, ties @ (ties @ own))

    found = {
        "kurtosis of the units' means": lambda x: shape(standardise(channel(x).mean(axis=0)))[2],
        "largest move of the mean": lambda x: abs(np.diff(channel(x).mean(axis=1))).max(initial=0),
        "most moves of one unit": lambda x: abs(np.diff(channel(x), axis=0)).sum(axis=0).max(),
    }
    return found | ({"likeness to neighbours' neighbours": two_ties_away} if setting.ties else {})


def plain_statistics(is_number: bool, is_in_time: bool, setting: Setting) -> dict[str, Any]:
    """For a table, of one variable or class as (steps, units), with NaN where it was not seen."""

    def autocorrelation(x: Array) -> float:
        both = ~np.isnan(x[1:] + x[:-1])
        return _correlation(x[1:][both], x[:-1][both])

    level = "mean" if is_number else "share"
    found: dict[str, Any] = {level: np.nanmean}
    found |= {"standard deviation": np.nanstd} if is_number else {}
    if is_in_time:
        found[f"{level} in the last step"] = lambda x: _some(x[-1][~np.isnan(x[-1])]).mean()
        found["autocorrelation, lag 1"] = autocorrelation
    for name, ties in setting.ties.items():
        found[f"homophily among {name}"] = lambda x, w=ties: _moran(w, np.nan_to_num(x), x == x)
    return found


def latest_seen(is_seen: Array) -> Array | None:
    """For each step of each unit, the latest at which it was seen. None if it has no gaps."""
    steps = np.arange(len(is_seen))[:, None]
    return None if is_seen.all() else np.maximum.accumulate(steps * is_seen)


def hold(values: Array, latest: Array | None) -> Array:
    """Values, with steps and units as their last axes, in which a gap holds the one before it."""
    return values if latest is None else values[..., latest, np.arange(latest.shape[1])]


def around(ties: Any, values: Array) -> Array:
    """The weighted sum over each unit's neighbours. Units are the last axis."""
    return np.asarray(ties @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)


def exposure(ties: Any, values: Array, is_known: Array) -> Array:
    """The weighted mean over each unit's known neighbours, and 0 if it has none."""
    is_known = is_known[:1] if (is_known == is_known[0]).all() else is_known
    return around(ties, values) / around(abs(ties), is_known.astype(values.dtype)).clip(1e-20)


def _levels(z: Array, seen: Array, setting: Setting) -> dict[str, float]:
    edges = np.linspace(0, len(z), min(len(z), STRETCHES) + 1).astype(int)
    totals, counts, is_there = z.sum(axis=1), seen.sum(axis=1), seen.sum(axis=0) > 0
    found = {}
    for a, b in itertools.pairwise(edges):
        name = f"mean in steps {a + 1}-{b}" if len(z) > 1 else "mean"
        found[name] = totals[a:b].sum() / max(counts[a:b].sum(), 1)
    own = z.sum(axis=0) / seen.sum(axis=0).clip(1)
    if len(z) > 1:
        changes = _some(np.diff(totals[counts > 0] / counts[counts > 0]))
        found["movement of the mean"] = np.log(changes.std() + 1e-3)
        found["momentum of the mean"] = _correlation(changes[1:], changes[:-1])
        found["spread of the units' means"] = np.log(_some(own[is_there]).std() + 1e-2)
        found["skewness of the units' means"] = shape(standardise(_some(own[is_there])))[1]
    for name, trait in setting.traits.items():
        found[f"correlation with {name}"] = _correlation(own[is_there], trait[is_there])
    for name, ties in setting.ties.items():
        found[f"homophily among {name}"] = _moran(ties, own[None], is_there[None])
        if len(z) > 1:
            found[f"homophily among {name} at the end"] = _moran(ties, z[-1:], seen[-1:])
    return found


def _inequality(values: Array, z: Array, seen: Array) -> dict[str, float]:
    first, last, every = _some(z[0, seen[0]]), _some(z[-1, seen[-1]]), _some(z[seen])
    ranked, both = np.sort(_some(values[-1, seen[-1]])), seen[0] & seen[-1]
    names = "mean absolute deviation", "skewness", "kurtosis"
    found = dict(zip(names, shape(standardise(every)), strict=True))
    found["spread at the end"] = np.log(last.std() + 1e-3)
    weights, total = np.linspace(-1, 1, len(ranked)), abs(ranked).sum() + 1e-300
    found["Gini coefficient"] = weights @ ranked / total
    found |= zip(SLICES, slice_means(np.sort(last), np.array([*SLICES.values()])), strict=True)
    repeats = (every == every.min()).sum() - 1
    found["share at the minimum"] = max(repeats / len(every) - FEW_TIES, 0)
    if len(z) > 1:
        found["spread"] = np.log(every.std() + 1e-3)
        found["spread at the start"] = np.log(first.std() + 1e-3)
        ranks = [np.searchsorted(np.sort(x), x) for x in (z[0, both], z[-1, both])]
        found["mobility from first to last"] = 1 - _correlation(*ranks)
    return found


def _moves(
    z: Array,
    held: Array,
    seen: Array,
    known: Array,
    is_class: bool,
    others: dict[str, Array],
    setting: Setting,
    every: int,
) -> dict[str, float]:
    """Regressions of the next value on what came before. A class has one for each way across."""
    t = np.arange(len(z) - 2, -1, -every)[::-1]
    now, last, was_known = z[t + 1], held[t], known[t]
    own_mean = held.cumsum(axis=0)[t] / known.cumsum(axis=0)[t].clip(1)
    used, crowd = seen[t + 1] & was_known, last.sum(axis=1) / was_known.sum(axis=1).clip(1)
    past = {
        "the value before": held[(t - 1).clip(0)],
        "duration" if is_class else "the unit's mean so far": own_mean,
        "the last mean of all": crowd[:, None],
        "time": np.linspace(-1, 1, len(t))[:, None],
    }
    past |= {f"last {name}": x[t] for name, x in others.items()} | setting.traits
    for name, ties in setting.ties.items():
        past[f"exposure to {name}"] = share = exposure(ties, last, was_known)
        past[f"squared exposure to {name}"] = share**2
        past |= {f"no exposure to {name}": share == 0} if is_class else {}
    past |= {} if is_class else {"the last value": last, "the last value squared": last**2 / 2}
    found: dict[str, float] = {}
    surprises = np.zeros(now.shape)
    crossings = [("entry", last == 0, now), ("exit", last == 1, 1 - now)]
    for name, rows, y in crossings if is_class else [("value", used, now)]:
        rows = np.flatnonzero(used & rows)
        regress, y = _regression([*past.values()], rows, now.shape), y.take(rows)
        slopes, errors = regress(y)
        found |= zip((f"{name} against {each}" for each in past), slopes, strict=True)
        surprises.ravel()[rows] = -errors if name == "exit" else errors
        if is_class:
            found[f"rate of {name}"] = _angle(_some(y).mean())
        else:
            sd = _some(errors).std()
            sizes = regress(abs(errors) / (sd + 1e-9))[0]
            found |= zip((f"size of surprises against {each}" for each in past), sizes, strict=True)
            found["size of surprises"] = np.log(sd + 1e-6)
            _, skewness, kurtosis = shape(standardise(_some(errors)))
            found |= {"skewness of surprises": skewness, "kurtosis of surprises": kurtosis}
            found["share unchanged"] = max(_mean(now == last, used) - FEW_TIES, 0)
    common = (surprises.sum(axis=1) ** 2).sum() / ((surprises**2).sum() + 1e-9)
    found["surprises shared by all"] = np.log(common + 0.1)
    return found | {
        f"surprises shared with {x}": _moran(w, surprises, used) for x, w in setting.ties.items()
    }


def _turnover(is_there: Array) -> dict[str, float]:
    """Where the data's gaps are hidden in every run, these are the data's."""
    before, after, counts = is_there[:-1], is_there[1:], is_there.sum(axis=1)
    return {
        "mean number of units": np.log(counts.mean() + 1),
        "number of units at the end": np.log(counts[-1] + 1),
        "spread of the number of units": np.log(counts.std() + 1),
        "rate of entry of units": _angle(_mean(~before, after)),
        "rate of exit of units": _angle(_mean(~after, before)),
    }


def _regression(
    columns: list[Array], rows: Array, shape: tuple[int, ...]
) -> Callable[[Array], tuple[Array, Array]]:
    """The function that gives the slopes of y on some `rows` of the `columns`, and the errors."""
    x, (steps, units) = np.empty((len(columns), len(rows))), np.divmod(rows, shape[1])
    for row, column in zip(x, columns, strict=True):
        row[:] = column.take(rows if column.shape == shape else steps if column.ndim > 1 else units)
        row -= _some(row).mean()
    gram = x @ x.T + np.eye(len(x))  # A slight ridge keeps the slopes finite.

    def regress(y: Array) -> tuple[Array, Array]:
        slopes = np.linalg.solve(gram, x @ (y := y - _some(y).mean()))
        return slopes, y - slopes @ x

    return regress


def _moran(ties: Any, z: Array, seen: Array) -> float:
    """Moran's I, with each unit's weights scaled to add up to one."""
    z = (z - _mean(z, seen)) * seen
    return float((z * exposure(ties, z, seen)).sum() / ((z * z).sum() + 1e-9))


def _correlation(x: Array, y: Array) -> float:
    return float(np.mean(standardise(_some(x)) * standardise(_some(y))))


def _mean(x: Array, rows: Array) -> float:
    return float((x * rows).sum() / max(np.count_nonzero(rows), 1))


def _angle(share: float) -> float:
    """On this scale, a share's noise hardly depends on its size."""
    return float(np.arcsin(np.sqrt(share)))


def _some(x: Array) -> Array:
    """A run may have no units left."""
    return x if len(x) else np.zeros(1)
