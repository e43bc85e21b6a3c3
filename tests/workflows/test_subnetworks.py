"""The subnetwork interfaces alone, in their workflow and through the command."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_spn import detect_communities, omst, subnetwork_metrics
from nipype_spn.analyses.registry import check_analyses
from nipype_spn.errors import InputError, SpnError, SpnWarning
from nipype_spn.interfaces import DetectCommunities, FilterGraphs, GroupPartition, SubnetworkMetrics
from nipype_spn.settings import Settings, SubnetworkSettings
from nipype_spn.workflows import init_subnetwork_wf
from tests.commands import group_table, read_tsv, run_command
from tests.graph.planted import absolute_z, planted_correlations

SIZES = (12, 10, 8)
TRUTH = np.repeat([1, 2, 3], SIZES)
NAMES = [f"r{number}" for number in range(30)]
QUICK = {"community_nulls": 3, "louvain_runs": 10, "community_resolutions": [0.8, 1.0]}
MODEL = {"within": ["condition"], "reference": ["condition=rest"], "n_permutations": 99}


def write_matrix(path, values):
    table = pd.DataFrame(values, NAMES, NAMES)
    table.to_csv(path, sep="\t", index_label="Node", na_rep="n/a")
    return str(Path(path).absolute())


def write_table(path, columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return str(Path(path).absolute())


def correlations(seed, **options):
    return planted_correlations(SIZES, np.random.default_rng(seed), **options)[0]


@pytest.fixture
def study():
    """Ten subjects whose task couples modules 1 and 2, and an atlas with scattered label values."""
    rows = [(f"sub-{n:02}", cell) for n in range(10) for cell in ("task", "rest")]
    design = pd.DataFrame(rows, columns=["participant_id", "condition"]).assign(scale=3)
    indices = np.random.default_rng(0).permutation(30) * 3 + 5
    atlas = np.append(indices, [0, 200]).reshape(2, 4, 4).astype("i2")
    nib.Nifti1Image(atlas, np.diag([2.0, 2, 2, 1])).to_filename("atlas.nii.gz")
    regions = {"index": indices, "name": NAMES, "lobe": np.repeat(["b", "a", "c"], [20, 7, 3])}
    scores = {"participant_id": design.participant_id.unique(), "rt": np.arange(10.0)}
    return {
        "in_files": [
            write_matrix(f"{row}.tsv", correlations(row, coupling=0.7 * (cell == "task")))
            for row, (_, cell) in enumerate(rows)
        ],
        "design_file": write_table("design.tsv", design),
        "regions_file": write_table("regions.tsv", regions),
        "behavior_file": write_table("scores.tsv", scores),
        "atlas_file": str(Path("atlas.nii.gz").absolute()),
    }


def run_workflow(inputs, **options):
    workflow = init_subnetwork_wf(settings=Settings.from_options(QUICK | options))
    workflow.base_dir = str(Path("work").absolute())
    workflow.inputs.inputnode.trait_set(**inputs)
    (collect,) = (node for node in workflow.run().nodes if node.name == "collect")
    paths = [Path(path) for path in collect.result.outputs.out]
    assert len({path.name for path in paths}) == len(paths)
    return {path.name: path for path in paths}


@pytest.mark.filterwarnings("ignore:The modules come from the reference")
@pytest.mark.filterwarnings("ignore:.* is constant, so .* is not regressed")
def test_planted_modules_and_coupling_are_found(study):
    files = run_workflow(study, **MODEL)
    partition = read_tsv(files["partition.tsv"])
    assert partition["module"].tolist() == TRUTH.tolist()
    assert partition["stability"].min() > 0.9
    assert set(read_tsv(files["communities.tsv"])["condition"]) == {"rest"}
    assert "--partition-cells all" in files["partition.json"].read_text()
    image = nib.load(files["band-w3_desc-modules_dseg.nii.gz"])
    assert image.get_fdata().ravel().tolist() == [*TRUTH, 0, 0]
    for name in ("subnetworktests.tsv", "subnetworkpermutations.tsv"):
        tests = read_tsv(files[name]).set_index(["metric", "module_a", "module_b"])
        coupled = tests.loc["density", "1", "2"]
        assert coupled["estimate"] > 0
        assert coupled["q"] < 0.05
    selection = read_tsv(files["selection.tsv"]).set_index("regression")
    assert selection["n_features"].tolist() == [18, 18]
    assert selection["p"]["logistic"] < 0.05 < selection["p"]["linear"]
    assert len(read_tsv(files["noderoletests.tsv"])) == 60
    assert len(read_tsv(files["desc-subnetworks_adjustedtests.tsv"])) == 2 * 19
    means = read_tsv(files["meangraphs.tsv"]).groupby("condition")["weight"].sum()
    rest = [omst(absolute_z(correlations(row))).sum() / 2 for row in range(1, 20, 2)]
    assert means["rest"] == pytest.approx(np.mean(rest))

    (slow,) = Path("work").rglob("mapflow/*/done.pkl")
    before = slow.stat().st_mtime_ns
    run_workflow(study, formula="condition", reference=MODEL["reference"], n_permutations=9)
    assert slow.stat().st_mtime_ns == before


@pytest.mark.filterwarnings("ignore:.* is constant, so .* is not regressed")
@pytest.mark.filterwarnings("ignore:The subnetwork metrics leave out")
def test_atlas_column_at_a_fixed_cost_with_a_lost_region_and_two_scales(study):
    lost = correlations(0)
    lost[0] = lost[:, 0] = np.nan
    write_matrix(study["in_files"][0], lost)
    write_table(
        study["design_file"],
        read_tsv(study["design_file"]).assign(scale=[2, 3] * 10, condition="x"),
    )
    files = run_workflow(study, partition_column="lobe", subnetwork_cost=0.25, n_permutations=9)
    metrics = read_tsv(files["subnetworkmetrics.tsv"])
    assert set(metrics["module_a"]) == {"a", "b", "all"}
    whole = metrics.query("metric == 'density' and module_a == 'all'")
    np.testing.assert_allclose(whole["value"], 102 / 406)
    assert read_tsv(files["desc-subnetworks_exclusions.tsv"])["item"].tolist() == ["r0"]
    assert read_tsv(files["desc-modules_exclusions.tsv"])["item"].tolist() == ["c", "c"]
    assert read_tsv(files["band-w2_desc-modules_dseg.tsv"])["name"].tolist() == ["a", "b", "c"]
    assert read_tsv(files["subnetworktests.tsv"]).empty
    assert "omstcurves.tsv" not in files


def test_metrics_are_the_same_from_correlations_and_from_their_graph():
    matrix = write_matrix("r.tsv", correlations(0))
    partition = write_table("modules.tsv", {"name": NAMES[::-1], "module": TRUTH[::-1]})
    expected = subnetwork_metrics(omst(absolute_z(correlations(0))), TRUTH)["value"]
    (graph,) = FilterGraphs(in_files=matrix).run().outputs.out_files
    for path, kind in [(matrix, "correlation"), (graph, "graph")]:
        table = SubnetworkMetrics(in_files=path, partition_file=partition).run().outputs.out_file
        np.testing.assert_allclose(read_tsv(table)["value"], expected)
        assert json.loads(Path(table).with_suffix(".json").read_text())["MatrixKind"] == kind
    with pytest.raises(InputError, match="looks like a graph"):
        SubnetworkMetrics(in_files=[matrix, graph], partition_file=partition).run()
    with pytest.warns(SpnWarning, match="fewer than 9 regions"):
        SubnetworkMetrics(in_files=matrix, partition_file=partition, min_module_size=9).run()


def test_runs_of_a_cell_are_pooled_and_other_weights_are_refused():
    files = [write_matrix(f"{run}.tsv", correlations(run)) for run in (0, 1)]
    design = write_table("design.tsv", {"participant_id": ["a", "a"], "volumes": [300, 100]})
    (graph,) = FilterGraphs(in_files=files, design_file=design).run().outputs.out_files
    z = sum(
        share * np.arctanh(np.triu(correlations(run), 1)) for run, share in enumerate([0.75, 0.25])
    )
    np.testing.assert_allclose(read_tsv(graph, index_col=0), omst(np.abs(z + z.T)))
    with pytest.raises(InputError, match=r"big.tsv.*no correlation"):
        FilterGraphs(in_files=write_matrix("big.tsv", 9 * correlations(0))).run()


def test_communities_do_not_depend_on_the_batch_and_reach_a_consensus_without_a_design():
    files = [write_matrix(f"{seed}.tsv", correlations(seed, r=0.08)) for seed in range(3)]
    table = DetectCommunities(in_files=files, seed=4, **QUICK).run().outputs.out_file
    graph = omst(absolute_z(correlations(2, r=0.08)))
    alone = detect_communities(graph, seed=4, settings=SubnetworkSettings(**QUICK))
    assert read_tsv(table).query("graph == 3")["module"].tolist() == alone.tolist()
    partition = GroupPartition(in_files=table, min_module_size=2).run().outputs.out_file
    assert read_tsv(partition)["node"].tolist() == NAMES


@pytest.mark.parametrize(("threshold", "sizes"), [("mean", [12, 10, 8]), ("max", [11, 10, 8, 1])])
@pytest.mark.filterwarnings("ignore:The subnetwork metrics leave out")
def test_the_null_maximum_leaves_a_disputed_region_on_its_own(threshold, sizes):
    votes = np.tile(TRUTH, (3, 1))
    votes[0, 0] = 2
    rows = {"graph": np.repeat([1, 2, 3], 30), "node": NAMES * 3, "module": votes.ravel()}
    stage = GroupPartition(
        in_files=write_table("votes.tsv", rows), consensus_threshold=threshold, min_module_size=2
    )
    assert read_tsv(stage.run().outputs.out_file)["module"].value_counts().tolist() == sizes


@pytest.mark.filterwarnings("ignore:.* is constant, so .* is not regressed")
@pytest.mark.filterwarnings("ignore:The subnetwork metrics leave out")
def test_the_selection_votes_in_as_many_folds_as_asked(study):
    files = run_workflow(study, **MODEL, partition_column="lobe", selection_folds=5)
    votes = 5 * read_tsv(files["selectionfeatures.tsv"])["fold_share"]
    assert votes.between(0.5, 4.5).any()
    np.testing.assert_allclose(votes, votes.round())


def test_a_wrong_partition_is_caught_before_any_work(study):
    design, regions = (read_tsv(study[name], dtype=str) for name in ("design_file", "regions_file"))
    wrong = write_table("wrong.tsv", {"name": ["x", "y"], "module": [1, 2]})
    alone = MODEL | {"analyses": "subnetworks"}
    check_analyses(design, regions, Settings.from_options(alone | {"partition_column": "lobe"}))
    for options, message in [({"partition_column": "yeo"}, "lobe"), ({"partition": wrong}, "x, y")]:
        with pytest.raises(SpnError, match=message):
            check_analyses(design, regions, Settings.from_options(alone | options))


def homologue_share(partition):
    """Pair regions that are each other's nearest mirror image; how many share a module?"""
    places = partition[["x", "y", "z"]].to_numpy()
    left, right = np.flatnonzero(places[:, 0] < -5), np.flatnonzero(places[:, 0] > 5)
    gaps = np.linalg.norm((places[left] * [-1, 1, 1])[:, None] - places[right], axis=2)
    nearest = gaps.argmin(axis=1)
    mutual = gaps.argmin(axis=0)[nearest] == np.arange(len(left))
    modules = partition["module"].to_numpy()
    return np.mean(modules[left[mutual]] == modules[right[nearest[mutual]]]), mutual.sum()


@pytest.mark.slow
def test_the_preset_finds_a_few_bilateral_modules_in_real_data(shared, tmp_path):
    run_command(
        *(shared / "data/multitask", tmp_path / "out", "all", "--preset", "taya2018"),
        *("--within", "condition", "--reference", "condition=rest", "--conditions", "rest", "math"),
        *("--community-nulls", 2, "--louvain-runs", 20, "--n-permutations", 99),
        *("--community-resolutions", 0.8, 1.0),
    )
    partition = group_table(tmp_path / "out", "partition")
    sizes = partition["module"].value_counts()
    assert 3 <= len(sizes) <= 8
    assert sizes.min() > 1
    assert homologue_share(partition)[0] > 0.7
    assert len(group_table(tmp_path / "out", "selection")) == 1
    assert len(list((tmp_path / "out/group").glob("*desc-modules_dseg.nii.gz"))) == 1
