"""Small-world σ, and the regional measures that are computed on request."""

import bct
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nipype_spn import Connectomes, analyze_cost, analyze_subnetworks, cost_curves, cost_integrate
from nipype_spn.analyses.cost.profiles import Profiler
from nipype_spn.errors import SettingsError
from nipype_spn.graph.ranking import Ranking
from nipype_spn.graph.small_world import small_world_sigma
from nipype_spn.settings import CostSettings

REGIONAL = ("regional_betweenness", "regional_clustering")
DESIGN = pd.DataFrame({"participant_id": range(20), "group": ["a", "b"] * 10})


def bridged_study():
    """In group b, region 0 belongs to both of two modules, and so joins them."""
    rng, series = np.random.default_rng(0), []
    for group in DESIGN["group"]:
        loadings = np.eye(2).repeat(6, axis=1)
        loadings[1, 0] = group == "b"
        series.append(rng.normal(size=(600, 2)) @ loadings + rng.normal(size=(600, 12)))
    return Connectomes.from_timeseries(series, DESIGN, 2, scale=1)


def test_regional_measures_are_bctpys_averaged_over_costs():
    r = np.corrcoef(np.random.default_rng(0).normal(size=(10, 30)))
    options = {"cost_range": [(0, 0.6)], "at_edges": [9], "measure_method": "exact"}
    plain, asked = (
        Profiler(list("abcdefghij"), CostSettings(**options, **more), 0)
        for more in ({}, {"cost_metrics": REGIONAL})
    )
    table = asked.regional_table([asked(r)])
    assert_allclose(table["value"][:40], plain.regional_table([plain(r)])["value"])
    graphs = [Ranking.of_matrix(r, "signed").adjacency(level) for level in range(1, 28)]
    curves = np.array([[bct.betweenness_bin(g) / 72, bct.clustering_coef_bu(g)] for g in graphs])
    assert_allclose(table["value"][40:], np.ravel([curves.mean(axis=0), curves[8]]), atol=1e-12)
    assert list(table["metric"][40::10]) == [*REGIONAL] * 2


def test_sigma_agrees_with_networkxs_swaps_and_measures():
    graph = nx.connected_watts_strogatz_graph(40, 8, 0.1, seed=0)
    nulls = [nx.double_edge_swap(graph.copy(), 800, 10**5, seed=seed) for seed in range(10)]
    clustering, length = (
        measure(graph) / np.mean([measure(null) for null in nulls])
        for measure in (nx.average_clustering, nx.average_shortest_path_length)
    )
    # Each side's mean of ten rewirings has an error of about 3 %.
    found = small_world_sigma(nx.to_numpy_array(graph), 0)
    assert found == pytest.approx(clustering / length, rel=0.12)
    assert found > 2


def test_sigma_is_one_in_a_complete_graph_and_undefined_without_triangles():
    r = np.corrcoef(np.random.default_rng(0).normal(size=(5, 30)))
    curve = cost_curves(r, metrics="small_world_sigma")["small_world_sigma"]
    assert curve[10] == 1
    assert curve.loc[:2].isna().all()


@pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")
def test_a_region_that_becomes_a_bridge_is_found():
    found = analyze_cost(
        bridged_study(),
        "group",
        cost_metrics=["small_world_sigma", *REGIONAL],
        at_edges=33,
        sensitivity=False,
        random_graphs=1,
        curve_points=2,
        matched_draws=1,
    )
    tests = found.tables["regionaltests"].set_index("metric")
    for metric, sign in zip(REGIONAL, (1, -1), strict=True):
        assert tests.loc[metric, "q"].iloc[0] < 0.05
        assert np.sign(tests.loc[metric, "estimate"].iloc[0]) == sign
        own = tests.loc[metric].dropna(subset="p")
        assert_allclose(own["q"], stats.false_discovery_control(own["p"]), rtol=1e-5)
    assert list(found.matched["metric"]) == ["small_world_sigma"]


def test_a_one_sided_answer_does_not_deny_a_change_the_other_way():
    quick = {"sensitivity": False, "random_graphs": 1, "curve_points": 2, "matched_draws": 1}
    found = analyze_cost(bridged_study(), "group", alternative="less", **quick)
    assert found.tests.query("metric == 'weighted_cost'")["p"].item() > 0.99
    assert "(in the direction tested)" in " ".join(repr(found).split())


@pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")
def test_participation_is_tested_region_by_region_in_the_subnetwork_analysis():
    with pytest.raises(SettingsError, match="--analyses subnetworks"):
        cost_integrate(np.eye(3) + np.arange(3) + np.arange(3)[:, None], metrics="participation")
    found = analyze_subnetworks(
        bridged_study(),
        "group",
        partition=[*"aaaaaabbbbbb"],
        min_module_size=2,
        subnetwork_cost=0.5,
    )
    tests = found.tables["noderoletests"].query("metric == 'participation'")
    assert len(tests) == 12
    assert tests["estimate"].argmax() == 0
    assert tests["q"].iloc[0] < 0.05
