"""Seeded degree-preserving randomisation of a graph."""

import random
from typing import Any

import numpy as np

from nipype_spn.graph._compiler import kernel, step

SWAPS_PER_EDGE = 10
_DRAWS_AT_ONCE = 2**16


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
    edges = np.asarray(edges, dtype=np.int64).reshape(-1, 2)
    dense = 4 * len(edges) > n_nodes * (n_nodes - 1)
    if dense:
        edges = _complement(edges, n_nodes)
    graph = np.zeros((n_nodes, n_nodes), dtype=bool)
    graph[edges[:, 0], edges[:, 1]] = graph[edges[:, 1], edges[:, 0]] = True
    bits = _twister(int(np.random.default_rng(seed).integers(2**63)))
    ends, draws = np.sort(edges, axis=1).copy(order="C"), np.empty(0, dtype=np.uint64)
    left = swaps_per_edge * len(edges) if len(edges) > 1 and n_nodes > 3 else 0
    while left > 0:
        # A swap takes three numbers, or a few more.
        draws = np.append(draws, bits.random_raw(min(4 * left + 16, _DRAWS_AT_ONCE)))
        left, used = _swap(ends, graph, draws, left)
        draws = draws[used:]
    return np.argwhere(np.triu(~graph if dense else graph, 1))


def _twister(seed: int) -> np.random.MT19937:
    """Give the 32-bit numbers of ``random.Random(seed)``, which no version of Python changes."""
    *key, position = random.Random(seed).getstate()[1]
    bits = np.random.MT19937(0)
    state: Any = {"key": np.array(key, dtype=np.uint32), "pos": position}
    bits.state = {"bit_generator": "MT19937", "state": state}
    return bits


@kernel()
def _swap(ends: np.ndarray, graph: np.ndarray, draws: np.ndarray, left: int) -> tuple[int, int]:
    """Try swaps until the draws run out; return how many are left, and the draws used.

    The draws are read as igraph 1.0 reads them, which is how seeds were first used here.
    """
    used = 0
    while left:
        first, at = _other_edge(len(ends), -1, draws, used)
        second, at = _other_edge(len(ends), first, draws, at)
        if at >= len(draws):
            break
        if np.int64(draws[at]) >> 31:
            ends[second, 0], ends[second, 1] = ends[second, 1], ends[second, 0]
        left, used = left - 1, at + 1
        a, b, c, d = ends[first, 0], ends[first, 1], ends[second, 0], ends[second, 1]
        if a != d and c != b and not graph[a, d] and not graph[c, b]:
            graph[a, b] = graph[b, a] = graph[c, d] = graph[d, c] = False
            graph[a, d] = graph[d, a] = graph[c, b] = graph[b, c] = True
            ends[first, 1], ends[second, 1] = d, b
    return left, used


@step
def _other_edge(count: int, taken: int, draws: np.ndarray, at: int) -> tuple[int, int]:
    """Pick an edge without bias, by Lemire's method; also return the place of the next draw."""
    while at < len(draws):
        product: Any = np.int64(draws[at]) * count
        at += 1
        if product & 0xFFFFFFFF >= 2**32 % count and product >> 32 != taken:
            return product >> 32, at
    return 0, at


def _complement(edges: np.ndarray, n_nodes: int) -> np.ndarray:
    absent = np.ones((n_nodes, n_nodes), dtype=bool)
    absent[edges[:, 0], edges[:, 1]] = absent[edges[:, 1], edges[:, 0]] = False
    return np.argwhere(np.triu(absent, 1))
