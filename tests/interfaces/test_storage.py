"""What the stages of a run write, on its way through a DataSink to the group."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from nipype import IdentityInterface, MapNode, Node, Workflow
from nipype.interfaces.io import DataSink

from nipype_spn import Connectomes
from nipype_spn.errors import InputError, InputProblems, SpnWarning
from nipype_spn.interfaces import (
    BuildDesign,
    BuildReport,
    CostIntegratedMetrics,
    ImportMatrix,
    PoolRuns,
    SPNBuilder,
    WaveletCorrelation,
)
from nipype_spn.settings import Settings
from nipype_spn.workflows import init_spn_wf
from tests.commands import read_tsv
from tests.studies import EVENTS, UPPER, random_series, write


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


def packed_runs(folder, **inputs):
    """Correlate four subjects' ``func.tsv``, each in a folder of its own, into HDF5 files."""
    files = series_files(folder, [f"{name}/func.tsv" for name in "pqrs"])
    return [
        WaveletCorrelation(in_file=file, repetition_time=2, scale=1, matrix_format="h5", **inputs)
        .run(cwd=str(Path(file).parent))
        .outputs
        for file in files
    ]


def mean_weights(files, rows, folder):
    """Pool under a lab's own design, and give each cell's mean edge."""
    design = write(folder / "own.tsv", pd.DataFrame(rows).to_csv(sep="\t", index=False))
    factors = ["condition"] * ("condition" in rows[0])
    pooled = PoolRuns(in_files=files, design_file=design, factors=factors).run().outputs
    cells = read_tsv(pooled.design_file)[["participant_id", *factors]].sum(axis=1)
    means = [np.load(file)["values"][UPPER].mean() for file in pooled.out_files]
    return dict(zip(cells, means, strict=True))


def stored_mean(file, name):
    with h5py.File(file) as stored:
        return pytest.approx(stored[f"{name}band-w1_stat-pearson/edges"][()].mean())


def test_a_labs_design_is_paired_with_the_matrices_in_hdf5_by_their_names(tmp_path):
    runs = packed_runs(tmp_path, events_file=write(tmp_path / "events.tsv", EVENTS))
    files = {who: run.out_files[0] for who, run in zip("pqrs", runs, strict=True)}
    truth = {who + c: stored_mean(files[who], f"cond-{c}_") for who in files for c in "ab"}
    rows = [{"participant_id": who, "condition": c} for who in "srqp" for c in "ba"]
    whole = [row | {"file": files[row["participant_id"]]} for row in rows]
    assert mean_weights([*files.values()], whole, tmp_path) == truth
    # Nothing says whose the files are, so the conditions' order cannot be mended.
    with pytest.raises(InputError, match="whose name says otherwise"):
        mean_weights([*files.values()], rows, tmp_path)
    named = [
        row | {"file": f"{row['file']}#cond-{row['condition']}_band-w1_stat-pearson"}
        for row in whole[1:]
    ]
    del truth["sb"]
    assert mean_weights([*files.values()], named, tmp_path) == truth


def test_an_hdf5_file_of_one_matrix_stands_for_it(tmp_path):
    files = [run.out_files[0] for run in packed_runs(tmp_path)]
    rows = [{"participant_id": who, "file": f"{who}/func_relmat.h5"} for who in "srqp"]
    truth = {who: stored_mean(file, "") for who, file in zip("pqrs", files, strict=True)}
    assert mean_weights(files, rows, tmp_path) == truth
    imported = read_tsv(ImportMatrix(in_file=files[0]).run().outputs.out_file, index_col=0)
    assert imported.to_numpy()[UPPER].mean() == truth["p"]


def test_an_hdf5_file_of_several_matrices_is_not_imported_as_one(correlation, tmp_path):
    (file,) = series_files(tmp_path, ["func.tsv"])
    packed = correlation(in_file=file, matrix_format="h5").run().outputs.out_files[0]
    with pytest.raises(InputError, match="holds the 2 matrices of a run"):
        ImportMatrix(in_file=packed).run()


def test_a_report_node_leaves_the_analysis_its_tables(tmp_path, monkeypatch):
    # Nipype clears the report node's folder, so links into it would lead nowhere.
    page = write(tmp_path / "page.html")
    written = SimpleNamespace(
        page=page, model_page=page, figures=[], methods=page, bibliography=page
    )
    monkeypatch.setattr("nipype_spn.report.page.write_report", lambda _: written)
    runs = packed_runs(tmp_path)
    design = write(tmp_path / "design.tsv", "participant_id\np\nq\nr\ns\n")
    spn, workflow = init_spn_wf(settings=Settings()), Workflow("lab", base_dir=str(tmp_path))
    spn.inputs.inputnode.trait_set(in_files=[run.out_files[0] for run in runs], design_file=design)
    workflow.connect(spn, "outputnode.derivatives", Node(BuildReport(), "report"), "in_files")
    workflow.run()
    tables = list(tmp_path.glob("lab/*/build/*.tsv"))
    assert tables
    assert all(path.is_file() for path in tables)


@pytest.mark.filterwarnings("ignore::nipype_spn.errors.SpnWarning")
@pytest.mark.parametrize(
    ("steps", "more", "refused"),
    [
        ([1.3] * 3, "", True),
        ([1.3, 2, 2], "", False),
        ([1.3], "", False),
        # One trailing event of seven is no sign of a wrong TR.
        ([2] * 3, "10\t20\ta\n70\t20\tb\n250\t20\ta\n", False),
    ],
)
def test_runs_that_mostly_end_before_their_events_are_refused(steps, more, refused, tmp_path):
    events = write(tmp_path / "events.tsv", EVENTS + more)
    files = series_files(tmp_path, [f"sub-{n}.tsv" for n in range(len(steps))])
    runs = [
        WaveletCorrelation(in_file=file, repetition_time=step, scale=1, events_file=events).run()
        for file, step in zip(files, steps, strict=True)
    ]
    design = BuildDesign(
        matrices=[run.outputs.out_files for run in runs],
        index_files=[run.outputs.index_file for run in runs],
    )
    arrays = partial(
        Connectomes.from_timeseries,
        list(map(read_tsv, files)),
        pd.DataFrame({"participant_id": range(len(steps))}),
        repetition_time=steps,
        events=events,
        scale=1,
    )
    for rows in (lambda: read_tsv(design.run().outputs.design_file), lambda: arrays().design):
        if refused:
            with pytest.raises(InputProblems, match="3 of 3 runs end before their events"):
                rows()
        else:
            assert rows()["condition"].count() == 2 * len(steps)
