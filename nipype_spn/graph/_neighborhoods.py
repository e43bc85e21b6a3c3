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

from nipype_spn.graph._compiler import (
    aligned_zeros,
    index,
    kernel,
    lowest_bit,
    overlap,
    padded_words,
    step,
)
from nipype_spn.graph._paths import UNREACHABLE, reciprocals
from nipype_spn.graph._triangles import Arrivals, far_arrivals, triangle_curves

# Fewer neighbourhoods grow together in a large graph, to stay in the processor's cache.
_CACHED_DISTANCES = 16_000_000
# A node's sets: the nodes more than two steps away, more than three, and out of reach.
_FAR, _FARTHER, _APART = 0, 1, 2


class _Block(NamedTuple):
    """The neighbourhoods of some centres; axis C is the centre's slot, W a set's word."""

    centres: np.ndarray  # (C,)
    own_slot: np.ndarray  # (N,), a centre's slot as a bit; 0 for the other nodes
    in_slots: np.ndarray  # (N,), the neighbourhoods that a node is in: a bit for each slot
    adjacency: np.ndarray  # (N, W), of the whole graph
    sets: np.ndarray  # (3, C, N, W)
    distances: np.ndarray  # (C, N, N), lower triangle; set for _FARTHER pairs within reach
    n_far: np.ndarray  # (C, N), sizes of the _FAR sets
    n_farther: np.ndarray  # (C,), pairs in the _FARTHER sets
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
    rows, columns = _hubs_first(rows, columns, n_nodes)
    n_words, n_slots = padded_words(n_nodes), 64
    while n_slots > 1 and n_slots * n_nodes**2 > _CACHED_DISTANCES:
        n_slots //= 2
    inverse = reciprocals(n_nodes)
    distances = np.empty((n_slots, n_nodes, n_nodes), dtype=np.int16)
    sets = aligned_zeros(3, n_slots, n_nodes, n_words)
    arrivals = far_arrivals(rows, columns, n_nodes)
    changes = np.zeros(len(rows), dtype=np.int64)
    # A block is done when its last far pair is gone, so centres that end early go together.
    by_end = np.argsort(-arrivals.ends, kind="stable")
    for centres in np.split(by_end, range(n_slots, n_nodes, n_slots)):
        own_slot = np.zeros(n_nodes, dtype=np.int64)
        own_slot[centres] = 1 << np.arange(len(centres), dtype=np.int64)
        block = _Block(
            centres=centres,
            own_slot=own_slot,
            in_slots=np.zeros(n_nodes, dtype=np.int64),
            adjacency=aligned_zeros(n_nodes, n_words),
            sets=sets,
            distances=distances,
            n_far=np.zeros((n_slots, n_nodes), dtype=np.int32),
            n_farther=np.zeros(n_slots, dtype=np.int64),
            far_nodes=aligned_zeros(n_slots, n_words),
            far_slots=np.zeros(n_nodes, dtype=np.int64),
            shortfall=np.zeros(n_slots, dtype=np.int64),
            inverse=inverse,
            reached=aligned_zeros(n_words),
            lists=np.zeros((4, n_nodes), dtype=np.int64),
        )
        degrees, shares = np.zeros(n_nodes, dtype=np.int64), np.zeros(n_slots, dtype=np.int64)
        _grow_block(rows, columns, arrivals, block, degrees, shares, changes)
        sets[:, block.n_far > 0] = 0
    efficiency = (branching + clustering) / 2
    efficiency -= np.cumsum(changes, out=changes) / (float(inverse[1]) * n_nodes**2)
    # Before the first triangle the terms cancel, but for rounding.
    efficiency[clustering == 0] = 0
    return clustering, efficiency


def _hubs_first(rows: np.ndarray, columns: np.ndarray, n_nodes: int) -> tuple[np.ndarray, ...]:
    """Renumber the nodes by their early degree, so that far ones share a few words of a set."""
    early = n_nodes**2 // 10
    degrees = np.bincount(np.r_[rows[:early], columns[:early]], minlength=n_nodes)
    numbers = np.argsort(np.argsort(-degrees)).astype(rows.dtype)
    return numbers.take(rows), numbers.take(columns)


