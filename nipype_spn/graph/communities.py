"""One graph's communities, by the protocol of Sporns and Betzel (2016)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nipype_spn.errors import InputError
from nipype_spn.graph.consensus import consensus_partition
from nipype_spn.graph.louvain import Louvain
from nipype_spn.graph.rewiring import rewire
from nipype_spn.graph.weights import checked_weights, edge_list
from nipype_spn.settings.execution import RandomSettings
from nipype_spn.settings.subnetworks import CommunitySettings

# Runs on the graph itself at each resolution, so that no single run's luck decides.
SCAN_RUNS = 10


@dataclass(frozen=True)
class Communities:
    """A graph's communities and how their resolution was chosen.

    Attributes
    ----------
    labels : ndarray of int, shape (N,)
        From 1, the largest module first.
    scan : DataFrame
        A row per ``resolution``, with the mean ``modularity`` of the graph, the mean
        ``null_modularity`` of its randomised copies, and whether it was ``chosen``.
    """

    labels: np.ndarray
    scan: pd.DataFrame


def detect_communities(
    graph: ArrayLike, *, seed: int, settings: CommunitySettings | None = None
) -> np.ndarray:
    """Find a graph's communities by consensus over Louvain runs.

    The resolution is the one at which modularity most exceeds that of randomised graphs with the
    same degrees and weights. The co-assignment of the runs at that resolution is thresholded at
    the maximum of its permutation null, and clustered until all runs agree.

    Parameters
    ----------
    graph : array_like, shape (N, N)
        Symmetric non-negative weights, such as :func:`omst` returns. The diagonal is ignored.
    seed : int
        With the graph, it decides the result.
    settings : CommunitySettings or SubnetworkSettings, optional
        The resolutions, and the numbers of null graphs and of runs.

    Returns
    -------
    ndarray of int, shape (N,)
        Labels from 1, the largest module first; equal sizes go by their first node.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.

    Examples
    --------
    >>> two_cliques = np.kron(np.eye(2), np.ones((4, 4)))
    >>> detect_communities(two_cliques, seed=0)
    array([1, 1, 1, 1, 2, 2, 2, 2])
    """
    return fit_communities(graph, seed=seed, settings=settings).labels


def fit_communities(
    graph: ArrayLike, *, seed: int, settings: CommunitySettings | None = None
) -> Communities:
    """Return the labels of :func:`detect_communities` with the scan over resolutions."""
    settings = settings or CommunitySettings()
    values = checked_weights(graph)
    ends, weights = edge_list(values)
    if not len(ends):
        raise InputError("The graph has no edge, so no communities; keep more of its edges.")
    rng = np.random.default_rng(RandomSettings(seed=seed).seed)
    n_nodes, resolutions = len(values), np.unique(settings.community_resolutions)

    louvain = Louvain(n_nodes, ends, weights)
    observed = np.mean([louvain.modularities(resolutions, rng) for _ in range(SCAN_RUNS)], axis=0)
    nulls = (
        Louvain(n_nodes, rewire(ends, n_nodes, rng), rng.permutation(weights))
        for _ in range(settings.community_nulls)
    )
    expected = np.mean([null.modularities(resolutions, rng) for null in nulls], axis=0)
    best = int(np.argmax(observed - expected))

    runs = louvain.partitions(float(resolutions[best]), settings.louvain_runs, rng)
    labels = consensus_partition(runs, threshold="max", seed=rng, runs=settings.louvain_runs)
    scan = {
        "resolution": resolutions,
        "modularity": observed,
        "null_modularity": expected,
        "chosen": np.arange(len(resolutions)) == best,
    }
    return Communities(labels, pd.DataFrame(scan))
