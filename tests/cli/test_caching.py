"""Running again: what is reused, what is recomputed, and what the group level refuses."""

import gzip
import os
import re
import shutil
import sys
import tomllib
from collections import Counter

import pytest

from nipype_spn import __version__
from nipype_spn.analyses.cost.profiles import Profiler
from nipype_spn.interfaces import WaveletCorrelation
from nipype_spn.report import ModelResults, build_report
from nipype_spn.simulate.nback import simulate_nback
from tests.commands import group_table, read_tsv
from tests.studies import EVENTS, edit_unseen, random_series, tables_of, write, write_series

WITHIN = ["--within", "condition"]


@pytest.fixture
def executed(command, out):
    """Run the command; return the interfaces that it executed, sinks and plumbing aside."""

    def run(*arguments):
        earlier = set(out.glob("logs/*/nipype.log"))
        command(arguments[0], out, *arguments[1:])
        (log,) = set(out.glob("logs/*/nipype.log")) - earlier
        names = re.findall(
            r'Executing "\S+" <nipype_spn\.interfaces\.(?!sinks)\w+\.(\w+)>', log.read_text()
        )
        return sorted(names)

    return run


@pytest.mark.filterwarnings("ignore:Sphericity over condition fails")
def test_a_change_recomputes_only_what_it_affects(executed, tmp_path, monkeypatch):
    images = simulate_nback(tmp_path / "in", subjects=4, runs=1, regions=12)
    base = [images.root, "all", "--atlas", images.atlas, *WITHIN, "--matched-draws", 0]
    per_run = {"ExtractTimeseries", "DenoiseTimeseries", "WaveletCorrelation"}
    assert per_run <= set(executed(*base))
    assert executed(*base) == []

    with monkeypatch.context() as patch:
        # The nulls of its groups are new jobs, but no matrix is measured again.
        patch.delattr(Profiler, "of_edges")
        new_model = set(executed(*base, "--between", "group"))
    assert "SPNBuilder" in new_model
    assert not new_model & {*per_run, "StackCells"}
    assert set(executed(*base, "--scale", 2)) & per_run == {"WaveletCorrelation"}
    assert set(executed(*base, "--denoise", "csf")) & per_run == per_run - {"ExtractTimeseries"}

    bold = next(images.root.glob("sub-02/func/*bold.nii.gz"))
    os.utime(bold)
    assert executed(*base, "--denoise", "csf") == []
    bold.write_bytes(gzip.compress(gzip.decompress(bold.read_bytes()), compresslevel=2))
    assert executed(*base, "--denoise", "csf") == ["ExtractTimeseries"], (
        "the image is read again, and nothing else is done, as its series are the same"
    )


def test_the_package_version_is_part_of_every_hash(study):
    interface = WaveletCorrelation(in_file=next(study.rglob("*_timeseries.tsv")))
    assert interface.inputs.version == __version__
    before = interface.inputs.get_hashval()[1]
    interface.inputs.version = "99"
    assert interface.inputs.get_hashval()[1] != before


@pytest.mark.slow
def test_changed_inputs_and_deleted_outputs_end_as_a_fresh_run_does(command, study, out, tmp_path):
    command(study, out, "all", *WITHIN, "--scale", 2, 3)
    write_series(study, "sub-01_task-x", random_series(42), StartTime=1.0)
    shutil.rmtree(out / "sub-02")
    next(out.glob("group/*_edgetests.tsv")).unlink()
    command(study, out, "all", *WITHIN)
    command(study, tmp_path / "fresh", "all", *WITHIN)
    assert tables_of(out) == tables_of(tmp_path / "fresh")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")
@pytest.mark.filterwarnings("ignore:The matched tests leave out all cells")
def test_saved_settings_give_the_same_tables(command, study, out, tmp_path):
    flags = [
        *WITHIN,
        "--reference",
        "condition=b",
        "--scale",
        2,
        "--estimator",
        "partial",
        "--alpha",
        0.2,
    ]
    command(study, out, "all", *flags)
    saved = out / "group/model-condition_settings.toml"
    assert tomllib.loads(saved.read_text())["wavelet"]["wavelet"] == "la8"
    for name, config in {"again": saved, "logged": next(out.glob("logs/*/settings.toml"))}.items():
        command(study, tmp_path / name, "all", "--config", config)
        assert tables_of(tmp_path / name) == tables_of(out)
    command(study, out, "all", "--config", saved, "--frequency", 0.05)
    assert set(group_table(out, "cells")["scale"]) == {3}


