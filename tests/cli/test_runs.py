"""Studies whose runs differ in TR, were filtered before, or ended too soon."""

from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from nipype_spn.analyses.connectivity.plan import plan_runs
from nipype_spn.analyses.connectivity.text import TEXT
from nipype_spn.analyses.planning import plan_study
from nipype_spn.errors import caught_warnings
from nipype_spn.presentation.results import ModelResults
from nipype_spn.settings import Settings
from nipype_spn.simulate.icn import simulate_icn_study
from tests.commands import group_table, read_tsv
from tests.images import save, slabs
from tests.signal.test_filters import as_xcpd
from tests.studies import random_series, series_study, write, write_series

RUNS = ("task-x_run-1", "task-x_run-2")
pytestmark = pytest.mark.filterwarnings("ignore:.*events start after the run's end")


def planned(root, level="all", **options):
    settings = Settings.from_options({"analyses": "spn", **options})
    return plan_study(root, root.with_name("out"), level, settings, set(options), Path())


def test_any_trs_meet_in_a_band_pass(command, study, out):
    steps = {1: 0.8, 2: 2.2, 3: 3.0}
    for subject, step in steps.items():
        series = random_series(subject, round(250 / step))
        write_series(study, f"sub-0{subject}_task-x", series, RepetitionTime=step)
    assert "use --band-pass LOW HIGH" in planned(study).problems[0]
    (problem,) = planned(study, band_pass=(0.01, 0.2)).problems
    assert "sub-03_task-x_timeseries.tsv: a TR of 3 s" in problem
    options = ("--band-pass", 0.01, 0.08, "--within", "condition", "--analyses", "spn")
    assert "a, band-pass (0.01–0.08 Hz): 6 sub" in command(study, out, "all", *options, "--dry-run")
    assert "6 regions (0.01–0.08 Hz)" in command(study, out, "all", *options)
    for subject, step in steps.items():
        filtered = as_xcpd(random_series(subject, round(250 / step)), step=step)
        times = np.arange(len(filtered)) * step + 1e-3
        a = (times % 120 >= 6) & (times % 120 < 60) & (times < 240)
        matrix = read_tsv(next(out.glob(f"sub-0{subject}/*/*cond-a_band-pass_*.tsv")), index_col=0)
        np.testing.assert_allclose(matrix, np.corrcoef(filtered[a].T), atol=1e-9)
    tests = group_table(out, "edgetests")
    assert tests["scale"].isna().all()
    assert {*tests["low_hz"], *tests["high_hz"]} == {0.01, 0.08}
    assert group_table(out, "nodetests")["p"].notna().sum() == 6
    assert len(list(out.glob("group/*desc-mean*_band-pass_relmat.tsv"))) == 2
    assert planned(study, "group").settings.wavelet.band_pass == (0.01, 0.08)
    assert "no matrices at a wavelet scale" in planned(study, "group", scale=3).problems[0]
    assert "to 0.01–0.1 Hz; run" in planned(study, "group", band_pass=(0.01, 0.1)).problems[0]


def test_a_band_that_was_filtered_out_is_refused_by_name(study):
    run, problems = replace(planned(study).runs[0].run, filtered_hz=(0.01, 0.08)), []
    assert plan_runs([run], None, Settings.from_options({"scale": 1}), problems) == []
    assert problems[0].startswith(f"{run.path}: was filtered to 0.01–0.08 Hz upstream")


@pytest.mark.filterwarnings("ignore:.*past the run's end")
@pytest.mark.filterwarnings("ignore:Levels of condition differ widely")
@pytest.mark.filterwarnings("ignore:.* is left out")
def test_runs_that_ended_too_soon_go_on_record_when_the_levels_run_apart(command, tmp_path, out):
    study = series_study(tmp_path / "in", 4, RUNS)
    write_series(study, "sub-01_task-x_run-1", random_series(1, 12))
    write_series(study, "sub-02_task-x_run-2", random_series(2, 80))
    write_series(study, "sub-05_task-x_run-1", random_series(3, 2))
    # This one fits the band, but not its events.
    write_series(study, "sub-03_task-x_run-1", random_series(4, 30), StartTime=-58)
    assert "sub-01_task-x_run-1_timeseries.tsv: is left out" in command(study, out, "participant")
    assert [path.name for path in out.glob("sub-05/*/*")] == ["sub-05_task-x_run-1_files.json"]
    command(study, out, "group", "--within", "condition", "--analyses", "spn", "--min-volumes", 20)
    rows = group_table(out, "exclusions")
    assert set(zip(rows["kind"], rows["item"], strict=True)) == {
        ("run", "sub-01_task-x_run-1"),
        ("events", "sub-02_task-x_run-2"),
        ("run", "sub-03_task-x_run-1"),
        ("run", "sub-05_task-x_run-1"),
        ("subject", "sub-05"),
    }
    assert list(group_table(out, "cells")["volumes"]) == [54, 54, 98, 81, 54, 54, 108, 108]
    assert list(group_table(out, "runs")["included"]) == [0, 1, 1, 1, 0, 1, 1, 1, 0]
    assert read_tsv(next(out.glob("sub-02/*/*run-2_index.tsv")))["volumes"].tolist() == [80, 44, 27]
    # A model without conditions has no use for the events, and loses nothing with them.
    left_out = [item for _, item, *_ in planned(study, "group").matrices.chosen.exclusions]
    assert left_out == ["sub-01_task-x_run-1", "sub-05_task-x_run-1", "sub-05"]


