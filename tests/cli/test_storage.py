"""Matrices in HDF5, and a cache that holds no copy of what was published."""

import json
import os
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

from nipype_spn import Connectomes, analyze_spn
from nipype_spn.analyses.connectivity import plan
from tests.commands import group_table, read_tsv
from tests.studies import random_series, series_study, tables_of, write, write_series

MODEL = ["--within", "condition", "--scale", 1, "--matched-draws", 1]
QUICK = ["--within", "condition", "--scale", 1, "--analyses", "spn"]
H5 = ["--matrix-format", "h5"]


def group_tables(out):
    return {name: own for name, own in tables_of(out).items() if name.startswith("group")}


def test_hdf5_holds_the_tables_numbers_and_gives_the_same_results(command, tmp_path):
    study = series_study(tmp_path / "in", subjects=4, runs=("task-x_run-1", "task-x_run-2"))
    write_series(study, "sub-02_task-x_run-2", random_series(7).assign(r3=np.nan))
    tsv, h5 = tmp_path / "tsv", tmp_path / "h5"
    command(study, tsv, "all", *MODEL)
    command(study, h5, "participant", "--scale", 1, *H5)
    command(study, h5, "group", *MODEL)
    assert group_tables(h5) == group_tables(tsv)
    assert not list(h5.glob("sub-*/func/*relmat.tsv"))
    np.testing.assert_array_equal(Connectomes.load(h5).values, Connectomes.load(tsv).values)

    stem = "sub-02/func/sub-02_task-x_run-2"
    with h5py.File(h5 / f"{stem}_relmat.h5") as file:
        names = [name for name in file if name != "regions"]
        assert len(names) == 3
        for name in names:
            table = read_tsv(tsv / f"{stem}_{name}_relmat.tsv", index_col=0, dtype=str).map(float)
            matrix = squareform(file[name]["edges"]) + np.diag(file[name]["diagonal"])
            np.testing.assert_array_equal(matrix, table)
            assert list(file["regions"].asstr()) == list(table)
    # An earlier release must ask for an upgrade only where it needs one.
    receipts = (json.loads((own / f"{stem}_files.json").read_text()) for own in (tsv, h5))
    assert [own["FormatVersion"] for own in receipts] == [1, 2]


