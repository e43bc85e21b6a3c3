"""Threshold-free scores of edges: the size of an edge's component, summed over thresholds."""

import numpy as np

from nipype_spn.graph._compiler import kernel
from nipype_spn.graph.ranking import edge_ends

#: The thresholds of z. Beyond the last, a p-value is too small for a float.
HEIGHTS = np.arange(1, 371) / 10
_EXTENT_POWER = 0.4
_HEIGHT_POWER = 3
# A search starts from a table, which has this many entries for each unit of the statistic's root.
_PER_UNIT = 512
_TABULATED = (np.arange(8 * _PER_UNIT) / _PER_UNIT) ** 2


def steps_reached(statistics: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Count the rising, positive thresholds that each entry of a 2D array reaches."""
    steps = np.empty(statistics.shape, dtype=np.int16)
    table = np.searchsorted(thresholds, _TABULATED)
    _count_steps(np.ascontiguousarray(statistics, dtype=float), thresholds, table, steps)
    return steps


class Scorer:
    """Score graphs on ``n_nodes`` regions.

    A graph is an upper triangle of int16 ``steps``: how many of :data:`HEIGHTS` each edge reaches,
    with the sign of its effect. Edges of opposite signs never join.

    Examples
    --------
    >>> Scorer(3).scores(np.array([1, 0, -2], dtype=np.int16)).round(3)
    array([0.001, 0.   , 0.009])
    """

    def __init__(self, n_nodes: int) -> None:
        self._rows, self._columns = edge_ends(n_nodes)
        self._extents = np.arange(len(self._rows) + 1) ** _EXTENT_POWER
        self._weights = HEIGHTS**_HEIGHT_POWER
        # By sign, step and node: the score of an edge at that node which reaches that step.
        self._totals = np.zeros((2, len(HEIGHTS) + 1, n_nodes))
        self._scratch = (
            np.empty(2 * len(HEIGHTS) + 3, dtype=np.int64),
            np.empty(len(self._rows), dtype=np.int32),
            *np.empty((2, n_nodes), dtype=np.int32),
        )

    def largest(self, steps: np.ndarray) -> float:
        """Return the highest score of any edge."""
        ends, powers = (self._rows, self._columns), (self._extents, self._weights)
        return _score(steps, *ends, *powers, self._totals, *self._scratch)

    def scores(self, steps: np.ndarray) -> np.ndarray:
        """Return every edge's score."""
        self.largest(steps)
        return self._totals[(steps < 0).astype(int), np.abs(steps), self._rows]


@kernel()
def _count_steps(
    statistics: np.ndarray, thresholds: np.ndarray, table: np.ndarray, steps: np.ndarray
) -> None:
    for row in range(statistics.shape[0]):
        for column in range(statistics.shape[1]):
            value = statistics[row, column]
            place = np.sqrt(value) * _PER_UNIT if value > 0 else 0.0
            count = table[int(min(place, len(table) - 1))]
            while count < len(thresholds) and value >= thresholds[count]:
                count += 1
            steps[row, column] = count


@kernel()
def _score(
    steps: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    extents: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    component: np.ndarray,
    sizes: np.ndarray,
) -> float:
    """Fill ``totals`` up to each sign's highest step, and return the largest of them."""
    zero, n_nodes = len(weights), len(component)
    # A counting sort, which leaves the edges of step s from starts[zero + s] to the next start.
    for at in range(len(starts)):
        starts[at] = 0
    for step in steps:
        starts[zero + step + 2] += 1
    for at in range(1, len(starts)):
        starts[at] += starts[at - 1]
    for edge in range(len(steps)):
        at = zero + steps[edge] + 1
        order[starts[at]] = edge
        starts[at] += 1

    largest = 0.0
    for side in range(2):
        sign, top = 1 - 2 * side, zero
        while top and starts[zero + sign * top] == starts[zero + sign * top + 1]:
            top -= 1
        for node in range(n_nodes):
            component[node], sizes[node] = node, 0
        parts = n_nodes
        for step in range(top, 0, -1):
            first, last = starts[zero + sign * step], starts[zero + sign * step + 1]
            # Most edges come after the graph is in one piece, and need only be counted.
            if parts == 1:
                sizes[component[0]] += last - first
                last = first
            for at in range(first, last):
                kept, joined = component[rows[order[at]]], component[columns[order[at]]]
                sizes[kept] += 1
                if kept != joined:
                    # There are fewer joins than nodes, so relabelling costs less than a tree.
                    sizes[kept] += sizes[joined]
                    parts -= 1
                    for node in range(n_nodes):
                        component[node] = kept if component[node] == joined else component[node]
            for node in range(n_nodes):
                totals[side, step, node] = extents[sizes[component[node]]] * weights[step - 1]
        for step in range(1, top + 1):
            for node in range(n_nodes):
                totals[side, step, node] += totals[side, step - 1, node]
        for node in range(n_nodes):
            largest = max(largest, totals[side, top, node])
    return largest
