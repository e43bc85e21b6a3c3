import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nipype.algorithms.modelgen import SpecifyModel, bids_gen_info, gen_info
from nipype.interfaces.base import Bunch
from nipype.interfaces.fsl import Level1Design

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.tables.event_lists import EventList
from nipype_spn.readers.tables.events import read_events, read_trials
from nipype_spn.settings.connectivity import EventSettings
from tests.images import write

INFO = {
    "conditions": ["0_back", "tap"],
    "onsets": [[100, 0], [40, 44, 48]],
    "durations": [[30], [2, 3, 4]],
}
TABLE = pd.DataFrame(
    [[0, 30, "0_back"], [40, 2, "tap"], [44, 3, "tap"], [48, 4, "tap"], [100, 30, "0_back"]],
    columns=["onset", "duration", "trial_type"],
)


def check(source):
    blocks = read_events(source, EventSettings(), 140).blocks
    assert blocks.values.tolist() == [[0, 30, "0_back"], [40, 12, "tap"], [100, 30, "0_back"]]
    assert read_trials(source, EventSettings(), 140).values[:, :3].tolist() == TABLE.values.tolist()


def test_a_bunch_a_mapping_and_a_frame_are_the_table():
    TABLE.to_csv("events.tsv", sep="\t", index=False)
    arrays = INFO | {"onsets": list(map(np.array, INFO["onsets"])), "durations": [30, [2, 3, 4]]}
    for info in (
        INFO,
        arrays,
        Bunch(**INFO, amplitudes=None),
        bids_gen_info(["events.tsv"], "trial_type"),
    ):
        check(EventList.from_subject_info(info))
    check("events.tsv")
    check(TABLE.set_axis(list("vwxyz")))
    check(pd.concat([TABLE, TABLE[:1].assign(trial_type="n/a", duration="n/a")]))


def test_times_in_scans():
    scans = {key: [np.divide(each, 2) for each in INFO[key]] for key in ("onsets", "durations")}
    check(EventList.from_subject_info(INFO | scans, unit=2))


def test_level1designs_own_files():
    nib.Nifti1Image(np.ones((2, 2, 2, 70)), np.eye(4)).to_filename("f.nii")
    info = Bunch(**INFO, regressor_names=["pulse"], regressors=[list(np.arange(70.0))])
    model = SpecifyModel(
        subject_info=info,
        functional_runs="f.nii",
        input_units="secs",
        time_repetition=2,
        high_pass_filter_cutoff=128,
    ).run()
    design = Level1Design(
        session_info=model.outputs.session_info,
        interscan_interval=2,
        bases={"dgamma": {"derivs": True}},
        model_serial_correlations=False,
    ).run()
    with pytest.warns(SpnWarning, match="ev_pulse.* is a regressor"):
        check(EventList.from_files(design.outputs.ev_files))


@pytest.mark.parametrize("name", ["{}.txt", "{}.run001.txt", "sub-01_run-2_{}.tsv", "{}"])
def test_three_column_files_with_empty_and_weightless_ones(name):
    texts = {
        "0_back": "0\t30\t1\r\n100\t30\t1\r\n",
        "tap": "40 2 1\n44 3 1\n48 4 1\n70 9 0\n",
        "errors": "0 0 0\n",
        "misses": "",
    }
    files = [str(write(name.format(key), text)) for key, text in texts.items()]
    check(source := EventList.from_files(files))
    lost = read_events(source, EventSettings(), 140).lost
    assert [(each.condition, each.seconds) for each in lost] == [("tap", 9), ("errors", 0)]
    if name.endswith(".txt"):
        check(EventList.from_subject_info(gen_info([files[:3]])))


def test_a_first_event_is_no_header():
    assert EventList.from_files(write("a.txt", "0 1 2\n")).events[0][:4] == (0, 1, 2, "a")


def test_weights_that_vary_are_pointed_out():
    with pytest.warns(SpnWarning, match="weights of a vary"):
        read_trials(EventList.from_files(write("a.txt", "0 9 1\n20 9 -1")), EventSettings(), 99)


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        (INFO | {"durations": [[30]]}, "2 conditions but 1 entries in durations"),
        (INFO | {"durations": [[30], [2, 3]]}, "times for tap .* differ in count"),
        (INFO | {"onsets": [["a"], [1]]}, "times for 0_back that are not numbers"),
        (INFO | {"durations": [[0], [9]]}, r"event 2 of 0_back \(0_back\) has a zero"),
        (Bunch(conditions=["a"], onsets=[[1]]), "no list of durations"),
        ([INFO, INFO], "describes 2 runs"),
    ],
)
def test_bad_bunches(info, cause):
    with pytest.raises(InputError, match=f"subject_info: .*{cause}"):
        read_events(EventList.from_subject_info(info), EventSettings(), 140)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ({"a.txt": "0 20 1", "b.txt": "10 20 1"}, r"a \(line 1 of a.txt\) and b .* overlap"),
        ({"a.run001.txt": "0 20 1", "a.run002.txt": "0 20 1"}, "names the same condition"),
        ({"a.txt": "0\n0\n1\n1\n"}, "three-column format"),
        ({"a.txt": "0 20 1 5"}, "three-column format"),
        ({"a.txt": "duration onset\n20 0"}, "three-column format"),
        ({"a.txt": "#DIV/0! 20 1\n40 20 1"}, "three-column format"),
        ({"a.txt": "0 0 0"}, "has no events"),
    ],
)
def test_bad_files(texts, cause):
    with pytest.raises(InputError, match=cause):
        read_events(EventList.from_files(map(write, texts, texts.values())), EventSettings(), 99)
