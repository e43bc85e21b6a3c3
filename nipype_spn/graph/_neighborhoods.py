"""Clustering and local efficiency of a graph that grows edge by edge.

Were no two neighbours of a node more than two steps apart, its local efficiency would be
(1 + clustering) / 2, which triangle counts give. So only the *far* pairs of each neighbourhood are
tracked, those three or more steps apart, and with them the *shortfall*: the sum of 1/2 - 1/d.
Most neighbourhoods have no far pair at most levels, and then an edge costs them nothing.

Sets of nodes are bitsets. Up to 64 neighbourhoods grow together, so that one word says which of
them an edge can change.
"""

from typing import NamedTuple

import numpy as np

from nipype_spn.graph._compiler import aligned_zeros, index, kernel, lowest_bit, step
from nipype_spn.graph._paths import UNREACHABLE, reciprocals
from nipype_spn.graph._triangles import Arrivals, far_arrivals, triangle_curves

# Fewer neighbourhoods grow together in a large graph, to stay in the processor's cache.
_CACHED_DISTANCES = 16_000_000
# A node's sets: the nodes more than two steps away, more than three, and out of reach.
_FAR, _FARTHER, _APART = 0, 1, 2


class _Block(NamedTuple):
    """The neighbourhoods of consecutive centres; axis C is the centre's slot, W a set's word."""

    adjacency: np.ndarray  # (N, W), of the whole graph
    sets: np.ndarray  # (3, C, N, W)
    distances: np.ndarray  # (C, N, N), lower triangle; set for _FARTHER pairs within reach
    n_far: np.ndarray  # (C, N), sizes of the _FAR sets
    far_nodes: np.ndarray  # (C, W), the nodes whose _FAR set is not empty
    far_slots: np.ndarray  # (N,), the same by node: a bit for each slot
    shortfall: np.ndarray  # (C,), in the fixed point of ``inverse``
    inverse: np.ndarray
    reached: np.ndarray  # (W,), a scratch set
    lists: np.ndarray  # (4, N), scratch nodes and their distances


def local_curves(
    rows: np.ndarray, columns: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean clustering coefficient and the mean local efficiency after each edge."""
    clustering, branching = triangle_curves(rows, columns, n_nodes)
    # Sets that fill whole vectors and cache lines are quicker.
    n_words = -(-n_nodes // 64) if n_nodes <= 128 else -(-n_nodes // 256) * 4
    n_slots = 64
    while n_slots > 1 and n_slots * n_nodes**2 > _CACHED_DISTANCES:
        n_slots //= 2
    inverse = reciprocals(n_nodes)
    distances = np.empty((n_slots, n_nodes, n_nodes), dtype=np.int16)
    sets = aligned_zeros(3, n_slots, n_nodes, n_words)
    arrivals = far_arrivals(rows, columns, n_nodes)
    changes = np.zeros(len(rows), dtype=np.int64)
    for first in range(0, n_nodes, n_slots):
        block = _Block(
            adjacency=aligned_zeros(n_nodes, n_words),
            sets=sets,
            distances=distances,
            n_far=np.zeros((n_slots, n_nodes), dtype=np.int32),
            far_nodes=aligned_zeros(n_slots, n_words),
            far_slots=np.zeros(n_nodes, dtype=np.int64),
            shortfall=np.zeros(n_slots, dtype=np.int64),
            inverse=inverse,
            reached=aligned_zeros(n_words),
            lists=np.zeros((4, n_nodes), dtype=np.int64),
        )
        degrees, shares = np.zeros(n_nodes, dtype=np.int64), np.zeros(n_slots, dtype=np.int64)
        _grow_block(rows, columns, arrivals, first, block, degrees, shares, changes)
        sets[:, block.n_far > 0] = 0
    efficiency = (branching + clustering) / 2
    efficiency -= np.cumsum(changes, out=changes) / (float(inverse[1]) * n_nodes**2)
    # Before the first triangle the terms cancel, but for rounding.
    efficiency[clustering == 0] = 0
    return clustering, efficiency


@kernel()
def _grow_block(
    rows: np.ndarray,
    columns: np.ndarray,
    arrivals: Arrivals,
    first: int,
    block: _Block,
    degrees: np.ndarray,
    shares: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Add to ``changes`` each level's change in the block's shortfalls per pair of neighbours."""
    adjacency, n_slots = block.adjacency, len(block.shortfall)
    first, active = index(first), 0
    word, shift = first >> 6, first & 63
    for level in range(len(rows)):
        if level >= len(arrivals.marks) and not active:
            break
        a, b = index(rows[level]), index(columns[level])
        degrees[a] += 1
        degrees[b] += 1
        # Each of these has a bit for a slot. Most edges leave them empty, and cost one branch.
        at_a = np.int64(np.uint64(a - first) < np.uint64(n_slots)) << ((a - first) & 63)
        at_b = np.int64(np.uint64(b - first) < np.uint64(n_slots)) << ((b - first) & 63)
        mark = arrivals.marks[level] if level < len(arrivals.marks) else 0
        arriving = at_a & -(mark & 1) | at_b & -(mark >> 1 & 1)
        growing = arriving | (at_a | at_b) & active
        around_both = (adjacency[a, word] & adjacency[b, word]) >> shift
        pending = growing | around_both & (block.far_slots[a] | block.far_slots[b])
        while pending:
            slot = index(lowest_bit(pending))
            pending &= pending - 1
            centre = first + slot
            if growing >> slot & 1:
                node = index(a + b - centre)
                if arriving >> slot & 1:
                    _place_far_nodes(block, slot, centre, node, arrivals.far[index(mark >> 2)])
                if _node_helps(block, slot, node):
                    _add_paths_through(block, slot, node)
            elif _edge_helps(block, slot, a, b):
                _add_edge(block, slot, a, b)
            else:
                continue
            degree, shortfall = degrees[centre], block.shortfall[slot]
            share = np.int64(shortfall * (2 * len(adjacency) / (degree * (degree - 1))))
            changes[level] += share - shares[slot]
            shares[slot] = share
            active = active & ~(1 << slot) | np.int64(shortfall != 0) << slot
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)


