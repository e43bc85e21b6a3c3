import bct
import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

from nipype_spn import omst, wavelet_correlation
from nipype_spn.errors import InputError
from nipype_spn.graph.omst import fit_omst
from tests.graph.planted import absolute_z, planted_correlations


def trees_by_scipy(weights):
    left = np.triu(weights)
    while left.any():
        lengths = np.divide(1, left, out=np.zeros_like(left), where=left > 0)
        tree = minimum_spanning_tree(lengths).toarray()
        left = np.where(tree + tree.T > 0, 0, left)
        yield weights - left - left.T


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", ["full", "sparse", "star", "split"])
def test_curve_and_graph_equal_scipy_trees_scored_by_bctpy(seed, shape):
    weights = absolute_z(planted_correlations((8, 6, 4), np.random.default_rng(seed))[0])
    if shape == "sparse":
        weights[weights < 0.06] = 0
    if shape == "star":
        weights[0, 1:] = weights[1:, 0] = weights[0, 1:] + 1
    if shape == "split":
        weights[:8, 8:] = weights[8:, :8] = 0
    graphs = list(trees_by_scipy(weights))
    whole = bct.efficiency_wei(weights)
    objective = [bct.efficiency_wei(g) / whole - g.sum() / weights.sum() for g in graphs]
    fit = fit_omst(weights)
    np.testing.assert_allclose(fit.curve["objective"], objective, atol=1e-12)
    assert np.array_equal(fit.graph, graphs[np.argmax(objective)])


def test_reference_figure(shared):
    series = np.loadtxt(shared / "data/papers/achard_young_timeseries.txt")
    weights = absolute_z(wavelet_correlation(series, 3, boundary="drop", estimator="uncentered"))
    best = fit_omst(weights).curve.query("chosen").iloc[0]
    assert (best.trees, best.edges, round(best.objective, 4)) == (5, 445, 0.5605)
    assert np.count_nonzero(omst(weights)) == 2 * 445


def test_order_of_nodes_unit_of_weights_and_diagonal_do_not_matter():
    rng = np.random.default_rng(0)
    weights = absolute_z(planted_correlations((12, 9), rng)[0])
    order = np.ix_(*[rng.permutation(21)] * 2)
    changed = 4 * weights[order] + np.diag(np.full(21, np.inf))
    assert np.array_equal(omst(changed), 4 * omst(weights)[order])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([[0, -1], [-1, 0]], "negative"),
        ([[0, 1], [2, 0]], "symmetric"),
        ([[0, np.nan], [np.nan, 0]], "finite"),
        (np.eye(3), "no edge"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        omst(weights)
