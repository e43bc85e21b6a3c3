import math

import numpy as np
import pandas as pd
import pytest

from nipype_spn.errors import InputError, SpnWarning, caught_warnings
from nipype_spn.interfaces import WaveletCorrelation
from nipype_spn.readers.timing import clock_beside, clock_sources
from tests.commands import read_tsv
from tests.layouts import MNI, found, planned, write_table, xcpd_run
from tests.studies import EVENTS, REGIONS, random_series, write

BAND = {"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08, "High-pass cutoff (Hz)": 0.01}}


def joined_study(root, parts=("run-1", "run-2"), whole="", **options):
    for part in parts:
        xcpd_run(root, f"sub-01_task-x_{part}")
    series = pd.concat([random_series(0)] * len(parts))
    return xcpd_run(root, f"sub-01_task-x{whole}", series, **options)


@pytest.mark.parametrize(
    ("space", "grid"), [(MNI, ""), ("space-fsLR", "_den-91k"), ("space-MNI152NLin6Asym", "_res-2")]
)
def test_the_clock_and_band_come_from_the_image_and_its_quality_table(tmp_path, space, grid):
    options = {"space": space, "grid": grid, "StartTime": 0.975, "SoftwareFilters": BAND}
    path = xcpd_run(tmp_path / "in", "sub-01_task-x", dummies=8, **options)
    write(tmp_path / "raw/task-x_bold.json", {"RepetitionTime": 3, "SoftwareFilters": "n/a"})
    (run,) = found(tmp_path / "in", bids_dir=tmp_path / "raw").runs
    right = {"repetition_time": 2, "start_time": 16.975, "filtered_hz": (0.01, 0.08)}
    assert {name: getattr(run, name) for name in right} == right == clock_beside(path, None, None)
    assert clock_beside(path, 2, 0) == right | {"start_time": 0}


@pytest.mark.parametrize(
    ("filters", "band"),
    [
        ({"High-pass filter": {"cutoff (Hz)": 0.01, "Filter order": 2}}, (0.01, math.inf)),
        ({"Low-pass filter": {"cutoff (Hz)": 0.08, "Filter order": 2}}, (0, 0.08)),
        ({**BAND, "LowPass": {"Cutoff": 0.05}}, (0.01, 0.05)),
        ({"Bandpass filter": {"Low-pass cutoff (Hz)": 0, "High-pass cutoff (Hz)": 0}}, None),
        ({"Notch filter": {"cutoff (Hz)": [0.2, 0.3]}}, None),
        (None, None),
    ],
)
def test_each_kind_of_filter(tmp_path, filters, band):
    xcpd_run(tmp_path, "sub-01_task-x", SoftwareFilters=filters)
    assert found(tmp_path).runs[0].filtered_hz == band


def test_a_start_time_that_counts_the_dummy_scans_is_not_added_to(tmp_path):
    xcpd_run(tmp_path, "sub-01_task-x", dummies=8, StartTime=16)
    with pytest.warns(SpnWarning, match="taken to count the dummy scans"):
        assert found(tmp_path).runs[0].start_time == 16


def test_unknown_dummy_scans_matter_only_to_events(tmp_path):
    xcpd_run(tmp_path, "sub-01_task-x")
    with caught_warnings() as caveats:
        found(tmp_path)
    assert caveats == []
    write(tmp_path / "task-x_events.tsv", EVENTS)
    with pytest.warns(SpnWarning, match="how many dummy scans"):
        found(tmp_path)


def test_an_embedded_stage_places_events_after_dummy_scans_and_censoring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series, flags = random_series(1), np.arange(112) % 40 == 7
    path = xcpd_run(tmp_path / "in", "sub-01_task-x", series[8:][~flags], grid="_res-2", dummies=8)
    write_table(path.with_name("sub-01_task-x_outliers.tsv"), {"framewise_displacement": flags * 1})
    plain = series[8:].copy()
    plain[flags] = np.nan
    events = write(tmp_path / "events.tsv", EVENTS)
    by_hand = {"in_file": write_table(tmp_path / "plain.tsv", plain), "repetition_time": 2}
    first, second = (
        read_tsv(WaveletCorrelation(events_file=events, scale=2, **own).run().outputs.out_files[0])
        for own in ({"in_file": path}, {**by_hand, "start_time": 16})
    )
    pd.testing.assert_frame_equal(first, second)
    before = clock_sources([str(path)])
    write_table(next(path.parent.glob("*_qc.tsv")), {"num_dummy_volumes": [7]})
    assert clock_sources([str(path)]) != before


@pytest.mark.parametrize(
    ("parts", "whole"),
    [
        (("run-1", "run-2"), ""),
        (("dir-AP", "dir-PA"), ""),
        (("dir-AP_run-1", "dir-PA_run-1"), "_run-1"),
        (("run-1",), ""),
    ],
)
def test_joined_runs_are_left_out_on_record(tmp_path, parts, whole):
    joined_study(tmp_path, parts, whole)
    with pytest.warns(SpnWarning, match="joined end to end"):
        study = found(tmp_path)
    assert [run.stem.split("_space")[0] for run in study.runs] == [
        f"sub-01_task-x_{part}" for part in parts
    ]
    assert [row[:2] for row in study.left_out] == [("run", f"sub-01_task-x{whole}")]


def test_joined_runs_do_not_bring_back_an_excluded_run_or_lend_their_tables(tmp_path):
    joined_study(tmp_path, ("dir-AP", "dir-PA"), dummies=5)
    write(tmp_path / "sub-01/func/sub-01_task-x_outliers.tsv")
    with pytest.warns(SpnWarning, match="joined"):
        (run,) = found(tmp_path, exclude_run="sub-01_dir-PA").runs
    assert (run.entities["dir"], run.outliers, run.start_time) == ("AP", None, 0)


def test_a_run_that_merely_lacks_a_direction_is_kept(tmp_path):
    for name in ("_dir-AP", "_dir-PA", ""):
        xcpd_run(tmp_path / "short", f"sub-01_task-x{name}")
    joined_study(tmp_path / "long", sources=["bids::sub-01_task-x_desc-denoised_bold.nii.gz"])
    assert [len(found(tmp_path / name).runs) for name in ("short", "long")] == [3, 3]


@pytest.mark.parametrize("trace", ["sources", "motion", "filter"])
def test_joined_runs_alone_serve_as_a_whole_and_never_with_events(tmp_path, trace):
    sources = [f"bids::sub-01/func/sub-01_task-x_run-{n}_timeseries.tsv" for n in (1, 2)]
    joined_study(tmp_path, sources=sources * (trace == "sources"))
    for path in tmp_path.rglob({"sources": "*_run-*", "motion": "*_run-*series*"}.get(trace, "-")):
        path.unlink()
    options = {"filter": "run=none"} if trace == "filter" else {}
    with pytest.warns(SpnWarning, match="across the joins"):
        assert len(found(tmp_path, **options).runs) == 1
    write(tmp_path / "task-x_events.tsv", EVENTS)
    assert "joined end to end" in found(tmp_path, **options).problems[0]


def test_one_version_of_a_multiverse_is_used_with_its_own_tables(tmp_path):
    root = tmp_path / "in"
    for label, dummies in (("aa+01", 1), ("aa+02", 3)):
        path = xcpd_run(root, stem := f"sub-01_hash-{label}_task-x")
        quality = {f"num_dummy_volumes_hash-{label}": [dummies]}
        write_table(path.with_name(f"{stem}_{MNI}_desc-linc_qc.tsv"), quality)
    with pytest.raises(InputError, match="--filter hash="):
        found(root)
    (own,) = planned(root, filter="hash=aa+02").runs
    assert (own.run.start_time, own.index[0]["mean_fd"]) == (6, pytest.approx(0.1))


def test_older_names_of_the_motion_and_quality_tables(tmp_path):
    path = xcpd_run(tmp_path / "in", "sub-01_task-x")
    motion = path.with_name("sub-01_task-x_motion.tsv")
    motion = motion.rename(path.with_name("sub-01_task-x_desc-filtered_motion.tsv"))
    write(
        path.with_name(f"sub-01_task-x_{MNI}_desc-linc_qc.csv"),
        "sub,mean_fd,num_dummy_volumes\n01,0.3,2\n",
    )
    (own,) = planned(tmp_path / "in").runs
    assert (own.run.start_time, own.run.mean_fd) == (4, None)
    assert own.index[0]["mean_fd"] == pytest.approx(0.1)
    motion.unlink()
    assert found(tmp_path / "in").runs[0].mean_fd == 0.3


@pytest.mark.parametrize(
    "stem",
    [
        "atlases/atlas-{0}/atlas-{0}",
        "sourcedata/atlases/tpl-fsLR/tpl-fsLR_atlas-{0}",
        "sourcedata/atlases/tpl-MNIInfant/cohort-1/tpl-MNIInfant_cohort-1_atlas-{0}",
    ],
)
def test_each_place_of_the_atlases(tmp_path, stem):
    xcpd_run(tmp_path / "in", "sub-01_task-x")
    for name in ("Other", "Tiny"):
        table = {"index": range(1, 7), "name": REGIONS, "network": name}
        write_table(tmp_path / f"in/{stem.format(name)}_dseg.tsv", table)
    assert set(planned(tmp_path / "in").atlas.regions["network"]) == {"Tiny"}