@step
def _far_distance(block: _Block, slot: int, x: int, y: int) -> int:
    """Return the distance between two nodes that are not adjacent."""
    word, bit = y >> 6, y & 63
    if block.sets[_APART, slot, x, word] >> bit & 1:
        return UNREACHABLE
    if block.sets[_FARTHER, slot, x, word] >> bit & 1:
        return block.distances[slot, max(x, y), min(x, y)]
    return 2 + (block.sets[_FAR, slot, x, word] >> bit & 1)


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
        block.sets[_APART, slot, node, word] &= ~(1 << bit)
        block.sets[_FARTHER, slot, node, word] &= ~(np.int64(new <= 3) << bit)
        block.sets[_FAR, slot, node, word] &= ~(near << bit)
        block.n_far[slot, node] -= near
        settled = np.int64(block.n_far[slot, node] == 0)
        block.far_nodes[slot, node >> 6] &= ~(settled << (node & 63))
        block.far_slots[node] &= ~(settled << slot)


@step
def _edge_helps(block: _Block, slot: int, a: int, b: int) -> bool:
    """Tell whether an edge shortens any path: if so, one from an end to the other's neighbour."""
    far, adjacency = block.sets[_FAR, slot], block.adjacency
    # An end with no far pair is passed over, as its set would be slow to fetch.
    x, y = (a, b) if block.far_slots[a] >> slot & 1 else (b, a)
    back = -(block.far_slots[y] >> slot & 1)
    z = y if back else x
    found = far[x, y >> 6] >> (y & 63) & 1
    for word in range(adjacency.shape[1]):
        found |= far[x, word] & adjacency[y, word] | far[z, word] & adjacency[x, word] & back
    return found != 0


@step
def _node_helps(block: _Block, slot: int, node: int) -> bool:
    """Tell whether a new node shortens any path: if so, one between two of its neighbours."""
    far, around = block.sets[_FAR, slot], block.adjacency[node]
    found = 0
    for x_word in range(len(around)):
        starts = block.far_nodes[slot, x_word] & around[x_word]
        while starts:
            x = index(64 * x_word + lowest_bit(starts))
            starts &= starts - 1
            for word in range(x_word + 1):
                found |= far[x, word] & around[word]
    return found != 0


