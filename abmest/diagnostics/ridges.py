"""What a region leaves open: parameters that fill their range, and ridges with what they fix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abmest._checks import Array
from abmest.region import Region, central, places

MOST = 0.7  # A parameter that fills this share of the range left to it is not identified.
LONG = 0.5  # A ridge that is shorter than this share of the ranges is only a correlation.
PART = 0.1  # A parameter that fills less than this share of its range is no part of a ridge.
WIDE = 0.3  # In a ridge of more than two parameters, each must fill this share of its range.
# A combination is known if it has this share of the spread that independent terms would give.
TIGHT = 0.33
ROUNDING = 1.15  # A combination may get this much wider for the sake of a simpler form.
MOST_TERMS = 4
FORMS: dict[str, Callable[[Array], Array]] = {
    "sum": np.array,
    "product": np.log,
    "squares": np.square,
}


class Loose(NamedTuple):
    """A parameter that is not identified; or those of a ridge, and what is `known` of them."""

    names: tuple[str, ...]
    known: tuple[str, ...] = ()


def loose_groups(region: Region) -> list[Loose]:
    space, names = region.space, region.space.names
    everywhere = space.of_quantiles(np.random.default_rng(0).random((4000, space.dim)))
    widths = [np.ptp(central(places(space, x), 0.95), axis=0) for x in (region.draws, everywhere)]
    filled = widths[0] / np.maximum(widths[1], 1e-12)
    # Shares add up by definition, which is nothing that the data have said.
    totals = [{*map(names.index, block.names)} for block in space.blocks if len(block.names) > 1]
    ridges: list[tuple[set[int], list[str]]] = []
    for members in _subsets(np.flatnonzero(filled > PART).tolist()):
        is_old = any(len(ridge & {*members}) > 1 for ridge, _ in ridges)
        if is_old or any(total <= {*members} for total in totals):
            continue
        is_long = np.linalg.norm(filled[members]) > LONG
        # Among many correlated parameters, some combination of three or four is always tight.
        is_long &= len(members) == 2 or filled[members].min() > WIDE
        if is_long and (known := _known(region, members)):
            joined = [ridge for ridge in ridges if ridge[0] & {*members}]
            ridges = [ridge for ridge in ridges if ridge not in joined]
            texts = [text for _, each in joined for text in each]
            ridges.append(({*members}.union(*(ridge for ridge, _ in joined)), [*texts, known]))
    groups = [Loose(tuple(names[i] for i in sorted(ridge)), (*known,)) for ridge, known in ridges]
    taken = {name for group in groups for name in group.names}
    alone = [name for name, share in zip(names, filled, strict=True) if share > MOST]
    return [Loose((name,)) for name in alone if name not in taken] + groups


def _subsets(members: list[int]) -> Iterator[list[int]]:
    for size in range(2, MOST_TERMS + 1):
        if size == 2 or math.comb(len(members), size) <= 500:
            yield from map(list, itertools.combinations(members, size))


def _known(region: Region, members: list[int]) -> str:
    """The tightest simple combination of these parameters, with its interval; "" if none is."""
    values, best = region.values[:, members], None
    for form, transform in FORMS.items():
        if form == "product" and not (values > 0).all():
            continue
        terms = transform(values)
        if not np.ptp(terms, axis=0).all():
            continue
        spectrum, vectors = np.linalg.eigh(np.corrcoef(terms, rowvar=False))
        spread, weights = math.sqrt(max(spectrum[0], 0)), vectors[:, 0]
        is_shared = abs(weights).min() > 0.1  # Otherwise fewer terms would do.
        if is_shared and spread < (TIGHT if best is None else best[0] / ROUNDING):
            weights = weights / terms.std(axis=0)
            best = spread, form, _rounded(weights / weights[0], terms)
    if best is None:
        return ""
    _, form, weights = best
    combined = FORMS[form](values) @ weights
    combined = np.exp(combined) if form == "product" else combined
    (low, high), middle = central(combined, 0.95), np.median(combined)
    decimals = max(1 - math.floor(math.log10(high - low)), 0) if high - low > 1e-12 else 6
    text = _written([region.space.names[i] for i in members], weights, form)
    return f"{text} = {middle:.{decimals}f} [{low:.{decimals}f}, {high:.{decimals}f}]"


def _rounded(weights: Array, terms: Array) -> Array:
    """Each weight in turn gets the simplest value that leaves the combination about as tight."""
    limit = ROUNDING * (terms @ weights).std()
    for i, exact in enumerate(weights.copy()):
        digits = [float(f"{exact:.{n}g}") for n in (2, 3, 4)]
        simple = [round(exact), round(2 * exact) / 2] if 0.3 < abs(exact) < 10 else []
        for weights[i] in [*simple, *digits, exact]:  # noqa: B020
            if weights[i] and (terms @ weights).std() <= limit:
                break
    return weights


def _written(names: Sequence[str], weights: Array, form: str) -> str:
    text = ""
    for name, weight in zip(names, weights, strict=True):
        size = "" if abs(weight) == 1 else f"{abs(weight):g}"
        if form == "product":
            text += f" {'×' if weight > 0 else '/'} {name}{'^' * bool(size)}{size}"
        else:
            term = f"{size} {name}{'^2' * (form == 'squares')}".lstrip()
            text += f" {'+' if weight > 0 else '-'} {term}"
    return text[3:]
