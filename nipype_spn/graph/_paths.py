"""Shortest paths of a graph that grows edge by edge: global and regional efficiency.

An edge (a, b) shortens only paths between a node that is nearer to a than to b, by more than the
edge's length, and a node of which the reverse holds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nipype_spn.graph._compiler import kernel

# Twice this, and one, still fits the 16 bits of a distance.
UNREACHABLE = 16_383


@lru_cache(maxsize=1)
def reciprocals(n_nodes: int) -> np.ndarray:
    """Tabulate 1/d in fixed point, so that a sum depends on a graph and not on how it grew.

    Entry 1 is the unit. It is a multiple of each d up to 16, and a sum over all pairs fits 63 bits.
    """
    unit = 2**62 // n_nodes**2 // 720_720 * 720_720
    table = np.zeros(UNREACHABLE + 1, dtype=np.int64)
    table[1:n_nodes] = unit // np.arange(1, n_nodes)
    return table


class PathCurves(NamedTuple):
    """What one pass over the levels gives; the regional axis is (efficiency, degree)."""

    efficiency: np.ndarray  # (levels,)
    giant_component: np.ndarray  # (levels,)
    regional_integrals: np.ndarray  # (integrations, 2, N)
    regional_curves: np.ndarray  # (snapshots, 2, N)


def path_curves(
    rows: np.ndarray,
    columns: np.ndarray,
    n_nodes: int,
    masses: np.ndarray | None = None,
    snapshots: np.ndarray | None = None,
) -> PathCurves:
    """Insert the edges in order.

    ``masses`` (integrations, levels) weights the levels in the regional integrals; ``snapshots``
    lists, rising, the levels at which the regional values are kept.
    """
    masses = np.zeros((0, len(rows))) if masses is None else np.array(masses, dtype=float)
    snapshots = np.array(() if snapshots is None else snapshots, dtype=np.int64)
    distances = np.full((n_nodes, n_nodes), UNREACHABLE, dtype=np.int16)
    np.fill_diagonal(distances, 0)
    inverse = reciprocals(n_nodes)
    totals, giant = np.empty((2, len(rows)), dtype=np.int64)
    integrals = np.zeros((len(masses), 2, n_nodes))
    curves = np.zeros((len(snapshots), 2, n_nodes))
    sums, sides = np.zeros((2, 2, n_nodes), dtype=np.int64)
    _grow(
        rows, columns, inverse, masses, snapshots, distances, sums, sides,
        totals, giant, integrals, curves,
    )  # fmt: skip
    unit = int(inverse[1])
    scales = np.array([[unit * (n_nodes - 1)], [1]], dtype=float)
    pairs = n_nodes * (n_nodes - 1) // 2
    return PathCurves(totals / (unit * pairs), giant / n_nodes, integrals / scales, curves / scales)


@kernel()
def _grow(
    rows: np.ndarray,
    columns: np.ndarray,
    inverse: np.ndarray,
    masses: np.ndarray,
    snapshots: np.ndarray,
    distances: np.ndarray,
    sums: np.ndarray,
    sides: np.ndarray,
    totals: np.ndarray,
    giant: np.ndarray,
    integrals: np.ndarray,
    curves: np.ndarray,
) -> None:
    n_nodes = len(distances)
    total, largest, taken = 0, 1, 0
    for level in range(len(rows)):
        a, b = np.uint32(rows[level]), np.uint32(columns[level])
        # This count is vectorised, and mostly finds a and b alone.
        affected = np.int16(0)
        for x in range(n_nodes):
            gap = np.int16(distances[a, x] - distances[b, x])
            affected = np.int16(affected + ((gap > 1) | (gap < -1)))
        sides[0, 0], sides[1, 0] = a, b
        n_a = n_b = 1
        if affected > 2:
            n_a = n_b = 0
            for x in range(n_nodes):
                sides[0, n_a] = sides[1, n_b] = x
                n_a += distances[a, x] + 1 < distances[b, x]
                n_b += distances[b, x] + 1 < distances[a, x]
        if distances[a, b] == UNREACHABLE and n_a + n_b > largest:
            largest = n_a + n_b
        for i in range(n_a):
            near_a = np.uint32(sides[0, i])
            for j in range(n_b):
                near_b = np.uint32(sides[1, j])
                old = np.uint16(distances[near_a, near_b])
                new = np.uint16(distances[a, near_a] + 1 + distances[b, near_b])
                if new < old:
                    distances[near_a, near_b] = distances[near_b, near_a] = new
                    gain = inverse[new] - inverse[old]
                    sums[0, near_a] += gain
                    sums[0, near_b] += gain
                    total += gain
        sums[1, a] += 1
        sums[1, b] += 1
        totals[level], giant[level] = total, largest
        for integration in range(len(masses)):
            mass = masses[integration, level]
            if mass > 0:
                for x in range(n_nodes):
                    integrals[integration, 0, x] += mass * sums[0, x]
                    integrals[integration, 1, x] += mass * sums[1, x]
        if taken < len(snapshots) and snapshots[taken] == level + 1:
            for x in range(n_nodes):
                curves[taken, 0, x], curves[taken, 1, x] = sums[0, x], sums[1, x]
            taken += 1


def reciprocal_length_sums(
    rows: np.ndarray, columns: np.ndarray, lengths: np.ndarray, n_nodes: int
) -> np.ndarray:
    """Return the sum over pairs of 1 / shortest path, after each edge of positive length."""
    distances = np.full((n_nodes, n_nodes), np.inf)
    np.fill_diagonal(distances, 0)
    totals = np.empty(len(rows))
    _grow_weighted(rows, columns, lengths, distances, np.empty((2, n_nodes), np.int64), totals)
    return totals


@kernel()
def _grow_weighted(
    rows: np.ndarray,
    columns: np.ndarray,
    lengths: np.ndarray,
    distances: np.ndarray,
    sides: np.ndarray,
    totals: np.ndarray,
) -> None:
    total = 0.0
    for level in range(len(rows)):
        a, b, length = rows[level], columns[level], lengths[level]
        if length < distances[a, b]:
            n_a = n_b = 0
            for x in range(len(distances)):
                if distances[a, x] + length < distances[b, x]:
                    sides[0, n_a] = x
                    n_a += 1
                elif distances[b, x] + length < distances[a, x]:
                    sides[1, n_b] = x
                    n_b += 1
            for i in range(n_a):
                for j in range(n_b):
                    x, y = sides[0, i], sides[1, j]
                    new = distances[a, x] + length + distances[b, y]
                    if new < distances[x, y]:
                        total += 1 / new - 1 / distances[x, y]
                        distances[x, y] = distances[y, x] = new
        totals[level] = total
