"""Louvain's method on igraph, and labels in a canonical order."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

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


def canonical_labels(labels: ArrayLike) -> np.ndarray:
    """Label modules from 1, the largest first; equal sizes go by their first node.

    Examples
    --------
    >>> canonical_labels([7, 3, 3, 5])
    array([2, 1, 1, 3])
    """
    _, first, codes, sizes = np.unique(
        np.asarray(labels), return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[codes] + 1


class Louvain:
    """Run Louvain's method repeatedly on one weighted edge list."""

    def __init__(self, n_nodes: int, ends: np.ndarray, weights: np.ndarray) -> None:
        import igraph

        self._graph = igraph.Graph(n_nodes, ends.tolist())
        self._weights = weights.tolist()

    def partitions(self, resolution: float, runs: int, rng: np.random.Generator) -> np.ndarray:
        """Return the canonical labels of each run, shape (runs, N)."""
        with seeded_igraph(rng):
            found = [self._run(resolution) for _ in range(runs)]
        return np.array([canonical_labels(labels) for labels in found])

    def modularities(self, resolutions: ArrayLike, rng: np.random.Generator) -> np.ndarray:
        """Return the modularity that one run reaches at each resolution."""
        with seeded_igraph(rng):
            return np.array(
                [
                    self._graph.modularity(self._run(resolution), self._weights, resolution)
                    for resolution in np.asarray(resolutions).tolist()
                ]
            )

    def _run(self, resolution: float) -> list[int]:
        return self._graph.community_multilevel(self._weights, resolution=resolution).membership
