import random

import bct
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from nipype_spn import detect_communities, omst
from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.graph import consensus
from nipype_spn.graph.communities import fit_communities
from nipype_spn.graph.louvain import Louvain
from nipype_spn.graph.weights import edge_list
from nipype_spn.settings.subnetworks import CommunitySettings
from tests.graph.planted import absolute_z, planted_correlations

QUICK = CommunitySettings(community_nulls=5, louvain_runs=20)


@pytest.mark.parametrize("sizes", [(28, 28, 28, 28), (50, 30, 20, 12), (70, 25, 10, 7)])
def test_planted_modules_are_recovered(sizes):
    rng = np.random.default_rng(1)
    correlations, truth = planted_correlations(sizes, rng)
    order = rng.permutation(len(truth))
    labels = detect_communities(omst(absolute_z(correlations)[np.ix_(order, order)]), seed=0)
    assert adjusted_rand_score(truth[order], labels) >= 0.95
    assert np.bincount(labels).tolist() == [0, *sizes]


def test_the_seed_alone_decides_even_without_structure():
    graph = omst(absolute_z(planted_correlations((20, 20), np.random.default_rng(0), r=0)[0]))
    before = random.getstate()
    first = fit_communities(graph, seed=3, settings=QUICK)
    assert random.getstate() == before
    random.random()
    again, other = (fit_communities(graph, seed=seed, settings=QUICK) for seed in (3, 4))
    assert np.array_equal(first.labels, again.labels)
    assert first.scan.equals(again.scan)
    assert not first.scan.equals(other.scan)
    assert first.scan["chosen"][first.scan.eval("modularity - null_modularity").idxmax()]


@pytest.mark.parametrize("resolution", [0.7, 1.3])
def test_modularity_at_a_resolution_equals_bctpy(resolution):
    rng = np.random.default_rng(0)
    graph = omst(absolute_z(planted_correlations((10, 10, 10), rng, r=0.6)[0]))
    (ours,) = Louvain(30, *edge_list(graph)).modularities([resolution], rng)
    assert ours == pytest.approx(bct.community_louvain(graph, resolution, seed=0)[1])


def test_an_isolated_node_is_its_own_module_and_an_empty_graph_is_refused():
    graph = np.pad(np.kron(np.eye(2), np.ones((4, 4))), (1, 0))
    assert detect_communities(graph, seed=0, settings=QUICK).tolist() == [3, *[1] * 4, *[2] * 4]
    with pytest.raises(InputError, match="no edge"):
        detect_communities(np.eye(4), seed=0)


def test_coassignment_and_stability_by_hand():
    partitions = np.array([[1, 1, 1, 2], [1, 1, 2, 2]])
    expected = [[0, 2, 1, 0], [2, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
    assert consensus.coassignment(partitions).tolist() == expected
    np.testing.assert_allclose(
        consensus.region_stability(partitions, np.array([1, 1, 1, 2])), [0.75, 0.75, 0.5, np.nan]
    )


def test_null_thresholds_match_shuffled_partitions():
    rng = np.random.default_rng(0)
    partitions = rng.integers(1, 4, size=(30, 12))
    shuffled = np.array([rng.permuted(partitions, axis=1) for _ in range(3000)])
    counts = (shuffled[:, :, 0] == shuffled[:, :, 1]).sum(axis=1)
    mean = consensus.null_threshold(partitions, "mean", rng)
    assert mean == pytest.approx(counts.mean(), abs=4 * counts.std() / np.sqrt(3000))
    assert np.quantile(counts, 0.99) < consensus.null_threshold(partitions, "max", rng) < 30


@pytest.mark.parametrize("threshold", ["mean", "max"])
def test_consensus_outvotes_errors_under_any_numbering(threshold):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [15, 10, 6])
    noisy = np.where(rng.random((40, 31)) < 0.15, rng.integers(3, size=(40, 31)), truth)
    votes = np.array([rng.permutation(3)[labels] for labels in noisy])
    found = consensus.consensus_partition(votes, threshold=threshold, seed=0)
    assert np.array_equal(found, truth + 1)


def test_failure_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr(consensus, "MAX_ROUNDS", 1)
    ring = np.array([np.roll(np.arange(24) // 4, shift) for shift in range(4)])
    with pytest.warns(SpnWarning, match="did not converge"):
        consensus.consensus_partition(ring, threshold="mean", seed=0)
