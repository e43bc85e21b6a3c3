"""Filter a weighted graph by orthogonal minimum spanning trees (Dimitriadis et al. 2017)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.graph._compiler import kernel
from nipype_spn.graph.ranking import Ranking
from nipype_spn.graph.weights import checked_weights


@dataclass(frozen=True)
class OmstFit:
    """A filtered graph and the curve on which it was chosen.

    Attributes
    ----------
    graph : ndarray, shape (N, N)
        The weights of the edges kept, and zero elsewhere.
    curve : DataFrame
        A row per number of ``trees``, with their ``edges``, their share of the whole graph's
        weight (``cost``) and of its global ``efficiency``, the ``objective`` (efficiency minus
        cost), and whether that row was ``chosen``.
    """

    graph: np.ndarray
    curve: pd.DataFrame


def omst(weights: ArrayLike) -> np.ndarray:
    """Keep the orthogonal minimum spanning trees that give the most efficiency for their cost.

    Trees on the lengths 1 / w are taken one after another, each from the edges that the earlier
    ones left. The number kept maximises E / E_full - sum(w) / sum(w_full), where E is the
    weighted global efficiency. Where the edges left no longer join all nodes, a spanning forest
    stands for the tree.

    Parameters
    ----------
    weights : array_like, shape (N, N)
        Symmetric and non-negative, such as absolute Fisher z. Zero is no edge, and the diagonal
        is ignored.

    Returns
    -------
    ndarray, shape (N, N)
        The weights of the edges kept, and zero elsewhere.

    Examples
    --------
    >>> omst([[0, 0.9, 0.1], [0.9, 0, 0.8], [0.1, 0.8, 0]])
    array([[0. , 0.9, 0. ],
           [0.9, 0. , 0.8],
           [0. , 0.8, 0. ]])
    """
    return fit_omst(weights).graph


def fit_omst(weights: ArrayLike) -> OmstFit:
    """Return the graph of :func:`omst` with its cost-efficiency curve."""
    values = checked_weights(weights)
    ranking = Ranking.of_matrix(values, "signed")
    present = ranking.weights > 0
    if not present.any():
        raise InputError("The matrix has no edge, as every weight is zero; check its source.")
    rows, columns, weight = (
        part[present] for part in (ranking.rows, ranking.columns, ranking.weights)
    )
    order, ends = _spanning_forests(rows, columns, len(values))
    rows, columns, weight = rows[order], columns[order], weight[order]
    efficiency = _efficiency_sums(rows, columns, weight.max() / weight, ends, len(values))
    efficiency /= efficiency[-1]
    cost = np.cumsum(weight)[ends - 1]
    cost /= cost[-1]
    best = int(np.argmax(efficiency - cost))
    kept = slice(ends[best])
    graph = np.zeros_like(values)
    graph[rows[kept], columns[kept]] = weight[kept]
    curve = {
        "trees": np.arange(1, len(ends) + 1),
        "edges": ends,
        "cost": cost,
        "efficiency": efficiency,
        "objective": efficiency - cost,
        "chosen": np.arange(len(ends)) == best,
    }
    return OmstFit(graph + graph.T, pd.DataFrame(curve))


@kernel(_nrt=True)
def _spanning_forests(
    rows: np.ndarray, columns: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Repeat Kruskal's algorithm on ranked edges; return them by forest, and where each ends."""
    n_edges = len(rows)
    order = np.empty(n_edges, np.int64)
    # Each forest takes an edge from every node that has one left, so there are under N.
    ends = np.empty(n_nodes, np.int64)
    left = np.arange(n_edges)
    taken = forests = 0
    while taken < n_edges:
        part = np.arange(n_nodes)
        n_left = 0
        for position in range(n_edges - taken):
            edge = left[position]
            a, b = part[rows[edge]], part[columns[edge]]
            if a == b:
                left[n_left] = edge
                n_left += 1
                continue
            for node in range(n_nodes):
                part[node] = a if part[node] == b else part[node]
            order[taken] = edge
            taken += 1
        ends[forests] = taken
        forests += 1
    return order, ends[:forests]


@kernel(_nrt=True)
def _efficiency_sums(
    rows: np.ndarray, columns: np.ndarray, lengths: np.ndarray, ends: np.ndarray, n_nodes: int
) -> np.ndarray:
    """Add edges one by one, updating all distances; sum their inverses after each forest."""
    distance = np.full((n_nodes, n_nodes), np.inf)
    np.fill_diagonal(distance, 0.0)
    sums = np.zeros(len(ends))
    start = 0
    for forest, end in enumerate(ends):
        for edge in range(start, end):
            if lengths[edge] < distance[rows[edge], columns[edge]]:
                _add_shortcut(distance, rows[edge], columns[edge], lengths[edge])
        start = end
        for i in range(n_nodes):
            for j in range(i):
                sums[forest] += 1 / distance[i, j]
    return sums


@kernel(_nrt=True)
def _add_shortcut(distance: np.ndarray, a: int, b: int, length: float) -> None:
    # A path gains only if one end now reaches b sooner through a, and the other a through b.
    from_a, from_b = distance[a].copy(), distance[b].copy()
    behind_b = np.flatnonzero(from_b + length < from_a)
    for i in np.flatnonzero(from_a + length < from_b):
        for j in behind_b:
            through = from_a[i] + length + from_b[j]
            if through < distance[i, j]:
                distance[i, j] = distance[j, i] = through
