from itertools import combinations

import bct
import numpy as np
import pytest

from nipype_spn import omst, subnetwork_metrics
from nipype_spn.errors import InputError, SettingsError
from nipype_spn.graph.subnetworks import node_roles
from tests.graph.planted import absolute_z, planted_correlations

LABELS = ["a", "a", "a", "b", "b", "b"]


@pytest.fixture
def small():
    """A triangle, and a module whose node 5 is joined to the others only through the triangle."""
    graph = np.zeros((6, 6))
    for i, j, weight in [(0, 1, 1), (0, 2, 1), (1, 2, 0.25), (2, 3, 2), (3, 4, 0.5), (0, 5, 1)]:
        graph[i, j] = graph[j, i] = weight
    return graph


def measure(graph, labels, column="value", **options):
    table = subnetwork_metrics(graph, labels, **options)
    return table.set_index(["metric", "module_a", "module_b"])[column].to_dict()


def test_every_metric_by_hand(small):
    triangle = (1 / 2 * 1 / 2 * 1 / 8) ** (1 / 3)
    between = (1.5 + 3.5 + 1) + (2.5 + 4.5 + 2) + (0.5 + 2.5 + 2)
    assert measure(small, LABELS) == pytest.approx(
        {
            ("density", "a", "a"): 1,
            ("density", "b", "b"): 1 / 3,
            ("density", "a", "b"): 2 / 9,
            ("density", "all", "all"): 6 / 15,
            ("path_length", "a", "a"): (1 + 1 + 2) / 3,
            ("path_length", "b", "b"): 2,
            ("path_length", "a", "b"): between / 9,
            ("path_length", "all", "all"): (4 + between + 2 + 2.5 + 4.5) / 15,
            ("clustering", "a", "a"): triangle,
            ("clustering", "b", "b"): 0,
            ("clustering", "all", "all"): triangle * (1 / 3 + 1 + 1 / 3) / 6,
            ("modularity", "all", "all"): (4.5 + 1) / 11.5 - (7.5**2 + 4**2) / 11.5**2,
        }
    )
    assert measure(small, LABELS, "reachable")["path_length", "b", "b"] == pytest.approx(1 / 3)
    binary = measure(small, LABELS, path_lengths="binary")
    assert binary["path_length", "a", "b"] == pytest.approx((6 + 7 + 5) / 9)


def test_node_roles_by_hand(small):
    roles = node_roles(small, LABELS)
    assert roles["participation"][[0, 1, 3]].tolist() == pytest.approx([4 / 9, 0, 0.32])
    assert roles["within_module_degree"][:3].tolist() == pytest.approx(
        np.array([2, -1, -1]) / np.sqrt(2)
    )


@pytest.mark.parametrize("seed", range(3))
def test_metrics_equal_bctpy_on_the_matching_subgraph(seed):
    rng = np.random.default_rng(seed)
    graph = omst(absolute_z(planted_correlations((14, 10, 6), rng)[0]))
    labels = rng.permutation(np.repeat([1, 2, 3], [12, 10, 8]))
    ours = measure(graph, labels)
    modules = {name: labels == name for name in (1, 2, 3)}
    for name, nodes in {**modules, "all": labels > 0}.items():
        part = graph[np.ix_(nodes, nodes)]
        distances = bct.distance_wei(bct.invert(part))[0]
        assert [
            ours[metric, name, name] for metric in ("density", "path_length", "clustering")
        ] == (
            pytest.approx(
                [
                    bct.density_und(part)[0],
                    bct.charpath(distances, include_infinite=False)[0],
                    bct.clustering_coef_wu(part / graph.max()).mean(),
                ]
            )
        )
    distances = bct.distance_wei(bct.invert(graph))[0]
    for a, b in combinations(modules, 2):
        block = np.ix_(modules[a], modules[b])
        assert ours["path_length", a, b] == pytest.approx(distances[block].mean())
    assert ours["modularity", "all", "all"] == pytest.approx(
        bct.modularity_und(graph, kci=labels)[1]
    )
    roles = node_roles(graph, labels)
    np.testing.assert_allclose(
        roles["participation"], bct.participation_coef(graph, labels), atol=1e-12
    )
    np.testing.assert_allclose(
        roles["within_module_degree"], bct.module_degree_zscore(graph, labels)
    )


def test_small_modules_and_unlabelled_nodes_stay_in_the_graph(small):
    labels = ["a", "a", "a", "b", "b", None]
    ours = measure(small, labels, min_size=3)
    assert {key[1] for key in ours} == {"a", "all"}
    assert ours["density", "all", "all"] == 6 / 15
    assert ours["modularity", "all", "all"] == pytest.approx(
        bct.modularity_und(small, kci=np.array([1, 1, 1, 2, 2, 3]))[1]
    )
    assert node_roles(small, labels, min_size=3).index.tolist() == [0, 1, 2]


def test_a_module_without_edges_has_no_path_length(small):
    labels = [1, 2, 1, 1, 2, 2]
    assert np.isnan(measure(small, labels)["path_length", 2, 2])
    assert measure(small, labels, "reachable")["path_length", 2, 2] == 0


def test_bad_arguments_are_refused(small):
    with pytest.raises(InputError, match="one label per region"):
        subnetwork_metrics(small, [1, 2])
    with pytest.raises(InputError, match="rename"):
        subnetwork_metrics(small, ["all"] * 6)
    with pytest.raises(SettingsError, match="inverse, binary"):
        subnetwork_metrics(small, LABELS, path_lengths="hops")
