"""The triangles of a graph that grows edge by edge, and the neighbours that they leave out."""

from typing import NamedTuple

import numpy as np

from nipype_spn.graph._compiler import (
    WORDS,
    aligned_zeros,
    index,
    kernel,
    lowest_bit,
    padded_words,
    step,
    strike_out,
)

# Enough for most graphs; the others are passed over twice.
_MARKS_PER_NODE = 128


def triangle_curves(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the mean clustering, and the share of nodes with two neighbours or more."""
    # Rows are padded to whole vectors.
    width = -(-n_nodes // 64) * 64
    curves = np.empty((2, len(rows)))
    adjacency = aligned_zeros(n_nodes, width, dtype=np.uint8)
    triangles, degrees = aligned_zeros(2, width, dtype=np.int32)
    per_pair = aligned_zeros(-(-n_nodes // 32) * 32, dtype=float)
    _count_triangles(rows, columns, adjacency, triangles, degrees, per_pair, curves)
    return np.divide(curves, n_nodes, out=curves)


@kernel(fastmath={"reassoc"})
def _count_triangles(
    rows: np.ndarray,
    columns: np.ndarray,
    adjacency: np.ndarray,
    triangles: np.ndarray,
    degrees: np.ndarray,
    per_pair: np.ndarray,
    curves: np.ndarray,
) -> None:
    branching = 0
    for level in range(len(rows)):
        a, b = np.uint32(rows[level]), np.uint32(columns[level])
        closed = np.int32(0)
        for x in range(len(triangles)):
            shared = np.int32(adjacency[a, x] & adjacency[b, x])
            triangles[x] += shared
            closed = np.int32(closed + shared)
        adjacency[a, b] = adjacency[b, a] = 1
        for end in (a, b):
            triangles[end] += closed
            degrees[end] += 1
            branching += degrees[end] == 2
            if degrees[end] > 1:
                per_pair[end] = 2 / (degrees[end] * (degrees[end] - 1))
        total = 0.0
        for x in range(len(per_pair)):
            total += triangles[x] * per_pair[x]
        curves[0, level], curves[1, level] = total, branching


class Arrivals(NamedTuple):
    """The edges whose one end arrives far from some other neighbour of its other end.

    Far is three steps or more, within that neighbourhood.
    """

    #: (edges,) Bit 0 is for the neighbourhood of an edge's row, and bit 1 for that of its column.
    #: The higher bits are its row of ``far``.
    marks: np.ndarray
    #: (marked edges, words) The far nodes of both neighbourhoods, which have none in common.
    far: np.ndarray
    #: (N,) The level after each neighbourhood's last such arrival.
    ends: np.ndarray


def far_arrivals(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> Arrivals:
    """Find the arrivals."""
    n_words, room = padded_words(n_nodes), _MARKS_PER_NODE * n_nodes
    while True:
        marks, far = np.empty(len(rows), np.int64), np.empty((room + 1, n_words), np.int64)
        adjacency, unseen = aligned_zeros(n_nodes, n_words), aligned_zeros(WORDS)
        ends = np.zeros(n_nodes, np.int64)
        count = _mark_arrivals(rows, columns, adjacency, unseen, marks, far, ends)
        if count <= room:
            return Arrivals(marks, far, ends)
        room = count


@kernel()
def _mark_arrivals(
    rows: np.ndarray,
    columns: np.ndarray,
    adjacency: np.ndarray,
    unseen: np.ndarray,
    marks: np.ndarray,
    far: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Return the number of marks; ``far`` holds those that fit."""
    count = 0
    for level in range(len(rows)):
        a, b = index(rows[level]), index(columns[level])
        of_a, of_b, place = 0, 0, index(min(count, len(far) - 1))
        for part in range(adjacency.shape[1] // WORDS):
            start = index(part * WORDS)
            for word in range(WORDS):
                unseen[word] = adjacency[a, start + word] ^ adjacency[b, start + word]
            _strike_seen(adjacency, a, b, start, unseen)
            for word in range(WORDS):
                far[place, start + word] = unseen[word]
                of_a |= unseen[word] & adjacency[a, start + word]
                of_b |= unseen[word] & adjacency[b, start + word]
        marks[level] = (of_a != 0) + 2 * (of_b != 0) + 4 * count
        if of_a | of_b:
            count += 1
            ends[a] = max(ends[a], (level + 1) * (of_a != 0))
            ends[b] = max(ends[b], (level + 1) * (of_b != 0))
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)
    return count


@step
def _strike_seen(adjacency: np.ndarray, a: int, b: int, start: int, unseen: np.ndarray) -> None:
    """Strike out the neighbours of each node that closes a triangle, until none is left."""
    width = adjacency.shape[1]
    for word in range((len(adjacency) + 63) >> 6):
        hops, base = adjacency[a, word] & adjacency[b, word], 64 * word * width + start
        while hops:
            # Four at a time, which spares tests; the last may be taken again.
            second = hops & (hops - 1) or hops
            third = second & (second - 1) or second
            fourth = third & (third - 1) or third
            starts = (
                base + width * lowest_bit(hops),
                base + width * lowest_bit(second),
                base + width * lowest_bit(third),
                base + width * lowest_bit(fourth),
            )
            if not strike_out(unseen, adjacency, starts):
                return
            hops = fourth & (fourth - 1)
