"""Clustering and local efficiency of a graph that grows edge by edge.

Were no two neighbours of a node more than two steps apart, its local efficiency would be
(1 + clustering) / 2, which triangle counts give. So only the *far* pairs of each neighbourhood are
tracked, those three or more steps apart, and with them the *shortfall*: the sum of 1/2 - 1/d.
Most neighbourhoods have no far pair at most levels, and then an edge costs them nothing.

Sets of nodes are bitsets. Up to 64 neighbourhoods grow together, so that one word says which of
them an edge can change.
"""

from typing import Any, NamedTuple

import numpy as np

from nipype_spn.graph._compiler import kernel, lowest_bit, step
from nipype_spn.graph._paths import UNREACHABLE, reciprocals

# Fewer neighbourhoods grow together in a large graph, to stay in the processor's cache.
_CACHED_DISTANCES = 16_000_000
# A node's sets: the nodes more than two steps away, more than three, and out of reach.
_FAR, _FARTHER, _APART = 0, 1, 2


class _Block(NamedTuple):
    """The neighbourhoods of consecutive centres; axis C is the centre's slot, W a set's word."""

    adjacency: np.ndarray  # (N, W), of the whole graph
    sets: np.ndarray  # (C, N, W, 3)
    distances: np.ndarray  # (C, N, N), lower triangle; set for _FARTHER pairs within reach
    n_far: np.ndarray  # (C, N), sizes of the _FAR sets
    far_nodes: np.ndarray  # (C, W), the nodes whose _FAR set is not empty
    far_slots: np.ndarray  # (N,), the same by node: a bit for each slot
    shortfall: np.ndarray  # (C,), in the fixed point of ``inverse``
    inverse: np.ndarray
    reached: np.ndarray  # (W,), a scratch set
    lists: np.ndarray  # (4, N), scratch nodes and their distances


