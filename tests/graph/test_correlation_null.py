import numpy as np
import pandas as pd
import pytest

from nipype_spn import cost_curves, matched_curves, small_world_range, wavelet_correlation
from nipype_spn.analyses.cost import tables
from nipype_spn.analyses.cost.summaries import mean_curves
from nipype_spn.graph.correlation_null import drawn_from, null_efficiencies, rotated_correlations

N = 40
STEPS = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))


def matrix(kind, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(400, N))
    if kind == "drifts":
        return np.corrcoef(noise.cumsum(axis=0).T)
    series = {
        "noise": noise,
        "global signal": noise + rng.normal(size=(400, 1)) * rng.uniform(0.3, 1, N),
        "modules": noise + rng.normal(size=(400, 5))[:, np.arange(N) % 5],
        "ring": noise @ np.exp(-np.minimum(STEPS, N - STEPS) / 2),
    }
    return wavelet_correlation(series[kind], 3)


@pytest.mark.parametrize("kind", ["noise", "global signal", "modules"])
def test_the_null_keeps_the_mean_variance_and_eigenvalues_but_not_the_edges(kind):
    own, upper = matrix(kind), np.triu_indices(N, 1)
    (null,) = rotated_correlations(own, 1, np.random.default_rng(0))
    assert null[upper].mean() == pytest.approx(own[upper].mean(), abs=0.005)
    assert null[upper].var() == pytest.approx(own[upper].var(), rel=0.05)
    np.testing.assert_allclose(np.linalg.eigvalsh(null), np.linalg.eigvalsh(own), 0.05, 0.05)
    assert np.abs(null - own)[upper].mean() > 0.05


@pytest.mark.parametrize("kind", ["noise", "global signal", "drifts", "modules", "ring"])
def test_only_a_network_is_small_world_beyond_correlation(kind):
    curves = matched_curves(matrix(kind))
    low, high = small_world_range(curves, "beyond_correlation")
    assert curves["small_world"].any()
    assert low < 0.3 < high if kind in ("modules", "ring") else np.isnan(low)


def test_shrinkage_does_not_change_the_null():
    own = matrix("noise")
    pd.testing.assert_frame_equal(matched_curves(own, points=9), matched_curves(own / 5, points=9))


@pytest.mark.parametrize("own", [np.eye(2), np.eye(5), np.ones((5, 5)), 9 * np.ones((5, 5))])
@pytest.mark.filterwarnings("ignore:Of .* weights, .* are tied")
def test_a_matrix_without_structure_or_without_correlations_has_no_range(own):
    curves = matched_curves(own)
    assert not curves["beyond_correlation"].any()
    assert curves["correlation_local_efficiency"].isna().all() == (own.max() > 1)


def test_a_group_gains_columns_after_the_old():
    matrices = [matrix("noise", seed) for seed in range(25)] + [matrix("modules")] * 2
    each = [cost_curves(own, points=20) for own in matrices]
    curves = {name: np.array([own[name] for own in each]) for name in each[0]}
    levels = each[0].index.to_numpy()
    cells = [({"group": "noise"}, np.arange(25)), ({"group": "modules"}, np.array([25, 26]))]
    drawn = [[matrices[row] for row in rows[drawn_from(len(rows))]] for _, rows in cells]
    assert list(map(len, drawn)) == [20, 2]
    nulls = [null_efficiencies(own, len(own), levels, "signed", 0) for own in drawn]
    old, new = (mean_curves(curves, levels, cells, N, 2, 0, own) for own in ((), nulls))
    for before, after, output in zip(
        old, new, (tables.MEAN_CURVES, tables.SMALL_WORLD), strict=True
    ):
        pd.testing.assert_frame_equal(after.iloc[:, : before.shape[1]], before)
        assert all(map(output.meaning, after.columns[1:]))
    ranges = new[1].query("criterion == 'small_world'")
    assert ranges["cost_min"].notna().all()
    assert ranges["beyond_min"].notna().tolist() == [False, True]
