"""What the command makes of the shapes that studies take, and of their faults."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_spn import wavelet_coefficients, wavelet_correlation
from nipype_spn.simulate.nback import simulate_nback
from tests.commands import costs, group_table, read_tsv
from tests.studies import (
    EVENTS,
    REGIONS,
    UPPER,
    random_series,
    series_study,
    tables_of,
    write,
    write_series,
)

WITHIN = ["--within", "condition"]


def test_runs_pool_by_volumes_on_fisher_z(command, study, out):
    long = random_series(99, 300)
    write_series(study, "sub-01_task-x_dir-PA_run-2", long)
    command(study, out, "all")
    z = [
        np.arctanh(wavelet_correlation(series, 3)[UPPER])
        for series in (random_series([1, 0]), long)
    ]
    assert costs(out) == pytest.approx([np.tanh(np.average(z, axis=0, weights=[120, 300])).mean()])


@pytest.mark.filterwarnings("ignore:.* changes weighted_cost too")
def test_start_time_moves_the_frames(command, study, out):
    series = random_series(5)
    write_series(study, "sub-01_task-x", series, StartTime=2.0)
    command(study, out, "all", *WITHIN)
    coefficients = wavelet_coefficients(series, 3)[np.r_[2:29, 62:89]]
    assert costs(out)[0] == pytest.approx(np.corrcoef(coefficients.T)[UPPER].mean())
    nodes = group_table(out, "nodevalues").query("participant_id == 'sub-01' and condition == 'a'")
    np.testing.assert_allclose(nodes["value"], coefficients.mean(axis=0))


def test_columns_in_another_order_are_aligned_by_name(command, study, out, tmp_path):
    command(study, out, "all", *WITHIN)
    write_series(study, "sub-03_task-x", random_series([3, 0])[REGIONS[::-1]])
    command(study, tmp_path / "shuffled", "all", *WITHIN)
    pd.testing.assert_frame_equal(
        group_table(out, "edgetests"), group_table(tmp_path / "shuffled", "edgetests")
    )


@pytest.mark.filterwarnings("ignore:The graphs use only")
def test_a_region_missing_in_one_subject_stays_in_edge_tests_and_leaves_graph_metrics(
    command, study, out
):
    write_series(study, "sub-02_task-x", random_series([2, 0]).assign(r5=np.nan))
    command(study, out, "all", "--between", "group")
    edges = group_table(out, "edgetests")
    assert list(edges["df2"].round()) == list(np.where(edges["node_b"] == "r5", 3, 4))
    assert costs(out) == pytest.approx(
        [wavelet_correlation(random_series([1, 0]), 3)[np.triu_indices(5, 1)].mean()]
    )
    assert set(group_table(out, "exclusions").query("item == 'r5'")["scope"]) >= {
        "sub-02",
        "cost analysis",
    }


def test_trs_an_octave_apart_meet_in_one_band_and_others_are_refused(command, study, out):
    fast = random_series(7, 240)
    write_series(study, "sub-01_task-x", fast, RepetitionTime=1.0)
    command(study, out, "all")
    assert costs(out) == pytest.approx([wavelet_correlation(fast, 4)[UPPER].mean()])
    assert set(group_table(out, "metrics")["low_hz"]) == {0.03125}
    assert "not the same band" in command(study, out, "all", "--scale", 3, status=2)
    write_series(study, "sub-01_task-x", fast, RepetitionTime=1.4)
    assert "sub-01_task-x (TR 1.4 s)" in command(study, out, "all", status=2)


def test_an_entity_outside_the_model_must_be_modelled_or_filtered(command, tmp_path, out):
    study = series_study(tmp_path / "in", runs=("ses-1_task-x", "ses-2_task-x"))
    assert "--within session, or keep one, as with --filter ses=1" in command(
        study, out, "all", status=2
    )
    shutil.rmtree(study / "sub-06/ses-2")
    command(study, out, "all", "--within", "session")
    assert len(group_table(out, "cells")) == 11
    assert list(group_table(out, "exclusions")["item"]) == ["sub-06, session 2"]
    command(study, out, "group", "--filter", "ses=2")
    assert len(read_tsv(out / "group/model-mean_cells.tsv")) == 5


def test_condition_names_keep_their_spelling_and_stay_in_the_folder(command, study, out, tmp_path):
    names = ["2-back", "2 back", "répos", "=../../x"]
    rows = "".join(f"{60 * place}\t60\t{name}\n" for place, name in enumerate(names))
    write(study / "task-x_events.tsv", "onset\tduration\ttrial_type\n" + rows)
    before = set(tmp_path.iterdir())
    command(study, out, "all", *WITHIN, "--scale", 1)
    assert set(tmp_path.iterdir()) - before == {out}
    assert set(group_table(out, "metrics")["condition"]) == {
        "2-back",
        "2 back",
        "répos",
        "'=../../x",
    }
    assert len(list(out.glob("sub-01/func/*_cond-*_relmat.tsv"))) == 4


def test_events_that_give_no_blocks_matter_only_to_a_model_with_conditions(command, study, out):
    write(study / "task-x_events.tsv", EVENTS + "30\t60\tc\n")
    assert "overlap by" in command(study, out, "all", *WITHIN, status=2)
    assert "Only the whole run's matrix" in command(study, out, "all", "--between", "group")
    assert "no matrices per condition" in command(study, out, "group", *WITHIN, status=2)


@pytest.mark.filterwarnings("ignore:At scale .* energy from outside")
@pytest.mark.filterwarnings("ignore:Levels of condition differ widely")
@pytest.mark.filterwarnings("ignore:The matched tests leave out")
def test_short_and_unequal_conditions_are_warned_of_and_can_be_evened(command, study, out):
    write(
        study / "task-x_events.tsv",
        "onset\tduration\ttrial_type\n0\t16\ta\n20\t160\tb\n200\t16\ta\n",
    )
    printed = command(study, out, "all", *WITHIN, "--scale", 4)
    assert all(
        text in printed
        for text in ("differ widely in volumes", "effective degrees", "outside their own")
    )
    assert "differ widely" not in command(study, out, "all", *WITHIN, "--equal-volumes")
    assert set(group_table(out, "cells")["volumes"]) == {10}


def test_xcp_d_series_are_re_expanded_from_their_outliers(command, study, out):
    series, censored = random_series(3), np.isin(np.arange(120), [10, 11, 50])
    write_series(study, "sub-01_task-x", series[~censored])
    flags = "framewise_displacement\n" + "".join(f"{flag:d}\n" for flag in censored)
    write(study / "sub-01/func/sub-01_task-x_outliers.tsv", flags)
    command(study, out, "all")
    series[censored] = np.nan
    assert costs(out) == pytest.approx([wavelet_correlation(series, 3)[UPPER].mean()])


def test_an_xcp_d_series_that_lost_its_outliers_is_refused(command, study, out):
    for n in range(2, 7):
        flags = "framewise_displacement\n" + "0\n" * 120
        write(study / f"sub-0{n}/func/sub-0{n}_task-x_outliers.tsv", flags)
    printed = command(study, out, "all", status=2)
    assert "sub-01_task-x_timeseries.tsv: has no outliers table" in printed


def test_a_misspelt_condition_and_a_misnamed_run_are_warned_of(command, study, out):
    write(study / "sub-02/func/sub-02_task-x_events.tsv", EVENTS.replace("\tb", "\tbb"))
    write_series(study, "sub-03_task-x_run2", random_series(0))
    printed = command(study, out, "all", *WITHIN, "--analyses", "spn")
    assert "Only sub-02 has condition bb" in printed
    assert "not BIDS: sub-03_task-x_run2_timeseries.tsv" in printed
    assert "sub-03_task-x_run2_timeseries.tsv" in set(group_table(out, "exclusions")["item"])


def test_topology_is_not_claimed_where_volumes_follow_a_covariate(command, tmp_path, out):
    rng, study = np.random.default_rng(1), tmp_path / "in"
    for n in range(1, 25):
        volumes = 60 + 20 * n
        series = rng.normal(size=(volumes, 30)) + rng.normal(size=(volumes, 5)).repeat(6, axis=1)
        write_series(study, f"sub-{n}_task-x", pd.DataFrame(series).add_prefix("r"))
    write(study / "participants.tsv", "id\tage\n" + "".join(f"{n}\t{n}\n" for n in range(1, 25)))
    printed = command(study, out, "all", "--analyses", "cost", "--covariates", "age")
    assert "but not at matched strength" in printed
    printed = command(
        study, out, "group", "--analyses", "cost", "--covariates", "age", "--matched-draws", 0
    )
    assert "differ in volumes (80 to 540) and so in noise" in printed


def test_all_problems_are_listed_together_before_any_computing(command, study, out):
    write(study / "sub-01/func/sub-01_task-x_timeseries.json", {})
    write(study / "sub-02/func/sub-02_task-x_timeseries.tsv", "")
    write_series(study, "sub-03_task-x", random_series(3) * 0 + 1)
    write_series(study, "sub-04_task-x", random_series(4).rename(columns={"r0": "other"}))
    write(study / "participants.tsv", "participant_id\tsex\nsub-05\tF\n")
    errors = [
        line
        for line in command(study, out, "all", "--between", "group", status=2).splitlines()
        if line.startswith("error")
    ]
    expected = {
        "sub-01": "RepetitionTime",
        "sub-02": "empty",
        "sub-03": "fewer than two regions",
        "sub-04": "regions differ",
        "participants.tsv": "group",
    }
    assert len(errors) == len(expected)
    for file, cause in expected.items():
        assert any(file in line and cause in line for line in errors), (file, errors)
    assert not out.exists()


def test_a_dry_run_prints_runs_cells_and_model_and_writes_nothing(command, study, out):
    printed = command(study, out, "all", *WITHIN, "--between", "group", "--dry-run")
    assert "Runs: 6, of 6 subjects" in printed
    assert "condition b, scale 3 (0.0312–0.0625 Hz): 6 subjects, 54 to 54 volumes" in printed
    assert all(level in printed for level in ("condition=a", "group=old"))
    assert not out.exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--wavelet", "morlet"], "not an orthogonal filter"),
        (["--min-coverage", "2"], "at most 1"),
        (["--within", "session"], "has no session"),
        (["--covariates", "mean_fd"], "mean_fd"),
        (["--max-mean-fd", "0.5"], "is unknown"),
        (["--denoise", "simple"], "no confounds table"),
        (["--task-id", "y"], "choose from x"),
        ([*WITHIN, "--reference", "condition=z"], "'z'"),
        (["--behavior", "absent.tsv"], "absent.tsv: does not exist"),
        (["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_options_name_their_cause(command, study, out, flags, cause):
    assert cause in command(study, out, "all", *flags, status=2)


def test_inputs_and_other_datasets_are_never_written_to(command, study, out):
    assert "never written to" in command(study, study, "all", status=2)
    write(out / "dataset_description.json", {"GeneratedBy": [{"Name": "fMRIPrep"}]})
    assert "another program" in command(study, out, "all", status=2)


class TestImages:
    @pytest.fixture
    def images(self, tmp_path):
        return simulate_nback(tmp_path / "in", subjects=4, runs=1, regions=12)

    def run(self, command, images, out, *flags, **expected):
        return command(
            images.root,
            out,
            "all",
            "--atlas",
            images.atlas,
            *WITHIN,
            "--analyses",
            "spn",
            *flags,
            **expected,
        )

    def test_motion_scrubs_volumes_and_excludes_runs_on_record(self, command, images, out):
        path = images.root / "sub-02/func/sub-02_task-nback_run-1_desc-confounds_timeseries.tsv"
        confounds = read_tsv(path)
        confounds.loc[[50, 51, 243], "framewise_displacement"] = 30.0
        confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")
        self.run(command, images, out, "--fd-threshold", 1, "--max-mean-fd", 0.35)
        series = read_tsv(next(out.glob("sub-02/func/*_timeseries.tsv")))
        assert list(series.index[series.isna().all(axis=1)]) == [0, 1, 50, 51, 243]
        assert list(group_table(out, "exclusions")["kind"]) == ["run", "subject"]
        assert "sub-02" not in set(group_table(out, "cells")["participant_id"])

    @pytest.mark.parametrize(
        ("flag", "limit", "kind"), [("--max-scrubbed", 0.5, "run"), ("--min-volumes", 25, "cell")]
    )
    def test_too_few_volumes_left_exclude_on_record(self, command, images, out, flag, limit, kind):
        path = images.root / "sub-02/func/sub-02_task-nback_run-1_desc-confounds_timeseries.tsv"
        confounds = read_tsv(path)
        confounds.loc[np.arange(len(confounds)) % 5 >= 2, "framewise_displacement"] = 30.0
        confounds.to_csv(path, sep="\t", index=False, na_rep="n/a")
        self.run(command, images, out, "--fd-threshold", 1)
        assert "sub-02" in set(group_table(out, "cells")["participant_id"])
        self.run(command, images, out, "--fd-threshold", 1, flag, limit)
        left_out = group_table(out, "exclusions")
        assert set(left_out["kind"][left_out["reason"].str.contains(flag)]) == {kind}
        assert set(group_table(out, "cells")["participant_id"]) == {"sub-01", "sub-03", "sub-04"}

    @pytest.mark.filterwarnings("ignore:.*its header gives a TR")
    def test_a_header_that_contradicts_the_sidecar_is_warned_of(
        self, command, images, out, tmp_path
    ):
        self.run(command, images, tmp_path / "before")
        for path, stated in zip(
            sorted(images.root.rglob("*_bold.nii.gz")), (0, 1, 1000), strict=False
        ):
            image = nib.load(path, mmap=False)
            image = nib.Nifti1Image(image.get_fdata(dtype="f4"), image.affine, image.header)
            image.header["pixdim"][4] = stated
            image.to_filename(path)
        # A step of 0 states no TR, and so contradicts none.
        assert self.run(command, images, out).count("its header gives a TR of") == 2
        assert tables_of(out) == tables_of(tmp_path / "before")

    def test_missing_companions_and_a_short_confounds_table_are_all_named(
        self, command, images, out
    ):
        next(images.root.glob("sub-01/func/*mask.nii.gz")).unlink()
        next(images.root.glob("sub-02/func/*confounds*")).unlink()
        short = next(images.root.glob("sub-03/func/*confounds*"))
        short.write_text("".join(short.read_text().splitlines(keepends=True)[:-1]))
        next(images.root.glob("sub-04/func/*events.tsv")).unlink()
        printed = self.run(command, images, out, status=2)
        assert all(
            cause in printed for cause in ("brain_mask", "--denoise none", "243", "--bids-dir")
        )

    def test_task_regression_reaches_the_series(self, command, images, out):
        self.run(command, images, out, "--regress-task", "hrf")
        sidecar = json.loads(next(out.glob("sub-01/func/*_timeseries.json")).read_text())
        assert (sidecar["TaskRegressors"], len(sidecar["ConfoundRegressors"])) == (4, 29)
        assert any(name.endswith("_bold.nii.gz") for name in sidecar["Sources"])
