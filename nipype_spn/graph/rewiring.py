"""Seeded degree-preserving randomisation of a graph."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

SWAPS_PER_EDGE = 10
_IGRAPH_GENERATOR = threading.Lock()


@contextmanager
def seeded_igraph(rng: np.random.Generator) -> Iterator[None]:
    """Let igraph draw from a generator seeded by ``rng``, not from Python's global one.

    igraph has one generator per process and cannot say which it is, so its default is put back
    afterwards. The context cannot be nested.
    """
    import igraph

    with _IGRAPH_GENERATOR:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**63))))
        try:
            yield
        finally:
            igraph.set_random_number_generator(random)


def rewire(
    edges: np.ndarray,
    n_nodes: int,
    seed: int | np.random.SeedSequence | np.random.Generator,
    *,
    swaps_per_edge: int = SWAPS_PER_EDGE,
) -> np.ndarray:
    """Randomise a simple undirected graph by edge swaps, keeping every node's degree.

    Parameters
    ----------
    edges : ndarray of int, shape (M, 2)
        The ends of each edge, from 0.
    n_nodes : int
        Number of nodes, isolated ones included.
    seed : int, SeedSequence or Generator
        A generator is advanced, so that successive calls give different graphs.
    swaps_per_edge : int
        Swaps tried for each edge. Above a density of one half, where most swaps would be
        refused, the absent edges are swapped instead.

    Returns
    -------
    ndarray of int, shape (M, 2)
        The new edges in upper-triangle order. The graph may be disconnected.

    Examples
    --------
    >>> ring = np.array([(node, (node + 1) % 8) for node in range(8)])
    >>> np.bincount(rewire(ring, 8, seed=0).ravel())
    array([2, 2, 2, 2, 2, 2, 2, 2])
    """
    import igraph

    edges = np.asarray(edges, dtype=np.intp).reshape(-1, 2)
    dense = 4 * len(edges) > n_nodes * (n_nodes - 1)
    if dense:
        edges = _complement(edges, n_nodes)
    graph = igraph.Graph(n_nodes, edges.tolist())
    with seeded_igraph(np.random.default_rng(seed)):
        if len(edges) > 1 and n_nodes > 3:
            graph.rewire(swaps_per_edge * len(edges))
    swapped = np.sort(np.array(graph.get_edgelist(), dtype=np.intp).reshape(-1, 2), axis=1)
    if dense:
        return _complement(swapped, n_nodes)
    return swapped[np.lexsort(swapped.T[::-1])]


def _complement(edges: np.ndarray, n_nodes: int) -> np.ndarray:
    absent = np.ones((n_nodes, n_nodes), dtype=bool)
    absent[edges[:, 0], edges[:, 1]] = absent[edges[:, 1], edges[:, 0]] = False
    return np.argwhere(np.triu(absent, 1))
