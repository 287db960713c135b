"""The pattern of a map: how alike cells are at each distance, and the patches that they form."""

from __future__ import annotations

import itertools

import numpy as np

from abmest._checks import Array
from abmest.observed.agent_statistics import Variable

DISTANCES = (2, 3, 5, 8, 16)
SHARES = (0, 25, 50, 75)  # A cell is counted if at most so many per cent of those around are alike.


def describe_map(variable: Variable, maps: Array) -> dict[str, float]:
    """The statistics of the last of some `maps`. Numbers form patches above their usual level."""
    inside, channels = ~np.isnan(maps[-1]), variable.channels(maps[-1])
    classes = {name: maps[-1] == code for name, code in variable.classes.items()}
    classes = classes or {"high values": channels[variable.name] > 0}
    centred = {
        x: (z - z[inside].sum() / max(inside.sum(), 1)) * inside for x, z in channels.items()
    }
    found: dict[str, float] = {}
    for name, z in centred.items():
        found |= {f"{name}: {x}" if name else x: value for x, value in _likeness(z).items()}
    for a, b in itertools.combinations([x for x in centred if x in variable.classes], 2):
        found[f"contact of {a} with {b}"] = float((centred[a] * _block_sums(centred[b])).mean())
    is_filled = _block_sums(inside.astype(float))
    for name, cells in classes.items():
        found |= {f"{name}: {x}": value for x, value in _patches(cells, is_filled).items()}
    return found


def _likeness(z: Array) -> dict[str, float]:
    def moran(*pairs: tuple[Array, Array]) -> float:
        return float(sum((a * b).sum() for a, b in pairs) / len(pairs) / ((z * z).sum() + 1e-9))

    found = {
        "Moran's I across": moran((z[:, 1:], z[:, :-1])),
        "Moran's I down": moran((z[1:], z[:-1])),
        "Moran's I along diagonals": moran((z[1:, 1:], z[:-1, :-1]), (z[1:, :-1], z[:-1, 1:])),
    }
    for k in (k for k in DISTANCES if k <= max(z.shape) / 2):
        found[f"Moran's I at distance {k}"] = moran((z[k:], z[:-k]), (z[:, k:], z[:, :-k]))
    return found


def _patches(cells: Array, n_around: Array) -> dict[str, float]:
    from scipy import ndimage

    sizes, n = np.bincount(ndimage.label(cells)[0].ravel())[1:], max(cells.sum(), 1)
    alike = (_block_sums(cells.astype(float)) / n_around.clip(1))[cells]
    found = {
        "number of patches": np.sqrt(len(sizes)),
        "typical patch size": sizes @ np.log(sizes) / n,
        "largest patch": np.log(sizes.max(initial=0) + 1),
        "lone cells": np.sqrt((sizes == 1).sum()),
    }
    return found | {
        f"cells with at most {x}% alike": np.sqrt((alike <= x / 100).sum() / n) for x in SHARES
    }


def _block_sums(x: Array) -> Array:
    """The sum over the eight cells around each."""
    padded = np.pad(x, 1)
    rows = padded[2:] + padded[1:-1] + padded[:-2]
    return np.asarray(rows[:, 2:] + rows[:, 1:-1] + rows[:, :-2] - x)
