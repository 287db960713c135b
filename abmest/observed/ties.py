"""A panel's traits and networks, put in the order of its units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abmest._checks import Array
from abmest.labels import as_pandas
from abmest.observed.series_statistics import standardise

MAX_TRAITS, MAX_NETWORKS = 20, 5
DENSE = 0.1  # A matrix with this share of all possible ties is quicker as a plain array.


def read_traits(traits: Any, units: pd.Index | None, n: int) -> dict[str, Array]:
    """Standardised columns. Classes get one for each but the first, and a gap gets the mean."""
    if traits is None:
        return {}
    table = pd.DataFrame(as_pandas(traits)).infer_objects()
    table = table.rename(columns=lambda x: f"trait {x + 1}" if isinstance(x, int) else str(x))
    table = pd.get_dummies(table.iloc[_places("traits", table.index, units, n)], drop_first=True)
    if len(table.columns) > MAX_TRAITS:
        raise ValueError(
            f"traits has {len(table.columns)} columns, with one for each class, and the limit is "
            f"{MAX_TRAITS}; leave out names, and merge classes"
        )
    if np.isinf(table := table.astype(float)).to_numpy().any():
        raise ValueError("traits has infinite values; make them NaN if they were not observed")
    return {str(k): standardise(x.fillna(x.mean()).fillna(0).to_numpy()) for k, x in table.items()}


def read_ties(network: Any, units: pd.Index | None, n: int) -> dict[str, Array]:
    """For each network three rows: a tie's unit, its neighbour, and its weight."""
    from scipy import sparse

    found = {}
    networks = network if isinstance(network, Mapping) else {"neighbours": network}
    if len(networks) > MAX_NETWORKS:
        raise ValueError(
            f"network is a dict of {len(networks)}, and the limit is {MAX_NETWORKS} networks"
        )
    for name, given in networks.items() if network is not None else ():
        labels = given.index if isinstance(given, pd.DataFrame) else None
        if hasattr(given, "adj"):
            import networkx

            labels = pd.Index(list(given), tupleize_cols=False)
            given = networkx.adjacency_matrix(given)
        elif labels is not None and labels.isin(given.columns).all():
            given = given[labels]
        if np.ndim(given) != 2 or np.shape(given)[0] != np.shape(given)[1]:
            raise ValueError(
                f"the network must be a square matrix or a networkx graph, not of shape "
                f"{np.shape(given)}; for a list of edges, use networkx.from_edgelist"
            )
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.asarray(given, float))
        rows = pd.RangeIndex(matrix.shape[0]) if labels is None else labels
        places = _places("the network", rows, units, n, labels is not None)
        ties = matrix[places][:, places].astype(float).tocoo()
        if not np.isfinite(ties.data).all():
            raise ValueError("the network has weights that are NaN or infinite; a missing tie is 0")
        is_tie = (ties.row != ties.col) & (ties.data != 0)
        edges = np.array([ties.row, ties.col, ties.data])[:, is_tie]
        found[str(name)] = edges[:, np.lexsort(edges[1::-1])]
    return found


def as_matrix(edges: Array, n: int) -> Any:
    """The weights are scaled so that a unit's add up to about one."""
    from scipy import sparse

    weights = edges[2] * n / (abs(edges[2]).sum() or 1)
    matrix = sparse.csr_array((weights, tuple(edges[:2].astype(int))), shape=(n, n))
    return matrix.toarray() if matrix.nnz > DENSE * n * n else matrix


def _places(
    name: str, labels: pd.Index, units: pd.Index | None, n: int, is_labelled: bool = False
) -> Array:
    """Where the panel's units are among `labels`. Rows that are only numbered go by position."""
    is_labelled = is_labelled or not (isinstance(labels, pd.RangeIndex) and labels.name is None)
    if is_labelled and labels.is_unique:
        for wanted in (units, pd.RangeIndex(n) if len(labels) == n else None):
            if wanted is not None and (places := labels.get_indexer(wanted)).min() >= 0:
                return np.asarray(places)
    if len(labels) == n and (units is None or not is_labelled):
        return np.arange(n)
    raise ValueError(
        f"{name} must cover the panel's {n:,} units, once each and under the same labels; it has "
        f"{len(labels):,}, beginning with {list(labels[:3])}"
    )
