"""Agents or a map beside a few runs at an estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import SubFigure

from abmest._checks import Array
from abmest.observed.agent_statistics import MAX_CLASSES
from abmest.plots.style import literal

SHADES = ["#D0D0D0", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"]


def agents_height(data: Any, band: Mapping[str, Any]) -> float:
    """In inches."""
    return 0.5 + 1.55 * (1 if data.figure == "units" else band["runs"].shape[1])


def plot_agents(figure: SubFigure, data: Any, band: Mapping[str, Any]) -> None:
    """A column for the data and one for each run, with a row for each step that was kept."""
    pictures = np.array([data.picture(data.sample[0]), *band["runs"]])
    pictures = pictures[:, None] if data.figure == "units" else pictures
    axes = figure.subplots(pictures.shape[1], len(pictures), squeeze=False)
    shading, ticks = _shading(pictures[0], data.labels[0])
    graph = _graph(data, pictures.shape[2]) if data.figure == "network" else None
    for (row, column), ax in np.ndenumerate(axes):
        colours = shading.to_rgba(picture := pictures[column, row])
        if graph:
            _network(ax, *graph, colours)
        elif data.figure == "units":
            ax.imshow(
                colours.swapaxes(0, 1), aspect="auto", origin="lower", interpolation="nearest"
            )
            ax.set_xlabel("time")
        else:
            ax.imshow(
                colours, interpolation="nearest", aspect=1 if min(picture.shape) > 3 else "auto"
            )
        ax.set(xticks=[], yticks=[], title="" if row else "fitted run" if column else "data")
        ax.spines[:].set_visible(False)
    rows = ["a third of the way", "at the end"] if len(axes) > 1 else [""]
    for ax, label in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel("units, by their means" if data.figure == "units" else label)
    bar = figure.colorbar(shading, ax=axes, label=literal(data.names[0]) if data.names else "")
    if ticks:
        bar.set_ticks([*ticks], labels=[*map(literal, ticks.values())])
        bar.minorticks_off()


def _shading(values: Array, labels: tuple[str, ...]) -> tuple[ScalarMappable, dict[float, str]]:
    """Classes get a colour each, and the labels of their ticks. Numbers get a scale."""
    values = values[~np.isnan(values)]
    codes = np.arange(len(labels)) if labels else np.unique(values)
    if labels or (0 < len(codes) <= MAX_CLASSES and (codes == codes.round()).all()):
        edges = [codes[0] - 0.5, *((codes[1:] + codes[:-1]) / 2), codes[-1] + 0.5]
        norm, words = BoundaryNorm(edges, len(codes)), labels or [f"{x:g}" for x in codes]
        colours = ListedColormap(SHADES[: len(codes)])
        return ScalarMappable(norm, colours), dict(zip(codes, words, strict=True))
    ends = np.quantile(values if len(values) else 0, [0.01, 0.99])
    return ScalarMappable(Normalize(*ends), "viridis"), {}


def _graph(data: Any, n: int) -> tuple[Array, Array]:
    """Places for the first n units, as far apart as they are in the first network, and its ties."""
    from scipy.sparse import csgraph, csr_matrix
    from sklearn.manifold import smacof

    ties = abs(csr_matrix(next(iter(data.setting.ties.values())))[:n, :n])
    apart = csgraph.shortest_path(ties, directed=False, unweighted=True)
    apart = apart.clip(max=apart[np.isfinite(apart)].max() + 1)
    places = smacof(apart, n_init=1, eps=1e-6, random_state=0, normalized_stress=False)[0]
    return places, np.transpose(ties.nonzero())


def _network(ax: Axes, places: Array, ties: Array, colours: Array) -> None:
    alpha = min(0.8, 200 / max(len(ties), 1) + 0.03)
    ax.add_collection(LineCollection([*places[ties]], colors="0.4", lw=0.4, alpha=alpha, zorder=1))
    x, y = places.T
    ax.scatter(x, y, s=min(30, 1200 / len(places)), c=colours, ec="0.3", lw=0.2, zorder=2)
    ax.set_aspect("equal")