@kernel()
def _grow_block(
    rows: np.ndarray,
    columns: np.ndarray,
    arrivals: Arrivals,
    block: _Block,
    degrees: np.ndarray,
    shares: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Add to ``changes`` each level's change in the block's shortfalls per pair of neighbours."""
    adjacency, in_slots = block.adjacency, block.in_slots
    end, active = arrivals.ends[block.centres[0]], 0
    for level in range(len(rows)):
        if level >= end and not active:
            break
        a, b, mark = index(rows[level]), index(columns[level]), arrivals.marks[level]
        degrees[a] += 1
        degrees[b] += 1
        # Each of these has a bit for a slot. Most edges leave them empty, and cost one branch.
        at_a, at_b = block.own_slot[a], block.own_slot[b]
        arriving = at_a & -(mark & 1) | at_b & -(mark >> 1 & 1)
        growing = arriving | (at_a | at_b) & active
        pending = growing | in_slots[a] & in_slots[b] & (block.far_slots[a] | block.far_slots[b])
        in_slots[a] |= at_b
        in_slots[b] |= at_a
        while pending:
            slot = index(lowest_bit(pending))
            pending &= pending - 1
            centre = index(block.centres[slot])
            if growing >> slot & 1:
                node = index(a + b - centre)
                if arriving >> slot & 1:
                    _place_far_nodes(block, slot, centre, node, arrivals.far[index(mark >> 2)])
                if not block.n_farther[slot]:
                    _join_neighbours(block, slot, node)
                elif _node_helps(block, slot, node):
                    _add_paths_through(block, slot, node)
            elif not _edge_helps(block, slot, a, b):
                continue
            elif block.n_farther[slot]:
                _add_edge(block, slot, a, b)
            else:
                _join_ends(block, slot, a, b)
            degree, shortfall = degrees[centre], block.shortfall[slot]
            share = np.int64(shortfall * (2 * len(adjacency) / (degree * (degree - 1))))
            changes[level] += share - shares[slot]
            shares[slot] = share
            active = active & ~(1 << slot) | np.int64(shortfall != 0) << slot
        adjacency[a, b >> 6] |= 1 << (b & 63)
        adjacency[b, a >> 6] |= 1 << (a & 63)


@step
def _used_words(block: _Block) -> int:
    """Count the words of a set, without its padding."""
    return (len(block.adjacency) + 63) >> 6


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
    block.n_farther[slot] -= new <= 3 < old
    # Conditions are used as bits: as branches, they would be mispredicted.
    near = np.int64(new == 2)
    for end in range(2):
        node, other = (x, y) if end else (y, x)
        word, bit = other >> 6, other & 63
        if old > 3:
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
    z, w = (y, x) if block.far_slots[y] >> slot & 1 else (x, y)
    found = far[x, y >> 6] >> (y & 63) & 1 != 0
    return found | overlap(far[x], adjacency[y]) | overlap(far[z], adjacency[w])


@step
def _node_helps(block: _Block, slot: int, node: int) -> bool:
    """Tell whether a new node shortens any path: if so, one between two of its neighbours."""
    far, around = block.sets[_FAR, slot], block.adjacency[node]
    found = False
    for x_word in range(_used_words(block)):
        starts = block.far_nodes[slot, x_word] & around[x_word]
        while starts:
            x = index(64 * x_word + lowest_bit(starts))
            starts &= starts - 1
            found |= overlap(far[x], around)
    return found


@step
def _join_through(block: _Block, slot: int, x: int, via: int) -> None:
    """Bring a node within two steps of the neighbours of ``via``, from three."""
    far, around = block.sets[_FAR, slot, x], block.adjacency[via]
    if overlap(far, around):
        for word in range(_used_words(block)):
            closer = far[word] & around[word]
            while closer:
                _shorten(block, slot, x, index(64 * word + lowest_bit(closer)), 3, 2)
                closer &= closer - 1


@step
def _join_ends(block: _Block, slot: int, a: int, b: int) -> None:
    """Do as ``_add_edge`` does, in the usual case that no pair is over three steps apart."""
    if block.sets[_FAR, slot, a, b >> 6] >> (b & 63) & 1:
        _shorten(block, slot, a, b, 3, 2)
    for end, other in ((a, b), (b, a)):
        if block.far_slots[end] >> slot & 1:
            _join_through(block, slot, end, other)


@step
def _join_neighbours(block: _Block, slot: int, node: int) -> None:
    """Do as ``_add_paths_through`` does, in that same case."""
    for word in range(_used_words(block)):
        starts = block.far_nodes[slot, word] & block.adjacency[node, word]
        while starts:
            _join_through(block, slot, index(64 * word + lowest_bit(starts)), node)
            starts &= starts - 1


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
        for word in range(_used_words(block) * (block.far_slots[other] >> slot & 1)):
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
    n_words = _used_words(block)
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
    n_words = _used_words(block)
    # A far node is out of reach until it is placed.
    for word in range(n_words):
        unseen = far[word] & adjacency[centre, word]
        sets[_FAR, slot, node, word] = sets[_APART, slot, node, word] = unseen
    steps, found, left = 2, True, True
    while left:
        steps = steps + 1 if found else UNREACHABLE
        found = left = False
        for word in range(n_words):
            reached[word] = adjacency[centre, word] & ~sets[_APART, slot, node, word]
        for word in range(n_words):
            unplaced = sets[_APART, slot, node, word]
            while unplaced:
                bit = lowest_bit(unplaced)
                unplaced &= unplaced - 1
                x = index(64 * word + bit)
                if steps < UNREACHABLE:
                    if not overlap(adjacency[x], reached):
                        left = True
                        continue
                    found = True
                    sets[_APART, slot, node, word] ^= 1 << bit
                else:
                    sets[_APART, slot, x, node >> 6] |= 1 << (node & 63)
                if steps > 3:
                    block.n_farther[slot] += 1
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
