"""Rank a matrix's edges: level k of a weighted graph is the graph of its k highest edges."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nipype_spn.errors import SettingsError, SpnWarning
from nipype_spn.graph.validation import nearly_symmetric


@lru_cache(maxsize=2)
def edge_ends(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of each edge of the upper triangle, row by row."""
    rows, columns = (index.astype(np.int32) for index in np.triu_indices(n_nodes, 1))
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


def upper_triangle(matrix: np.ndarray) -> np.ndarray:
    """Return the entries above the diagonal, row by row."""
    return matrix[_above_diagonal(len(matrix))]


@lru_cache(maxsize=2)
def _above_diagonal(n_nodes: int) -> np.ndarray:
    return ~np.tri(n_nodes, dtype=bool)


def descending_order(weights: np.ndarray) -> np.ndarray:
    """Order a vector from its highest value down; ties keep their order.

    Examples
    --------
    >>> descending_order(np.array([0.2, 0.7, 0.2]))
    array([1, 0, 2])
    """
    # A plain sort is several times quicker than argsort. So the floats become integers in the
    # wanted order, and give their last bits to their positions.
    keys = np.subtract(0.0, weights, dtype=float).view(np.int64)
    places = (1 << len(weights).bit_length()) - 1
    keys ^= keys >> 63 & (2**63 - 1)
    keys &= ~places
    keys |= np.arange(len(weights))
    keys.sort()
    order = np.bitwise_and(keys, places, out=keys)
    ranked = weights.take(order)
    # Values that differ only in those bits may be out of place; mending that is quick.
    return order[np.argsort(-ranked, kind="stable")] if (ranked[1:] > ranked[:-1]).any() else order


@dataclass(frozen=True)
class Ranking:
    """Edges in the order in which they enter the graph.

    Attributes
    ----------
    n_nodes : int
    rows, columns : ndarray of int32, shape (edges,)
        The two ends of each edge.
    weights : ndarray, shape (edges,)
        What was ranked, from the highest down: absolute values under absolute ranking.
    """

    n_nodes: int
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_matrix(cls, matrix: ArrayLike, rank: str) -> Self:
        """Check an (N, N) matrix and rank it by its ``"signed"`` or ``"absolute"`` weights."""
        values = nearly_symmetric(matrix)
        return cls.of_edges(upper_triangle(values), len(values), rank)

    @classmethod
    def of_edges(cls, edges: np.ndarray, n_nodes: int, rank: str) -> Self:
        """Rank the finite weights of an upper triangle, given row by row."""
        if rank not in ("signed", "absolute"):
            raise SettingsError(f"rank must be 'signed' or 'absolute', not {rank!r}.")
        weights = np.abs(edges) if rank == "absolute" else edges
        order = descending_order(weights)
        rows, columns = edge_ends(n_nodes)
        return cls(n_nodes, rows.take(order), columns.take(order), weights.take(order))

    @property
    def n_levels(self) -> int:
        """The number of edges ranked."""
        return len(self.weights)

    @property
    def n_zeros(self) -> int:
        """The number of weights that are exactly zero."""
        return self.n_levels - int(np.count_nonzero(self.weights))

    @property
    def n_tied(self) -> int:
        """The number of non-zero weights that equal another."""
        ranked = self.weights
        equal = np.concatenate([[False], (ranked[1:] == ranked[:-1]) & (ranked[1:] != 0), [False]])
        return int(np.count_nonzero(equal[1:] | equal[:-1]))

    def adjacency(self, level: int) -> np.ndarray:
        """Return the (N, N) graph of the ``level`` highest edges, as 0.0 and 1.0."""
        graph = np.zeros((self.n_nodes, self.n_nodes))
        graph[self.rows[:level], self.columns[:level]] = 1
        return graph + graph.T


def rank_with_caveat(matrix: ArrayLike, rank: str) -> Ranking:
    """Rank one matrix, and warn where the order of some of its edges is arbitrary."""
    ranking = Ranking.of_matrix(matrix, rank)
    tied, zeros = ranking.n_tied, ranking.n_zeros
    if tied or zeros:
        warnings.warn(
            f"Of {ranking.n_levels} weights, {zeros} are zero and {tied} others are tied; equal "
            "weights enter in the order of the regions, so levels among them depend on that order.",
            SpnWarning,
            stacklevel=3,
        )
    return ranking
