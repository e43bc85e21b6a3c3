import json
from pathlib import Path

import bct
import numpy as np
import pandas as pd
import pytest

from nipype_spn import cost_curves, cost_integrate, cost_table, regional_curves, regional_efficiency
from nipype_spn.errors import InputError, SettingsError, SpnWarning
from nipype_spn.interfaces import CostIntegratedMetrics
from tests.commands import read_tsv
from tests.graph.cost_cases import NAMES, correlations, graph_at, symmetric, write_matrices

MATRICES = [correlations(len(NAMES), seed) for seed in range(4)]


def run(matrices=MATRICES, **inputs):
    return CostIntegratedMetrics(in_files=write_matrices(matrices), **inputs).run().outputs


def values(outputs, metric):
    table = read_tsv(outputs.out_file)
    return table.loc[table["metric"] == metric, "value"].to_numpy()


def most_edges(graph):
    return graph.sum(axis=0).max()


def test_one_file_alone():
    (path,) = write_matrices(MATRICES[:1])
    outputs = (
        CostIntegratedMetrics(in_files=path, curve_points=0, regional_curves=True).run().outputs
    )
    metrics = read_tsv(outputs.out_file).set_index("metric")
    assert metrics.index.is_unique
    assert set(metrics["file"]) == {path}
    np.testing.assert_allclose(metrics["value"], cost_integrate(MATRICES[0], metrics=metrics.index))
    curves = read_tsv(outputs.curves_file, index_col="edges").drop(columns="matrix")
    pd.testing.assert_frame_equal(curves, cost_curves(MATRICES[0], metrics=curves.columns))
    regional = read_tsv(outputs.regional_file, dtype={"node": str})
    regional = regional[regional["metric"] == "regional_efficiency"]
    assert regional["node"].tolist() == NAMES
    np.testing.assert_allclose(regional["value"], regional_efficiency(MATRICES[0]))
    by_cost = read_tsv(outputs.regional_curves_file)
    for name in ("regional_efficiency", "degree"):
        np.testing.assert_allclose(by_cost[name], np.ravel(regional_curves(MATRICES[0])[name]))


def test_ranges_distributions_and_single_costs_together():
    outputs = run(cost_range=[(0, 0.5), (0.1, 1)], cost_beta=(2, 3), at_cost=0.25, at_edges=20)
    table = read_tsv(outputs.out_file).query("matrix == 2 and metric == 'local_efficiency'")
    assert table["cost_max"].tolist() == pytest.approx([0.5, 1, 17 / 66, 20 / 66])
    for row in table.itertuples():
        options = {"cost_range": (row.cost_min, row.cost_max), "beta": (row.beta_a, row.beta_b)}
        assert row.value == pytest.approx(cost_integrate(MATRICES[2], **options)[row.metric])


def test_the_method_is_on_record_and_outside_measures_have_their_own():
    metrics = ["global_efficiency", "efficiency_bin", f"{__name__}:most_edges"]
    outputs = run(cost_metrics=metrics, cost_method="monte-carlo", grid_costs=[0.5], seed=3)
    table = read_tsv(outputs.out_file).query("matrix == 1").set_index("metric")
    assert table["method"].tolist() == ["exact", "monte-carlo", "grid", "grid"]
    sampled = cost_table(MATRICES[1], method="monte-carlo", seed=3).iloc[0]
    columns = ["value", "standard_error"]
    assert table.loc["global_efficiency", columns].tolist() == pytest.approx(list(sampled[columns]))
    half = graph_at(MATRICES[1], 33)
    assert table["value"].iloc[2:].tolist() == pytest.approx(
        [bct.efficiency_bin(half), most_edges(half)]
    )
    settings = json.loads(Path(outputs.out_file).with_suffix(".json").read_text())["Settings"]
    assert (settings["cost_method"], settings["seed"]) == ("monte-carlo", 3)


def test_a_grid_of_three_intervals_reads_the_curve_at_their_middles():
    outputs = run(cost_method="grid", grid_points=3)
    middles = [bct.efficiency_bin(graph_at(MATRICES[0], edges)) for edges in (12, 34, 56)]
    assert values(outputs, "global_efficiency")[0] == pytest.approx(np.mean(middles))


def test_a_hundred_times_the_samples_give_a_tenth_of_the_standard_error():
    errors = []
    for samples in (2_000, 200_000):
        table = read_tsv(run(cost_method="monte-carlo", cost_samples=samples).out_file)
        errors.append(table.query("metric == 'global_efficiency'")["standard_error"].to_numpy())
    np.testing.assert_allclose(errors[0] / errors[1], 10, rtol=0.1)