@step
def _add_edge(block: _Block, slot: int, a: int, b: int) -> None:
    """Join two of a centre's neighbours."""
    adjacency, sets, lists = block.adjacency, block.sets, block.lists
    # List each end with the nodes that the other end now reaches sooner, and their distances.
    n_a = n_b = 1
    for side in range(2):
        end, other = (b, a) if side else (a, b)
        lists[side, 0], lists[side + 2, 0] = end, 0
        count = 1
        for word in range(adjacency.shape[1] * (block.far_slots[other] >> slot & 1)):
            adjacent = adjacency[end, word]
            candidates = sets[_FAR, slot, other, word] & adjacent
            candidates |= sets[_FARTHER, slot, other, word] & ~sets[_APART, slot, end, word]
            while candidates:
                bit = lowest_bit(candidates)
                candidates &= candidates - 1
                node = index(64 * word + bit)
                steps = 1 if adjacent >> bit & 1 else _far_distance(block, slot, end, node)
                lists[side, count], lists[side + 2, count] = node, steps
                count += node != end and steps + 1 < _far_distance(block, slot, other, node)
        n_a, n_b = n_b, count
    for i in range(n_a):
        for j in range(n_b):
            x, y = index(lists[0, i]), index(lists[1, j])
            old = _far_distance(block, slot, x, y)
            new = lists[2, i] + 1 + lists[3, j] if i + j else 2
            if new < old:
                _shorten(block, slot, x, y, old, new)


@step
def _add_paths_through(block: _Block, slot: int, node: int) -> None:
    """Shorten the far pairs that a new neighbour brings closer."""
    adjacency, sets = block.adjacency, block.sets
    n_words = adjacency.shape[1]
    for x_word in range(n_words):
        starts = block.far_nodes[slot, x_word] & ~sets[_APART, slot, node, x_word]
        while starts:
            x_bit = lowest_bit(starts)
            starts &= starts - 1
            x = index(64 * x_word + x_bit)
            beside = -(adjacency[node, x_word] >> x_bit & 1)
            for word in range(x_word + 1):
                candidates = sets[_FAR, slot, x, word] & adjacency[node, word] & beside
                candidates |= sets[_FARTHER, slot, x, word] & ~sets[_APART, slot, node, word]
                while candidates:
                    bit = lowest_bit(candidates)
                    candidates &= candidates - 1
                    y = index(64 * word + bit)
                    if x != node and y != node:
                        new = 1 if beside else _far_distance(block, slot, node, x)
                        adjacent = adjacency[node, word] >> bit & 1
                        new += 1 if adjacent else _far_distance(block, slot, node, y)
                        old = _far_distance(block, slot, x, y)
                        if new < old:
                            _shorten(block, slot, x, y, old, new)


@step
def _place_far_nodes(block: _Block, slot: int, centre: int, node: int, far: np.ndarray) -> None:
    """Find how far a new neighbour is from each node beyond two steps, and record those pairs."""
    adjacency, sets, reached = block.adjacency, block.sets, block.reached
    n_words = adjacency.shape[1]
    # A far node is out of reach until it is placed.
    for word in range(n_words):
        unseen = far[word] & adjacency[centre, word]
        sets[_FAR, slot, node, word] = sets[_APART, slot, node, word] = unseen
    steps, found = 2, True
    while steps < UNREACHABLE:
        steps = steps + 1 if found else UNREACHABLE
        found = False
        for word in range(n_words):
            reached[word] = adjacency[centre, word] & ~sets[_APART, slot, node, word]
        for word in range(n_words):
            unplaced = sets[_APART, slot, node, word]
            while unplaced:
                bit = lowest_bit(unplaced)
                unplaced &= unplaced - 1
                x = index(64 * word + bit)
                if steps < UNREACHABLE:
                    links = 0
                    for other_word in range(n_words):
                        links |= adjacency[x, other_word] & reached[other_word]
                    if not links:
                        continue
                    found = True
                    sets[_APART, slot, node, word] ^= 1 << bit
                else:
                    sets[_APART, slot, x, node >> 6] |= 1 << (node & 63)
                if steps > 3:
                    sets[_FARTHER, slot, node, word] |= 1 << bit
                    sets[_FARTHER, slot, x, node >> 6] |= 1 << (node & 63)
                if 3 < steps < UNREACHABLE:
                    block.distances[slot, max(node, x), min(node, x)] = steps
                sets[_FAR, slot, x, node >> 6] |= 1 << (node & 63)
                block.shortfall[slot] += block.inverse[2] - block.inverse[steps]
                block.n_far[slot, x] += 1
                block.n_far[slot, node] += 1
                block.far_nodes[slot, word] |= 1 << bit
                block.far_slots[x] |= 1 << slot
    block.far_nodes[slot, node >> 6] |= 1 << (node & 63)
    block.far_slots[node] |= 1 << slot
