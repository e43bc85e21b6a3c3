from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.tables.event_times import EventsOutsideRun
from nipype_spn.readers.tables.events import read_events, read_trials
from nipype_spn.settings.connectivity import EventSettings
from nipype_spn.signal.excerpts import Timing, block_volumes


def saved(rows, header="onset,duration,trial_type"):
    Path("events.csv").write_text("\n".join([header, *rows.split()]))
    return "events.csv"


def blocks(rows, run_seconds=300, **options):
    return read_events(saved(rows), EventSettings(**options), run_seconds).blocks.values.tolist()


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("0,2,a 8,2,a 16.5,2,a 22,2,a", {}, [[0, 10, "a"], [16.5, 7.5, "a"]]),
        ("0,2,a 8,2,a 16.5,2,a 22,2,a", {"merge_gap": 7}, [[0, 24, "a"]]),
        ("8,2,a 0,2,A 4,2,a", {}, [[0, 10, "a"]]),
        ("0,6,a 6,6,a", {}, [[0, 12, "a"]]),
        ("0,7,a 7,7,a", {}, [[0, 7, "a"], [7, 7, "a"]]),
        ("0,2,a 2,20,a 22,2,a", {}, [[0, 2, "a"], [2, 20, "a"], [22, 2, "a"]]),
        ("0,4,a 4,4,a 8,1,b 9,4,a", {"conditions": ("a",)}, [[0, 8, "a"], [9, 4, "a"]]),
        ("0,4,a 1,1,key 4.5,0,key 5,1,cue 5,4,a", {"conditions": ("a",)}, [[0, 9, "a"]]),
        ("0,4,a 4,1,n/a 5,4,a", {}, [[0, 9, "a"]]),
        ("0,20,Rest 10,20,task", {"conditions": ("rest",)}, [[0, 20, "rest"]]),
        ("0,20.001,a 20,20,b", {}, [[0, 20.001, "a"], [20, 20, "b"]]),
        ("-4,20,a 285,20,b", {}, [[-4, 20, "a"], [285, 20, "b"]]),
    ],
)
def test_hand_worked_blocks(rows, options, expected):
    assert blocks(rows, **options) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,20.002,a 20,20,b", r"a \(line 2\) and b \(line 3\) overlap by 0.002 s"),
        ("0,100,a 10,10,a 50,10,b", r"a \(line 2\) and b \(line 4\) overlap by 10 s"),
        ("30,20,a 0,0,b", r"line 3 \(b\) has a zero or missing duration"),
        ("0,20,a 30,n/a,b", "line 3 .* missing duration"),
        ("0,-20,a", "line 2 .* negative duration"),
        ("n/a,20,a", "has no event with an onset"),
        ("0,20000,a 30000,20000,b", "line 3 .* onsets seem to be in milliseconds"),
        ("0,20000,a", "line 2 .* not milliseconds"),
        ("0,20,a 310,20,b", "line 3 has the onset 310, past the run's end at 300 s; check the TR"),
        ("0,2,a 4,2,b", "no block of a, b outlasts the block lag"),
        ("0,20,n/a", "has no events"),
    ],
)
def test_faults_are_named(rows, message):
    with pytest.raises(InputError, match=f"events.csv: {message}"):
        blocks(rows)


def test_milliseconds_show_without_the_runs_length():
    with pytest.raises(InputError, match="milliseconds"):
        blocks("0,20000,a 30000,20000,b", run_seconds=None)


def test_caveats():
    with pytest.warns(SpnWarning, match="line 2 ends 80 s past"):
        blocks("200,180,a")
    with pytest.warns(SpnWarning, match="no block of b outlasts"):
        blocks("0,20,a 30,2,b")
    with pytest.warns(SpnWarning, match="no events of typo"):
        blocks("0,20,a", conditions=("a", "typo"))
    with pytest.raises(InputError, match="none of the conditions typo, only a"):
        blocks("0,20,a", conditions=("typo",))


def test_another_column_and_the_trials_table():
    path = saved("30,20,x,2-back,hit 0,20,y,répos,", "Onset,Duration,condition,Load,response")
    events = read_events(path, EventSettings(events_column="load", conditions=("2-back",)), 300)
    assert events.blocks.values.tolist() == [[30, 20, "2-back"]]
    assert events.trials["condition"].tolist() == ["répos", "2-back"]
    assert events.trials.loc[1, ["condition_in_file", "response"]].tolist() == ["x", "hit"]


def test_trials_may_overlap_and_be_instants():
    with pytest.warns(SpnWarning, match="instants .line 4"):
        trials = read_trials(saved("0,20,a 5,0,b 6,n/a,b"), EventSettings(), 300)
    assert trials.iloc[:, :3].values.tolist() == [[0, 20, "a"], [5, 0, "b"], [6, 0, "b"]]


@pytest.mark.parametrize(
    ("study", "seconds"), [("multitask", 1017 * 1.5), ("nback", 405 * 0.72), ("haxby", 121 * 2.5)]
)
def test_real_blocks_stay_as_they_are(shared, study, seconds):
    paths = sorted((shared / "data" / study).rglob("*events.tsv"))
    assert paths
    for path in paths:
        found = read_events(path, EventSettings(), seconds).blocks
        assert found.values.tolist() == pd.read_csv(path, sep="\t").values.tolist()