@pytest.mark.filterwarnings("ignore:.*zero or tied weights")
def test_ready_made_matrices_go_into_hdf5_too(command, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for subject in range(6):
        counts = squareform(rng.integers(1, 900, 15)) + 5 * np.eye(6)
        np.savetxt(write(tmp_path / f"in/{subject}.txt"), counts)
        rows.append((f"{subject}.txt", subject, "ab"[subject % 2], "other"))
    manifest = pd.DataFrame(rows, columns=["file", "participant_id", "group", "weights"])
    manifest.to_csv(tmp_path / "in/manifest.tsv", sep="\t", index=False)
    for name in ("tsv", "h5"):
        command("in", name, "all", "--between", "group", "--matrix-format", name)
    assert len(list(tmp_path.glob("h5/sub-*/func/*_relmat.h5"))) == 6
    assert group_tables(tmp_path / "h5") == group_tables(tmp_path / "tsv")


def test_formats_can_be_mixed_and_changed(command, study, out):
    command(study, out, "all", *QUICK)
    expected = group_tables(out)
    command(study, out, "participant", "--scale", 1, "--participant-label", 2, *H5)
    assert [path.suffix for path in sorted(out.glob("sub-02/func/*relmat*"))] == [".h5", ".json"]
    command(study, out, "group", *QUICK)
    assert group_tables(out) == expected


@pytest.mark.parametrize("damage", ["cut", "changed"])
def test_a_damaged_hdf5_file_is_refused(command, study, out, damage):
    command(study, out, "participant", "--scale", 1, *H5)
    path = next(out.glob("sub-03/func/*.h5"))
    with h5py.File(path) as file:
        edge = file["cond-a_band-w1_stat-pearson/edges"][0].tobytes()
    content = path.read_bytes()
    path.write_bytes(content[:-100] if damage == "cut" else content.replace(edge, bytes(8)))
    assert f"{path}: is not as this package wrote it" in command(
        study, out, "group", *QUICK, status=1
    )


@pytest.mark.parametrize("matrix_format", ["tsv", "h5"])
def test_the_cache_holds_no_output_and_no_matrix(command, study, out, matrix_format):
    command(study, out, "all", *MODEL, "--matrix-format", matrix_format)
    cached = [p for p in out.glob(".work/**/*") if p.is_file() and not p.is_symlink()]
    contents = {path.read_bytes(): path for path in cached}
    outputs = [*out.glob("sub-*/func/*"), *out.glob("group/*")]
    # Pooling reads the regions too, and the stages' empty exclusions are published as one.
    copies = {path.stem.split("_")[-1] for path in outputs if path.read_bytes() in contents}
    assert copies <= {"regions", "exclusions"}
    edges = Connectomes.load(out).edges[1].tobytes()
    assert [path for content, path in contents.items() if edges in content] == []


def test_an_edited_or_deleted_output_is_made_again(command, study, out):
    command(study, out, "all", *QUICK)
    expected = tables_of(out)
    for pattern in ("sub-01/func/*cond-a*relmat.tsv", "group/*_edgetests.tsv", "group/*_cells.tsv"):
        path = next(out.glob(pattern))
        path.write_text(path.read_text().replace("1", "2"))
    shutil.rmtree(out / "sub-02")
    command(study, out, "all", *QUICK)
    assert tables_of(out) == expected


def test_a_file_system_without_links_keeps_copies(command, study, out, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError("no links here")

    monkeypatch.setattr(os, "symlink", refuse)
    command(study, out, "all", *QUICK)
    expected = tables_of(out)
    assert not any(path.is_symlink() for path in out.glob(".work/**/*"))
    shutil.rmtree(out / "group")
    command(study, out, "all", *QUICK)
    assert tables_of(out) == expected


def test_hdf5_is_suggested_for_a_large_study(command, study, out, monkeypatch):
    options = [study, out, "participant", "--dry-run"]
    assert "--matrix-format" not in command(*options)
    monkeypatch.setattr(plan, "_MUCH_TEXT_BYTES", 10_000)
    assert "--matrix-format h5" in command(*options)
    assert "--matrix-format" not in command(*options, *H5)


def test_an_hdf5_file_that_was_compressed_since_still_opens(command, study, out):
    command(study, out, "participant", "--scale", 1, *H5)
    expected = Connectomes.load(out).values
    with h5py.File(next(out.glob("sub-03/func/*.h5")), "r+") as file:
        group = file["cond-a_band-w1_stat-pearson"]
        group.create_dataset("edges", data=group.pop("edges")[()], compression="gzip")
    np.testing.assert_array_equal(Connectomes.load(out).values, expected)


def test_too_little_memory_is_warned_of(command, study, out):
    assert "may need" not in command(study, out, "all", *QUICK, "--mem-mb", 700)
    assert "only 300 are allowed" in command(study, out, "group", *QUICK, "--mem-mb", 300)


def test_series_in_other_units_change_the_node_values_though_no_matrix(command, study, out):
    command(study, out, "all", *QUICK)
    before = group_table(out, "nodevalues")
    for path in study.glob("sub-*/func/*_timeseries.tsv"):
        (4 * read_tsv(path, dtype=str).map(float)).to_csv(path, sep="\t", index=False)
    command(study, out, "all", *QUICK)
    np.testing.assert_allclose(group_table(out, "nodevalues")["value"], 4 * before["value"])


@pytest.mark.filterwarnings("ignore::nipype_spn.errors.SpnWarning")
def test_a_notebook_drops_a_condition_with_no_volumes_as_the_command_does(command, study, out):
    series = random_series(0)
    series.iloc[np.r_[0:40, 60:100]] = np.nan
    write_series(study, "sub-01_task-x", series)
    command(study, out, "all", *QUICK, *H5)
    nets = Connectomes.load(out)
    assert nets.design["volumes"].min() == 0
    saved = analyze_spn(nets, formula="condition").save(out.with_name("notebook"))
    pd.testing.assert_frame_equal(group_table(saved, "edgetests"), group_table(out, "edgetests"))
