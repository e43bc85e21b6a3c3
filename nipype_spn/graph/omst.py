"""Filter a weighted graph by orthogonal minimum spanning trees (Dimitriadis et al. 2017)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.graph._compiler import kernel
from nipype_spn.graph._paths import reciprocal_length_sums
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

    References
    ----------
    Dimitriadis, Salis, Tarnanas and Linden (2017), Frontiers in Neuroinformatics 11, 28.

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
    efficiency = reciprocal_length_sums(rows, columns, weight.max() / weight, len(values))[ends - 1]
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


def _spanning_forests(
    rows: np.ndarray, columns: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of ranked edges forest by forest, and where each forest ends."""
    forest = np.empty(len(rows), dtype=np.intp)
    _repeat_kruskal(rows, columns, np.arange(len(rows)), np.empty(n_nodes, np.intp), forest)
    return np.argsort(forest, kind="stable"), np.cumsum(np.bincount(forest))


@kernel()
def _repeat_kruskal(
    rows: np.ndarray, columns: np.ndarray, left: np.ndarray, part: np.ndarray, forest: np.ndarray
) -> None:
    """Give each edge the number of its ``forest``; ``left`` lists the edges still without one."""
    n_left, number = len(left), 0
    while n_left:
        for node in range(len(part)):
            part[node] = node
        passed_over = 0
        for position in range(n_left):
            edge = left[position]
            a, b = part[rows[edge]], part[columns[edge]]
            if a == b:
                left[passed_over] = edge
                passed_over += 1
            else:
                forest[edge] = number
                for node in range(len(part)):
                    part[node] = a if part[node] == b else part[node]
        n_left, number = passed_over, number + 1
