import bct
import numpy as np
import pytest
from scipy.stats import betabinom

from nipype_spn import (
    cost_curves,
    cost_integrate,
    cost_table,
    regional_curves,
    regional_degree,
    regional_efficiency,
)
from nipype_spn.errors import InputError, SettingsError, SpnWarning
from nipype_spn.graph.ranking import Ranking
from tests.graph.cost_cases import correlations, graph_at

MATRIX = correlations(25, seed=0)  # 300 levels


@pytest.fixture(scope="module")
def curves():
    return cost_curves(MATRIX)


@pytest.mark.parametrize(
    ("costs", "first", "last"),
    [
        ((0, 1), 1, 300),
        ((0.07, 0.57), 21, 171),  # Neither product is a whole number in floating point.
        ((0.101, 0.199), 31, 59),
        ((0.105, 0.105), 32, 32),
        ((0.104, 0.104), 31, 31),
        ((0, 0), 1, 1),
    ],
)
@pytest.mark.parametrize("beta", [(1, 1), (2, 5), (0.5, 0.5)])
def test_integrals_are_weighted_means_over_closed_ranges(curves, costs, first, last, beta):
    masses = betabinom.pmf(np.arange(first, last + 1) - 1, 299, *beta)
    options = {"cost_range": costs, "beta": beta}
    expected = np.average(curves.loc[first:last], axis=0, weights=masses)
    np.testing.assert_allclose(cost_integrate(MATRIX, **options), expected, atol=1e-12)
    regional = regional_curves(MATRIX, points=0).loc[first:last]
    for name, function in {
        "regional_efficiency": regional_efficiency,
        "degree": regional_degree,
    }.items():
        expected = np.average(regional[name], axis=0, weights=masses)
        np.testing.assert_allclose(function(MATRIX, **options), expected, atol=1e-11)


def test_a_range_far_in_a_distributions_tail_is_still_a_mean(curves):
    found = cost_integrate(MATRIX, cost_range=(0, 0.1), beta=(1e6, 1))
    np.testing.assert_allclose(found, curves.loc[30], atol=1e-4)


@pytest.mark.parametrize("transform", [np.arctanh, lambda r: (1 + r) / 2, lambda r: r**3])
def test_proposition_1_increasing_transforms_change_nothing(transform):
    for seed in range(5):
        matrix = correlations(20, seed) - np.eye(20)
        assert cost_curves(transform(matrix)).equals(cost_curves(matrix))


def test_proposition_1_fails_for_decreasing_transforms():
    assert abs(cost_integrate(-MATRIX) - cost_integrate(MATRIX)).min() > 0.01


def test_absolute_ranking_and_any_diagonal(curves):
    assert cost_curves(MATRIX, rank="absolute").equals(cost_curves(np.abs(MATRIX)))
    assert cost_curves(MATRIX + np.diag([np.inf, np.nan] + [7] * 23)).equals(curves)


def test_maximum_cost_efficiency_and_where_it_is(curves):
    gain = (curves["global_efficiency"] - curves.index / 300).loc[30:90]
    found = cost_integrate(
        MATRIX, metrics=["max_cost_efficiency", "peak_cost"], cost_range=(0.1, 0.3)
    )
    assert found.tolist() == pytest.approx([gain.max(), gain.idxmax() / 300])


def test_a_table_holds_each_range_under_each_distribution():
    table = cost_table(MATRIX, cost_ranges=np.array([(0, 0.5), (0, 1)]), betas=[(1, 1), (3, 3)])
    assert len(table) == 8
    assert table["standard_error"].isna().all()
    for row in table.itertuples():
        options = {"cost_range": (row.cost_min, row.cost_max), "beta": (row.beta_a, row.beta_b)}
        assert row.value == cost_integrate(MATRIX, **options)[row.metric]


def test_grids(curves):
    table = cost_table(MATRIX, method="grid", grid=30)
    assert set(table["method"]) == {"grid"}
    np.testing.assert_allclose(table["value"], curves.loc[6::10].mean())
    table = cost_table(MATRIX, method="grid", grid=[0.1, 0.2, 0.9], cost_ranges=[(0.1, 0.5)])
    np.testing.assert_allclose(table["value"], curves.loc[[30, 60]].mean())
    fine = cost_table(MATRIX, method="grid", grid=1000, betas=[(2, 3)])
    np.testing.assert_allclose(fine["value"], cost_integrate(MATRIX, beta=(2, 3)))


