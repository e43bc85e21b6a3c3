import os
import shutil
import subprocess
import sys
from pathlib import Path

import bct
import numpy as np
import pytest

import nipype_spn
from nipype_spn import band_lattice, cost_curves, cost_integrate, regional_curves
from nipype_spn.graph import _neighborhoods
from nipype_spn.graph.ranking import descending_order
from tests.graph.cost_cases import graph_at, local_efficiency, node_efficiencies, weights_of

KINDS = ["random", "modular", "tied", "disconnected", "wheel"]
METRICS = ["global_efficiency", "local_efficiency", "clustering", "giant_component"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [2, 3, 4, 5, 9, 14, 22])
@pytest.mark.filterwarnings("ignore:Of .* weights, .* are tied")
def test_every_level_matches_bctpy(kind, n):
    matrix = weights_of(kind, n, seed=n)
    curves = cost_curves(matrix, metrics=METRICS)
    regional = regional_curves(matrix, points=0)
    assert curves.index.tolist() == list(range(1, n * (n - 1) // 2 + 1))
    for level in curves.index:
        graph = graph_at(matrix, level)
        expected = [
            bct.efficiency_bin(graph),
            bct.efficiency_bin(graph, local=True).mean(),
            bct.clustering_coef_bu(graph).mean(),
            bct.get_components(graph)[1].max() / n,
        ]
        np.testing.assert_allclose(curves.loc[level], expected, atol=1e-12)
        at_level = regional.loc[level]
        np.testing.assert_allclose(at_level["regional_efficiency"], node_efficiencies(graph))
        np.testing.assert_array_equal(at_level["degree"], graph.sum(axis=0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [64, 65, 131])
@pytest.mark.filterwarnings("ignore:Of .* weights, .* are tied")
def test_graphs_wider_than_a_word(kind, n):
    matrix = weights_of(kind, n, seed=1)
    curves = cost_curves(matrix)
    for level in np.geomspace(n, len(curves) * 0.6, 4).astype(int):
        graph = graph_at(matrix, level)
        expected = [node_efficiencies(graph).mean(), local_efficiency(graph)]
        np.testing.assert_allclose(curves.loc[level], expected, atol=1e-12)
    np.testing.assert_allclose(curves.iloc[-1], 1, atol=1e-14)


def test_graphs_wider_than_the_words_taken_at_once():
    matrix = weights_of("modular", 520, seed=1)
    found = cost_integrate(matrix, edges=2500)
    graph = graph_at(matrix, 2500)
    expected = [node_efficiencies(graph).mean(), local_efficiency(graph)]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_ranking_tells_apart_weights_that_differ_in_their_last_bit():
    rng = np.random.default_rng(0)
    weights = rng.choice([-3.0, -0.0, 0.0, 5e-324, 0.25, 1e300], 999)
    weights *= 1 + np.finfo(float).eps * rng.integers(5, size=999)
    np.testing.assert_array_equal(descending_order(weights), np.argsort(-weights, kind="stable"))


@pytest.mark.parametrize("slots", [1, 8])
def test_the_size_of_a_block_changes_nothing(monkeypatch, slots):
    matrix = weights_of("modular", 70, seed=2)
    expected = cost_curves(matrix)
    monkeypatch.setattr(_neighborhoods, "_CACHED_DISTANCES", slots * 70**2)
    monkeypatch.setattr("nipype_spn.graph._triangles._MARKS_PER_NODE", 1)
    assert cost_curves(matrix).equals(expected)


@pytest.mark.filterwarnings("ignore:Of .* weights, .* are tied")
def test_paths_longer_than_a_byte():
    n = 300
    path_efficiency = sum((n - 1 - d) / d for d in range(1, n - 1)) / ((n - 1) * (n - 2) / 2)
    fan = band_lattice(n)
    fan[-1, :-1] = fan[:-1, -1] = fan[-3, -2] - 1e-9  # The last node joins the path of the others.
    ends = 2 * 1.0
    inner = (n - 3) * (1 + 1 + 1 / 2) / 3
    found = cost_curves(fan).loc[2 * n - 3, "local_efficiency"]
    assert found == pytest.approx((path_efficiency + ends + inner) / n, abs=1e-12)


def test_equal_graphs_give_equal_numbers_however_they_grew():
    # Otherwise rounding would pass for variance between subjects where there is none.
    dense = [cost_curves(weights_of("random", 30, seed)).iloc[400, 0] for seed in range(6)]
    assert len(set(dense)) == 1


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "site" / "nipype_spn"
    source = Path(nipype_spn.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops root too, which permissions would not.
    (package / "graph" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(package.parent)}
    script = (
        "import nipype_spn; from nipype_spn.graph._triangles import _count_triangles as kernel;"
        "print(nipype_spn.cost_integrate([[0, 3, 2], [3, 0, 1], [2, 1, 0]], metrics='clustering')"
        ".iloc[0], kernel.stats.cache_path)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [str(1 / 3), "None"]
