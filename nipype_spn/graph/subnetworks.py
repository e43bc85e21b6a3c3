"""Metrics within and between the modules of a graph (Taya et al. 2018, section 2.8)."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from nipype_spn.errors import InputError
from nipype_spn.graph.weights import checked_weights
from nipype_spn.settings.subnetworks import ModuleSettings, PathLengths

WHOLE_GRAPH = "all"
_COLUMNS = ["metric", "module_a", "module_b", "value", "reachable"]


@dataclass(frozen=True)
class _Modules:
    """The nodes of each module, in the order of the labels, and of each node without a label."""

    members: dict[Hashable, np.ndarray]
    codes: np.ndarray

    @classmethod
    def of(cls, labels: ArrayLike, n_nodes: int) -> Self:
        shape = np.shape(labels)
        if shape != (n_nodes,):
            raise InputError(
                f"The labels have shape {shape} and the graph has {n_nodes} regions; give one "
                "label per region."
            )
        modules = pd.Categorical(labels)
        if WHOLE_GRAPH in list(modules.categories):
            raise InputError(f"{WHOLE_GRAPH!r} stands for the whole graph; rename that module.")
        codes = modules.codes.astype(np.intp)
        members = {
            name: np.flatnonzero(codes == code) for code, name in enumerate(modules.categories)
        }
        alone = codes < 0
        codes[alone] = len(members) + np.arange(alone.sum())
        return cls(members, codes)

    def of_size(self, least: int) -> dict[Hashable, np.ndarray]:
        return {name: nodes for name, nodes in self.members.items() if len(nodes) >= max(least, 1)}

    def strengths(self, graph: np.ndarray) -> np.ndarray:
        """Return each node's summed weight to each module, shape (N, modules)."""
        return graph @ np.eye(self.codes.max() + 1)[self.codes]


def subnetwork_metrics(
    graph: ArrayLike,
    labels: ArrayLike,
    *,
    path_lengths: PathLengths = ModuleSettings.path_lengths,
    min_size: int = 1,
) -> pd.DataFrame:
    """Measure a graph within each module, between each pair of modules, and as a whole.

    Paths within a module stay in it; paths between modules use the whole graph. Clustering is
    Onnela's on the module's subgraph, with weights divided by the whole graph's largest.

    Parameters
    ----------
    graph : array_like, shape (N, N)
        Symmetric non-negative weights, such as :func:`omst` returns. The diagonal is ignored.
    labels : array_like, shape (N,)
        Each node's module, as a number or a name; ``None`` or NaN for a node in no module.
    path_lengths : {"inverse", "binary"}
        An edge's length is 1 / weight, or 1.
    min_size : int
        Smaller modules get no rows. Their nodes stay in the graph.

    Returns
    -------
    DataFrame
        ``metric`` (density, path_length, clustering, modularity), ``module_a``, ``module_b`` and
        ``value``. The two modules are equal for a module's own metrics, and both are ``"all"``
        for the whole graph's. A path length is the mean over the pairs that a path joins, whose
        share is ``reachable``; it is NaN where there is none.

    References
    ----------
    Taya et al. (2018), Human Brain Mapping 39, 3528–3545.

    Rubinov and Sporns (2010), NeuroImage 52, 1059–1069.

    Examples
    --------
    >>> chain = np.eye(4, k=1) + np.eye(4, k=-1)
    >>> subnetwork_metrics(chain, [1, 1, 2, 2]).query("module_a != module_b")
             metric module_a module_b  value  reachable
    10      density        1        2   0.25        NaN
    11  path_length        1        2   2.00        1.0
    """
    values = checked_weights(graph)
    modules = _Modules.of(labels, len(values))
    present = values > 0
    lengths = present.astype(float)
    if ModuleSettings(path_lengths=path_lengths).path_lengths == "inverse":
        lengths[present] = 1 / values[present]
    roots = np.cbrt(values / (values.max() or 1))
    distances = _distances(lengths)
    measured = modules.of_size(min_size)

    rows: list[tuple] = [
        ("modularity", WHOLE_GRAPH, WHOLE_GRAPH, _modularity(values, modules), np.nan)
    ]
    for name, nodes in {WHOLE_GRAPH: np.arange(len(values)), **measured}.items():
        block = np.ix_(nodes, nodes)
        pairs = np.triu_indices(len(nodes), 1)
        inside = distances if name == WHOLE_GRAPH else _distances(lengths[block])
        rows += [
            ("density", name, name, _mean(present[block][pairs]), np.nan),
            ("path_length", name, name, *_path_length(inside[pairs])),
            ("clustering", name, name, _clustering(roots[block]), np.nan),
        ]
    for a, b in combinations(measured, 2):
        block = np.ix_(measured[a], measured[b])
        rows += [
            ("density", a, b, _mean(present[block]), np.nan),
            ("path_length", a, b, *_path_length(distances[block])),
        ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def node_roles(graph: ArrayLike, labels: ArrayLike, *, min_size: int = 1) -> pd.DataFrame:
    """Return each node's weighted ``participation`` and ``within_module_degree`` (a z-score).

    The arguments are those of :func:`subnetwork_metrics`. The index is the node's position, and
    only nodes of the measured modules have a row. As in the Brain Connectivity Toolbox, a node
    without edges has no participation, and z is 0 in a module whose nodes are all alike.
    """
    values = checked_weights(graph)
    modules = _Modules.of(labels, len(values))
    strengths = modules.strengths(values)
    total = strengths.sum(axis=1)
    shares = strengths / np.where(total > 0, total, 1)[:, None]
    participation = np.where(total > 0, 1 - (shares**2).sum(axis=1), 0)
    z = np.full(len(values), np.nan)
    for nodes in modules.of_size(min_size).values():
        own = strengths[nodes, modules.codes[nodes]]
        alike = own.std() <= 1e-12 * own.max()
        z[nodes] = 0 if alike else (own - own.mean()) / own.std()
    return pd.DataFrame({"participation": participation, "within_module_degree": z}).dropna()


def _distances(lengths: np.ndarray) -> np.ndarray:
    return shortest_path(csr_array(lengths), method="D")


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def _path_length(distances: np.ndarray) -> tuple[float, float]:
    joined = np.isfinite(distances)
    return _mean(distances[joined]), _mean(joined)


def _clustering(roots: np.ndarray) -> float:
    degree = np.count_nonzero(roots, axis=1)
    triangles = ((roots @ roots) * roots).sum(axis=1)
    return _mean(triangles / np.maximum(degree * (degree - 1), 1))


def _modularity(graph: np.ndarray, modules: _Modules) -> float:
    if not graph.any():
        return np.nan
    shares = modules.strengths(graph) / graph.sum()
    inside = shares[np.arange(len(graph)), modules.codes].sum()
    return float(inside - (shares.sum(axis=0) ** 2).sum())