def test_real_trials_merge(shared):
    samples = shared / "data/fmriprep_samples"
    path = samples / "ds000115_raw/sub-01/func/sub-01_task-letter2backtask_events.tsv"
    found = read_events(path, EventSettings(merge_gap=15), 137 * 2.5).blocks
    assert found["onset"].tolist() == [27.5, 180]
    assert found["duration"][0] == pytest.approx(125 + 0.957683 - 27.5)
    path = samples / "v1.x_ds002790/sub-0001_task-workingmemory_acq-seq_events.tsv"
    events = read_events(path, EventSettings(), 160 * 2)
    assert len(events.trials) == 40
    assert events.blocks["onset"][:4].tolist() == [8.0401, 20.0565, 26.0647, 36.0811]
    assert events.blocks.loc[8, ["onset", "duration"]].tolist() == pytest.approx([72.1385, 12.0082])


def timed(rows, volumes, step, **options):
    settings = EventSettings(**options)
    return read_events(saved(rows), settings, volumes * step, repetition_time=step)


def test_an_event_without_an_onset_is_left_out_on_record():
    with pytest.warns(SpnWarning, match=r"without an onset are left out \(line 3\)"):
        events = timed("0,20,a n/a,5,a", 50, 2)
    assert events.blocks.values.tolist() == [[0, 20, "a"]]
    assert events.lost == (("line 3", "a", 5, "has no onset", None),)


TASK = "0,60,a 60,60,b 120,60,a 180,60,b 240,60,a"


@pytest.mark.parametrize(("volumes", "step"), [(75, 2), (200, 0.75)])
def test_a_scan_that_was_stopped_is_cut_on_record(volumes, step):
    with pytest.warns(SpnWarning, match="is cut there|2 of 5 events start after"):
        events = timed(TASK, volumes, step)
    with pytest.warns(SpnWarning):
        trials = read_trials("events.csv", EventSettings(), 150, repetition_time=step)
    assert events.blocks["onset"].tolist() == trials["onset"].tolist() == [0, 60, 120]
    assert [lost[:3] for lost in events.lost] == [
        ("line 4", "a", 30),
        ("line 5", "b", 60),
        ("line 6", "a", 60),
    ]
    assert trials.attrs["lost"] == events.lost


def test_a_false_start_is_not_taken_for_milliseconds():
    with pytest.warns(SpnWarning):
        assert timed(TASK, 12, 2).blocks.values.tolist() == [[0, 60, "a"]]
    with pytest.warns(SpnWarning), pytest.raises(EventsOutsideRun, match="ends at 24 s"):
        timed("20,60,a 300,60,b", 12, 2)


@pytest.mark.parametrize(
    ("rows", "volumes", "step", "message"),
    [
        ("0,20000,a 30000,20000,b", 150, 2, "milliseconds"),
        ("0,20000,a 30000,20000,b", 12, 2, "milliseconds"),
        ("0,800,a 9,800,a", 150, 2, "not milliseconds"),
        (TASK, 310, 0.72, "in scans"),
        ("11.1111,38.9,a 250,38.9,b", 330, 0.72, "in scans"),
        ("50000,20,a 50030,20,b", 150, 2, "milliseconds"),
        ("1500,20,a 1530,20,b", 150, 2, "timed from its first volume"),
    ],
)
def test_other_units_are_no_stopped_scan(rows, volumes, step, message):
    with pytest.raises(InputError, match=message):
        timed(rows, volumes, step)


def test_scans_that_fit_into_the_run_are_pointed_out():
    with pytest.warns(SpnWarning, match="if the times are in scans"):
        timed(TASK, 305, 2)


@pytest.mark.parametrize(
    ("rows", "conditions", "expected"),
    [
        ("20,20,a 60,20,a", (), [[0, 20], [40, 20], [80, 20]]),
        ("-5,20,a 19,80,b", ("rest", "b"), None),
        ("0,20,a 40,20,b", ("a", "rest"), [[20, 20], [60, 40]]),
        ("0,20,a 40,20,b", ("rest",), [[20, 20], [60, 40]]),
        ("0,2,a 8,2,a 16,2,a 18,30,n/a 90,10,a", (), [[18, 72]]),
        ("0,50,a 10,5,key 70,0,key", ("a", "rest"), [[50, 20], [70, 30]]),
    ],
)
def test_hand_worked_gaps(rows, conditions, expected):
    with nullcontext() if expected else pytest.warns(SpnWarning, match="no gap"):
        found = blocks(rows, 100, gap_condition="rest", conditions=conditions)
    assert [block[:2] for block in found if block[2] == "rest"] == (expected or [])


def test_gaps_join_a_condition_of_their_name_and_can_be_left_out():
    found = blocks("0,20,Rest 20,60,a", 100, gap_condition="rest")
    assert found == [[0, 20, "Rest"], [20, 60, "a"], [80, 20, "Rest"]]
    with pytest.warns(SpnWarning, match="--conditions lacks rest"):
        assert blocks("20,60,a", gap_condition="rest", conditions=("a",)) == [[20, 60, "a"]]


def test_gaps_hold_as_many_volumes_as_the_blocks_between_them():
    found = timed("60,60,tap 180,60,tap 300,60,tap 420,60,tap", 240, 2, gap_condition="rest").blocks
    volumes = block_volumes(found, Timing(240, 2), 6)
    assert {name: own.sum() for name, own in volumes.items()} == {"rest": 108, "tap": 108}
