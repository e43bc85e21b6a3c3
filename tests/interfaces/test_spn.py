from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_spn import wald_tests
from nipype_spn.analyses.spn import compute
from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.interfaces import MetricTests, SPNBuilder
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_spn_wf
from tests.commands import read_tsv
from tests.stats.designs import crossed, long_table, outcomes

NAMES = [f"region {letter}" for letter in "abcdefgh"]
ENDS = np.triu_indices(len(NAMES), 1)
LOST, GAINED = ENDS[1] < 4, ENDS[0] > 4
DESIGN = crossed(16, condition=["0back", "1back", "2back"])


def planted(design=DESIGN, seed=1):
    load = design["condition"].str[0].astype(int)
    noise = outcomes(design, len(ENDS[0]), seed).to_numpy()
    return 0.3 + 0.05 * noise + 0.1 * np.outer(load, GAINED.astype(int) - LOST)


def write_study(z, design=DESIGN):
    files = []
    for row, edges in enumerate(np.tanh(z)):
        matrix = np.eye(len(NAMES))
        matrix[ENDS] = matrix[ENDS[::-1]] = edges
        files.append(str(Path(f"{row}.tsv").absolute()))
        pd.DataFrame(matrix, NAMES, NAMES).to_csv(
            files[-1], sep="\t", index_label="Node", na_rep="n/a"
        )
    design.to_csv("design.tsv", sep="\t", index=False)
    return {"in_files": files, "design_file": str(Path("design.tsv").absolute())}


def build(z, design=DESIGN, formula="condition", **options):
    return SPNBuilder(**write_study(z, design), formula=formula, **options).run().outputs


def edges_of(path):
    return read_tsv(path, index_col="Node").to_numpy()[ENDS] == 1


@pytest.mark.parametrize("correction", ["fdr", "maxstat", "nbs"])
def test_planted_edges_are_lost_and_gained(correction):
    found = build(
        planted(), correction=correction, alpha=0.01, n_permutations=999, nbs_threshold=0.001
    )
    assert_array_equal(edges_of(found.lost_spns[0]), LOST)
    assert_array_equal(edges_of(found.gained_spns[0]), GAINED)
    tests = read_tsv(found.edge_tests_file)
    assert_array_equal(tests["sign"], GAINED.astype(int) - LOST)
    assert tests.loc[1, ["node_a", "node_b", "level", "reference"]].tolist() == [
        "region a", "region c", "2back", "0back",
    ]  # fmt: skip
    assert ("p_fwe" in tests) == (correction != "fdr")
    if correction == "nbs":
        assert read_tsv(found.components_file)[["nodes", "edges"]].values.tolist() == [
            [4, 6],
            [3, 3],
        ]


def test_follow_up_networks_are_listed_with_their_matrices():
    found = build(planted(), alpha=0.001)
    sizes = read_tsv(found.sizes_file)
    for row in sizes.dropna(subset="file").itertuples():
        assert edges_of(row.file).sum() == row.edges
    assert_array_equal(
        edges_of(sizes.query("kind == 'trend' and network == 'lost'").file.item()), LOST
    )
    trend = read_tsv(found.contrasts_file).query("kind == 'trend'")
    assert_allclose(trend["estimate"], 0.1 * trend["sign"], atol=0.03)
    assert len(read_tsv(build(planted(), edge_contrasts="all").contrasts_file)) == 4 * 28


def test_mean_networks_follow_the_papers_z_test():
    z = planted()
    found = build(z)
    score = (z[2::3].mean(axis=0) - z.mean()) / (z.std(ddof=1) / 4)
    table = read_tsv(found.mean_file).query("condition == '2back'")
    assert_allclose(table["z"], score)
    included = stats.false_discovery_control(stats.norm.sf(score)) <= 0.05
    assert included.any()
    assert_array_equal(table["included"], included)
    assert_array_equal(edges_of(found.mean_spns[2]), included)