def test_threads_change_nothing():
    one = [Path(path).read_bytes() for path in run(rewired_graphs=1, curve_points=4).derivatives]
    three = run(rewired_graphs=1, curve_points=4, num_threads=3).derivatives
    assert [Path(path).read_bytes() for path in three] == one


def sparse_group():
    return [abs(matrix) * graph_at(abs(matrix), 20 + 5 * at) for at, matrix in enumerate(MATRICES)]


def test_a_sparse_group_is_capped_at_its_sparsest_matrix():
    with pytest.warns(SpnWarning, match=r"4 of 4 .* up to 46 zeros .* end at 0\.303"):
        outputs = run(sparse_group())
    expected = [
        cost_curves(abs(matrix)).loc[:20, "global_efficiency"].mean() for matrix in MATRICES
    ]
    np.testing.assert_allclose(values(outputs, "global_efficiency"), expected)
    for path in (outputs.out_file, outputs.regional_file, outputs.sensitivity_file):
        assert read_tsv(path)["cost_max"].max() == pytest.approx(20 / 66)
    assert read_tsv("ties.tsv")["zeros"].tolist() == [46, 41, 36, 31]


@pytest.mark.filterwarnings("ignore:.*zero or tied weights")
def test_the_cap_can_be_lifted_and_a_cost_beyond_it_is_refused():
    assert read_tsv(run(sparse_group(), cap_sparse=False).out_file)["cost_max"].max() == 1
    with pytest.raises(SettingsError, match="sparsest matrix has 20 non-zero"):
        run(sparse_group(), at_cost=0.5)


@pytest.mark.filterwarnings("ignore:.*zero or tied weights")
def test_a_group_sparser_than_a_quarter_has_each_sensitivity_row_once():
    table = read_tsv(run([abs(m) * graph_at(abs(m), 9) for m in MATRICES]).sensitivity_file)
    assert not table.drop(columns="value").duplicated().any()


def test_a_region_that_one_matrix_lacks_leaves_all_on_record():
    matrices = [matrix.copy() for matrix in MATRICES]
    matrices[2][5] = matrices[2][:, 5] = np.nan
    matrices[1][5, 0] = matrices[1][0, 5] = 0  # A zero that leaves with the region caps nothing.
    outputs = run(matrices)
    kept = np.arange(12) != 5
    expected = [cost_integrate(matrix[kept][:, kept])["local_efficiency"] for matrix in MATRICES]
    np.testing.assert_allclose(values(outputs, "local_efficiency"), expected)
    assert read_tsv("desc-cost_exclusions.tsv")["item"].tolist() == [NAMES[5]]


def test_regions_are_aligned_by_name_and_the_first_file_may_lack_one():
    files = write_matrices([MATRICES[0]] * 2)
    table = pd.DataFrame(MATRICES[0], NAMES, NAMES)
    table.iloc[1:, 1:].to_csv(files[0], sep="\t", index_label="Node")
    table.iloc[::-1, ::-1].to_csv(files[1], sep="\t", index_label="Node")
    regional = read_tsv(CostIntegratedMetrics(in_files=files).run().outputs.regional_file)
    first, second = regional["value"].to_numpy().reshape(2, -1)
    np.testing.assert_array_equal(first, second)
    assert read_tsv("desc-cost_exclusions.tsv")["item"].tolist() == NAMES[:1]


def test_a_design_labels_the_rows():
    Path("design.tsv").write_text("participant_id\tload\n01\t0\n01\t2\n02\t0\n02\t2\n")
    table = read_tsv(run(design_file="design.tsv").out_file, dtype={"participant_id": str})
    rows = table[table["metric"] == "weighted_cost"]
    assert rows["participant_id"].tolist() == ["01", "01", "02", "02"]
    np.testing.assert_allclose(rows["value"], [symmetric(m).sum() / 132 for m in MATRICES])
    with pytest.raises(InputError, match="has 4 rows for 2 matrices"):
        run(MATRICES[:2], design_file="design.tsv")


@pytest.mark.parametrize(
    ("matrix", "inputs", "cause"),
    [
        (MATRICES[0] + np.triu(MATRICES[1], 1), {}, "not symmetric"),
        (np.eye(12), {}, "only zeros"),
        (MATRICES[0] * 50, {"cost_metrics": "weighted_efficiency"}, "not correlations"),
    ],
)
def test_errors_name_the_file(matrix, inputs, cause):
    with pytest.raises(InputError, match=f"matrix1.tsv.*{cause}"):
        run([MATRICES[1], matrix], **inputs)
