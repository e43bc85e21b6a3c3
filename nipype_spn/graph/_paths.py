"""Shortest paths of a graph that grows edge by edge: global and regional efficiency.

An edge (a, b) shortens only paths between a node that is nearer to a than to b, by more than the
edge's length, and a node of which the reverse holds.
"""

import sys
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nipype_spn.graph._compiler import index, kernel, lowest_bit, step

# Twice this, and one, still fits the 16 bits of a distance.
UNREACHABLE = 16_383
_LAST_BYTE_FIRST = 7 * (sys.byteorder == "big")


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
    masses = np.zeros((0, len(rows))) if masses is None else np.asarray(masses)
    # In extended precision where there is one, since many equal masses round the same way.
    before = np.zeros((len(rows) + 1, len(masses)))
    before[1:] = np.cumsum(masses.T, axis=0, dtype=np.longdouble)
    snapshots = np.array(() if snapshots is None else snapshots, dtype=np.int64)
    distances = np.full((n_nodes, n_nodes), UNREACHABLE, dtype=np.int16)
    np.fill_diagonal(distances, 0)
    inverse = reciprocals(n_nodes)
    totals, giant = np.empty((2, len(rows)), dtype=np.int64)
    curves = np.zeros((len(snapshots), 2, n_nodes))
    sums, since, sides = np.zeros((3, 2, n_nodes), dtype=np.int64)
    regional = _Regional(sums, since, before, np.zeros((len(masses), 2, n_nodes)))
    adjacency, near = np.zeros((2, n_nodes, -(-n_nodes // 64)), dtype=np.int64)
    by_eight = np.zeros(-(-n_nodes // 8), dtype=np.int64)
    flags = by_eight.view(np.uint8), by_eight
    _grow(
        rows, columns, inverse, snapshots, distances, adjacency, near, flags, sides, regional,
        totals, giant, curves,
    )  # fmt: skip
    unit = int(inverse[1])
    scales = np.array([[unit * (n_nodes - 1)], [1]], dtype=float)
    pairs = n_nodes * (n_nodes - 1) // 2
    return PathCurves(
        totals / (unit * pairs), giant / n_nodes, regional.integrals / scales, curves / scales
    )


class _Regional(NamedTuple):
    """Each node's sum of 1/d and its degree, which are integrated only when they change."""

    sums: np.ndarray  # (2, N)
    since: np.ndarray  # (2, N), the level up to which each is integrated
    before: np.ndarray  # (levels + 1, integrations), the mass of all earlier levels
    integrals: np.ndarray  # (integrations, 2, N)


@step
def _integrate(regional: _Regional, kind: int, node: int, level: int) -> None:
    since = index(regional.since[kind, node])
    for integration in range(len(regional.integrals)):
        mass = regional.before[level, integration] - regional.before[since, integration]
        regional.integrals[integration, kind, node] += mass * regional.sums[kind, node]
    regional.since[kind, node] = level


@step
def _list_nearer(
    distances: np.ndarray, end: int, other: int, flags: tuple[np.ndarray, ...], found: np.ndarray
) -> int:
    """List the nodes that are over a step nearer to one end than to the other; count them."""
    # The test is vectorised, and its answers are then read eight at a time.
    each, by_eight = flags
    for x in range(len(distances)):
        each[x] = np.int16(distances[other, x] - distances[end, x]) > 1
    count = 0
    for word in range(len(by_eight)):
        nearer = by_eight[word]
        while nearer:
            found[count] = 8 * word + (lowest_bit(nearer) >> 3 ^ _LAST_BYTE_FIRST)
            count += 1
            nearer &= nearer - 1
    return count


@kernel()
def _grow(
    rows: np.ndarray,
    columns: np.ndarray,
    inverse: np.ndarray,
    snapshots: np.ndarray,
    distances: np.ndarray,
    adjacency: np.ndarray,
    near: np.ndarray,
    flags: tuple[np.ndarray, ...],
    sides: np.ndarray,
    regional: _Regional,
    totals: np.ndarray,
    giant: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Fill the last four; ``adjacency`` and ``near`` are bitsets of one step and of up to two."""
    (n_nodes, n_words), sums = adjacency.shape, regional.sums
    total, largest, taken, n_far = 0, 1, 0, n_nodes * (n_nodes - 1) // 2
    for level in range(len(rows)):
        a, b = index(rows[level]), index(columns[level])
        # Mostly a and b alone come closer. If others do, a neighbour of one is among them.
        beside_a = beside_b = 0
        for word in range(n_words if n_far else 0):
            beside_a |= adjacency[a, word] & ~near[b, word]
            beside_b |= adjacency[b, word] & ~near[a, word]
        sides[0, 0], sides[1, 0] = a, b
        n_a = _list_nearer(distances, a, b, flags, sides[0]) if beside_a else 1
        n_b = _list_nearer(distances, b, a, flags, sides[1]) if beside_b else 1
        if n_a + n_b > largest and distances[a, b] == UNREACHABLE:
            largest = n_a + n_b
        if len(regional.integrals):
            for side in range(2):
                _integrate(regional, 1, b if side else a, level)
                for i in range(n_b if side else n_a):
                    _integrate(regional, 0, index(sides[side, i]), level)
        if not n_far:
            # From here on, an edge only turns its own 2 into a 1, and no distance is looked up.
            n_a, gain = 0, inverse[1] - inverse[2]
            sums[0, a] += gain
            sums[0, b] += gain
            total += gain
        for i in range(n_a):
            x, gains = index(sides[0, i]), 0
            for j in range(n_b):
                y = index(sides[1, j])
                old = np.uint16(distances[x, y])
                new = np.uint16(distances[a, x] + 1 + distances[b, y])
                if new < old:
                    distances[x, y] = distances[y, x] = new
                    if new <= 2 < old:
                        near[x, y >> 6] |= 1 << (y & 63)
                        near[y, x >> 6] |= 1 << (x & 63)
                        n_far -= 1
                    gain = inverse[new] - inverse[old]
                    sums[0, y] += gain
                    gains += gain
            sums[0, x] += gains
            total += gains
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)
        sums[1, a] += 1
        sums[1, b] += 1
        totals[level], giant[level] = total, largest
        if taken < len(snapshots) and snapshots[taken] == level + 1:
            for x in range(n_nodes):
                curves[taken, 0, x], curves[taken, 1, x] = sums[0, x], sums[1, x]
            taken += 1
    for x in range(n_nodes):
        _integrate(regional, 0, x, len(rows))
        _integrate(regional, 1, x, len(rows))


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