@pytest.mark.parametrize(
    ("volumes", "options", "cause"),
    [
        (26, {"denoise": "all"}, "24 regressors leave nothing of 26 volumes"),
        (12, {"band_pass": (0.01, 0.1)}, "needs 19 volumes and there are 12"),
        (50, {"regress_task": "fir"}, "stopped before its last events, and condition 'a' occurs"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* is left out")
def test_a_run_too_short_for_anything_asked_of_it_is_left_out(study, volumes, options, cause):
    write_series(study, "sub-03_task-x", random_series(3, volumes))
    for subject in range(1, 7):
        values = np.random.default_rng(0).normal(size=(volumes if subject == 3 else 120, 24))
        rows = [[f"c{n}" for n in range(24)], *values.astype(str)]
        name = f"sub-0{subject}/func/sub-0{subject}_task-x_desc-confounds_timeseries.tsv"
        write(study / name, "\n".join(map("\t".join, rows)))
    write(study / "task-x_events.tsv", "onset\tduration\ttrial_type\n10\t20\ta\n150\t20\ta\n")
    plan = planned(study, **options)
    assert plan.problems == []
    run, subject = plan.matrices.chosen.exclusions
    assert (run[1], subject[1]) == ("sub-03_task-x", "sub-03")
    assert cause in run[3]


@pytest.mark.parametrize("level", ["all", "participant"])
@pytest.mark.filterwarnings("ignore:.*past the run's end")
def test_a_fault_of_most_runs_stops_the_study(study, level):
    assert "6 of 6 runs are too short" in planned(study, level, scale=6).problems[0]
    for subject in range(1, 5):
        write_series(study, f"sub-0{subject}_task-x", random_series(subject, 80))
    first, *each = planned(study, level, within="condition").problems
    assert "4 of 6 runs are too short" in first
    assert len(each) == 4
    assert planned(study, level).problems == []


def test_one_subjects_task_tells_a_false_start_from_a_wrong_setting(study):
    write_series(study, "sub-03_task-x", random_series(3, 12))
    with caught_warnings() as caveats:
        assert planned(study, "participant", participant_label="03").problems == []
    assert ["is left out" in text for text in caveats] == [True]
    problems = planned(study, "participant", participant_label="03", scale=6).problems
    assert "runs are too short" in problems[0]


@pytest.mark.filterwarnings("ignore:.*past the run's end")
@pytest.mark.filterwarnings("ignore:.* is left out")
@pytest.mark.filterwarnings("ignore:.* loses events")
def test_the_intrinsic_networks_cut_and_leave_out_likewise(tmp_path):
    root = tmp_path / "in"
    simulate_icn_study(root, 3, voxel_mm=16)
    for subject, volumes in (("01", 100), ("02", 12)):
        (bold,) = root.glob(f"sub-{subject}/func/*nback*preproc_bold.nii.gz")
        nb.save(nb.load(bold).slicer[..., :volumes], bold)
        (table,) = bold.parent.glob("*nback*confounds_timeseries.tsv")
        write(table, "".join(table.read_text().splitlines(keepends=True)[: volumes + 1]))
    plan = planned(root, "participant", analyses="icn")
    assert plan.problems == []
    assert [len(own.cells) for own in plan.subjects] == [1, 0, 1]
    assert [[row[0] for row in own.exclusions] for own in plan.subjects] == [
        ["events"],
        ["run"],
        [],
    ]


def test_a_manifests_images_are_cleaned_by_their_motion_and_described_so(command, tmp_path, out):
    study, rows = tmp_path / "in", ["file\tparticipant\tTR\tmotion\toutliers"]
    maps = np.stack([slabs() == label for label in (1, 2, 3)], axis=-1) * 0.8 + 0.01
    for subject, volumes in ((1, 80), (2, 80), (3, 20)):
        rng = np.random.default_rng(subject)
        save(study / f"{subject}.nii", rng.normal(100, 5, (6, 4, 4, volumes)))
        np.savetxt(
            study / f"rp_{subject}.txt", rng.normal(size=(volumes, 6)) * ([0.1] * 3 + [2e-3] * 3)
        )
        rows.append(f"{subject}.nii\t{subject}\t2\trp_{subject}.txt\tart.txt")
    write(study / "art.txt", "7\n")
    options = ("--manifest", write(study / "manifest.tsv", "\n".join(rows)), "--analyses", "spn")
    command(study, out, "all", *options, "--atlas", save(tmp_path / "maps.nii", maps))
    cells = group_table(out, "cells")
    assert list(cells["volumes"]) == [79, 79]
    assert cells["mean_fd"].between(0.5, 0.9).all()
    methods = " ".join(next(iter(TEXT.methods))(ModelResults(out)))
    assert "were fitted together to each volume by least squares" in methods
    assert "averaged" not in methods
    assert "regressed out 24 motion terms (the six" in methods
    assert "We left 1 subject and 1 run out" in methods
    write(study / "art.txt", "8\n")
    assert "had other outlier file 1" in command(study, out, "group", *options, status=2)
