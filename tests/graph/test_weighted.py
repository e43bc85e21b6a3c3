import bct
import numpy as np
import pytest

from nipype_spn import cost_curves, weighted_cost, weighted_efficiency
from nipype_spn.errors import InputError
from tests.graph.cost_cases import (
    correlations,
    graph_at,
    local_efficiency,
    node_efficiencies,
    symmetric,
    weights_of,
)


@pytest.mark.parametrize("seed", range(5))
def test_weighted_efficiency_matches_bctpy(seed):
    r, sparse = correlations(15, seed), weights_of("disconnected", 15, seed)
    for matrix, weights, expected in [
        (r, "standardized", (1 + r) / 2),
        (r, "absolute", np.abs(r)),
        (sparse, "raw", sparse),
    ]:
        found = weighted_efficiency(matrix, weights=weights)
        assert found == pytest.approx(bct.efficiency_wei(symmetric(expected)))


@pytest.mark.parametrize("seed", range(10))
def test_proposition_2(seed):
    draws = np.random.default_rng(seed).random((12, 12))
    close, spread = symmetric(0.4 + 0.4 * draws), symmetric(draws)
    assert weighted_efficiency(close, weights="raw") == pytest.approx(weighted_cost(close))
    assert weighted_efficiency(spread, weights="raw") > weighted_cost(spread) + 1e-3


@pytest.mark.parametrize("rank", ["signed", "absolute"])
def test_achards_weighted_measures_at_every_level(rank):
    r = correlations(11, seed=3)
    weights = np.abs(r) if rank == "absolute" else r
    complete = symmetric(1 - weights)
    metrics = ["distance_efficiency", "distance_local_efficiency", "distance_cost"]
    for level, found in cost_curves(r, metrics=metrics, rank=rank).iterrows():
        lengths = complete * graph_at(weights, level)
        expected = [
            node_efficiencies(lengths).mean() / node_efficiencies(complete).mean(),
            local_efficiency(lengths) / local_efficiency(complete),
            lengths.sum() / complete.sum(),
        ]
        np.testing.assert_allclose(found, expected)


def test_weights_that_a_measure_cannot_take():
    counts = [[0, 30, -2], [30, 0, 1], [-2, 1, 0]]
    with pytest.raises(InputError, match="needs correlations, but a weight is 30"):
        weighted_efficiency(counts)
    with pytest.raises(InputError, match="one is -2"):
        weighted_efficiency(counts, weights="raw")
    with pytest.raises(InputError, match="weights under 1"):
        cost_curves(counts, metrics="distance_efficiency")
