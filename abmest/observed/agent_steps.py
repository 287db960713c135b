"""The steps of units as examples for one network that serves them all.

A unit's value is read given its own past, its neighbours', that of all units, and the present
values of the units before it. So the product of the densities over all units is a run's.
"""

from __future__ import annotations

import functools

import numpy as np

from abmest._checks import Array
from abmest.observed.agent_statistics import Setting, around, exposure, hold, latest_seen
from abmest.observed.agent_tables import MAX_LABELS, Labels
from abmest.observed.base import Examples, StepReader
from abmest.observed.series_steps import Scale, average, clock, lagged

MEMORIES = (2, 5, 15)  # The averages of past values span about this many steps.
AT_ONCE = 50_000  # The inputs of this many values are worked out together.


def agent_readers(
    data: Array, runs: Array, labels: tuple[Labels, ...], setting: Setting
) -> list[StepReader]:
    """A reader for each variable of the `data`, (steps, units, variables). `runs` have its gaps."""
    if np.isnan(data).all(axis=(0, 1)).any():
        return []
    variables = [_Variable(data[..., j], runs[..., j], own) for j, own in enumerate(labels)]
    varying = [j for j, variable in enumerate(variables) if len(variable.classes) != 1]
    return [functools.partial(_examples, variables, setting, j) for j in varying]


def _examples(variables: list[_Variable], setting: Setting, own: int, runs: Array) -> Examples:
    one, is_seen = variables[own], variables[own].seen > 0
    parts = np.array_split(runs, min(1 + runs.size // AT_ONCE, len(runs)))
    inputs = np.concatenate([_inputs(variables, setting, own, part)[:, is_seen] for part in parts])
    values, places = runs[..., own][:, is_seen], is_seen.nonzero()
    if not len(one.classes):
        return Examples(inputs, *one.scale.intervals(values), 0, *places)
    codes = np.searchsorted(one.classes[:-1], values).astype(np.float32)
    return Examples(inputs, codes, codes, codes, len(one.classes), *places)


def _inputs(variables: list[_Variable], setting: Setting, own: int, runs: Array) -> Array:
    one, n_steps = variables[own], runs.shape[1]
    channels = [each.channels(runs[..., j]) for j, each in enumerate(variables)]
    columns = [*setting.traits.values(), *(around(abs(x), one.seen) for x in setting.earlier[:4])]
    columns += [np.log1p(around(abs(x), one.seen)) for x in setting.ties.values()]
    for z in channels[own]:
        # The mean surprise of the units so far shows a shock that all of them share.
        change = (z - lagged(hold(z, one.latest), 1)) * one.seen
        so_far = (change.cumsum(axis=2) - change) / (one.seen.cumsum(axis=1) + 1)
        columns += [so_far, *(around(ties, z) for ties in setting.earlier)]
    columns += [z for earlier in channels[:own] for z in earlier]
    if n_steps > 1:
        columns += [x[:, None] for x in clock(n_steps)] + one.waits()
        columns += _past(variables, channels, setting, own)
        if not len(one.classes):
            columns += one.scale.past(hold(one.filled(runs[..., own]), one.latest), True)[3:]
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)


def _past(
    variables: list[_Variable], channels: list[list[Array]], setting: Setting, own: int
) -> list[Array]:
    """Averages of a value's products with what went with it show what a unit could have learnt."""
    columns: list[Array] = []
    lasts = [
        [lagged(hold(z, x.latest), 1) for z in each]
        for x, each in zip(variables, channels, strict=True)
    ]
    for j, variable in enumerate(variables):
        known = lagged(hold(variable.seen, variable.latest)[None], 1)[0]
        for last in lasts[j]:
            crowd = last.sum(axis=2, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
            shares = [exposure(ties, last, known) for ties in setting.ties.values()]
            columns += [last, crowd, *shares, *(average(last, memory) for memory in MEMORIES)]
            met = [crowd, *shares[:1]] if j == own else lasts[own]
            columns += [average(last * x, memory) for x in met for memory in MEMORIES[:2]]
            if j == own:
                columns += [lagged(last, 1), last.cumsum(axis=1) / len(known)]
                columns += [average(x, memory) for x in met for memory in MEMORIES[:2]]
                columns += [around(ties, last) for ties in setting.ties.values()]
    return columns


class _Variable:
    """One variable's gaps, and either its classes or its scale."""

    def __init__(self, data: Array, runs: Array, labels: Labels) -> None:
        is_seen = ~np.isnan(data)
        self.seen, self.latest = is_seen.astype(np.float32), latest_seen(is_seen)
        self._usual, runs = np.median(data[is_seen]), runs[:, is_seen]
        distinct = np.union1d(data[is_seen], runs)
        is_few = labels or (len(distinct) <= MAX_LABELS and (distinct == distinct.round()).all())
        self.classes = distinct if is_few else distinct[:0]
        self.scale = Scale(data.T[is_seen.T], runs)

    def filled(self, values: Array) -> Array:
        return np.where(self.seen, values, self._usual)

    def channels(self, values: Array) -> list[Array]:
        if len(self.classes):
            return [(values == code).astype(np.float32) for code in self.classes[1:]]
        return [self.scale.scaled(self.filled(values)) * self.seen]

    def waits(self) -> list[Array]:
        """Whether a unit has been seen before, and the log of the steps since then."""
        if self.latest is None:
            return []
        before = lagged(np.array([hold(self.seen, self.latest), self.latest]), 1)
        return [before[0], np.log((np.arange(len(self.seen))[:, None] - before[1]).clip(1))]
