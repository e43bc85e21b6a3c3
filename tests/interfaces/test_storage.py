"""What the stages of a run write, on its way through a DataSink to the group."""

from pathlib import Path

import pandas as pd
import pytest
from nipype import IdentityInterface, MapNode, Node, Workflow
from nipype.interfaces.io import DataSink

from nipype_spn.errors import SpnWarning
from nipype_spn.interfaces import (
    BuildDesign,
    CostIntegratedMetrics,
    PoolRuns,
    SPNBuilder,
    WaveletCorrelation,
)
from tests.commands import read_tsv
from tests.studies import EVENTS, random_series, write


@pytest.fixture
def correlation(tmp_path):
    events = write(tmp_path / "events.tsv", EVENTS)
    return lambda **more: WaveletCorrelation(repetition_time=2, scale=1, events_file=events, **more)


def series_files(folder, names):
    return [
        str(write(folder / name, random_series(seed).to_csv(sep="\t", index=False)))
        for seed, name in enumerate(names)
    ]


def sunk(interface, files, folder):
    node, workflow = MapNode(interface, "in_file", "runs"), Workflow("lab", base_dir=str(folder))
    node.inputs.in_file = files
    sink = Node(DataSink(base_directory=str(folder), parameterization=False), "sink")
    workflow.connect(node, "derivatives", sink, "kept")
    workflow.run()
    return folder / "kept"


def test_same_named_inputs_do_not_overwrite_each_other_in_a_sink(correlation, tmp_path):
    files = series_files(tmp_path, ["a/func.tsv", "b/func.tsv", "c/func.tsv", "c/other.tsv"])
    kept = sunk(correlation(), files, tmp_path)
    for stem, file in zip(["func", "func_item-1", "func_item-2", "other"], files, strict=True):
        alone = correlation(in_file=file).run().outputs.out_files[0]
        name = f"{stem}_cond-a_band-w1_stat-pearson_relmat.tsv"
        assert (kept / name).read_bytes() == Path(alone).read_bytes()


def test_distinct_names_stay_when_the_inputs_change_places(correlation, tmp_path):
    files = series_files(tmp_path, ["anna.tsv", "ben.tsv"])
    for order in (files, files[::-1]):
        kept = sunk(correlation(), order, tmp_path)
    assert {path.name for path in kept.glob("*index.tsv")} == {"anna_index.tsv", "ben_index.tsv"}


def test_same_named_inputs_under_iterables_are_warned_of(correlation, tmp_path):
    files = Node(IdentityInterface(["path"]), "files")
    files.iterables = "path", series_files(tmp_path, ["a/func.tsv", "b/func.tsv"])
    workflow = Workflow("lab", base_dir=str(tmp_path))
    workflow.connect(files, "path", Node(correlation(), "run"), "in_file")
    with pytest.warns(SpnWarning, match="Set participant_id"):
        workflow.run()


def test_the_group_stages_take_hdf5_even_when_it_was_renamed(correlation, tmp_path):
    files, found = series_files(tmp_path, [f"sub-{n}.tsv" for n in range(5)]), {}
    for name in ("tsv", "h5"):
        kept = sunk(correlation(matrix_format=name, whole_run=True), files, tmp_path / name)
        for place, path in enumerate(sorted(kept.glob("*.h5"), reverse=True)):
            path.rename(kept / f"{place}.h5")
        matrices = [*kept.glob("*relmat.tsv"), *kept.glob("*.h5")]
        listed = BuildDesign(matrices=matrices, index_files=sorted(kept.glob("*index.tsv")))
        listed = listed.run().outputs
        given = {"in_files": listed.out_files[::-1], "design_file": listed.design_file}
        edges = SPNBuilder(**given, formula="condition").run().outputs.edge_tests_file
        costs = read_tsv(CostIntegratedMetrics(**given).run().outputs.out_file)
        keys = ["participant_id", "condition", "metric"]
        pooled = read_tsv(PoolRuns(**given).run().outputs.design_file)
        found[name] = read_tsv(edges), costs.groupby(keys)[["value"]].sum(), pooled
    assert len(listed.out_files) == 5
    for pair in zip(*found.values(), strict=True):
        pd.testing.assert_frame_equal(*pair, rtol=1e-9)