def test_two_models_stand_side_by_side(command, study, out):
    command(study, out, "participant")
    command(study, out, "group", *WITHIN)
    first = tables_of(out)
    command(study, out, "group", "--between", "group", "--covariates", "age")
    assert first.items() < tables_of(out).items()
    assert set(read_tsv(out / "group/model-groupAndAge_edgetests.tsv")["term"]) == {"group", "age"}


def test_group_needs_every_subject_asked_for(command, study, out):
    assert "run the participant level first" in command(study, out, "group", status=2)
    command(study, out, "participant", "--participant-label", 1, 2, 3, 4)
    printed = command(study, out, "group", status=2)
    assert all(
        f"sub-0{n}_task-x_timeseries.tsv: has no participant outputs" in printed for n in (5, 6)
    )
    command(study, out, "group", "--exclude-participant", 5, 6)
    assert list(group_table(out, "exclusions")["item"]) == ["sub-05", "sub-06"]
    next(out.glob("sub-01/func/*cond-a*relmat.tsv")).unlink()
    assert "is missing from" in command(study, out, "group", "--participant-label", 1, 2, status=2)


def test_a_run_taken_out_of_the_input_is_left_out_on_record(command, study, out):
    command(study, out, "participant")
    shutil.rmtree(study / "sub-06")
    assert "no longer in" in command(study, out, "group")
    assert list(group_table(out, "exclusions")["item"]) == ["sub-06_task-x"]


@pytest.mark.parametrize("levels", [["all"], ["participant", "group"]])
def test_what_preprocessing_or_a_filter_left_without_data_is_on_record(command, study, out, levels):
    (study / "sub-07/anat").mkdir(parents=True)
    write_series(study, "sub-08_task-y", random_series(8))
    for stem in ("sub-01_task-x_run-02", "sub-01_task-y"):
        write(study / f"sub-01/func/{stem}_desc-confounds_timeseries.tsv", "csf\n1\n")
    for level in levels:
        printed = command(study, out, level, *(["--task-id", "x"] if level != "group" else []))
        assert "no run that was asked for: sub-07, sub-08." in printed
    left_out = group_table(out, "exclusions")
    assert list(left_out["item"]) == ["sub-07", "sub-08", "sub-01_task-x_run-2"]
    assert "sub-07" not in command(study, out, "group", "--exclude-participant", 7)
    assert "no run of the subjects" in command(
        study, out, "participant", "--participant-label", 7, status=2
    )


@pytest.mark.parametrize("carry", [shutil.copytree, shutil.move])
@pytest.mark.filterwarnings("ignore:The matched tests leave out")
def test_an_output_folder_can_be_copied_or_moved(command, study, out, tmp_path, carry):
    command(study, out, "all", *WITHIN)
    expected, elsewhere = tables_of(out), carry(out, tmp_path / "elsewhere")
    command(study, out, "all", *WITHIN, "--estimator", "partial")
    for level in ("group", "all"):
        command(study, elsewhere, level, *WITHIN)
        assert tables_of(elsewhere) == expected


def test_group_refuses_what_the_participant_level_did_not_use(command, study, out, tmp_path):
    command(study, out, "participant")
    copy = shutil.copytree(study, tmp_path / "copy", copy_function=shutil.copy)
    command(copy, out, "group", "--dry-run")
    labels = write(tmp_path / "names.txt", "\n".join("abcdef"))
    assert "without --atlas-labels" in command(
        study, out, "group", "--atlas-labels", labels, status=2
    )
    assert "names c, which" in command(
        study, out, "group", *WITHIN, "--conditions", *"abc", status=2
    )
    write(study / "task-x_events.tsv", EVENTS.replace("\tb", "\tc"))
    write_series(study, "sub-01_task-x", random_series(99), RepetitionTime=1)
    printed = command(study, out, "group", status=2)
    assert (
        "sub-01_task-x_timeseries.tsv: the participant level had other data and events" in printed
    )
    assert printed.count("events") == 6


