import random
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from nipype_spn.graph.rewiring import rewire


def random_edges(n_nodes, density):
    return np.argwhere(np.triu(np.random.default_rng(0).random((n_nodes, n_nodes)) < density, 1))


@pytest.mark.parametrize("n_nodes", [2, 3, 4, 30])
@pytest.mark.parametrize("density", [0, 0.1, 0.5, 0.9, 1])
def test_degrees_are_kept_and_the_graph_stays_simple(n_nodes, density):
    edges = random_edges(n_nodes, density)
    rewired = rewire(edges, n_nodes, 1)
    assert sorted(rewired.ravel()) == sorted(edges.ravel())
    assert (rewired[:, 0] < rewired[:, 1]).all()
    assert np.array_equal(rewired, np.unique(rewired, axis=0))


def test_the_seed_alone_decides_and_the_global_generator_is_untouched():
    edges = random_edges(30, 0.2)
    before = random.getstate()
    first = rewire(edges, 30, 5)
    assert random.getstate() == before
    random.random()
    assert np.array_equal(first, rewire(edges, 30, 5))
    assert not np.array_equal(first, rewire(edges, 30, 6))


def test_every_graph_with_these_degrees_is_equally_likely():
    rng = np.random.default_rng(0)
    matching = np.arange(6).reshape(3, 2)
    counts = Counter(rewire(matching, 6, rng).tobytes() for _ in range(1500))
    assert len(counts) == 15
    assert chisquare(list(counts.values())).pvalue > 0.01


def test_a_seed_gives_the_graph_that_igraph_1_0_gave(monkeypatch):
    ring = [(node, (node + 1) % 8) for node in range(8)]
    expected = [[0, 3], [0, 5], [1, 2], [1, 6], [2, 3], [4, 6], [4, 7], [5, 7]]
    assert rewire(ring, 8, 0).tolist() == expected
    monkeypatch.setattr("nipype_spn.graph.rewiring._DRAWS_AT_ONCE", 2)
    assert rewire(ring, 8, 0).tolist() == expected
