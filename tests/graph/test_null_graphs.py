import bct
import numpy as np
import pandas as pd
import pytest

from nipype_spn import band_lattice, matched_curves, matched_efficiencies, small_world_range
from tests.graph.cost_cases import correlations, graph_at, symmetric


def test_the_lattice_fills_diagonals_and_does_not_close_into_a_ring():
    expected = np.eye(6, k=1) + np.diag([1, 1, 0, 0], k=2)
    np.testing.assert_array_equal(graph_at(band_lattice(6), 7), expected + expected.T)


def test_matched_curves_agree_with_graphs_built_one_by_one():
    row = matched_curves(correlations(20, 0), points=0, random_graphs=400).loc[50]
    lattice = graph_at(band_lattice(20), 50)
    assert row["lattice_global_efficiency"] == pytest.approx(bct.efficiency_bin(lattice))
    assert row["lattice_local_efficiency"] == pytest.approx(
        bct.efficiency_bin(lattice, True).mean()
    )
    graphs = [bct.makerandCIJ_und(20, 50, seed=seed) for seed in range(150)]
    graphs = [np.maximum(graph, graph.T) for graph in graphs]
    for name, local in {"random_global_efficiency": False, "random_local_efficiency": True}.items():
        values = [np.mean(bct.efficiency_bin(graph, local)) for graph in graphs]
        assert abs(row[name] - np.mean(values)) < 4 * np.std(values) * np.sqrt(1 / 150 + 1 / 400)


def test_the_seed_alone_decides_the_draws():
    matrix = correlations(15, 0)
    first, other, again = (
        matched_curves(matrix, points=5, rewired_graphs=2, seed=seed) for seed in (1, 2, 1)
    )
    assert first.equals(again)
    for name in ("random_local_efficiency", "rewired_local_efficiency"):
        assert not first[name].equals(other[name])


def test_a_ring_with_shortcuts_is_small_world_and_a_lattice_is_not():
    ring = symmetric(sum(np.eye(60, k=k) for k in (1, 2, 3, 57, 58, 59)))
    for a in range(0, 30, 5):
        ring[a, a + 30] = ring[a + 30, a] = 1
    found = matched_efficiencies(ring, rewired_graphs=3)
    assert found["edges"] == 186
    assert found["local_efficiency"] == pytest.approx(bct.efficiency_bin(ring, True).mean())
    assert found["small_world"]
    assert found["intermediate"]
    assert found["rewired_local_efficiency"] < found["local_efficiency"] / 3
    assert not matched_curves(band_lattice(30))["small_world"].any()


def test_a_star_cannot_be_rewired_and_an_empty_graph_is_all_zeros():
    star = np.zeros((8, 8))
    assert not any(matched_efficiencies(star, rewired_graphs=1).values())
    star[0, 1:] = star[1:, 0] = 1
    found = matched_efficiencies(star, rewired_graphs=2)
    assert found["rewired_global_efficiency"] == pytest.approx((7 + 21 / 2) / 28)


def test_the_small_world_range_is_the_longest_stretch():
    curves = pd.DataFrame({"cost": np.arange(1, 8) / 10, "small_world": [1, 0, 1, 1, 1, 0, 1]})
    assert small_world_range(curves) == (0.3, 0.5)
    assert np.isnan(small_world_range(curves.assign(small_world=0))).all()
