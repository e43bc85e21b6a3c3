"""The triangles of a graph that grows edge by edge."""

import numpy as np

from nipype_spn.graph._compiler import index, kernel, lowest_bit, step

# Sets of nodes are taken this many words at a time, so that the loops over them are unrolled.
_WORDS = 8


def triangle_curves(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the mean clustering, and the share of nodes with two neighbours or more."""
    # Rows are padded to whole vectors.
    width = -(-n_nodes // 32) * 32
    curves = np.empty((2, len(rows)))
    adjacency = np.zeros((n_nodes, width), dtype=np.uint8)
    triangles, degrees = np.zeros((2, width), dtype=np.int32)
    _count_triangles(rows, columns, adjacency, triangles, degrees, np.zeros(width), curves)
    return curves / n_nodes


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
        for x in range(len(triangles)):
            total += triangles[x] * per_pair[x]
        curves[0, level], curves[1, level] = total, branching


def far_arrivals(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> np.ndarray:
    """Mark each edge whose one end arrives far from some other neighbour of its other end.

    Far is three steps or more, within that neighbourhood. Bit 0 of an edge's mark is for the
    neighbourhood of its row, and bit 1 for that of its column.
    """
    marks = np.empty(len(rows), dtype=np.uint8)
    adjacency = np.zeros((n_nodes, -(-n_nodes // (64 * _WORDS)) * _WORDS), dtype=np.int64)
    _mark_arrivals(rows, columns, adjacency, np.empty(_WORDS, dtype=np.int64), marks)
    return marks


@kernel()
def _mark_arrivals(
    rows: np.ndarray,
    columns: np.ndarray,
    adjacency: np.ndarray,
    unseen: np.ndarray,
    marks: np.ndarray,
) -> None:
    for level in range(len(rows)):
        a, b = index(rows[level]), index(columns[level])
        of_a = of_b = 0
        for part in range(adjacency.shape[1] // _WORDS):
            start = index(part * _WORDS)
            for word in range(_WORDS):
                unseen[word] = adjacency[a, start + word] ^ adjacency[b, start + word]
            if _any_unseen(adjacency, a, b, start, unseen):
                for word in range(_WORDS):
                    of_a |= unseen[word] & adjacency[a, start + word]
                    of_b |= unseen[word] & adjacency[b, start + word]
        marks[level] = (of_a != 0) + 2 * (of_b != 0)
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)


@step
def _any_unseen(adjacency: np.ndarray, a: int, b: int, start: int, unseen: np.ndarray) -> bool:
    """Strike out the neighbours of each node that closes a triangle, until none is left."""
    for hop_word in range((len(adjacency) + 63) >> 6):
        hops = adjacency[a, hop_word] & adjacency[b, hop_word]
        while hops:
            # Two at a time, which halves the tests; the last may be taken twice.
            one = index(64 * hop_word + lowest_bit(hops))
            hops = hops & (hops - 1) or hops
            other = index(64 * hop_word + lowest_bit(hops))
            hops &= hops - 1
            left = 0
            for word in range(_WORDS):
                unseen[word] &= ~(adjacency[one, start + word] | adjacency[other, start + word])
                left |= unseen[word]
            if not left:
                return False
    return True