def test_a_models_settings_repeat_the_participant_level_too(command, out, tmp_path):
    images = simulate_nback(tmp_path / "in", subjects=3, runs=1, regions=12)
    command(images.root, out, "participant", "--atlas", images.atlas)
    command(images.root, out, "group")
    command(images.root, "again", "all", "--config", out / "group/model-mean_settings.toml")
    assert tables_of(tmp_path / "again") == tables_of(out)
    (labels,) = images.root.glob("*_dseg.tsv")
    names = read_tsv(labels)
    names.assign(name=names["name"][::-1].to_numpy()).to_csv(labels, sep="\t", index=False)
    assert "other regions than the atlas now has" in command(images.root, out, "group", status=2)


def test_a_report_does_not_outlive_its_tables(command, study, out):
    options = [study, out, "all", "--analyses", "spn"]
    command(*options)
    command(*options, *WITHIN)
    command(*options)
    assert ModelResults(out).label == "meanSpn"
    page = build_report(out)
    command(*options)
    assert page.exists()
    command(*options, "--exclude-participant", 1)
    assert [*out.glob("**/*report.html"), *out.glob("figures/*"), *out.glob("*/*methods*")] == []


@pytest.mark.filterwarnings("ignore:The matched tests leave out")
def test_group_adopts_the_participants_settings_and_refuses_a_mixture(command, study, out):
    command(study, out, "participant", "--estimator", "partial", "--scale", 2, 3)
    command(study, out, "group", "--scale", 2)
    saved = tomllib.loads((out / "group/model-mean_settings.toml").read_text())["wavelet"]
    assert (saved["estimator"], saved["scale"]) == ("partial", [2])
    assert "no matrices at scale 1" in command(study, out, "group", "--scale", 1, status=2)
    assert "--estimator partial, not" in command(
        study, out, "group", "--estimator", "pearson", status=2
    )
    command(study, out, "participant", "--participant-label", 3, "--scale", 2, 3)
    assert "sub-03_task-x_files.json: was made with --estimator pearson" in command(
        study, out, "group", status=2
    )


def test_inputs_are_left_as_they_were(command, study, out):
    def state():
        return {path: path.stat().st_mtime_ns for path in [study, *study.rglob("*")]}

    write(
        study / "scores.tsv",
        "participant_id\tiq\n" + "".join(f"{n}\t{n * n}\n" for n in range(1, 7)),
    )
    before = state()
    command(study, out, "all", *WITHIN, "--behavior", study / "scores.tsv")
    assert state() == before


def test_events_edited_unseen_are_refused_by_the_group_and_then_recomputed(command, study, out):
    padded = EVENTS.replace("type\n", "type\n" + " " * 70_000 + "\n")
    events = write(study / "task-x_events.tsv", padded)
    options = [*WITHIN, "--analyses", "spn"]
    command(study, out, "all", *options)
    edit_unseen(events, "\tb", "\tc")
    assert "had other events" in command(study, out, "group", *options, status=2)
    command(study, out, "all", *options)
    assert set(group_table(out, "cells")["condition"]) == {"a", "c"}


def test_replacing_a_model_says_what_it_replaces(command, study, out):
    options = [*WITHIN, "--analyses", "spn"]
    assert "replaces" not in command(study, out, "all", *options)
    assert "replaces" not in command(study, out, "group", *options)
    for dry in (["--dry-run"], []):
        printed = command(study, out, "group", *options, "--alpha", 0.01, *dry)
        assert re.search(r"replaces model conditionSpn .* --alpha 0.05 .*--model-name", printed)
    assert not any("replaces" in text for text in ModelResults(out).warnings)


def test_the_group_level_reads_each_matrix_once(command, study, out):
    command(study, out, "participant")
    modules = write(study / "modules.txt", "\n".join("111222"))
    opened, watching = Counter(), [True]
    sys.addaudithook(
        lambda event, own: watching and event == "open" and opened.update([str(own[0])])
    )
    options = [
        "--analyses",
        "spn",
        "cost",
        "subnetworks",
        "--partition",
        modules,
        "--n-permutations",
        9,
    ]
    command(study, out, "group", *WITHIN, *options, "--min-module-size", 3)
    watching.clear()
    assert [opened[str(path)] for path in out.glob("sub-*/func/*cond-*relmat.tsv")] == [1] * 12