def test_runs_are_pooled_and_scales_kept_apart():
    first, second, other = (planted(seed=seed) for seed in (1, 2, 3))
    parts = [(3, 30, 1), (2, 40, 1), (3, 10, 2)]
    design = pd.concat(DESIGN.assign(scale=s, volumes=v, run=r) for s, v, r in parts)
    found = build(np.vstack([first, other, second]), design)
    tests = read_tsv(found.edge_tests_file)
    for scale, z in ((2, other), (3, 0.75 * first + 0.25 * second)):
        expected = wald_tests(pd.DataFrame(z), DESIGN, "condition")
        assert_allclose(tests["F"][tests["scale"] == scale], expected["F"])
    assert_allclose(tests["q_bonferroni"], np.minimum(2 * tests["q"], 1))
    assert [Path(path).name for path in found.lost_spns] == [
        f"desc-lost_term-condition_band-w{scale}_relmat.tsv" for scale in (2, 3)
    ]


def test_perfect_constant_and_missing_edges_spoil_no_other():
    z = planted()
    z[:, 0], z[:, 1], z[0, 2] = np.inf, 0.2, -np.inf
    z[3:6, ENDS[1] == 7] = np.nan
    with pytest.warns(SpnWarning, match="region a – region b"):
        found = build(z)
    tests = read_tsv(found.edge_tests_file)
    assert tests["p"].isna().tolist() == [True] * 2 + [False] * 26
    assert_allclose(tests["q"][2:], stats.false_discovery_control(tests["p"][2:]))
    assert tests["df2"].iloc[-1] == 28
    assert read_tsv(found.mean_file)["z"].abs().max() < 20
    excluded = read_tsv("desc-spn_exclusions.tsv")
    assert excluded["item"].str[-1].tolist() == list("bdbc")


def test_an_interaction_of_several_df_has_no_sign():
    z = planted() * np.where(DESIGN["group"] == "old", 1, -1)[:, None]
    found = build(z, formula="group * condition")
    tests = read_tsv(found.edge_tests_file).query("term == 'group:condition'")
    assert tests[["estimate", "sign"]].isna().all(axis=None)
    assert edges_of("desc-changed_term-groupcondition_relmat.tsv")[LOST | GAINED].all()


def test_failing_sphericity_is_flagged_unless_it_is_not_assumed():
    assert read_tsv(build(planted()).sphericity_file)["flagged"].tolist() == [0]
    z = planted()
    z[2::3] += np.random.default_rng(0).normal(0, 0.2, z[2::3].shape)
    with pytest.warns(SpnWarning, match="--covariance unstructured"):
        assert read_tsv(build(z).sphericity_file)["flagged"].tolist() == [1]
    assert read_tsv(build(z, covariance="unstructured").sphericity_file)["flagged"].tolist() == [0]


def test_nodes_are_tested_with_the_designs_groups():
    values = outcomes(DESIGN, 3).add(np.outer(DESIGN["condition"] == "2back", [0, -4, 0]))
    table = long_table(DESIGN[["participant_id", "condition"]], values, "node")
    table.assign(metric="mean_coefficient")[::-1].to_csv("nodes.tsv", sep="\t", index=False)
    found = build(
        planted(),
        formula="group + condition",
        node_file="nodes.tsv",
        correction="maxstat",
        n_permutations=99,
    )
    tests = read_tsv(found.node_tests_file).sort_values(["term", "node"], ascending=[False, True])
    assert_allclose(tests["F"], wald_tests(values, DESIGN, "group + condition")["F"])
    assert tests["sign"][3:].tolist() == [0, -1, 0]


def test_negatively_correlated_node_means_get_the_paired_test():
    design = crossed(12, condition=["0back", "1back"])
    values = outcomes(design, 1)
    values -= 0.9 * values.groupby(design["participant_id"]).transform("mean")
    table = long_table(design, values, "node").assign(metric="mean_coefficient")
    table.to_csv("nodes.tsv", sep="\t", index=False)
    tests = read_tsv(build(planted(design), design, node_file="nodes.tsv").node_tests_file)
    assert_allclose(tests["p"], stats.ttest_rel(values[::2], values[1::2]).pvalue)


def test_one_group_at_rest_is_described_and_not_tested():
    found = build(planted()[2::3], DESIGN[2::3], formula="")
    assert edges_of(found.mean_spns[0])[GAINED].all()
    assert not found.edge_tests_file


def test_a_large_study_on_disk_gives_the_same_tests(monkeypatch):
    exact = read_tsv(build(planted()).edge_tests_file)
    monkeypatch.setattr(compute, "_MOST_IN_MEMORY", 0)
    assert read_tsv(build(planted()).edge_tests_file).equals(exact)