@pytest.mark.parametrize("beta", [(1, 1), (2, 4)])
def test_monte_carlo_intervals_cover_at_their_nominal_rate(beta):
    exact = cost_integrate(MATRIX, beta=beta).to_numpy()
    tables = [cost_table(MATRIX, betas=[beta], method="monte-carlo", seed=s) for s in range(400)]
    covered = [abs(table["value"] - exact) <= 1.96 * table["standard_error"] for table in tables]
    # Three binomial standard errors of 400 trials.
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.033)
    assert tables[7].equals(cost_table(MATRIX, betas=[beta], method="monte-carlo", seed=7))


def test_bctpy_measures_and_functions():
    def most_edges(graph):
        return graph.sum(axis=0).max()

    metrics = ["transitivity_bu", "betweenness_bin", "charpath[0]", most_edges]
    graph = graph_at(MATRIX, 60)
    distances = bct.distance_bin(graph)
    expected = {
        "transitivity_bu": bct.transitivity_bu(graph),
        "betweenness_bin": bct.betweenness_bin(graph).mean(),
        "charpath[0]": distances[np.isfinite(distances) & (distances > 0)].mean(),
        "most_edges": most_edges(graph),
    }
    assert cost_integrate(MATRIX, metrics=metrics, edges=60).to_dict() == pytest.approx(expected)
    for method in ("grid", "monte-carlo"):
        pair = ["efficiency_bin", "global_efficiency"]
        theirs, ours = cost_table(MATRIX, metrics=pair, method=method, samples=50)["value"]
        assert theirs == pytest.approx(ours)


def test_a_random_measure_is_seeded():
    found = [cost_integrate(MATRIX, metrics="community_louvain[1]", edges=200) for _ in range(4)]
    assert len({each.iloc[0] for each in found}) == 1


def test_a_measure_undefined_at_some_cost_has_no_integral():
    with pytest.warns(SpnWarning, match="assortativity_bin is undefined"):
        assert cost_integrate(MATRIX, metrics="assortativity_bin").isna().all()


def test_ties_go_by_position_and_are_counted():
    matrix = np.array([[0, 1, 2, 1], [1, 0, 1, 0], [2, 1, 0, 0], [1, 0, 0, 0]])
    ranking = Ranking.of_matrix(matrix, "signed")
    assert np.column_stack([ranking.rows, ranking.columns]).tolist() == [
        [0, 2], [0, 1], [0, 3], [1, 2], [1, 3], [2, 3]
    ]  # fmt: skip
    with pytest.warns(SpnWarning, match="Of 6 weights, 2 are zero and 3 others are tied"):
        cost_integrate(matrix)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ones((2, 3)), r"not square.*\(2, 3\)"),
        (np.ones(4), "not square"),
        ([[1]], "fewer than two"),
        ([[0, 1], [0.5, 0]], r"not symmetric: entry \[0, 1\] is 1"),
        ([[0, np.nan], [np.nan, 0]], r"not finite: entry \[0, 1\] is nan"),
        ([[0, np.inf], [np.inf, 0]], "not finite"),
        ([["a", "b"], ["b", "a"]], "not an array of real numbers"),
        (np.eye(2) * 1j, "complex"),
    ],
)
@pytest.mark.parametrize("function", [cost_curves, cost_integrate, regional_efficiency])
def test_bad_matrices(function, matrix, cause):
    with pytest.raises(InputError, match=cause):
        function(matrix)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rank": "abs"}, "rank must be"),
        ({"cost_range": (0.5, 0.2)}, "lower cost first"),
        ({"cost_range": (0, 34)}, "at most 1"),
        ({"cost_range": (0.101, 0.102)}, "No level"),
        ({"beta": (0, 1)}, "at least"),
        ({"edges": 301}, "at most 300 edges"),
        ({"edges": 3, "cost_range": (0, 0.5)}, "give one of them"),
        ({"metrics": ["efficiency"]}, "not a built-in metric"),
        ({"metrics": ["community_louvain"], "edges": 50}, r"as in community_louvain\[0\]"),
        ({"metrics": ["distance_wei[0]"], "edges": 50}, "neither one number"),
        ({"metrics": ["participation_coef"]}, "adjacency matrix alone"),
        ({"metrics": ["no_such_module:f"]}, "cannot be imported"),
        ({"metrics": [lambda graph: 0, lambda graph: 1]}, "Two metrics are named"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(SettingsError, match=cause):
        cost_integrate(MATRIX, **options)