def clustering_curve(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the mean clustering coefficient after each edge."""
    return _triangle_curves(rows, columns, n_nodes)[0]


def local_curves(
    rows: np.ndarray, columns: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean clustering coefficient and the mean local efficiency after each edge."""
    clustering, branching = _triangle_curves(rows, columns, n_nodes)
    n_words = -(-n_nodes // 64)
    n_slots = 64
    while n_slots > 1 and n_slots * n_nodes**2 > _CACHED_DISTANCES:
        n_slots //= 2
    inverse = reciprocals(n_nodes)
    distances = np.empty((n_slots, n_nodes, n_nodes), dtype=np.int16)
    sets = np.empty((n_slots, n_nodes, n_words, 3), dtype=np.int64)
    changes = np.zeros(len(rows), dtype=np.int64)
    for first in range(0, n_nodes, n_slots):
        sets.fill(0)
        block = _Block(
            adjacency=np.zeros((n_nodes, n_words), dtype=np.int64),
            sets=sets,
            distances=distances,
            n_far=np.zeros((n_slots, n_nodes), dtype=np.int32),
            far_nodes=np.zeros((n_slots, n_words), dtype=np.int64),
            far_slots=np.zeros(n_nodes, dtype=np.int64),
            shortfall=np.zeros(n_slots, dtype=np.int64),
            inverse=inverse,
            reached=np.zeros(n_words, dtype=np.int64),
            lists=np.zeros((4, n_nodes), dtype=np.int64),
        )
        _grow_block(rows, columns, first, block, np.zeros((2, n_slots), dtype=np.int64), changes)
    shortfall = np.cumsum(changes) / (float(inverse[1]) * n_nodes**2)
    # Without a triangle the terms cancel, but for rounding.
    return clustering, np.where(clustering > 0, (branching + clustering) / 2 - shortfall, 0)


def _triangle_curves(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> np.ndarray:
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


@kernel()
def _grow_block(
    rows: np.ndarray,
    columns: np.ndarray,
    first: int,
    block: _Block,
    books: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Add to ``changes`` each level's change in the block's shortfalls per pair of neighbours."""
    adjacency, n_slots = block.adjacency, len(block.shortfall)
    first = _index(first)
    word, shift = first >> 6, first & 63
    for level in range(len(rows)):
        a, b = _index(rows[level]), _index(columns[level])
        around_both = (adjacency[a, word] & adjacency[b, word]) >> shift
        pending = touched = around_both & (block.far_slots[a] | block.far_slots[b])
        while pending:
            slot = lowest_bit(pending)
            pending &= pending - 1
            if not _add_edge(block, slot, first + slot, a, b):
                touched ^= 1 << slot
        for end in range(2):
            centre, node = (a, b) if end else (b, a)
            slot = centre - first
            if 0 <= slot < n_slots:
                _add_neighbor(block, _index(slot), centre, node)
                books[0, slot] += 1
                touched |= 1 << slot
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)
        while touched:
            slot = lowest_bit(touched)
            touched &= touched - 1
            degree = books[0, slot]
            if degree > 1:
                share = np.int64(
                    block.shortfall[slot] * (2 * len(adjacency) / (degree * (degree - 1)))
                )
                changes[level] += share - books[1, slot]
                books[1, slot] = share


@step
def _index(value: int) -> Any:
    """Tell the compiler that an index is not negative, which spares a test at each use."""
    return np.int64(np.uint32(value))


@step
def _far_distance(block: _Block, slot: int, x: int, y: int) -> int:
    """Return the distance between two nodes that are not adjacent."""
    word, bit = y >> 6, y & 63
    if block.sets[slot, x, word, _APART] >> bit & 1:
        return UNREACHABLE
    if block.sets[slot, x, word, _FARTHER] >> bit & 1:
        return block.distances[slot, max(x, y), min(x, y)]
    return 2 + (block.sets[slot, x, word, _FAR] >> bit & 1)


@step
def _shorten(block: _Block, slot: int, x: int, y: int, old: int, new: int) -> None:
    """Bring a far pair closer; an adjacent pair counts as two steps apart."""
    block.shortfall[slot] -= block.inverse[new] - block.inverse[old]
    if new > 3:
        block.distances[slot, max(x, y), min(x, y)] = new
    # Conditions are used as bits: as branches, they would be mispredicted.
    near = np.int64(new == 2)
    for end in range(2):
        node, other = (x, y) if end else (y, x)
        word, bit = other >> 6, other & 63
        block.sets[slot, node, word, _APART] &= ~(1 << bit)
        block.sets[slot, node, word, _FARTHER] &= ~(np.int64(new <= 3) << bit)
        block.sets[slot, node, word, _FAR] &= ~(near << bit)
        block.n_far[slot, node] -= near
        settled = np.int64(block.n_far[slot, node] == 0)
        block.far_nodes[slot, node >> 6] &= ~(settled << (node & 63))
        block.far_slots[node] &= ~(settled << slot)


@step
def _add_edge(block: _Block, slot: int, centre: int, a: int, b: int) -> bool:
    """Join two of a centre's neighbours, and say whether a far pair came closer."""
    adjacency, sets, lists = block.adjacency, block.sets, block.lists
    # List each end with the nodes that the other end now reaches sooner, and their distances.
    n_a = n_b = 1
    for side in range(2):
        end, other = (b, a) if side else (a, b)
        lists[side, 0], lists[side + 2, 0] = end, 0
        count = 1
        for word in range(adjacency.shape[1]):
            adjacent = adjacency[end, word]
            candidates = sets[slot, other, word, _FAR] & adjacent
            candidates |= sets[slot, other, word, _FARTHER] & ~sets[slot, end, word, _APART]
            while candidates:
                bit = lowest_bit(candidates)
                candidates &= candidates - 1
                node = 64 * word + bit
                steps = 1 if adjacent >> bit & 1 else _far_distance(block, slot, end, node)
                lists[side, count], lists[side + 2, count] = node, steps
                count += node != end and steps + 1 < _far_distance(block, slot, other, node)
        n_a, n_b = n_b, count
    changed = False
    for i in range(n_a):
        for j in range(n_b):
            x, y = _index(lists[0, i]), _index(lists[1, j])
            old = _far_distance(block, slot, x, y)
            new = lists[2, i] + 1 + lists[3, j] if i + j else 2
            if new < old:
                _shorten(block, slot, x, y, old, new)
                changed = True
    return changed


@step
def _add_neighbor(block: _Block, slot: int, centre: int, node: int) -> None:
    """Bring a node into a centre's neighbourhood, with its edges to those already there."""
    adjacency, sets = block.adjacency, block.sets
    n_words = adjacency.shape[1]
    # Whatever two steps do not reach is far, and out of reach until it is placed.
    left = 0
    for word in range(n_words):
        unseen = adjacency[centre, word] & ~adjacency[node, word]
        for hop_word in range(n_words):
            hops = adjacency[centre, hop_word] & adjacency[node, hop_word]
            while hops and unseen:
                unseen &= ~adjacency[64 * hop_word + lowest_bit(hops), word]
                hops &= hops - 1
        sets[slot, node, word, _FAR] = sets[slot, node, word, _APART] = unseen
        left |= unseen
    if left:
        _place_far_nodes(block, slot, centre, node)
    # Then the far pairs that the node brings closer.
    for x_word in range(n_words):
        starts = block.far_nodes[slot, x_word] & ~sets[slot, node, x_word, _APART]
        while starts:
            x_bit = lowest_bit(starts)
            starts &= starts - 1
            x = 64 * x_word + x_bit
            beside = -(adjacency[node, x_word] >> x_bit & 1)
            for word in range(x_word + 1):
                candidates = sets[slot, x, word, _FAR] & adjacency[node, word] & beside
                candidates |= sets[slot, x, word, _FARTHER] & ~sets[slot, node, word, _APART]
                while candidates:
                    bit = lowest_bit(candidates)
                    candidates &= candidates - 1
                    y = 64 * word + bit
                    if x != node and y != node:
                        new = 1 if beside else _far_distance(block, slot, node, x)
                        adjacent = adjacency[node, word] >> bit & 1
                        new += 1 if adjacent else _far_distance(block, slot, node, y)
                        old = _far_distance(block, slot, x, y)
                        if new < old:
                            _shorten(block, slot, x, y, old, new)


@step
def _place_far_nodes(block: _Block, slot: int, centre: int, node: int) -> None:
    """Find how far a new neighbour is from each node in its far set, and record those pairs."""
    adjacency, sets, reached = block.adjacency, block.sets, block.reached
    n_words = adjacency.shape[1]
    steps, found = 2, True
    while steps < UNREACHABLE:
        steps = steps + 1 if found else UNREACHABLE
        found = False
        for word in range(n_words):
            reached[word] = adjacency[centre, word] & ~sets[slot, node, word, _APART]
        for word in range(n_words):
            unplaced = sets[slot, node, word, _APART]
            while unplaced:
                bit = lowest_bit(unplaced)
                unplaced &= unplaced - 1
                x = 64 * word + bit
                if steps < UNREACHABLE:
                    links = 0
                    for other_word in range(n_words):
                        links = adjacency[x, other_word] & reached[other_word]
                        if links:
                            break
                    if not links:
                        continue
                    found = True
                    sets[slot, node, word, _APART] ^= 1 << bit
                else:
                    sets[slot, x, node >> 6, _APART] |= 1 << (node & 63)
                if steps > 3:
                    sets[slot, node, word, _FARTHER] |= 1 << bit
                    sets[slot, x, node >> 6, _FARTHER] |= 1 << (node & 63)
                if 3 < steps < UNREACHABLE:
                    block.distances[slot, max(node, x), min(node, x)] = steps
                sets[slot, x, node >> 6, _FAR] |= 1 << (node & 63)
                block.shortfall[slot] += block.inverse[2] - block.inverse[steps]
                block.n_far[slot, x] += 1
                block.n_far[slot, node] += 1
                block.far_nodes[slot, word] |= 1 << bit
                block.far_slots[x] |= 1 << slot
    block.far_nodes[slot, node >> 6] |= 1 << (node & 63)
    block.far_slots[node] |= 1 << slot
