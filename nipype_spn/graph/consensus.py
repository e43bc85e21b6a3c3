"""Consensus clustering (Lancichinetti and Fortunato 2012; Bassett et al. 2013)."""

import warnings

import numpy as np

from nipype_spn.errors import SpnWarning
from nipype_spn.graph.louvain import Louvain, canonical_labels
from nipype_spn.graph.weights import edge_list
from nipype_spn.settings.subnetworks import CommunitySettings, Threshold

NULL_MATRICES = 100
MAX_ROUNDS = 50


def coassignment(partitions: np.ndarray) -> np.ndarray:
    """Count, for each pair of nodes, the partitions that put both in one module.

    Parameters
    ----------
    partitions : ndarray of int, shape (P, N)
        Labels from 1.

    Returns
    -------
    ndarray, shape (N, N)
        With a zero diagonal.
    """
    modules = partitions.max(axis=1)
    # Single precision counts exactly, and twice as fast.
    member = np.zeros((partitions.shape[1], modules.sum()), dtype=np.float32)
    offsets = np.cumsum(modules) - modules
    member[np.arange(partitions.shape[1]), partitions - 1 + offsets[:, None]] = 1
    counts = (member @ member.T).astype(float)
    np.fill_diagonal(counts, 0)
    return counts


def null_threshold(partitions: np.ndarray, kind: Threshold, rng: np.random.Generator) -> float:
    """Return the mean or the largest co-assignment once each partition's nodes are shuffled."""
    if kind == "mean":
        # Shuffling moves a partition's pairs but keeps their number, so no draw is needed.
        n_nodes = partitions.shape[1]
        return float(coassignment(partitions).sum() / (n_nodes * (n_nodes - 1)))
    return max(coassignment(rng.permuted(partitions, axis=1)).max() for _ in range(NULL_MATRICES))


def consensus_partition(
    partitions: np.ndarray,
    *,
    threshold: Threshold,
    seed: int | np.random.Generator,
    runs: int = CommunitySettings.louvain_runs,
) -> np.ndarray:
    """Cluster the thresholded co-assignment of partitions, again and again, until all agree.

    Parameters
    ----------
    partitions : ndarray, shape (P, N)
        A row of labels per partition.
    threshold : {"max", "mean"}
        Co-assignments below this statistic of the permutation null are set to zero.
    seed : int or Generator
    runs : int
        Louvain runs in each round, at resolution 1.

    Returns
    -------
    ndarray of int, shape (N,)
        Canonical labels from 1.

    Examples
    --------
    >>> votes = np.array([[1, 1, 1, 2, 2, 2], [2, 2, 2, 1, 1, 1], [1, 1, 2, 2, 2, 2]])
    >>> consensus_partition(votes, threshold="mean", seed=0)
    array([1, 1, 1, 2, 2, 2])
    """
    rng = np.random.default_rng(seed)
    partitions = np.array([canonical_labels(labels) for labels in partitions])
    for _ in range(MAX_ROUNDS):
        if (partitions == partitions[0]).all():
            return partitions[0]
        counts = coassignment(partitions)
        counts[counts < null_threshold(partitions, threshold, rng)] = 0
        partitions = Louvain(len(counts), *edge_list(counts)).partitions(1.0, runs, rng)
    distinct, votes = np.unique(partitions, axis=0, return_counts=True)
    if len(distinct) > 1:
        warnings.warn(
            f"Consensus clustering did not converge in {MAX_ROUNDS} rounds; the most frequent "
            f"partition ({votes.max()} of {runs} runs) was kept.",
            SpnWarning,
            stacklevel=2,
        )
    return distinct[votes.argmax()]


def region_stability(partitions: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return how often each node shares a module with the rest of its module in ``labels``.

    The share is over ``partitions`` (P, N) and over those other nodes; NaN for a node on its own.
    """
    together = labels[:, None] == labels
    others = together.sum(axis=1) - 1
    shared = (coassignment(partitions) * together).sum(axis=1) / len(partitions)
    return shared / np.where(others > 0, others, np.nan)
