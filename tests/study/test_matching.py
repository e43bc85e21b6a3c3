"""Files and rows are paired by label, or refused."""

import itertools
import shutil
from pathlib import Path

import pandas as pd
import pytest

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.interfaces import BuildDesign, SPNBuilder, WaveletCorrelation
from nipype_spn.study.matching import match_rows
from tests.commands import read_tsv
from tests.studies import EVENTS, random_series, write

DESIGN = pd.DataFrame(
    {"participant_id": ["1", "1", "02", "02"], "condition": ["0-back", "rest"] * 2}
)
FILES = [f"sub-0{n}_cond-{name}_relmat.tsv" for n in (1, 2) for name in ("0back", "rest")]


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::5])
@pytest.mark.parametrize(
    ("files", "column"),
    [
        (FILES, None),
        ([name.replace("_", "/", 1) for name in FILES], None),
        (list("abcd"), list("abcd")),
        ([f"moved/{name}/m.tsv" for name in "abcd"], [f"/old/{name}/m.tsv" for name in "abcd"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is in another order than the matrices")
def test_rows_follow_their_files(files, column, order):
    design = DESIGN if column is None else DESIGN.assign(file=column)
    matched = match_rows([files[at] for at in order], design, "design.tsv")
    pd.testing.assert_frame_equal(matched, DESIGN.iloc[list(order)].reset_index(drop=True))


@pytest.mark.parametrize(
    ("files", "design"),
    [
        ([*FILES[:3], FILES[3].replace("02", "03")], DESIGN),
        ([FILES[0], *FILES[:1], *FILES[2:]], DESIGN),
        (["sub-02_a.tsv", "sub-02_b.tsv", "sub-01_a.tsv", "sub-01_b.tsv"], DESIGN),
        (list("abcd"), DESIGN.assign(file=list("abcx"))),
        (FILES, DESIGN.assign(file=FILES[::-1])),
    ],
)
def test_a_contradiction_is_refused(files, design):
    with pytest.raises(InputError, match="says otherwise"):
        match_rows(files, design, "design.tsv")


def test_position_stands_where_names_say_nothing():
    for files in (list("dcba"), ["sub-x_1.csv", "sub-x_2.csv", "sub-y_1.csv", "sub-y_2.csv"]):
        pd.testing.assert_frame_equal(match_rows(files, DESIGN, "design.tsv"), DESIGN)


def correlated(name, folder, seed=0, **inputs):
    (folder := Path(folder).absolute()).mkdir(exist_ok=True)
    random_series(seed).to_csv(folder / name, sep="\t", index=False)
    stage = WaveletCorrelation(in_file=folder / name, repetition_time=2, scale=1, **inputs)
    return stage.run(cwd=str(folder)).outputs


def design_of(runs, **inputs):
    files = {
        "matrices": [own.out_files for own in runs],
        "index_files": [own.index_file for own in runs],
    }
    return read_tsv(BuildDesign(**files | inputs).run().outputs.design_file, dtype=str)


@pytest.mark.parametrize(
    "labels", [["CON_01", "CON_02", "PAT_01"], ["1.1", "11", "1.10"], ["A-1", "A-2", "é1", "è1"]]
)
def test_two_ids_never_become_one(labels):
    named = [correlated(f"sub-{own}_timeseries.tsv", "one", at) for at, own in enumerate(labels)]
    assert design_of(named)["participant_id"].nunique() == len(labels)
    given = [correlated("func.tsv", "one", at, participant_id=own) for at, own in enumerate(labels)]
    assert list(design_of(given)["participant_id"]) == labels


def test_a_name_that_could_be_a_subject_or_a_run_is_refused():
    runs = [
        correlated(f"sub-01_{end}.tsv", "one", at)
        for at, end in enumerate(["1", "2", "run1", "run2"])
    ]
    with pytest.raises(InputError, match="one subject or two"):
        design_of(runs[:2])
    assert set(design_of(runs[2:])["participant_id"]) == {"sub-01"}


def test_one_path_for_several_subjects_is_refused():
    runs = [correlated("func.tsv", "one", seed) for seed in range(2)]
    with pytest.raises(InputError, match="given for both 1 and 2"):
        design_of(runs, participant_ids=[1, 2])
    design = write(Path("design.tsv"), "participant_id\nann\nbo\n")
    with pytest.raises(InputError, match="given for both ann and bo"):
        SPNBuilder(in_files=runs[0].out_files * 2, design_file=design).run()


def test_ids_that_contradict_the_names_are_refused():
    runs = [correlated(f"sub-{own}_timeseries.tsv", "one", own) for own in (1, 10, 2)]
    for wrong in ([1, 2, 10], ["ann", "ann", "bo"], [1, 10, 3]):
        with pytest.raises(InputError, match="another subject's"):
            design_of(runs, participant_ids=wrong)
    assert list(design_of(runs, participant_ids=["01", 10, "sub-2"])["participant_id"]) == [
        "01",
        "10",
        "sub-2",
    ]
    with pytest.warns(SpnWarning, match="renames every subject"):
        design_of(runs, participant_ids=list("abc"))


def test_runs_in_any_nesting_keep_their_factors_and_get_their_visits_row():
    runs = [
        [
            correlated(
                "f.tsv", f"{who}{visit}", [at, visit], factors={"session": visit, "drug": "on"}
            )
            for visit in (1, 2)
        ]
        for at, who in enumerate("ab")
    ]
    visits = write(Path("visits.csv"), "id,session,sleep\nb,02,4\nb,01,3\na,02,2\na,01,1\n")
    nested = {
        "matrices": [[own.out_files for own in each] for each in runs],
        "index_files": [[own.index_file for own in each] for each in runs],
    }
    design = design_of([], **nested, participant_ids=["a", "b"], participants_file=visits)
    assert design[["participant_id", "session", "drug", "sleep"]].sum(axis=1).tolist() == [
        "a1on1", "a2on2", "b1on3", "b2on4",
    ]  # fmt: skip


def test_matrices_are_found_after_they_were_renamed_and_moved():
    events = write(Path("events.tsv").absolute(), EVENTS)
    runs = [
        correlated("f.tsv", own, at, events_file=events, participant_id=own)
        for at, own in enumerate("ab")
    ]
    expected = [Path(path).read_bytes() for own in runs for path in own.out_files]
    moved = [
        shutil.move(path, f"{9 - at}.tsv")
        for at, path in enumerate(p for own in runs for p in own.out_files)
    ]
    design = design_of(runs, matrices=sorted(moved))
    assert design[["participant_id", "condition"]].sum(axis=1).tolist() == ["aa", "ab", "ba", "bb"]
    assert [Path(path).read_bytes() for path in design["file"]] == expected
