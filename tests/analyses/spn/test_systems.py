"""Tests within and between systems, against means and t-tests worked out apart."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_spn import Connectomes, analyze_spn
from nipype_spn.errors import InputProblems, SpnWarning
from nipype_spn.interfaces import SPNBuilder
from nipype_spn.readers.tables.systems import find_systems
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_spn_wf
from tests.commands import group_table, read_tsv
from tests.report.studies import write_tsv

SYSTEMS = np.array(["Vis", "Default", "Cont"] * 4)
NAMES = [f"7Networks_LH_{system}_{at}" for at, system in enumerate(SYSTEMS)]
GROUPS = pd.DataFrame({"participant_id": range(24), "group": ["a", "b"] * 12})
PATIENT = GROUPS["group"].to_numpy() == "b"


def fisher_z(effect=0.2):
    z = np.random.default_rng(0).normal(0.2, 0.1, (24, 12, 12))
    z = (z + z.swapaxes(1, 2)) / 2
    block = np.outer(SYSTEMS == "Vis", SYSTEMS == "Cont")
    return z + effect * PATIENT[:, None, None] * (block | block.T)


def analyzed(z, design=GROUPS, names=NAMES, **options):
    nets = Connectomes.from_matrices(z, design, regions=names, weights="z")
    return analyze_spn(nets, design.columns[1], **options)


def means(z, pair, regions=range(12)):
    wanted = {pair.system_a, pair.system_b}
    edges = [(i, j) for i in regions for j in regions if i < j and {*SYSTEMS[[i, j]]} == wanted]
    assert len(edges) == pair.edges
    return np.mean([z[:, i, j] for i, j in edges], axis=0)


def test_groups_get_students_test_of_each_pairs_mean():
    z = fisher_z()
    found = analyzed(z)
    values = np.array([means(z, pair) for pair in found.systems.itertuples()]).T
    expected = stats.ttest_ind(values[PATIENT], values[~PATIENT])
    np.testing.assert_allclose(found.systemvalues["value"].sort_values(), np.sort(values, None))
    np.testing.assert_allclose(
        found.systems[["F", "p", "q", "ci_low", "ci_high"]].T,
        [
            expected.statistic**2,
            expected.pvalue,
            stats.false_discovery_control(expected.pvalue),
            *expected.confidence_interval(),
        ],
        rtol=1e-6,
    )
    assert found.regionsystems.to_numpy().tolist() == np.c_[NAMES, SYSTEMS].tolist()
    strongest = found.systems.loc[found.systems["p"].idxmin()]
    assert (len(found.systems), strongest["system_a"], strongest["system_b"]) == (6, "Vis", "Cont")


@pytest.mark.parametrize("covariance", ["robust", "unstructured"])
def test_conditions_get_the_paired_test(covariance):
    z, design = fisher_z(), GROUPS.assign(participant_id=np.arange(24) // 2)
    for pair in analyzed(z, design, covariance=covariance).systems.itertuples():
        values = means(z, pair)
        assert pair.p == pytest.approx(stats.ttest_rel(values[1::2], values[::2]).pvalue, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*could not be used in full")
def test_a_strong_region_that_one_group_lacks_makes_no_finding():
    z = fisher_z(0)
    z[:, 0], z[:, :, 0] = 1, 1
    z[PATIENT, 0], z[PATIENT, :, 0] = np.nan, np.nan
    found = analyzed(z)
    for pair in found.systems.itertuples():
        values = means(z, pair, range(1, 12))
        assert pair.p == pytest.approx(stats.ttest_ind(values[PATIENT], values[~PATIENT]).pvalue)
    assert found.systems["q"].min() > 0.05
    assert list(found.exclusions.query("scope == 'system tests'")["kind"]) == ["edge"] * 3


def test_one_subject_who_lacks_regions_does_not_take_them_from_the_others():
    z = fisher_z()
    z[0, [0, 3]], z[0, :, [0, 3]] = np.nan, np.nan
    found = analyzed(z)
    for pair in found.systems.itertuples():
        values = means(z, pair)
        expected = stats.ttest_ind(values[PATIENT], values[~PATIENT], nan_policy="omit")
        assert (pair.p, pair.df2) == pytest.approx((expected.pvalue, expected.df))
    (record,) = found.exclusions.query("scope == 'system tests'").itertuples()
    assert (record.kind, record.reason[:25]) == ("cell", "it lacks edges of 3 pairs")


def test_the_strongest_edges_keep_each_subjects_value():
    z = fisher_z()
    found = analyzed(z)
    strongest = found.edges.nsmallest(6, "p")
    assert len(found.edgevalues) == 6 * 24
    for edge in strongest.itertuples():
        rows = found.edgevalues.query("node_a == @edge.node_a and node_b == @edge.node_b")
        subjects = rows["participant_id"].str.removeprefix("sub-").astype(int)
        expected = z[subjects, NAMES.index(edge.node_a), NAMES.index(edge.node_b)]
        np.testing.assert_allclose(rows["value"], expected)


def test_a_partition_overrides_the_names_and_may_leave_regions_out():
    found = analyzed(fisher_z(), partition=["x"] * 5 + ["y"] + [None] * 6)
    assert found.systems[["system_b", "edges"]].to_numpy().tolist() == [["x", 10], ["y", 5]]
    assert list(found.exclusions["item"]) == NAMES[6:]
    assert "systemtests" not in analyzed(fisher_z(), names=None).tables
    with pytest.raises(InputProblems, match="has no column 'lobe'"):
        analyzed(fisher_z(), partition_column="lobe")


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"name": ["17Networks_LH_VisCent_ExStr_1", "17Networks_RH_ContA_IPS_1"]}, "VisCent ContA"),
        ({"name": ["LH_SomMot_1", "RH_Default_PFC_2"]}, "SomMot Default"),
        ({"name": ["L_SMhand_1", "R_CinguloOperc_2"]}, "SMhand CinguloOperc"),
        ({"name": ["a", "b"], "Network_Label": ["Vis", "Cont"]}, "Vis Cont"),
        ({"name": ["a", "b"], "system": [2, 1]}, "2 1"),
        ({"name": ["a", "b"], "community": ["Default", "None"]}, None),
        ({"name": ["LH_Frontal_1", "RH_Temporal_1"]}, None),
    ],
)
def test_systems_are_found_in_an_atlass_names_or_table(columns, expected):
    regions = pd.concat([pd.DataFrame(columns)] * 2, ignore_index=True)
    found = find_systems(regions.assign(name=regions["name"] + list("1122")))
    assert (found and " ".join(found[0][:2])) == expected


def test_the_command_the_interface_and_the_workflow_give_the_notebooks_tests(command, tmp_path):
    z, names, folder = fisher_z(), [f"r{at}" for at in range(12)], tmp_path / "in"
    folder.mkdir()
    design = GROUPS.assign(participant_id=[f"sub-{at:02}" for at in range(24)])
    files = [str(folder / f"{subject}.tsv") for subject in design["participant_id"]]
    for path, own in zip(files, z, strict=True):
        write_tsv(path, pd.DataFrame(np.where(np.eye(12), 1, np.tanh(own)), columns=names))
    manifest = write_tsv(folder / "manifest.tsv", design.assign(file=files))
    table = pd.DataFrame({"name": names, "module": SYSTEMS})
    partition = write_tsv(tmp_path / "modules.tsv", table[::-1])
    expected = analyzed(z, names=names, partition=list(SYSTEMS)).systems

    options = "--between", "group", "--analyses", "spn", "--skip-report"
    command(folder, tmp_path / "out", "all", *options, "--partition", partition)
    inputs = {"in_files": files, "design_file": str(manifest)}
    workflow = init_spn_wf(
        settings=Settings.from_options({"formula": "group", "partition": partition})
    )
    workflow.inputs.inputnode.trait_set(**inputs)
    workflow.base_dir = tmp_path
    workflow.run()
    regions = write_tsv(tmp_path / "atlas.tsv", table.assign(index=range(1, 13)))
    builder = SPNBuilder(**inputs, formula="group", partition_column="module")
    with pytest.warns(SpnWarning, match="needs the atlas's table"):
        assert not builder.run().outputs.system_tests_file
    built = builder.run(regions_file=regions).outputs
    for found in (
        group_table(tmp_path / "out", "systemtests"),
        read_tsv(tmp_path / "spn_wf/build/systemtests.tsv"),
        read_tsv(built.system_tests_file),
    ):
        assert list(found["system_a"]) == list(expected["system_a"])
        np.testing.assert_allclose(found[["F", "q", "edges"]], expected[["F", "q", "edges"]])
