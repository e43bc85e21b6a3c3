"""The network-based statistic: family-wise error over connected components of edges."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import fdtri

from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.draws import Block, Draws, exceedance
from nipype_spn.stats.threads import spread


@dataclass(frozen=True)
class Components:
    """The observed components, largest first.

    Attributes
    ----------
    labels : (edges,) array
        Each edge's component, from 1; 0 under the threshold.
    size, p : (components,) array
        Extent or intensity, and its family-wise p-value.
    threshold : float
        The F that an edge had to exceed.
    """

    labels: np.ndarray
    size: np.ndarray
    p: np.ndarray
    threshold: float

    @property
    def edge_p(self) -> np.ndarray:
        """Each edge's component's p-value; 1 for an edge in none."""
        return np.r_[1.0, self.p][self.labels]


def network_based_statistic(
    values: Values, nodes: int, permutations: Draws, model: ModelSettings
) -> Components:
    """Test the components of (design rows, edges) values, in ``triu_indices`` order."""
    # F holds both tails of t, and a one-sided p only one.
    p = model.nbs_threshold * (2 if permutations.side else 1)
    threshold = float(1 / fdtri(permutations.df2, permutations.df1, p))

    def above_threshold(block: Block) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        above = np.flatnonzero(block.f > threshold)
        draw, column = np.divmod(above, block.f.shape[1])
        edge, excess = block.outcomes[column].astype(np.int32), block.f.ravel()[above] - threshold
        return block.first_draw, draw.astype(np.int16), edge, excess

    found: dict[int, list[list[np.ndarray]]] = {}
    for first, *parts in permutations.summaries(above_threshold, values, threshold):
        found.setdefault(first, []).append(parts)
    ends = np.triu_indices(nodes, 1)

    def measure(first: int) -> tuple[np.ndarray, ...]:
        draw, edge, excess = map(np.concatenate, zip(*found[first], strict=True))
        component = _components(draw.astype(int), ends[0][edge], ends[1][edge], nodes)
        size = np.bincount(component, excess if model.nbs_measure == "intensity" else None)
        return first + draw.astype(int), edge, component, size.astype(float)

    largest = np.zeros(permutations.draws)
    labels, sizes = np.zeros(values.shape[1], dtype=int), np.zeros(0)
    for draw, edge, component, size in spread(measure, found):
        np.maximum.at(largest, draw, size[component])
        if (observed := draw == 0).any():
            seen, own = np.unique(component[observed], return_inverse=True)
            order = np.argsort(-size[seen], kind="stable")
            labels[edge[observed]] = np.argsort(order)[own] + 1
            sizes = size[seen][order]
    return Components(labels, sizes, exceedance(sizes, largest[1:]), threshold)


def _components(draw: np.ndarray, a: np.ndarray, b: np.ndarray, nodes: int) -> np.ndarray:
    """Label each edge's component, in one graph that lays the draws side by side."""
    from scipy.sparse.csgraph import connected_components

    a, b, size = a + draw * nodes, b + draw * nodes, (draw.max(initial=0) + 1) * nodes
    graph = sparse.csr_matrix((np.ones(len(a)), (a, b)), shape=(size, size))
    return connected_components(graph, directed=False)[1][a]