@pytest.mark.parametrize(
    ("options", "cores"), [({}, 1), ({"correction": "nbs"}, 3), ({"cluster": "family"}, 3)]
)
def test_the_node_takes_the_cores_only_to_resample_and_keeps_its_cache(options, cores):
    many, one = (
        init_spn_wf(settings=Settings.from_options(options | more)).get_node("build")
        for more in ({"nprocs": 3}, {})
    )
    assert (many.n_procs, many.inputs.num_threads, one.n_procs) == (cores, cores, 1)
    assert many.inputs.get_hashval() == one.inputs.get_hashval()


def test_inputs_that_do_not_fit_are_named():
    with pytest.raises(InputError, match=r"design\.tsv: has 47 rows for 48 matrices"):
        build(planted(), DESIGN[1:])
    inputs = write_study(planted())
    matrix = read_tsv("5.tsv", index_col="Node")
    (matrix * 9).to_csv("5.tsv", sep="\t")
    with pytest.raises(InputError, match=r"5\.tsv: .* no correlation"):
        SPNBuilder(**inputs, formula="condition").run()


def test_the_workflow_runs_on_plain_files(tmp_path):
    workflow = init_spn_wf(settings=Settings.from_options({"within": "condition", "alpha": 0.001}))
    workflow.base_dir = tmp_path
    workflow.inputs.inputnode.trait_set(**write_study(planted()))
    workflow.config["execution"]["remove_unnecessary_outputs"] = False
    (node,) = workflow.run().nodes
    assert_array_equal(edges_of(node.result.outputs.lost_spns[0]), LOST)


def test_metric_tests_adjust_for_cost_and_regress_behaviour():
    values = outcomes(DESIGN, 3)
    table = long_table(DESIGN, values).replace({"m0": "weighted_cost"})
    table["cost_max"] = np.where(table["metric"] == "weighted_cost", np.nan, 0.5)
    table.to_csv("metrics.tsv", sep="\t", index=False, na_rep="n/a")
    scores = DESIGN[["condition"]].assign(
        subject=np.repeat(range(16), 3), rt=values[1] * 3 + values[2]
    )
    scores.to_csv("scores.csv", index=False)
    found = (
        MetricTests(in_file="metrics.tsv", behavior_file="scores.csv", within="condition")
        .run()
        .outputs
    )
    assert_allclose(read_tsv(found.out_file)["p"], wald_tests(values, DESIGN, "condition")["p"])
    with_cost = DESIGN.assign(weighted_cost=values[0])
    expected = wald_tests(values[[1]], with_cost, "condition + weighted_cost")
    assert_allclose(read_tsv(found.adjusted_file)["p"][:2], expected["p"])
    slope = read_tsv(found.behavior_tests_file).query("term == 'm1'").iloc[0]
    regression = wald_tests(scores[["rt"]], DESIGN.assign(m1=values[1]), "condition + m1")
    assert slope["estimate"] == pytest.approx(regression["estimate"].iloc[1])
    assert len(read_tsv(found.contrasts_file)) == 3 * 4

    long_table(DESIGN, values[[1]], "node").to_csv("own.tsv", sep="\t", index=False)
    other = (
        MetricTests(
            in_file="own.tsv",
            adjust_file="metrics.tsv",
            within="condition",
            suffix="owntests",
            label="own",
        )
        .run()
        .outputs
    )
    assert Path(other.out_file).name == "owntests.tsv"
    assert Path(other.adjusted_file).name == "desc-own_adjustedtests.tsv"
    assert_allclose(read_tsv(other.adjusted_file)["p"], expected["p"])


def test_an_adjusted_effect_is_doubted_where_strength_changes_too():
    values = outcomes(DESIGN, 2).add(np.outer(DESIGN["condition"] == "2back", [3, 9]))
    table = long_table(DESIGN, values).replace({"m0": "weighted_cost"})
    table.to_csv("metrics.tsv", sep="\t", index=False)
    with pytest.warns(SpnWarning, match="condition changes weighted_cost too"):
        found = MetricTests(in_file="metrics.tsv", within="condition").run().outputs
    assert_allclose(
        read_tsv(found.adjusted_file)["p_covariate"][0], read_tsv(found.out_file)["p"][0]
    )
